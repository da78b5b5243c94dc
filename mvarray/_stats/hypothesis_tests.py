"""Test statistics of eigenvalues and canonical correlations."""

import dataclasses

from .._backend import Array, Record, arange, as_arrays, cast, compiled, namespace
from .._linalg.elementary import at_least, nonzero, tail_sums
from .tails import chi_square_tail, exp_excess, f_tail


@dataclasses.dataclass(frozen=True, eq=False)
class ChiSquareTest(Record):
    """A sequence of chi-square tests, one for each entry of the last axis."""

    statistic: Array
    df: Array
    pvalue: Array
    ok: Array


@dataclasses.dataclass(frozen=True, eq=False)
class FTest(Record):
    """A statistic with its F approximation."""

    statistic: Array
    f: Array
    df1: Array
    df2: Array
    pvalue: Array
    ok: Array


@dataclasses.dataclass(frozen=True, eq=False)
class MultivariateTests(Record):
    """Four tests that every canonical correlation is zero."""

    wilks: FTest
    pillai: FTest
    hotelling: FTest
    roy: FTest
    ok: Array


def _log_mean_ratios(deviations: Array) -> Array:
    """m log(mean l) - sum log l over the last m = p, ..., 2 of the eigenvalues l = deviations^2.

    The two terms cancel when the eigenvalues are nearly equal. So the eigenvalues join the group
    one at a time, from the smallest, and each adds terms that cannot be negative.
    """
    xp, p = namespace(deviations), deviations.shape[-1]
    largest, last = deviations[..., :1], deviations[..., -1:]
    excess = ((deviations - last) / largest) * ((deviations + last) / largest)
    sizes = p - arange(p, deviations, deviations.dtype)
    mean_excess = tail_sums(excess) / sizes
    mean_of_others = (last / largest) ** 2 + mean_excess[..., 1:]
    lead = (excess[..., :-1] - mean_excess[..., 1:]) / mean_of_others
    rise = xp.log1p(lead / sizes[:-1])  # of the mean, in logarithms
    return tail_sums(sizes[1:] * exp_excess(-rise) + exp_excess(xp.log1p(lead) - rise))


@compiled
def equal_eigenvalues(
    deviations: Array, p: int, n: Array, rank: Array, ok: Array, chi_square_holds: bool
) -> ChiSquareTest:
    """Bartlett's tests that the eigenvalues after the first k are equal, k = 0, ..., p - 2."""
    xp = namespace(deviations)
    singular = (rank < p)[..., None]
    first = arange(p - 1, deviations)
    m = cast(p - first, deviations.dtype)
    df = xp.broadcast_to((m - 1) * (m + 2) / 2, (*deviations.shape[:-1], p - 1))
    # A zero among positive eigenvalues is infinitely far from equal to them.
    statistic = xp.where(first < cast(rank, first.dtype)[..., None], xp.inf, xp.zeros_like(df))
    factor = n[..., None] - 1 - (2 * p + 5) / 6
    if deviations.shape[-1] == p > 1:
        ratios = _log_mean_ratios(xp.where(singular, 1.0, deviations))
        statistic = xp.where(singular, statistic, factor * ratios)
    statistic = xp.where(ok[..., None], statistic, xp.nan)
    holds = ~singular & (factor > 0) & chi_square_holds
    pvalue = xp.where(holds, chi_square_tail(statistic, df), xp.nan)
    return ChiSquareTest(statistic, df, pvalue, ok)


@compiled
def zero_correlations(
    eigenvalues: Array, n: Array, x_rank: Array, y_rank: Array, ok: Array
) -> ChiSquareTest:
    """Bartlett's tests that the canonical correlations from the i-th on are zero."""
    xp, dtype = namespace(eigenvalues), eigenvalues.dtype
    kx, ky = cast(x_rank, dtype)[..., None], cast(y_rank, dtype)[..., None]
    i = arange(eigenvalues.shape[-1], eigenvalues, dtype)
    statistic = (n[..., None] - (kx + ky + 3) / 2) * tail_sums(xp.log1p(eigenvalues))
    df = at_least(kx - i, 0.0) * at_least(ky - i, 0.0)
    # Past the rank the statistic is 0: there is nothing left to reject.
    return ChiSquareTest(statistic, df, chi_square_tail(statistic, nonzero(df)), ok)


@compiled
def multivariate(
    eigenvalues: Array, n: Array, x_rank: Array, y_rank: Array, ok: Array
) -> MultivariateTests:
    """The four classical statistics, with the F approximations of R's `summary.manova`."""
    xp, dtype = namespace(eigenvalues), eigenvalues.dtype
    q, p = cast(x_rank, dtype), cast(y_rank, dtype)
    fewer, more, residual_df = xp.minimum(p, q), xp.maximum(p, q), n - q - 1

    def f_test(statistic: Array, ratio: Array, df1: Array, df2: Array) -> FTest:
        f = ratio * df2 / df1
        pvalue = f_tail(f, df1, df2)
        return as_arrays(FTest(statistic, f, df1, df2, xp.where(ratio == xp.inf, 0.0, pvalue), ok))

    log_wilks = -xp.sum(xp.log1p(eigenvalues), axis=-1)
    spread = p * p + q * q - 5
    power = xp.sqrt(xp.where(spread > 0, ((p * q) ** 2 - 4) / nonzero(spread), 1.0))
    rao_df = (residual_df - (p - q + 1) / 2) * power - (p * q - 2) / 2

    unexplained = 1 / (1 + eigenvalues)
    counted = arange(eigenvalues.shape[-1], eigenvalues, dtype) < fewer[..., None]
    pillai = xp.sum(xp.where(eigenvalues == xp.inf, 1.0, eigenvalues * unexplained), axis=-1)
    pillai_rest = xp.sum(xp.where(counted, unexplained, 0.0), axis=-1)

    trace, largest = xp.sum(eigenvalues, axis=-1), eigenvalues[..., 0]
    return MultivariateTests(
        wilks=f_test(xp.exp(log_wilks), xp.expm1(-log_wilks / power), p * q, rao_df),
        pillai=f_test(pillai, pillai / pillai_rest, p * q, fewer * (residual_df - p + fewer)),
        hotelling=f_test(trace, trace / fewer, p * q, fewer * (residual_df - p - 1) + 2),
        roy=f_test(largest, largest, more, residual_df - more + q),
        ok=ok,
    )
