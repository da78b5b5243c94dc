import tracemalloc

import numpy as np
import pytest
import scipy.sparse

import mvarray as mv
from mvarray._backend import to_host

from ..backends import close, why_no_cupy
from ..data import (
    assert_promised,
    svd_of,
)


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
