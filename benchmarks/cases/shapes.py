"""PCA of other shapes."""

import functools

import numpy as np
import pandas as pd
import threadpoolctl
from sklearn.decomposition import IncrementalPCA

import mvarray as mv
from mvarray._backend import to_host
from mvarray._commands import bench

from ..support import data
from ..support.contests import (
    bare_products,
    gram_singular_values,
    pca_contest,
    repeated_products,
    sklearn_pca,
    streamed,
)
from ..support.measure import Contest, Side, ours
from ..support.peers import centred_svd
from ..support.registry import case


@case("medium", "all of 18,000 x 56", shape=(18_000, 56), calls=3)
@case("wide", "all of 500 x 20,000", shape=(500, 20_000))
@case("images", "50 of 50,000 x 784 float32", shape=(50_000, 784), k=50, dtype="float32")
@case("tall", "10 of 200,000 x 100", shape=(200_000, 100), k=10)
def default_pca(backend, shape, k=None, dtype="float64", calls=1) -> Contest:
    return pca_contest(backend, data.decaying(*shape, dtype=dtype), k, calls)


@case("ill", "200,000 x 100, condition 1e6, all")
def ill_conditioned(backend) -> Contest:
    x = data.ill_conditioned(200_000, 100, 1e6)
    peers = [sklearn_pca(x, None, solver) for solver in ("full", "auto")]
    side, bare = ours(backend, mv.pca, "singular_values", x), bare_products(backend, x, None)
    return Contest(side, peers, data.singular_values(x), bare=bare)


@case("batch", "10,000 x 64 x 8")
def batch(backend) -> Contest:
    x = data.decaying(10_000, 64, 8)
    peer = Side("numpy.linalg.svd", lambda: centred_svd(np, x), lambda r: r[0])
    side, bare = ours(backend, mv.pca, "singular_values", x), bare_products(backend, x, None)
    return Contest(side, [peer], data.singular_values(x), bare=bare)


@case("krylov", "10 of 20,000 x 4,000")
def krylov(backend) -> Contest:
    x = data.decaying(20_000, 4_000)
    z = x - x.mean(axis=0)
    exact = np.sqrt(data.leading_eigenvalues(z.T @ z, 10))
    peers = [sklearn_pca(x, 10, "arpack")]
    side = ours(backend, lambda a: mv.pca(a, 10), "singular_values", x)
    return Contest(side, peers, exact, bare=repeated_products(x, 2 * 37 + 1))


@case("stream", "10 of 1,000,000 x 100 in chunks of 20,000")
def stream(backend) -> Contest:
    x = data.decaying(1_000_000, 100)
    chunks = np.split(x, 50)

    def incremental() -> np.ndarray:
        return functools.reduce(
            IncrementalPCA.partial_fit, chunks, IncrementalPCA(10)
        ).singular_values_

    side = ours(backend, lambda *parts: streamed(parts), "singular_values", *chunks)
    peers, bare = [Side("IncrementalPCA", incremental)], backend.call(lambda a: a.T @ a, x)
    return Contest(side, peers, gram_singular_values(x, 10), bare=bare)


@case("dask", "a Dask array, 1,000,000 x 100, scores lazy", ("numpy",))
def dask_array(_) -> Contest:
    import dask
    import dask.array as da

    x = data.decaying(1_000_000, 100)
    lazy = da.from_array(x, chunks=(100_000, 100), name=False).persist()

    def svd() -> np.ndarray:
        _, s, vt = da.linalg.svd(lazy - lazy.mean(axis=0))
        # Dask's threads and BLAS's would fight over the cores, which flatters us.
        with threadpoolctl.threadpool_limits(1):
            return dask.compute(s, vt)[0]

    side = Side("mvarray", lambda: mv.pca(lazy), lambda r: r.singular_values)
    return Contest(side, [Side("dask.array.linalg.svd", svd)], gram_singular_values(x))


@case("impute", "5 of 5,000 x 200 with 20% missing; errors are RMS on the hidden cells")
def impute(backend) -> Contest:
    from statsmodels.multivariate.pca import PCA

    x, whole = data.with_gaps(5_000, 200)
    gaps = np.isnan(x)

    def statsmodels(method: str) -> Side:
        return Side(
            f"statsmodels fill-em, {method}",
            lambda: PCA(x, 5, standardize=False, missing="fill-em", method=method),
            lambda fit: fit.projection[gaps],
        )

    run = backend.call(lambda a: mv.pca(a, 5, missing="impute"), x)
    side = Side("mvarray", run, lambda fit: to_host(fit.impute(backend.put(x)))[gaps])
    peers = [statsmodels("eig")]
    return Contest(side, peers, whole[gaps], error=lambda a, b: np.sqrt(np.mean((a - b) ** 2)))


@case("kendall", "Kendall PCA, 2,000 x 50", shape=(2_000, 50))
def kendall(backend, shape) -> Contest:
    x = data.decaying(*shape)

    def pandas() -> np.ndarray:
        return np.linalg.eigh(pd.DataFrame(x).corr("kendall"))[0][::-1]

    side = ours(backend, lambda a: mv.rank_pca(a, method="kendall"), "eigenvalues", x)
    return Contest(side, [Side("pandas and eigh", pandas)], pandas())


@case("bench", "10 of the table that `bench` makes, 20,000 x 256, float32")
def own_table(backend) -> Contest:
    return pca_contest(backend, bench.simulated(20_000, 256, "float32"), 10)
