import numpy as np
import scipy.stats

from mvarray._stats.tails import chi_square_tail, f_tail

LEVELS = np.r_[np.geomspace(1e-12, 0.5, 25), 0.7, 0.9, 0.999, 1 - 1e-7]


def tolerance(xp):
    return 1e-9 if xp.dtype == "float64" else 1e-4


def test_chi_square_agrees_with_scipy(xp):
    df = np.r_[1, 2, 3, 5, np.geomspace(10, 1e7, 13).round()][:, None]
    statistic = xp.rounded(scipy.stats.chi2.isf(LEVELS, df))
    found = xp.run(chi_square_tail, statistic, df)
    np.testing.assert_allclose(found, scipy.stats.chi2.sf(statistic, df), rtol=tolerance(xp))


def test_f_agrees_with_scipy(xp):
    df1 = np.array([1, 2, 5, 30, 2400])[:, None, None]
    df2 = np.array([1, 2, 7.5, 90, 1e4, 1e6])[:, None]
    beta = scipy.stats.beta.ppf(LEVELS, df2 / 2, df1 / 2)
    statistic = xp.rounded(df2 * (1 - beta) / (df1 * beta))
    found = xp.run(f_tail, statistic, df1, df2)
    np.testing.assert_allclose(found, scipy.stats.f.sf(statistic, df1, df2), rtol=tolerance(xp))


def test_limits(xp):
    statistic, df = [0, -1e-9, np.inf, 1e37, 1e-37, np.nan, 1], [3, 3, 3, 3, 3, 3, 0]
    both = xp.run(lambda x, df: (chi_square_tail(x, df), f_tail(x, df, df * 20)), statistic, df)
    for found in both:
        np.testing.assert_array_equal(found, [1, 1, 0, 0, 1, np.nan, np.nan])
