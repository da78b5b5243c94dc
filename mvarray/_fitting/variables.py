"""The first step of a fit: variables measured, checked and standardised.

They are also divided by one common size, so that the largest is about 1 and no square overflows.
"""

from typing import Any, NamedTuple

from .. import _backend as backend
from .._backend import Array, detach, epsilon, namespace
from .._input import covariance, values
from .._input.arrays import Argument
from .._input.covariance import Covariance
from .._input.labels import Labels
from .._linalg.elementary import (
    all_finite,
    at_most,
    divide_where,
    is_within,
    safe_divisor,
    safe_size,
    safe_sqrt,
    zero_unless,
)
from .._linalg.graded import ROUNDING
from .._tables.column_stats import ColumnStats
from .._tables.standardised import Standardised
from .._tables.table import Table
from .checks import Checks, Fault
from .running import Explanations


class Variables(NamedTuple):
    """What was done to them. A variance in standardised units, times `unit` squared, is real."""

    count: Array  # None if it is unknown
    root_df: Any  # the square root of the variances' divisor, likewise
    mean: Array
    mean_error: Array
    scale: Array
    unit: Any  # a number, or (..., 1)
    spread: Array  # the standard deviations, in standardised units
    trace: Array  # of the standardised matrix
    rounding: Array  # the variance of what storing them may have added
    is_scaled: bool = True  # False if `scale` is known to be all ones

    def for_centred_rows(self, axes: Array) -> Array:
        """Axes that give the same scores from rows that are centred, but not yet scaled."""
        return axes / self.scale[..., None] if self.is_scaled else axes


def measured(checks: Checks, table: Table, *, products: bool, ddof: float = 1) -> ColumnStats:
    noted = len(checks.conditions)
    stats = table.stats(products, checks)
    if len(checks.conditions) == noted:  # else the guard's condition stands for this one too
        checks.rule_out(Fault.VALUES, stats.finite)
    if table.weights is not None:  # those that were meant to sum to ddof may exceed it by rounding
        checks.rule_out(Fault.COUNT, stats.total > ddof + 1e-5 * min(ddof, 1))
    return stats


def explaining(table: Table, *sets: Argument, ddof: float = 1, **how: Any) -> Explanations:
    """The errors for the conditions of `measured`."""
    return {
        Fault.VALUES: lambda _: values.refuse_table(table, *sets, **how),
        Fault.VALUES_OR_ROUTE: lambda _: values.refuse_bad_entries(table, *sets, **how),
        Fault.COUNT: lambda bad: values.refuse_too_few(bad, values.count_of(table), ddof),
    }


def explaining_covariance(c: Covariance, labels: Labels) -> Explanations:
    """The errors for the conditions of `standardise_covariance`."""
    return {
        Fault.MATRIX: lambda _: covariance.refuse_matrix(c, labels),
        Fault.COUNT: lambda bad: values.refuse_too_few(bad, c.total),
    }


def bessel(checks: Checks, table: Table, count: Array, ddof: float = 1) -> Any:
    """The factor from a standard deviation with divisor n to one with divisor n - ddof."""
    if table.weights is None:
        return (table.shape[-2] / (table.shape[-2] - ddof)) ** 0.5
    return safe_sqrt(divide_where(checks.ok, count, count - ddof))[..., None]


def _root_df(count: Array, ddof: float) -> Array:
    return None if count is None else safe_sqrt(count - ddof)[..., None]


def _common_size(extents: Array) -> Array:
    return safe_divisor(namespace(extents).max(detach(extents), axis=-1, keepdims=True))


def stored_rounding(
    offset: Array, squares: Array, epsilons: tuple[float, ...], n: int | None = None
) -> Array:
    """The variance, in each column, below which a component may be the rounding of stored data.

    Far from the origin that rounding is coarse, and would hide an exact collinearity.
    """
    p = squares.shape[-1]
    squares = detach(squares)
    eps = backend.constant(epsilons, squares) if epsilons else epsilon(squares)
    widest = 1 + (1 if n is None else p / n) ** 0.5  # how far noise spreads its singular values
    variance = _share_of_mean_square(detach(offset), squares, (0.4 * widest * eps) ** 2)
    if not epsilons:
        return variance
    # Arithmetic in float32, which had it been the working type its floor would cover.
    variance = variance + squares * (ROUNDING * at_most(eps, 2.0**-23)) ** 2
    return namespace(squares).minimum(variance, 1.1 * squares)


