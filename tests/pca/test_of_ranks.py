import numpy as np
import pandas as pd
import pytest
import scipy.stats

import mvarray as mv

from ..backends import close, to_host
from ..data import ARRESTS, R, normal

METHODS = ["spearman", "kendall"]


@pytest.mark.parametrize("method", METHODS)
def test_agrees_with_r(xp, method):
    def fitted(x):
        fit = mv.rank_pca(x, method=method)
        return fit, fit.transform(x)

    fit, again = xp.run(fitted, ARRESTS)
    xp.close(fit.eigenvalues, R["usarrests"][f"{method}_eigenvalues"])
    standardised = scipy.stats.zscore(scipy.stats.rankdata(ARRESTS, axis=0), ddof=1)
    xp.close(fit.scores, standardised @ fit.eigenvectors)
    xp.close(again, fit.scores)


def test_kendall_by_sorting_with_ties_in_a_batch(xp):
    x = (normal(2, 333, 4) + normal(2, 333, 1, seed=1)) * [1, 3, 1000, 0.5]
    x = x.round()
    fit = xp.run(lambda x: mv.rank_pca(x, method="kendall"), x)
    for rows, loadings in zip(x, fit.loadings, strict=True):
        xp.close(loadings @ loadings.T, pd.DataFrame(rows).corr("kendall"))


@pytest.mark.slow
def test_kendall_past_32_bit_pair_counts(xp32):
    x = xp32.rounded((normal(100_000, 3) + normal(100_000, 1, seed=1)) * [1, 5, 1e4]).round()
    fit = xp32.run(lambda x: mv.rank_pca(x, method="kendall"), x)
    close(fit.loadings @ fit.loadings.T, pd.DataFrame(x).corr("kendall"), 1e-5)


@pytest.mark.parametrize("n", [20, 200])
@pytest.mark.parametrize("method", METHODS)
def test_constant_and_single_columns(method, n):
    x = np.column_stack([np.arange(n), np.ones(n), -(np.arange(n) ** 3)])
    close(mv.rank_pca(x, method=method).eigenvalues, [2, 0, 0])
    close(mv.rank_pca(x[:, :1], method=method).eigenvalues, [1])


def test_new_rows_rank_between_the_fitted_ones():
    x = np.array([[10.0], [20], [20], [40]])
    fit = mv.rank_pca(x)
    x[:] = 0  # the result has its own copy
    ranks = fit.inverse_transform(fit.transform([[5], [10], [15], [20], [20], [30], [99]]))
    close(ranks[:, 0], [0.5, 1, 1.5, 2.5, 2.5, 3.5, 4.5])


def test_large_integers_are_not_tied_by_rounding():
    x = np.column_stack([2**60 + np.arange(5), np.arange(5)])
    close(mv.rank_pca(x).eigenvalues, [2, 0])


def test_standard_errors_do_not_apply():
    assert np.isnan(mv.rank_pca(ARRESTS).standard_errors()).all()


@pytest.mark.parametrize(("dtype", "start"), [("uint64", 2**63 - 10), ("uint32", 2**31 - 10)])
def test_large_unsigned_integers_do_not_tie(xp64, dtype, start):
    small = np.random.default_rng(0).integers(0, 25, (20, 3))
    x = small.astype(dtype) + np.array(start, dtype)
    expected = mv.rank_pca(small)
    fit = mv.rank_pca(xp64.array(x, dtype))
    for found in (
        fit.scores,
        fit.transform(xp64.array(x, dtype)),
        mv.rank_pca(pd.DataFrame(x)).scores,
    ):
        np.testing.assert_allclose(to_host(found), expected.scores, atol=1e-5)
    signed = np.array([[start + 3, -1, 5]])
    np.testing.assert_allclose(mv.rank_pca(x).transform(signed), expected.transform([[3, -1, -1]]))
