"""Each case: what is timed, and against which peers."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.sparse.linalg
import threadpoolctl
from scipy.spatial.distance import cdist, pdist, squareform
from sklearn.decomposition import PCA, IncrementalPCA
from sklearn.metrics import euclidean_distances

import mvarray as mv
from mvarray._backend import to_host

from . import data, real_data
from .measure import Backend, Contest, Side, ours
from .peers import by_hand, centred_svd


class Case(NamedTuple):
    title: str
    build: Callable[[Backend], Contest]
    backends: tuple[str, ...]


CASES: dict[str, Case] = {}
ALL = ("numpy", "jax", "torch", "cupy")


def case(name: str, title: str, backends: tuple[str, ...] = ALL, **given: Any):
    def register(build: Callable[..., Contest]) -> Callable[..., Contest]:
        CASES[name] = Case(title, functools.partial(build, **given), backends)
        return build

    return register


def sklearn_pca(x: Any, k: int | None, solver: str, kept: int | None = None) -> Side:
    def run() -> PCA:
        model = PCA(k, svd_solver=solver, random_state=0)
        model.fit_transform(x)
        return model

    return Side(f"scikit-learn {solver}", run, lambda model: model.singular_values_[:kept])


def bare_products(backend: Backend, x: np.ndarray, k: int | None) -> Callable[[], Any]:
    """The cross-product on the short side, and the product that gives k scores or axes."""

    def products(a: Any, vectors: Any) -> Any:
        return (a.mT @ a, a @ vectors) if a.shape[-2] >= a.shape[-1] else (a @ a.mT, vectors.mT @ a)

    short = min(x.shape[-2:])
    return backend.call(same_library(backend, products), x, np.ones((short, k or short), x.dtype))


def repeated_products(x: Any, times: int) -> Callable[[], Any]:
    """For Krylov: as many products with one vector as plain Lanczos takes on this input."""
    vector = np.ones(x.shape[1], x.dtype)
    return lambda: [x @ vector for _ in range(times)]


def pca_contest(backend: Backend, x: np.ndarray, k: int | None, calls: int = 1) -> Contest:
    exact = data.singular_values(x, k)
    side = ours(backend, lambda a: mv.pca(a, k), "singular_values", x)
    peer = sklearn_pca(x, k, "auto", len(exact))
    return Contest(side, [peer], exact, calls, bare_products(backend, x, k))


@case("medium", "PCA, 18,000 x 56, all", shape=(18_000, 56), calls=3)
@case("wide", "PCA, 500 x 20,000, all", shape=(500, 20_000))
@case("images", "PCA, 50,000 x 784 float32, 50", shape=(50_000, 784), k=50, dtype="float32")
@case("tall", "PCA, 200,000 x 100, 10", shape=(200_000, 100), k=10)
def default_pca(backend, shape, k=None, dtype="float64", calls=1) -> Contest:
    return pca_contest(backend, data.decaying(*shape, dtype=dtype), k, calls)


@case("ill", "PCA, 200,000 x 100, condition 1e6, all")
def ill_conditioned(backend) -> Contest:
    x = data.ill_conditioned(200_000, 100, 1e6)
    peers = [sklearn_pca(x, None, solver) for solver in ("full", "auto")]
    side, bare = ours(backend, mv.pca, "singular_values", x), bare_products(backend, x, None)
    return Contest(side, peers, data.singular_values(x), bare=bare)


@case("batch", "PCA, 10,000 x 64 x 8")
def batch(backend) -> Contest:
    x = data.decaying(10_000, 64, 8)
    peer = Side("numpy.linalg.svd", lambda: centred_svd(np, x), lambda r: r[0])
    side, bare = ours(backend, mv.pca, "singular_values", x), bare_products(backend, x, None)
    return Contest(side, [peer], data.singular_values(x), bare=bare)


@case("jit", "PCA under jit, 200,000 x 100 float32, all", ("numpy", "jax"))
def jitted(_) -> Contest:
    backend, x = Backend("jax"), data.decaying(200_000, 100, dtype="float32")
    jax = backend.module
    svd = backend.call(jax.jit(functools.partial(centred_svd, jax.numpy)), x)
    side = ours(backend, jax.jit(mv.pca), "singular_values", x)
    return Contest(side, [Side("jnp.linalg.svd", svd, lambda r: r[0])], data.singular_values(x))


@case("cca", "CCA, 100,000 x (60 + 40)")
def cca(backend) -> Contest:
    from cca_zoo.linear import CCA
    from statsmodels.multivariate.cancorr import CanCorr

    x = data.decaying(100_000, 60)
    y = data.decaying(100_000, 40, seed=1) + x[:, :40] * np.linspace(2, 0.2, 40)

    def statsmodels() -> Any:
        fit = CanCorr(y, x)
        return fit.cancorr, (x - x.mean(0)) @ fit.x_cancoef, (y - y.mean(0)) @ fit.y_cancoef

    def correlations(scores: Any) -> np.ndarray:
        return np.array(
            [np.corrcoef(u, v)[0, 1] for u, v in zip(*(s.T for s in scores), strict=True)]
        )

    peers = [
        Side("statsmodels CanCorr", statsmodels, lambda r: r[0]),
        Side("cca-zoo", lambda: CCA(40).fit_transform([x, y]), correlations),
    ]
    exact = np.cos(scipy.linalg.subspace_angles(x - x.mean(0), y - y.mean(0)))[::-1]
    bare = backend.call(lambda a, b: (a.T @ a, a.T @ b, b.T @ b, a @ a[:60, :40], b @ b[:40]), x, y)
    return Contest(ours(backend, mv.cca, "correlations", x, y), peers, exact, bare=bare)


@case("kendall-long", "Kendall PCA, 100,000 x 10", shape=(100_000, 10))
@case("kendall", "Kendall PCA, 2,000 x 50", shape=(2_000, 50))
def kendall(backend, shape) -> Contest:
    x = data.decaying(*shape)

    def pandas() -> np.ndarray:
        return np.linalg.eigh(pd.DataFrame(x).corr("kendall"))[0][::-1]

    side = ours(backend, lambda a: mv.rank_pca(a, method="kendall"), "eigenvalues", x)
    return Contest(side, [Side("pandas and eigh", pandas)], pandas())


@case("braycurtis-jit", "Bray-Curtis under jit, 4,000 x 60", ("numpy",), jit=True)
@case("braycurtis", "Bray-Curtis distances, 4,000 x 60")
@case("euclidean", "Euclidean distances, 4,000 x 200", metric="euclidean")
def distances(backend, metric="braycurtis", jit=False) -> Contest:
    x = data.decaying(4_000, 200) if metric == "euclidean" else data.abundances(4_000)
    function = functools.partial(mv.distances, metric=metric)
    if jit:
        backend = Backend("jax")
        function = backend.module.jit(function)
    peers = [
        Side("SciPy pdist", lambda: pdist(x, metric), squareform),
        Side("SciPy cdist", lambda: cdist(x, x, metric)),
    ]
    if metric == "euclidean":
        peers.insert(0, Side("scikit-learn", lambda: euclidean_distances(x)))
    bare = backend.call(lambda a: a @ a.T, x) if metric == "euclidean" else None
    return Contest(ours(backend, function, None, x), peers, cdist(x, x, metric), bare=bare)


@case("krylov", "PCA, 10 of 20,000 x 4,000")
def krylov(backend) -> Contest:
    x = data.decaying(20_000, 4_000)
    z = x - x.mean(axis=0)
    exact = np.sqrt(data.leading_eigenvalues(z.T @ z, 10))
    peers = [sklearn_pca(x, 10, solver) for solver in ("randomized", "arpack")]
    side = ours(backend, lambda a: mv.pca(a, 10), "singular_values", x)
    return Contest(side, peers, exact, bare=repeated_products(x, 2 * 37 + 1))


@case("pcoa", "PCoA, 10 axes of 4,000 Bray-Curtis samples")
def pcoa(backend) -> Contest:
    from skbio import DistanceMatrix
    from skbio.stats.ordination import pcoa as skbio_pcoa
    from sklearn.manifold import ClassicalMDS

    d = data.bray_curtis(4_000)

    def skbio(method: str) -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):
            return skbio_pcoa(DistanceMatrix(d), method, dimensions=10, seed=0).eigvals.to_numpy()

    def sklearn() -> np.ndarray:
        return ClassicalMDS(10, metric="precomputed").fit(d).eigenvalues_

    def lanczos() -> np.ndarray:
        values, vectors = scipy.sparse.linalg.eigsh(data.double_centred(d), 10, which="LA", rng=0)
        return values[::-1], vectors * np.sqrt(values)

    peers = [
        Side("centring and eigsh", lanczos, lambda r: r[0]),
        Side("scikit-bio eigh", lambda: skbio("eigh")),
        Side("scikit-bio fsvd", lambda: skbio("fsvd")),
        Side("scikit-learn ClassicalMDS", sklearn),
    ]
    exact = data.leading_eigenvalues(data.double_centred(d), 10)
    side = ours(backend, lambda a: mv.pcoa(a, 10), "eigenvalues", d)
    return Contest(side, peers, exact, bare=repeated_products(d, 45))


@case("sparse", "PCA, 50 of sparse 50,000 x 20,000", ("numpy", "cupy"))
def sparse(backend) -> Contest:
    x = placed = data.sparse_counts(50_000, 20_000, 0.01)
    if backend.name == "cupy":
        import cupyx.scipy.sparse

        placed = cupyx.scipy.sparse.csr_matrix(x)
    operator = scipy.sparse.linalg.aslinearoperator
    centred = operator(x) - operator(np.ones((x.shape[0], 1))) @ operator(x.mean(axis=0)[None])
    exact = scipy.sparse.linalg.svds(centred, 60, return_singular_vectors=False, rng=1)[::-1][:50]
    side = Side(
        "mvarray", lambda: backend.finished(mv.pca(placed, 50)), lambda r: r.singular_values
    )
    return Contest(side, [sklearn_pca(x, 50, "arpack")], exact)


def streamed(chunks: Any, k: int = 10) -> mv.PCAResult:
    chunks = iter(chunks)
    state = functools.reduce(mv.Moments.update, chunks, mv.Moments.of(next(chunks)))
    return mv.pca_from_covariance(state, k)


def gram_singular_values(x: np.ndarray, k: int | None = None) -> np.ndarray:
    """Exact enough for well-conditioned data, and needs no copy of it."""
    mean = x.mean(axis=0)
    gram = sum((b - mean).T @ (b - mean) for b in np.array_split(x, 100))
    return np.sqrt(np.linalg.eigvalsh(gram)[::-1][:k])


@case("stream", "PCA, 10 of 1,000,000 x 100 in chunks of 20,000")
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


@case("dask", "PCA of a Dask array, 1,000,000 x 100, scores lazy", ("numpy",))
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


def same_library(backend: Backend, function: Callable[..., Any]) -> Callable[..., Any]:
    return backend.module.jit(function) if backend.name == "jax" else function


@case("hand-gpt2", "PCA, 50 of GPT-2's hidden states", shape=None, k=50)
@case("hand-images", "PCA, 50 of 50,000 x 784 float32", shape=(50_000, 784), k=50)
@case("hand-tall", "PCA, 10 of 200,000 x 100 float32", shape=(200_000, 100), k=10)
def against_hand_written(backend, shape, k) -> Contest:
    """On JAX, both sides are under `jit`."""
    x = data.decaying(*shape, dtype="float32") if shape else real_data.gpt2_states()
    hand = backend.call(same_library(backend, lambda a: by_hand(backend.xp, a, k)), x)
    side = ours(backend, same_library(backend, lambda a: mv.pca(a, k)), "singular_values", x)
    return Contest(side, [Side("by hand", hand, lambda r: r[0])], data.singular_values(x, k))


@case("gradient", "PCA and its gradient, 4 of 128 x 32 float32", ("torch",))
def gradient(backend) -> Contest:
    x = data.decaying(128, 32, dtype="float32")

    def with_gradient(analyse: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def run(rows: Any) -> Any:
            values, scores = analyse(rows.detach().requires_grad_())
            (values.sum() + scores.abs().sum()).backward()
            return values

        return run

    def mine(rows: Any) -> Any:
        fit = mv.pca(rows, 4)
        return fit.singular_values, fit.scores

    def svd(rows: Any) -> Any:
        return (part[..., :4] for part in centred_svd(backend.xp, rows)[:2])

    peer = Side("centring and svd", backend.call(with_gradient(svd), x))
    return Contest(
        ours(backend, with_gradient(mine), None, x), [peer], data.singular_values(x, 4), 50
    )


@case("single-cell", "PCA, 50 of sparse 40,000 x 2,000 float32, 10% filled", ("numpy",), k=50)
@case("sparse-wide", "PCA, 10 of sparse 200 x 50,000, 0.2% filled", ("numpy",), k=10)
def other_sparse(_, k) -> Contest:
    x = data.cell_counts(40_000, 2_000) if k == 50 else data.sparse_counts(200, 50_000, 0.002)
    dense = x.toarray().astype(float)
    exact = gram_singular_values(dense, k) if k == 50 else data.singular_values(dense, k)
    side = Side("mvarray", lambda: mv.pca(x, k), lambda r: r.singular_values)
    bare = bare_products(Backend("numpy"), x.toarray(), k) if k == 50 else lambda: x @ x.T
    return Contest(side, [sklearn_pca(x, k, "arpack")], exact, bare=bare)


@case("patches", "PCA, 20 of 100,000 x 192 patches of photographs", size=(100_000, 8), k=20)
@case("photos", "PCA, 50 of 20,000 x 768 patches, float32", size=(20_000, 16), dtype="float32")
@case("photos-wide", "PCA, 50 of 400 x 12,288 patches, float32", size=(400, 64), dtype="float32")
def patches(backend, size, k=50, dtype="float64") -> Contest:
    x = real_data.photograph_patches(*size, dtype)
    contest = pca_contest(backend, x, k)
    if len(x) < x.shape[1]:  # where its default is not exact
        contest.peers.append(sklearn_pca(x, k, "arpack"))
    return contest


@case("gpt2", "PCA, 50 of GPT-2's 15,360 x 768 hidden states", load=real_data.gpt2_states, k=50)
@case("minilm", "PCA, 50 of MiniLM's 15,360 x 384", load=real_data.minilm_states, k=50)
@case("digits", "PCA, 10 of the 1,797 x 64 digits", load=real_data.digits, k=10, calls=10)
@case("small", "PCA of the 150 x 4 irises", load=real_data.iris, k=None, calls=50)
def shipped(backend, load, k, calls=1) -> Contest:
    return pca_contest(backend, load(), k, calls)


@case("vmap", "PCA, 4 of 450 x 240 x 16 float32, under jit and vmap", ("jax",))
def mapped(backend) -> Contest:
    x = data.decaying(450, 240, 16, dtype="float32")
    jax = backend.module
    axes = backend.call(jax.jit(lambda a: mv.pca(a, 4)), x)
    side = ours(backend, jax.jit(jax.vmap(lambda a: mv.pca(a, 4))), "singular_values", x)
    peer = Side("batch axes", axes, lambda r: r.singular_values)
    return Contest(side, [peer], data.singular_values(x, 4), 3)


@case("one-row", "transform of one row of 30 columns", ("numpy", "torch", "cupy"))
def one_row(backend) -> Contest:
    x = data.decaying(2_000, 30)
    fit = mv.pca(backend.put(x), 5)
    hand = backend.call(lambda row: (row - fit.mean) @ fit.eigenvectors, x[:1])
    side = ours(backend, fit.transform, None, x[:1])
    return Contest(side, [Side("(x - mean) @ axes", hand)], to_host(hand()), 500)
