"""The first pass over data: counts, means, extremes and centred cross-products."""

from typing import Any, NamedTuple

import numpy as np

from .. import _backend as backend
from .._backend import Array, column_sums, detach, epsilon, itemsize, namespace, surely
from .elementary import all_finite, at_most, diagonal, nonzero, safe_sqrt, symmetrised
from .table import Table, add_each, deviations


class ColumnStats(NamedTuple):
    """Each `*_error` is what rounding took from the field before it."""

    total: Array  # of the weights; NaN if one of them is negative
    total_error: Array
    mean: Array
    mean_error: Array
    low: Array
    high: Array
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


def unit_of_range(low: Array, high: Array) -> Array:
    """1 for a column whose squares are far from overflow and underflow; else half its range."""
    xp = namespace(low)
    reach = detach(high / 2 - low / 2)
    limit = 1e60 if itemsize(low) == 8 else 1e7
    return xp.where((reach > limit) | ((reach > 0) & (reach < 1 / limit)), reach, 1.0)


def _exact_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """a + b rounded, and what the rounding took (Knuth's two-sum)."""
    total = a + b
    a, b, rounded = detach((a, b, total))
    b_part = rounded - a
    return total, (a - (rounded - b_part)) + (b - b_part)


def _products(a: Array, b: Array, full: bool) -> Array:
    return a[..., :, None] * b[..., None, :] if full else a * b


def total_weight(table: Table) -> tuple[Array, Array]:
    """The total weight of each batch member, and its rounding error."""
    *batch, n, _ = table.shape
    like, xp = table.like, namespace(table.like)
    if table.weights is None:
        rounded = float(np.float32(n)) if itemsize(like) == 4 else float(n)
        return backend.full((*batch,), rounded, like), backend.full((*batch,), n - rounded, like)
    weights = table.weights[..., 0]
    total = xp.where(xp.any(weights < 0, axis=-1), xp.nan, xp.sum(weights, axis=-1))
    return total, xp.zeros_like(total)


def _locate(table: Table, divisor: Array) -> tuple[Array, Array, Array]:
    """Each column's extremes, and a constant between them that is close to its mean."""
    xp, n = namespace(divisor), table.shape[-2]

    def partial_mean(block: Array, weights: Array | None) -> Array:
        if weights is None:
            return column_sums(block, 1 / n)
        return column_sums(xp.where(weights > 0, block, 0.0) * (weights / divisor[..., None]))

    def survey(block: Array, weights: Array | None) -> tuple[Array, Array, Array]:
        if weights is None or surely(weights > 0):
            low, high = backend.column_extremes(block)
        else:
            low = xp.min(xp.where(weights > 0, block, xp.inf), axis=-2)
            high = xp.max(xp.where(weights > 0, block, -xp.inf), axis=-2)
        return low, high, partial_mean(block, weights)

    low, high, shift = table.reduce(
        survey, lambda a, b: (xp.minimum(a[0], b[0]), xp.maximum(a[1], b[1]), a[2] + b[2])
    )
    # Clipping makes a constant column's shift exact, and so its variance exactly 0.
    shift = detach(xp.where(low <= high, xp.minimum(xp.maximum(shift, low), high), 0.0))
    # A deviation is at least range / sqrt(2n). The sum's own rounding must not outweigh that.
    rounding = xp.abs(shift) * (16 * epsilon(shift) * n**0.5)
    if not surely((rounding <= high - low) | (high == low)):
        shift = shift + detach(
            table.reduce(lambda block, w: partial_mean(block - shift[..., None, :], w), xp.add)
        )
    return low, high, shift


def _empty(table: Table, products: bool) -> ColumnStats:
    *batch, _, p = table.shape
    xp = namespace(table.like)
    total, mean = backend.zeros((*batch,), table.like), backend.zeros((*batch, p), table.like)
    scatter = _products(mean, mean, products)
    return ColumnStats(
        total, total, mean, mean, mean + xp.inf, mean - xp.inf, mean + 1, scatter, table.like
    )


def _of_chunk(table: Table, products: bool) -> ColumnStats:
    *_, n, p = table.shape
    if n == 0:
        return _empty(table, products)
    total, total_error = total_weight(table)
    divisor = nonzero(total)[..., None]
    low, high, shift = _locate(table, divisor)
    unit = unit_of_range(low, high)
    factors, plain = 1 / unit, surely(unit == 1)

    def sums(block: Array, weights: Array | None) -> tuple[Array, ...]:
        z = deviations(block, weights, shift, factors)
        if not plain:
            z = z * factors[..., None, :]
        weighted = z if weights is None else z * (weights / divisor[..., None])
        second = backend.cross(weighted, z) if products else column_sums(weighted * z)
        return column_sums(weighted), second

    first, second = table.reduce(sums, add_each, min(p, 2048) if products else 32)
    if table.weights is None:
        first, second = first / float(n), second / float(n)
    elif products:
        second = symmetrised(second)
    mean, mean_error = _exact_sum(shift, first * unit)
    scatter = second - _products(first, first, products)
    return ColumnStats(total, total_error, mean, mean_error, low, high, unit, scatter, table.like)


def stats_of(table: Any, *, products: bool) -> ColumnStats:
    """The statistics of a table, with all cross-products or only the squares."""
    if table.is_sparse:
        stats: ColumnStats = table.column_stats()
        return stats
    like = table.like

    def of_chunk(*chunks: Array) -> ColumnStats:
        return _of_chunk(Table(like, chunks[:-1], chunks[-1]), products)

    return backend.reduce_chunks(of_chunk, merge, (*table.parts, table.weights))


def _heavier_first(a: ColumnStats, b: ColumnStats) -> tuple[ColumnStats, ColumnStats]:
    xp, swap = namespace(a.mean), b.total > a.total
    if surely(~swap):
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
    xp, full = namespace(a.mean), a.has_products
    a, b = _heavier_first(a, b)
    total, total_error = _exact_sum(a.total, b.total)
    total, total_error = _exact_sum(total, total_error + (a.total_error + b.total_error))
    share = (b.total / nonzero(total))[..., None]
    low, high = xp.minimum(a.low, b.low), xp.maximum(a.high, b.high)
    unit = unit_of_range(low, high)

    gap = (b.mean - a.mean) + (b.mean_error - a.mean_error)
    mean, mean_error = _exact_sum(a.mean, share * gap + a.mean_error)

    def in_new_units(scatter: Array, old_unit: Array) -> Array:
        ratio = at_most(old_unit / unit, 1.0)  # above 1 only where the scatter is 0
        return scatter * _products(ratio, ratio, full)

    scatter = in_new_units(a.scatter, a.unit)
    step = xp.where(share > 0, gap / unit, 0.0)
    share = share[..., None] if full else share
    change = in_new_units(b.scatter, b.unit) - scatter + (1 - share) * _products(step, step, full)
    carried = (1 - share) * in_new_units(a.scatter_error, a.unit)
    scatter, scatter_error = _exact_sum(scatter, share * change + carried)
    return ColumnStats(
        total, total_error, mean, mean_error, low, high, unit, scatter, scatter_error
    )
