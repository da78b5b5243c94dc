import tracemalloc

import jax
import numpy as np
import pytest
import scipy.sparse

import mvarray as mv
from mvarray._backend import to_host
from mvarray._linalg import krylov

from .backends import close, why_no_cupy
from .data import (
    assert_promised,
    decaying,
    gower,
    normal,
    square_distances,
    svd_of,
    with_singular_values,
)

SPECTRA = {
    "flat": np.linspace(1, 0.9, 150),
    "repeated": np.r_[np.full(9, 3.0), np.linspace(2, 1, 141)],
    "all equal": np.ones(150),
    "barely a spike": np.r_[1.001, np.ones(149)],
    "low rank": np.r_[3.0, 2, 1, np.zeros(147)],
    "one huge": np.r_[1e9, np.linspace(2, 1, 149)],
    "steep": np.geomspace(1, 1e-150, 150),
}


def test_hard_spectra_in_one_batch(xp):
    x = xp.rounded([with_singular_values(300, 150, values) for values in SPECTRA.values()])
    fit = xp.run(lambda x: mv.pca(x, 10, solver="krylov"), x)
    assert fit.ok.all()
    for rows, values, axes in zip(x, fit.singular_values, fit.eigenvectors, strict=True):
        assert_promised(values, svd_of(rows)[0], xp.dtype)
        xp.close(axes.T @ axes, np.eye(10))


def test_options_act_inside_the_product(xp64):
    x, weights = decaying(200, 100) * np.arange(1, 101), np.arange(200) % 3
    rows = np.repeat(x, weights, axis=0)
    x[0] = np.nan
    fit = xp64.run(lambda x, w: mv.pca(x, 3, scale=True, weights=w, solver="krylov"), x, weights)
    close(fit.singular_values, svd_of(rows / rows.std(axis=0, ddof=1))[0][:3])


def test_indefinite_matrix(xp):
    groups = np.arange(150) % 2
    d = square_distances(normal(150, 4), "cityblock") + 9 * (groups == groups[:, None])
    np.fill_diagonal(d, 0)
    values = np.linalg.eigvalsh(gower(d))
    assert -values[0] > values[-1]
    xp.close(xp.run(lambda d: mv.pcoa(d, 5, solver="krylov"), d).eigenvalues, values[:-6:-1])


def test_deterministic_and_leaves_the_global_generator_alone():
    x, before = normal(200, 100), np.random.get_state()[1].copy()
    first, second = (mv.pca(x, 2, solver="krylov").scores for _ in range(2))
    np.testing.assert_array_equal(first, second)
    np.testing.assert_array_equal(np.random.get_state()[1], before)


def test_the_data_is_not_copied():
    x = normal(8000, 2000) / np.arange(1, 2001) + 5
    tracemalloc.start()
    mv.pca(x, 3, scale=False, solver="krylov")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 5


def test_failure_is_never_passed_off_as_an_answer(monkeypatch):
    monkeypatch.setattr(krylov, "MOST_CYCLES", 1)
    x = with_singular_values(700, 601, np.linspace(1, 0.99, 601))
    with pytest.raises(mv.ConvergenceError, match="krylov"):
        mv.pca(x, 1, solver="krylov")
    traced = jax.jit(lambda x: mv.pca(x, 1, solver="krylov"))(x)
    for fit in (traced, mv.pca(x, 1, solver="krylov", check=False)):
        assert not fit.ok
        assert np.isnan(fit.eigenvalues).all()
        assert np.isnan(fit.scores).all()


def test_auto_tries_krylov_and_falls_back_on_a_flat_spectrum():
    for values, solver in ((1 / np.arange(1, 2001), "krylov"), (np.linspace(1, 0.9, 2000), "eigh")):
        x = np.vstack([np.diag(values), -np.diag(values)])
        fit = mv.pca(x, 2)
        assert fit.solver == solver
        close(fit.singular_values, values[:2] * 2**0.5)
    assert jax.eval_shape(lambda x: mv.pca(x, 2), x).solver == "krylov"
    assert jax.eval_shape(lambda x: mv.pca(x, 2), x[:, :100]).solver == "eigh"


