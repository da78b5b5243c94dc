"""The first step of a fit: variables measured, checked and standardised.

They are also divided by one common size, so that the largest is about 1 and no square overflows.
"""

from typing import Any, NamedTuple

from .. import _backend as backend
from .._backend import Array, detach, namespace
from .._input.covariance import Covariance
from .._linalg.elementary import (
    all_finite,
    divide_where,
    safe_divisor,
    safe_sqrt,
    zero_unless,
)
from .._linalg.rounding import stored_rounding, sum_floor
from .._tables.column_stats import ColumnStats
from .._tables.standardised import Standardised
from .._tables.table import Table
from .checks import Checks, Fault

_LIKE_SHARES = (
    "The weights{member} add up to little more than 1, like rounded shares. They count as "
    "frequencies, so the variances are divided by nearly 0. Scale them to sum to the number of "
    "observations, or, in mv.pca, pass ddof=0."
)


class Variables(NamedTuple):
    """How the variables were standardised.

    A variance in standardised units, times `unit` squared, is in the data's own.
    """

    count: Array  # None if it is unknown
    root_df: Any  # the square root of the variances' divisor, likewise
    mean: Array
    mean_error: Array
    scale: Array
    size: Array  # (..., 1): the common one
    unit: Array  # that, with the change from divisor n to n - ddof
    spread: Array  # the standard deviations, in standardised units
    trace: Array  # (..., 1)
    rounding: Array  # the variance of what storing them may have added
    offset: Array = None  # the means in standardised units, if they were left in

    @property
    def squares(self) -> Array:
        """The diagonal of the standardised matrix."""
        return self.spread**2 if self.offset is None else self.spread**2 + self.offset**2


def measured(checks: Checks, table: Table, *, products: bool, ddof: float = 1) -> ColumnStats:
    """Make the first pass, which also shows whether the values are finite and the rows enough."""
    stats = table.stats(products)
    checks.rule_out(Fault.VALUES, stats.finite)
    # Weights that were meant to sum to ddof may exceed it by rounding.
    if table.weights is not None:
        checks.rule_out(Fault.COUNT, stats.total > ddof + 1e-5 * min(ddof, 1))
        checks.warn_unless(stats.total > 1.5 * min(ddof, 1), _LIKE_SHARES)
    return stats


def bessel(checks: Checks, table: Table, count: Array, ddof: float = 1) -> Any:
    """Give the factor from a standard deviation with divisor n to one with divisor n - ddof."""
    if table.weights is None:
        return (table.shape[-2] / (table.shape[-2] - ddof)) ** 0.5
    return safe_sqrt(divide_where(checks.ok, count, count - ddof))[..., None]


def _root_df(count: Array, ddof: Array | float) -> Array:
    return None if count is None else safe_sqrt(count - ddof)[..., None]


def _common_size(extents: Array) -> Array:
    return safe_divisor(namespace(extents).max(detach(extents), axis=-1, keepdims=True))


def require_invertible(checks: Checks, divisors: Array) -> None:
    """Require that the divisors can be divided by.

    The reciprocal of a subnormal number overflows. Zeros are left to the caller.
    """
    xp = namespace(divisors)
    is_subnormal = (divisors > 0) & (divisors < float(xp.finfo(divisors.dtype).smallest_normal))
    checks.require(
        ~xp.any(is_subnormal, axis=-1),
        "A column{member} varies by less than its float type can standardise. Multiply it by a "
        "large constant, or drop it.",
    )


def _divisors(checks: Checks, table: Table, deviation: Array, scale: Any) -> Array:
    xp = namespace(deviation)
    if scale is True:
        return safe_divisor(deviation)
    if isinstance(scale, str):
        return safe_divisor(table.small(table.ranges()))
    checks.rule_out(Fault.SCALE, xp.all((scale > 0) & (scale < xp.inf), axis=-1))
    return scale


def standardise(
    checks: Checks,
    table: Table,
    stats: ColumnStats,
    center: bool,
    scale: Any,
    ddof: float,
    column_weights: Array = None,
) -> tuple[Standardised, Variables]:
    """Centre and scale a table, as an operator.

    `scale` is False, True, "range" or an array of divisors. A column of weight 0 gets inf.
    """
    xp = namespace(stats.mean)
    n = table.shape[-2]
    deviation = stats.deviation
    unit = bessel(checks, table, stats.total, ddof)
    if scale is False:
        divisors = xp.ones_like(deviation)
    else:
        divisors = _divisors(checks, table, deviation * unit, scale)
        require_invertible(checks, divisors)
    if column_weights is not None:
        is_proper = (column_weights >= 0) & (column_weights < xp.inf)
        counts = column_weights > 0
        checks.rule_out(Fault.COLUMN_WEIGHTS, xp.all(is_proper, axis=-1) & xp.any(counts, axis=-1))
        divisors = xp.where(counts, divisors / safe_divisor(safe_sqrt(column_weights)), xp.inf)
    extent = deviation if center else xp.maximum(deviation, xp.abs(stats.mean))
    size = _common_size(extent / divisors)
    factors = 1 / divisors / size
    spread = deviation * factors
    offset = stats.mean * factors
    squares = spread * spread if center else spread * spread + offset * offset
    z = table.standardised(stats, factors, checks.ok, center)
    return z, Variables(
        count=z.count,
        root_df=(n - ddof) ** 0.5 if table.weights is None else _root_df(z.count, ddof),
        mean=z.mean,
        mean_error=z.mean_error,
        scale=divisors,
        size=size,
        unit=unit * size,
        spread=spread,
        trace=xp.sum(squares, axis=-1, keepdims=True),
        rounding=stored_rounding(offset if center else z.mean, squares, table.epsilons, n),
        offset=None if center else offset,
    )


def standardise_covariance(checks: Checks, c: Covariance, scale: bool) -> tuple[Array, Variables]:
    xp = namespace(c.matrix)
    deviation = c.deviation
    divisors = safe_divisor(deviation) if scale else backend.full(deviation.shape, 1, deviation)
    require_invertible(checks, divisors)
    size = _common_size(deviation / divisors)
    factors = 1 / (divisors * size)
    proper = c.is_proper()
    matrix = c.scaled(factors, proper)
    checks.rule_out(Fault.COVARIANCE, proper & all_finite(matrix, 2))
    if c.total is not None:
        checks.rule_out(Fault.COUNT, (c.total > c.ddof + 1e-5) & (c.total < xp.inf))
        checks.warn_unless((c.total > 1.5) | (c.ddof < 1), _LIKE_SHARES)
    matrix = zero_unless(checks.ok, matrix)
    squares = xp.linalg.diagonal(matrix)
    rounding = stored_rounding(c.mean * factors, squares, c.epsilons)
    if c.epsilons is not None:
        rounding = rounding + sum_floor(1, squares) * detach(squares)
    return matrix, Variables(
        count=c.total,
        root_df=_root_df(c.total, c.ddof),
        mean=c.mean,
        mean_error=c.mean_error,
        scale=divisors,
        size=size,
        unit=size,
        spread=deviation * factors,
        trace=xp.sum(squares, axis=-1, keepdims=True),
        rounding=rounding,
    )
