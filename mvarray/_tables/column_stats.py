"""Counts, means and centred cross-products, and how those of two sets of rows merge."""

from typing import Any, NamedTuple

from .._backend import (
    Array,
    cross,
    detach,
    epsilon,
    is_differentiated,
    known_true,
    library,
    namespace,
    placed,
)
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
        if not self.has_products:
            return self.scatter
        return placed(diagonal(self.scatter), self.mean)  # An accelerator may hold the matrix.

    @property
    def deviation(self) -> Array:
        """Each column's standard deviation, over the total weight.

        It is exactly 0 for a constant.
        """
        return safe_sqrt(self.squares) * self.unit

    @property
    def finite(self) -> Array:
        # A bad entry or weight spoils its column's sum of squares.
        return all_finite(self.squares + self.total[..., None], 1)


def exact_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """Give a + b rounded, and what the rounding took (Knuth's two-sum)."""
    total = a + b
    a, b, rounded = detach((a, b, total))
    b_part = rounded - a
    return total, (a - (rounded - b_part)) + (b - b_part)


def products_of(a: Array, b: Array, full: bool) -> Array:
    return a[..., :, None] * b[..., None, :] if full else a * b


def without_wild_values(centred: Array, weights: Array | None, factors: Array | float) -> Array:
    """Clear centred rows of NaN and of wild values, where their weight is 0.

    Their ordinary values stay, so that the derivative in a zero weight is right.
    """
    if weights is None or known_true(weights > 0):
        return centred
    xp = namespace(centred)
    is_ordinary = xp.abs(centred) * factors < 1 / epsilon(centred)
    return xp.where((weights > 0) | is_ordinary, centred, 0.0)


def _heavier_first(a: tuple[Array, ...], b: tuple[Array, ...], swap: Array) -> tuple[Any, Any]:
    if known_true(~swap):
        return a, b
    where = namespace(swap).where
    pairs = list(zip(a, b, strict=True))
    return [where(swap, two, one) for one, two in pairs], [where(swap, *pair) for pair in pairs]


def _outer(factors: Array, full: bool) -> Array:
    return products_of(factors, factors, full)


def _overwritable(scratch: Array) -> Array:
    """Tell whether a temporary may be overwritten.

    A fresh p x p array costs more than a pass over it. But a derivative may need the old one.
    """
    return library(scratch).copy(scratch) if is_differentiated(scratch) else scratch


def decayed(stats: ColumnStats, kept: Array, lost: Array) -> ColumnStats:
    """Multiply every weight by `kept`. `lost` is 1 less that, and may have more digits."""
    xp = namespace(stats.total)
    is_slight = lost < 0.5
    total, error = exact_sum(
        stats.total * xp.where(is_slight, 1.0, kept), stats.total * xp.where(is_slight, -lost, 0.0)
    )
    return stats._replace(total=total, total_error=error + stats.total_error * detach(kept))


def merge(a: ColumnStats, b: ColumnStats, root: Array = None) -> ColumnStats:
    """Merge the statistics of two sets of rows, by Chan, Golub and LeVeque's update.

    A lighter set is a correction to a heavier, added with its rounding error kept, so that a long
    stream of small chunks does not drift. With a `root`, b's scatter is root'root, of which b
    need hold only the diagonal.
    """
    xp = namespace(a.mean)
    full = a.has_products
    total, total_error = exact_sum(a.total, b.total)
    total, total_error = exact_sum(total, total_error + (a.total_error + b.total_error))
    divisor = safe_divisor(total)
    a_share, b_share = (a.total / divisor)[..., None], (b.total / divisor)[..., None]
    is_b_heavier = b_share > a_share

    heavy, light = _heavier_first(
        (a.mean, a.mean_error, a_share), (b.mean, b.mean_error, b_share), is_b_heavier
    )
    gap = (light[0] - heavy[0]) + (light[1] - heavy[1])
    mean, mean_error = exact_sum(heavy[0], light[2] * gap + heavy[1])
    gap = xp.where(light[2] > 0, gap, 0.0)
    a_size, b_size = detach((xp.where(a_share > 0, a.deviation, 0.0), b.deviation))
    unit = unit_for(xp.maximum(xp.maximum(a_size, b_size), xp.abs(gap)))
    # A column with no scatter or no weight needs no new unit, which might be 0 times inf.
    a_ratio = xp.where(a_size > 0, a.unit / unit, at_most(a.unit / unit, 1.0))
    b_ratio = xp.where(b_size > 0, b.unit / unit, at_most(b.unit / unit, 1.0))

    def spread(share: Array) -> Array:
        return share[..., None] if full else share

    # The scatter is a_share S_a + b_share S_b + a_share b_share gap gap'. The last two come first.
    step = gap / unit
    if root is None:
        added = b.scatter + b.scatter_error
        added = added if known_true(b_ratio == 1) else added * _outer(b_ratio, full)
        change = spread(b_share) * (added + spread(a_share) * _outer(step, full))
    else:
        rows = [root * b_ratio[..., None, :], (step * xp.sqrt(a_share))[..., None, :]]
        root = xp.concat(rows, axis=-2) * xp.sqrt(spread(b_share))
        change = cross(root, root)

    # If a is the heavier, a_share S_a is S_a less a correction, and S_a itself is not rounded.
    factors = _outer(a_ratio * safe_sqrt(xp.where(is_b_heavier, a_share, 1.0)), full)
    add_product = library(change).products.add_product
    change = add_product(change, detach(factors), a.scatter_error)
    base = _overwritable(factors)
    base *= a.scatter
    change = add_product(change, base, spread(xp.where(is_b_heavier, 0.0, -b_share)))
    scatter = base + change
    scatter_error = detach(_overwritable(base))  # This is Kahan's summation.
    scatter_error -= detach(scatter)
    scatter_error += detach(change)
    return ColumnStats(total, total_error, mean, mean_error, unit, scatter, scatter_error)
