"""Counts, means and centred cross-products, and how those of two sets of rows merge."""

from typing import NamedTuple

from .. import _backend as backend
from .._backend import Array, detach, epsilon, known_true, namespace
from .._linalg.elementary import all_finite, at_most, diagonal, safe_divisor, safe_sqrt, unit_for


class ColumnStats(NamedTuple):
    """Each `*_error` is what rounding took from the field before it."""

    total: Array  # of the weights; NaN if one of them is negative
    total_error: Array
    mean: Array
    mean_error: Array
    unit: Array  # of each column in `scatter`, chosen so that no square overflows
    scatter: Array  # weighted mean of the centred products: (..., p, p), or only the diagonal
    scatter_error: Array  # broadcasts against `scatter`

    @property
    def has_products(self) -> bool:
        return bool(self.scatter.ndim > self.mean.ndim)

    @property
    def squares(self) -> Array:
        return diagonal(self.scatter) if self.has_products else self.scatter

    @property
    def deviation(self) -> Array:
        """Of each column, with the total weight as divisor. Exactly 0 for a constant column."""
        return safe_sqrt(self.squares) * self.unit

    @property
    def finite(self) -> Array:
        # A bad entry or weight spoils its column's sum of squares.
        return all_finite(self.squares + self.total[..., None], 1)


def exact_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """a + b rounded, and what the rounding took (Knuth's two-sum)."""
    total = a + b
    a, b, rounded = detach((a, b, total))
    b_part = rounded - a
    return total, (a - (rounded - b_part)) + (b - b_part)


def products_of(a: Array, b: Array, full: bool) -> Array:
    return a[..., :, None] * b[..., None, :] if full else a * b


def without_wild_values(centred: Array, weights: Array | None, factors: Array | float) -> Array:
    """Centred rows, cleared of NaN and of wild values in those of weight 0.

    Their ordinary values stay, so that the derivative in a zero weight is right.
    """
    if weights is None or known_true(weights > 0):
        return centred
    xp = namespace(centred)
    is_ordinary = xp.abs(centred) * factors < 1 / epsilon(centred)
    return xp.where((weights > 0) | is_ordinary, centred, 0.0)


def _heavier_first(a: ColumnStats, b: ColumnStats) -> tuple[ColumnStats, ColumnStats]:
    xp = namespace(a.mean)
    swap = b.total > a.total
    if known_true(~swap):
        return a, b

    def pick(first: Array, second: Array) -> Array:
        axes = max(first.ndim, second.ndim, swap.ndim) - swap.ndim
        return xp.where(xp.reshape(swap, (*swap.shape, *(1,) * axes)), second, first)

    return backend.map_arrays(pick, a, b), backend.map_arrays(pick, b, a)


def merge(a: ColumnStats, b: ColumnStats) -> ColumnStats:
    """The statistics of two sets of rows together (Chan, Golub and LeVeque's update).

    The lighter set is a correction to the heavier, added with its rounding error kept, so that
    a long stream of small chunks does not drift.
    """
    xp = namespace(a.mean)
    full = a.has_products
    a, b = _heavier_first(a, b)
    total, total_error = exact_sum(a.total, b.total)
    total, total_error = exact_sum(total, total_error + (a.total_error + b.total_error))
    share = (b.total / safe_divisor(total))[..., None]
    gap = (b.mean - a.mean) + (b.mean_error - a.mean_error)
    mean, mean_error = exact_sum(a.mean, share * gap + a.mean_error)
    gap = xp.where(b.total[..., None] > 0, gap, 0.0)
    unit = unit_for(xp.maximum(xp.maximum(a.deviation, b.deviation), xp.abs(gap)))

    def in_new_units(scatter: Array, old: ColumnStats) -> Array:
        ratio = old.unit / unit
        ratio = xp.where(old.squares > 0, ratio, at_most(ratio, 1.0))  # never 0 times inf
        return scatter if known_true(ratio == 1) else scatter * products_of(ratio, ratio, full)

    scatter = in_new_units(a.scatter, a)
    step = gap / unit
    share = share[..., None] if full else share
    change = in_new_units(b.scatter, b) - scatter + (1 - share) * products_of(step, step, full)
    carried = (1 - share) * in_new_units(a.scatter_error, a)
    scatter, scatter_error = exact_sum(scatter, share * change + carried)
    return ColumnStats(total, total_error, mean, mean_error, unit, scatter, scatter_error)
