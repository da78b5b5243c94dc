import tracemalloc

import numpy as np
import pytest
import scipy.sparse

import mvarray as mv

from ..backends import close, to_host
from ..data import (
    assert_promised,
    normal,
    svd_of,
)


def counts(n=300, p=200, dtype=float):
    rng = np.random.default_rng(0)
    return (rng.poisson(2, (n, p)) * (rng.random((n, p)) < 2 / np.arange(4, p + 4))).astype(dtype)


@pytest.mark.parametrize(
    "options",
    [{}, {"scale": True}, {"scale": "range"}, {"center": False}, {"weights": [0, 1, 2.5] * 100}],
    ids=str,
)
@pytest.mark.parametrize("solver", ["krylov", "eigh"])
@pytest.mark.parametrize("p", [200, 400], ids=["tall", "wide"])
def test_sparse_equals_dense(as_sparse, options, solver, p):
    x = counts(300, p)
    x[:, 5], x[:, 6] = 0, 0.1
    sparse = mv.pca(as_sparse(x), 4, solver=solver, **options)
    dense = mv.pca(x, 4, solver="svd", **options)
    assert sparse.solver == solver
    for field in ("eigenvalues", "eigenvectors", "scores", "proportion", "mean", "scale"):
        close(to_host(getattr(sparse, field)), getattr(dense, field), 1e-8)
    close(to_host(sparse.squared_residuals(as_sparse(x))), dense.squared_residuals(x), 1e-8)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("solver", ["krylov", "eigh"])
def test_sparse_with_a_large_offset_and_long_columns(as_sparse, dtype, solver):
    x = np.tile(counts(20, 8), (3000, 1)) * 1.1
    x[:, 3] += 1e5 if dtype == "float32" else 1e12
    x = x.astype(dtype)
    fit = mv.to_numpy(mv.pca(as_sparse(x), 7, solver=solver))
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
    fit = mv.pca(scipy.sparse.diags_array(diagonal), 30, center=False, solver="krylov")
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
    with pytest.raises(TypeError, match=r"only mv\.pca"):
        mv.cca(scipy.sparse.csr_array(x), x)
    expected = svd_of(np.delete(x, 3, axis=0))[0][:2]
    x[3, 7] = np.nan
    with pytest.raises(ValueError, match=r"x\[3, 7\] is missing"):
        mv.pca(scipy.sparse.csr_array(x), 2)
    close(
        mv.pca(scipy.sparse.csr_array(x), 2, weights=np.arange(40) != 3).singular_values, expected
    )


@pytest.mark.parametrize("solver", ["krylov", "eigh"])
def test_a_gap_in_a_row_of_tiny_weight(as_sparse, solver):
    x, weights = 1e6 + normal(200, 4), np.ones(200)
    x[7, 2], weights[7] = 0, 1e-14
    expected = np.cov((x - 1e6).T, aweights=weights)
    expected = np.linalg.eigvalsh(expected / np.sqrt(np.outer(*[expected.diagonal()] * 2)))[::-1]
    fit = mv.pca(as_sparse(x), scale=True, weights=weights.tolist(), solver=solver)
    close(to_host(fit.eigenvalues), expected)


def test_wide_sparse_data_is_solved_on_its_short_side():
    x = scipy.sparse.random_array((200, 50_000), density=0.002, rng=0, format="csr")
    tracemalloc.start()
    fit = mv.pca(x, 10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.solver == "eigh"
    assert peak < 4 * fit.eigenvectors.nbytes
    close(fit.singular_values, svd_of(x.toarray())[0][:10])


@pytest.mark.parametrize(("k", "solver"), [(5, "krylov"), (30, "eigh")])
def test_wide_sparse_data_that_its_cross_product_cannot_resolve(k, solver):
    x = counts(40, 300)
    x[0] *= 1e9
    fit = mv.pca(scipy.sparse.csr_array(x), k)
    assert fit.solver == solver
    assert_promised(fit.singular_values, svd_of(x)[0], "float64")


def test_index_types_as_files_hold_them():
    x = scipy.sparse.csr_array(counts(40, 30))
    x.indptr = x.indptr.astype(np.int64)
    for solver in ("krylov", "eigh"):
        close(mv.pca(x, 3, solver=solver).singular_values, svd_of(counts(40, 30))[0][:3])


@pytest.mark.parametrize(("largest", "solver"), [(1, "eigh"), (1e7, "krylov")])
def test_a_large_cross_product_of_sparse_data_gives_way_if_it_is_too_coarse(largest, solver):
    x = scipy.sparse.random_array((1500, 1000), density=0.2, rng=0, format="csr")
    x = x @ scipy.sparse.diags_array(np.r_[largest, 1 / np.arange(2, 1001)])
    x = scipy.sparse.hstack([x[:, :1] + x[:, 1:2], x], format="csr")
    fit = mv.pca(x, 5)
    assert fit.solver == solver
    assert_promised(fit.singular_values, svd_of(x.toarray())[0], "float64")


def test_a_flat_spectrum_stays_with_the_cross_product_that_is_already_formed():
    x = scipy.sparse.random_array((20_000, 1000), density=0.05, rng=0, format="csr")
    fit = mv.pca(x, 10)
    assert fit.solver == "eigh"
    close(fit.eigenvalues, np.linalg.eigvalsh(np.cov(x.toarray().T))[::-1][:10], 1e-10)
