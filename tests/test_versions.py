"""One use of each method on each library, for `make test-oldest` and `make test-newest`.

It needs neither PyTorch nor the fixtures, so that a small environment can run it.
"""

import dask.array
import jax
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse
import scipy.stats
import xarray as xr
from matplotlib import pyplot
from sklearn import decomposition

import mvarray as mv

from .data import canonical_correlations, centred, decaying, gower, square_distances, svd_of

X = decaying(5000, 50)
VALUES, AXES = svd_of(X)
D = square_distances(X[:60], "cityblock")
GROUPS = np.arange(60) % 3


def near(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=2e-4 * np.abs(expected).max())


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["numpy", "jit"])
def test_each_method(wrap):
    for solver in ("eigh", "svd", "krylov"):
        near(wrap(lambda x, s=solver: mv.pca(x, 2, solver=s))(X).singular_values, VALUES[:2])
    near(wrap(lambda x: mv.pca(x, 2))(X[:20]).singular_values, svd_of(X[:20])[0][:2])
    x, y = X[:, :3], X[:, 3:5]
    near(wrap(mv.cca)(x, y).correlations, canonical_correlations(x, y))
    near(wrap(mv.pcoa)(D).eigenvalues, np.linalg.eigvalsh(gower(D))[:-3:-1])
    test = wrap(lambda x: mv.permanova(x, GROUPS, metric="euclidean"))(X[:60, :1])
    near(test.statistic, scipy.stats.f_oneway(*(X[:60, 0][g == GROUPS] for g in range(3)))[0])


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["numpy", "jit"])
@pytest.mark.slow
def test_training_and_resampling(wrap):
    x, y = X[:, :3], X[:, 3:5]
    near(wrap(lambda x, y: mv.cca_loss(x, y, eps=0))(x, y), -canonical_correlations(x, y).sum())
    near(np.cov(wrap(lambda x: mv.whiten(x, eps=0))(x).T), np.eye(3))
    drawn = np.random.default_rng(0).integers(0, len(x), (20, len(x)))
    sure = wrap(lambda x: mv.bootstrap(mv.pca, x, n_components=1, resamples=drawn))(x)
    values = [svd_of(x[rows])[0][0] for rows in drawn]
    near(sure.standard_error("singular_values"), np.std(values, ddof=1))
    folds = np.arange(len(x)) % 2
    tried = wrap(lambda x, y: mv.cca_cross_validate(x, y, ridges=[0], folds=folds))(x, y)
    held_out = mv.cca(x[1::2], y[1::2], 1).correlations_of(x[::2], y[::2])
    near(tried.correlations[0, 0], held_out)


@pytest.mark.slow
def test_jax_transformations():
    slope = jax.grad(lambda x: mv.pca(x, 1).eigenvalues[0])(X)
    near(slope, 2 * centred(X) @ AXES[:, :1] @ AXES[:, :1].T / 4999)
    near(jax.vmap(lambda x: mv.pca(x, 2))(np.stack([X, 2 * X])).singular_values[1], 2 * VALUES[:2])
    mesh, rows = jax.sharding.Mesh(jax.devices(), ("rows",)), jax.sharding.PartitionSpec("rows")
    inside = jax.shard_map(lambda x: mv.pca(x, 2).scores, mesh=mesh, in_specs=rows, out_specs=rows)
    near(jax.jit(inside)(X), centred(X) @ AXES[:, :2])


@pytest.mark.parametrize(
    "hold",
    [pd.DataFrame, scipy.sparse.csr_array, xr.DataArray, lambda x: dask.array.from_array(x, 1000)],
    ids=["pandas", "sparse", "xarray", "dask"],
)
def test_each_container(hold, tmp_path):
    mv.save(mv.pca(hold(X), 2), tmp_path / "fit.npz")
    fit = mv.load(tmp_path / "fit.npz")
    near(fit.to_frame("scores"), centred(X) @ AXES[:, :2])
    assert mv.plot.biplot(fit).get_xlabel().startswith("PC1")
    pyplot.close("all")


def test_the_estimator():
    near(mv.sklearn.PCA(2).fit(X).score(X), decomposition.PCA(2).fit(X).score(X))
