import numpy as np
import pytest
import scipy.sparse

import mvarray as mv
from mvarray._backend.sparse import Sparse
from mvarray._tables import thin_columns

from ..backends import close, to_host
from ..data import assert_promised, svd_of

N, P = 4200, 270


@pytest.fixture
def thin(as_sparse, monkeypatch):
    """Makes a matrix sparse, and sees that it has thin columns. CuPy takes SciPy's sizes."""
    monkeypatch.setattr(Sparse, "panel_columns", 128)
    monkeypatch.setattr(Sparse, "price", 14)

    def convert(x):
        matrix = as_sparse(x)
        assert thin_columns.split_of(matrix).thin > 128
        return matrix

    return convert


def mixed(full=40, n=N):
    """Columns 1% filled, but for some at random places that are 30% filled."""
    rng = np.random.default_rng(0)
    filled = rng.permutation(np.where(np.arange(P) < full, 0.3, 0.01))
    return rng.gamma(2, size=(n, P)) * (rng.random((n, P)) < filled)


@pytest.mark.parametrize(
    "options",
    [{}, {"scale": True}, {"center": False}, {"weights": [0, 1, 2.5] * (N // 3)}],
    ids=["plain", "scaled", "uncentred", "weighted"],
)
@pytest.mark.parametrize("full", [0, 40])
def test_thin_columns_give_what_an_svd_gives(thin, options, full):
    x = mixed(full)
    sparse = mv.pca(thin(x), 6, solver="eigh", **options)
    dense = mv.pca(x, 6, solver="svd", **options)
    for field in ("eigenvalues", "eigenvectors", "scores", "proportion", "mean", "scale", "rank"):
        close(to_host(getattr(sparse, field)), getattr(dense, field), 1e-8)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_beside_an_offset_a_constant_and_an_empty_column(thin, dtype):
    x = mixed()
    x[:, 3] += 1e5 if dtype == "float32" else 1e12
    x[:, 4], x[:, 5] = 0.1, 0
    x = x.astype(dtype)
    fit = mv.to_numpy(mv.pca(thin(x), solver="eigh"))
    assert fit.eigenvalues.dtype == dtype
    assert_promised(fit.singular_values, svd_of(x.astype(float))[0], dtype)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_sorted_rows_do_not_make_a_thin_column_drift(thin, dtype):
    """Equal terms, added one by one, round the same way each time."""
    n = 30_000
    x = mixed(0, n) * (np.arange(n) % 20 == 0)[:, None]
    x[:, 0] = 1.1 * (np.arange(n) < 12_000) * (np.arange(n) % (n // 1000) > 0)  # never sampled
    matrix = thin(x.astype(dtype))
    zeros = matrix.data[:1].repeat(P) * 0
    _, products = thin_columns.sums(matrix, thin_columns.split_of(matrix), zeros, None)
    exact = np.count_nonzero(x[:, 0]) * float(np.array(1.1, dtype)) ** 2
    assert abs(float(products[0, 0]) / exact - 1) < 64 * np.finfo(dtype).eps


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_each_factor_of_dummy_variables_loses_one_rank(thin, dtype):
    levels = np.random.default_rng(0).integers(0, 90, (N, 3))
    x = (0.1 * np.eye(90)[levels].reshape(N, P)).astype(dtype)
    fit = mv.to_numpy(mv.pca(thin(x), solver="eigh"))
    assert fit.rank == mv.to_numpy(mv.pca(thin(x), 5, solver="eigh")).rank == P - 3
    assert_promised(fit.singular_values, svd_of(x.astype(float))[0], dtype)


def test_a_column_that_is_thin_only_in_rows_of_no_weight(thin):
    x, weights = mixed(), 1.0 * (np.arange(N) % 40 == 1)
    x[:, 7] = weights * (1e9 + np.arange(N) % 7)
    fit = mv.pca(thin(x), 20, weights=weights.tolist(), solver="eigh")
    assert_promised(to_host(fit.singular_values), svd_of(x[weights > 0])[0], "float64")


@pytest.mark.parametrize("size", [1e-170, 1e170])
def test_thin_columns_whose_squares_leave_the_range(thin, size):
    x = mixed()
    fit = mv.pca(thin(x * size), 5, scale=True, solver="eigh")
    close(to_host(fit.eigenvalues), np.linalg.eigvalsh(np.corrcoef(x.T))[::-1][:5])


def test_a_gap_in_a_thin_column_is_named():
    x = mixed(0)
    expected = svd_of(np.delete(x, 3, axis=0))[0][:2]
    x[3, 7] = np.nan
    matrix = scipy.sparse.csr_array(x)
    with pytest.raises(ValueError, match=r"x\[3, 7\] is missing"):
        mv.pca(matrix, 2, solver="eigh")
    close(mv.pca(matrix, 2, weights=np.arange(N) != 3, solver="eigh").singular_values, expected)
