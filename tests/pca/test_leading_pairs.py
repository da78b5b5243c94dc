import numpy as np
import pytest

import mvarray as mv

from ..backends import close
from ..data import assert_promised, normal, svd_of, with_singular_values

N, P, K = 700, 520, 8
DECAYING = 1 / np.arange(1, P + 1) ** 0.5


@pytest.fixture
def whole_eighs(monkeypatch):
    """The calls of `eigh` on a P x P matrix."""
    calls, whole_eigh = [], np.linalg.eigh

    def eigh(matrix):
        calls.extend([matrix.shape] * (matrix.shape[-1] == P))
        return whole_eigh(matrix)

    monkeypatch.setattr(np.linalg, "eigh", eigh)
    return calls


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_few_pairs_tell_all_that_eigh_does(dtype, whole_eighs):
    x = (with_singular_values(N, P, DECAYING) + 1).astype(dtype)
    fit, (values, axes) = mv.pca(x, K), svd_of(x.astype(float))[:2]
    assert not whole_eighs
    assert fit.rank == P
    assert fit.eigenvectors.dtype == dtype
    assert_promised(fit.singular_values, values, np.dtype(dtype))
    tolerance = 1e-5 if dtype == "float32" else 1e-9
    np.testing.assert_allclose(fit.eigenvectors, axes[:, :K], atol=tolerance)

    x[0, ::2] = np.nan  # its fills depend on the components that were left out
    by_eigh = mv.pca(x[1:], K, solver="eigh")
    assert whole_eighs
    np.testing.assert_allclose(mv.pca(x[1:], K).impute(x[:1]), by_eigh.impute(x[:1]), tolerance)


def test_constant_columns_need_no_eigh(whole_eighs):
    x = normal(N, P) * DECAYING
    x[:, 5::20] = 3
    assert mv.pca(x, K).rank == P - 26
    assert not whole_eighs


@pytest.mark.parametrize("offset", [0, 1e11])
def test_a_lost_rank_is_still_counted(offset):
    x = normal(N, P) * DECAYING
    x[:, 0] = x[:, 1] + x[:, 2]
    assert mv.pca(x + offset, K).rank == P - 1


def test_a_small_column_keeps_its_correlations(whole_eighs):
    x = normal(N, P) * DECAYING
    x[:, 100] = (x[:, K - 1] + normal(N, seed=1)) * 1e-4
    fit = mv.pca(x, K)
    assert not whole_eighs
    expected = np.corrcoef(x[:, 100], (x @ svd_of(x)[1][:, :K]).T)[0, 1:]
    np.testing.assert_allclose(fit.correlations[100], expected, atol=1e-10)


@pytest.mark.parametrize(
    "values",
    [
        np.r_[30, np.linspace(1, 0.99, P - 1)],
        np.r_[1e4, DECAYING[:-1]],
        np.r_[2, np.ones(10), DECAYING[1:-10]],
    ],
    ids=["flat after the first", "too coarse", "repeated"],
)
def test_hard_spectra(values):
    fit = mv.pca(with_singular_values(N, P, values), 12)
    assert_promised(fit.singular_values, values, np.dtype(float))
    close(fit.eigenvectors.T @ fit.eigenvectors, np.eye(12))