def _share_of_mean_square(offset: Array, squares: Array, share: Array | float) -> Array:
    """It is capped just above the variance, so that a constant column has none."""
    return namespace(squares).minimum((offset * offset + squares) * share, 1.1 * squares)


def _is_subnormal(x: Array) -> Array:
    return (x > 0) & (x < float(namespace(x).finfo(x.dtype).smallest_normal))


def require_invertible(checks: Checks, divisors: Array) -> None:
    """The reciprocal of a subnormal number overflows. Zeros are left to the caller."""
    checks.require(
        ~namespace(divisors).any(_is_subnormal(divisors), axis=-1),
        "A column{member} varies by less than its float type can standardise. Multiply it by a "
        "large constant, or drop it.",
    )


def _divisors(checks: Checks, table: Table, deviation: Array, scale: Any) -> Array:
    xp = namespace(deviation)
    if scale is True:
        return safe_divisor(deviation)
    if isinstance(scale, str):
        return safe_divisor(table.ranges())
    checks.rule_out(Fault.SCALE, xp.all((scale > 0) & (scale < xp.inf), axis=-1))
    return scale


def standardise(
    checks: Checks,
    table: Table,
    stats: ColumnStats,
    center: bool,
    scale: Any,
    ddof: float,
    *,
    resize: bool = True,
    column_weights: Array = None,
) -> tuple[Standardised, Variables]:
    """`scale` is False, True, "range" or an array of divisors. A column of weight 0 gets inf.

    Without `resize`, the usual route leaves the common size out, and vouches that 1 would do.
    """
    xp = namespace(stats.mean)
    n = table.shape[-2]
    deviation = stats.deviation
    unit = bessel(checks, table, stats.total, ddof)
    divisors: Any = 1.0
    factors = None  # while they would all be 1
    if scale is not False:
        divisors = _divisors(checks, table, deviation * unit, scale)
        require_invertible(checks, divisors)
        factors = 1 / divisors
    if column_weights is not None:
        is_proper = (column_weights >= 0) & (column_weights < xp.inf)
        counts = column_weights > 0
        checks.rule_out(Fault.COLUMN_WEIGHTS, xp.all(is_proper, axis=-1) & xp.any(counts, axis=-1))
        divisors = xp.where(counts, divisors / safe_divisor(safe_sqrt(column_weights)), xp.inf)
        factors = 1 / divisors
    is_scaled = factors is not None
    if resize:
        extent = deviation if center else xp.maximum(deviation, xp.abs(stats.mean))
        size = _common_size(extent / divisors)
        divisors = divisors if is_scaled else xp.ones_like(deviation)
        factors = 1 / divisors / size
        unit = unit * size
    spread = deviation if factors is None else deviation * factors
    offset = stats.mean if factors is None else stats.mean * factors
    squares = spread * spread if center else spread * spread + offset * offset
    trace = xp.sum(squares, axis=-1, keepdims=True)
    if not resize:
        checks.vouch(is_within(trace, safe_size(trace) ** 2)[..., 0])
    z = table.standardised(stats, factors, checks.ok, center)
    return z, Variables(
        count=z.count,
        root_df=(n - ddof) ** 0.5 if table.weights is None else _root_df(z.count, ddof),
        mean=z.mean,
        mean_error=z.mean_error,
        scale=z.factors if factors is None else divisors,
        unit=unit,
        spread=spread,
        trace=trace,
        rounding=stored_rounding(offset if center else z.mean, squares, table.epsilons, n),
        is_scaled=is_scaled,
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
    checks.rule_out(Fault.MATRIX, proper & all_finite(matrix, 2))
    if c.total is not None:
        checks.rule_out(Fault.COUNT, (c.total > 1 + 1e-5) & (c.total < xp.inf))
    matrix = zero_unless(checks.ok, matrix)
    trace = xp.sum(xp.linalg.diagonal(matrix), axis=-1, keepdims=True)
    rounding = stored_rounding(c.mean * factors, xp.linalg.diagonal(matrix), c.epsilons)
    variables = Variables(
        c.total,
        _root_df(c.total, 1),
        c.mean,
        c.mean_error,
        divisors,
        size,
        deviation * factors,
        trace,
        rounding,
    )
    return matrix, variables