def counts(n=300, p=200, dtype=float):
    rng = np.random.default_rng(0)
    return (rng.poisson(2, (n, p)) * (rng.random((n, p)) < 2 / np.arange(4, p + 4))).astype(dtype)


@pytest.fixture(params=["scipy", "cupy"])
def as_sparse(request):
    if request.param == "scipy":
        return scipy.sparse.csr_array
    if reason := why_no_cupy():
        pytest.skip(reason)
    import cupyx.scipy.sparse

    return lambda x: cupyx.scipy.sparse.csr_matrix(scipy.sparse.csr_matrix(x))


@pytest.mark.parametrize(
    "options",
    [{}, {"scale": True}, {"scale": "range"}, {"center": False}, {"weights": [0, 1, 2.5] * 100}],
    ids=str,
)
def test_sparse_equals_dense(as_sparse, options):
    x = counts()
    x[:, 5], x[:, 6] = 0, 0.1
    sparse, dense = mv.pca(as_sparse(x), 4, **options), mv.pca(x, 4, solver="svd", **options)
    assert sparse.solver == "krylov"
    for field in ("eigenvalues", "eigenvectors", "scores", "proportion", "mean", "scale"):
        close(to_host(getattr(sparse, field)), getattr(dense, field), 1e-8)
    close(to_host(sparse.squared_residuals(as_sparse(x))), dense.squared_residuals(x), 1e-8)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_sparse_with_a_large_offset_and_long_columns(as_sparse, dtype):
    x = np.tile(counts(20, 8), (3000, 1)) * 1.1
    x[:, 3] += 1e5 if dtype == "float32" else 1e12
    x = x.astype(dtype)
    fit = mv.to_numpy(mv.pca(as_sparse(x), 7))
    assert fit.scores.dtype == dtype
    assert_promised(fit.singular_values, svd_of(x.astype(float))[0], dtype)


@pytest.mark.parametrize("kind", ["csc", "coo", "lil", "dok", "bsr"])
def test_sparse_formats_and_integers(kind):
    x = counts(40, 30, int)
    for matrix in (scipy.sparse.csr_matrix(x), scipy.sparse.csr_array(x)):
        close(mv.pca(matrix.asformat(kind), 3).singular_values, svd_of(x)[0][:3])


def test_sparse_duplicates_add_up_and_the_input_stays():
    x = scipy.sparse.csr_array(([1.0, 2, 4, 1], [1, 1, 0, 1], [0, 3, 3, 4]), shape=(3, 2))
    close(mv.pca(x).singular_values, svd_of(np.array([[4.0, 3], [0, 0], [0, 1]]))[0])
    assert x.indices.tolist() == [1, 1, 0, 1]


@pytest.mark.parametrize("copies", [1, 25])
def test_narrow_blocks_miss_no_repeated_eigenvalue(copies):
    diagonal = np.r_[np.full(copies, 9.0), 8 / np.arange(1, 801 - copies)]
    fit = mv.pca(scipy.sparse.diags_array(diagonal), 30, center=False)
    close(fit.singular_values, diagonal[:30])


def test_sparse_is_never_made_dense():
    x = scipy.sparse.random_array((30_000, 5_000), density=1e-3, rng=0) * (1 / np.arange(1, 5001))
    tracemalloc.start()
    mv.pca(x, 2).transform(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30_000 * 5_000 * 8 / 20


def test_bad_sparse_input_is_named():
    x = counts(40, 30)
    with pytest.raises(ValueError, match="dense"):
        mv.pca(scipy.sparse.csr_array(x), 2, solver="svd")
    with pytest.raises(TypeError, match=r"Only mv\.pca"):
        mv.cca(scipy.sparse.csr_array(x), x)
    expected = svd_of(np.delete(x, 3, axis=0))[0][:2]
    x[3, 7] = np.nan
    with pytest.raises(ValueError, match=r"x\[3, 7\] is missing"):
        mv.pca(scipy.sparse.csr_array(x), 2)
    close(
        mv.pca(scipy.sparse.csr_array(x), 2, weights=np.arange(40) != 3).singular_values, expected
    )
