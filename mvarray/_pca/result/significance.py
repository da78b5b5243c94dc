"""Bartlett's tests that the last eigenvalues are equal."""

import numpy as np

from ..._backend import Array, arange, cast, namespace, small_algebra
from ..._linalg.elementary import tail_sums
from ..._results.tests import ChiSquareTest
from ..._stats.tails import chi_square_tail, exp_excess


def log_mean_ratios(deviations: Array) -> Array:
    """Give m log(mean l) - sum log l over the last m = p, ..., 2 of l = deviations^2.

    The two terms cancel when the eigenvalues are nearly equal. So the eigenvalues join the group
    one at a time, from the smallest, and each adds terms that cannot be negative.
    """
    xp = namespace(deviations)
    p = deviations.shape[-1]
    largest = deviations[..., :1]
    last = deviations[..., -1:]
    excess = ((deviations - last) / largest) * ((deviations + last) / largest)
    sizes = p - arange(p, deviations, deviations.dtype)
    mean_excess = tail_sums(excess) / sizes
    mean_of_others = (last / largest) ** 2 + mean_excess[..., 1:]
    lead = (excess[..., :-1] - mean_excess[..., 1:]) / mean_of_others
    rise = xp.log1p(lead / sizes[:-1])  # The mean rises by this much, in logarithms.
    return tail_sums(sizes[1:] * exp_excess(-rise) + exp_excess(xp.log1p(lead) - rise))


@small_algebra
def equal_eigenvalues(
    deviations: Array, p: int, n: Array, rank: Array, ok: Array, chi_square_holds: bool
) -> ChiSquareTest:
    """Test by Bartlett's method that the eigenvalues after the first k are equal, for each k."""
    xp = namespace(deviations)
    singular = (rank < p)[..., None]
    first = arange(p - 1, deviations)
    m = cast(p - first, deviations.dtype)
    df = xp.broadcast_to((m - 1) * (m + 2) / 2, (*deviations.shape[:-1], p - 1))
    # A zero among positive eigenvalues is infinitely far from equal to them.
    statistic = xp.where(first < cast(rank, first.dtype)[..., None], xp.inf, xp.zeros_like(df))
    factor = n[..., None] - 1 - (2 * p + 5) / 6
    if deviations.shape[-1] == p > 1:
        ratios = log_mean_ratios(xp.where(singular, 1.0, deviations))
        statistic = xp.where(singular, statistic, factor * ratios)
    statistic = xp.where(ok[..., None], statistic, xp.nan)
    holds = ~singular & (factor > 0) & chi_square_holds
    pvalue = xp.where(holds, chi_square_tail(statistic, df), xp.nan)
    return ChiSquareTest(statistic, df, pvalue, ok)


def sphericity(statistic: Array, p: int) -> str:
    """Test that a correlation matrix is the identity.

    The statistic is the first of `equal_eigenvalues`, with p - 1 fewer degrees of freedom.
    """
    df = p * (p - 1) // 2
    pvalue = chi_square_tail(np.array([statistic], float), np.array([df], float))[0]
    text = "<0.0001" if pvalue < 1e-4 else f"{pvalue:.3g}"
    return (
        "Bartlett's test of sphericity, that the variables are uncorrelated: chi-square "
        f"{statistic:.4f}, df {df}, p-value {text}."
    )
