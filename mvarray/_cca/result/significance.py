"""The normal-theory tests that canonical correlations are zero."""

from ..._backend import Array, arange, cast, namespace, replace, small_algebra
from ..._linalg.elementary import at_least, safe_divisor, tail_sums
from ..._results.tests import ChiSquareTest, FTest, MultivariateTests
from ..._stats.tails import chi_square_tail, f_tail


@small_algebra
def zero_correlations(
    eigenvalues: Array, n: Array, x_rank: Array, y_rank: Array, ok: Array
) -> ChiSquareTest:
    """Test by Bartlett's method that the canonical correlations from the i-th on are zero."""
    xp = namespace(eigenvalues)
    dtype = eigenvalues.dtype
    kx = cast(x_rank, dtype)[..., None]
    ky = cast(y_rank, dtype)[..., None]
    i = arange(eigenvalues.shape[-1], eigenvalues, dtype)
    statistic = (n[..., None] - (kx + ky + 3) / 2) * tail_sums(xp.log1p(eigenvalues))
    df = at_least(kx - i, 0.0) * at_least(ky - i, 0.0)
    # Past the rank the statistic is 0: there is nothing left to reject.
    return ChiSquareTest(statistic, df, chi_square_tail(statistic, safe_divisor(df)), ok)


def _rao(log_wilks: Array, a: Array, b: Array, df: Array, ok: Array) -> FTest:
    """Give Rao's F for Wilks' lambda of a by b variables. `df` is Bartlett's factor."""
    xp = namespace(log_wilks)
    spread = a * a + b * b - 5
    power = xp.sqrt(xp.where(spread > 0, ((a * b) ** 2 - 4) / safe_divisor(spread), 1.0))
    ratio = xp.expm1(-log_wilks / power)
    return _f_test(xp.exp(log_wilks), ratio, a * b, df * power - a * b / 2 + 1, ok)


def _f_test(statistic: Array, ratio: Array, df1: Array, df2: Array, ok: Array) -> FTest:
    f = ratio * df2 / df1
    pvalue = namespace(f).where(ratio == float("inf"), 0.0, f_tail(f, df1, df2))
    return FTest(statistic, f, df1, df2, pvalue, ok)


@small_algebra
def wilks(eigenvalues: Array, n: Array, x_rank: Array, y_rank: Array, ok: Array) -> FTest:
    """Test the hypotheses of `zero_correlations` by Wilks' lambda."""
    xp = namespace(eigenvalues)
    kx, ky = (cast(rank, eigenvalues.dtype)[..., None] for rank in (x_rank, y_rank))
    i = arange(eigenvalues.shape[-1], eigenvalues, eigenvalues.dtype)
    df = n[..., None] - (kx + ky + 3) / 2
    a, b = at_least(kx - i, 1.0), at_least(ky - i, 1.0)
    test = _rao(-tail_sums(xp.log1p(eigenvalues)), a, b, df, ok)
    # Past the rank lambda is 1: there is nothing left to reject.
    return replace(test, df1=xp.where(i < xp.minimum(kx, ky), test.df1, 0.0))


@small_algebra
def multivariate(
    eigenvalues: Array, n: Array, x_rank: Array, y_rank: Array, ok: Array
) -> MultivariateTests:
    """Give the four classical statistics, with the F approximations of R's `summary.manova`."""
    xp = namespace(eigenvalues)
    dtype = eigenvalues.dtype
    q = cast(x_rank, dtype)
    p = cast(y_rank, dtype)
    fewer = xp.minimum(p, q)
    more = xp.maximum(p, q)
    residual_df = n - q - 1

    unexplained = 1 / (1 + eigenvalues)
    counted = arange(eigenvalues.shape[-1], eigenvalues, dtype) < fewer[..., None]
    pillai = xp.sum(xp.where(eigenvalues == xp.inf, 1.0, eigenvalues * unexplained), axis=-1)
    pillai_rest = xp.sum(xp.where(counted, unexplained, 0.0), axis=-1)

    trace = xp.sum(eigenvalues, axis=-1)
    largest = eigenvalues[..., 0]
    return MultivariateTests(
        wilks=_rao(-xp.sum(xp.log1p(eigenvalues), axis=-1), p, q, n - (p + q + 3) / 2, ok),
        pillai=_f_test(pillai, pillai / pillai_rest, p * q, fewer * (residual_df - p + fewer), ok),
        hotelling=_f_test(trace, trace / fewer, p * q, fewer * (residual_df - p - 1) + 2, ok),
        roy=_f_test(largest, largest, more, residual_df - more + q, ok),
        ok=ok,
    )
