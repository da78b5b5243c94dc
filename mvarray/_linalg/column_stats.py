"""The first pass over data: counts, means and centred cross-products."""

from __future__ import annotations  # nested functions' annotations would slow small calls

from typing import Any, NamedTuple

import numpy as np

from .. import _backend as backend
from .._backend import (
    Array,
    column_products,
    column_sums,
    cross,
    detach,
    epsilon,
    itemsize,
    namespace,
    surely,
)
from .elementary import all_finite, at_most, diagonal, nonzero, safe_sqrt, symmetrised
from .table import Table, add_each, deviations

_SAMPLE_ROWS = 256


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


def _safe_size(like: Array) -> float:
    """Between this and its reciprocal, squares and their rounding errors are normal numbers."""
    return 1e60 if itemsize(like) == 8 else 1e7


def unit_for(size: Array) -> Array:
    """1 for a column whose deviations are of a safe size, and that size otherwise."""
    size, limit = detach(size), _safe_size(size)
    return namespace(size).where((size > limit) | ((size > 0) & (size < 1 / limit)), size, 1.0)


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


def _live_extremes(block: Array, weights: Array | None) -> tuple[Array, Array]:
    xp = namespace(block)
    low = high = block
    if weights is not None:
        low, high = xp.where(weights > 0, block, xp.inf), xp.where(weights > 0, block, -xp.inf)
    return xp.min(low, axis=-2), xp.max(high, axis=-2)


def widest(a: tuple[Array, ...], b: tuple[Array, ...]) -> tuple[Array, ...]:
    xp = namespace(a[0])
    return xp.minimum(a[0], b[0]), xp.maximum(a[1], b[1]), *add_each(a[2:], b[2:])


def ranges_of(table: Any) -> Array:
    """Each column's greatest value less its least, among the rows that take part."""
    low, high = table.survey()[:2] if table.is_sparse else table.reduce(_live_extremes, widest)
    return high - low


def _locate(table: Table, total: Array) -> tuple[Array, Array]:
    """A constant close to each column's mean, and a unit for its deviations."""
    table, divisor = detach((table, nonzero(total)[..., None, None]))
    xp, n = namespace(divisor), table.shape[-2]

    def partial_mean(block: Array, weights: Array | None) -> Array:
        if weights is None:
            return column_sums(block, 1 / n)
        return column_sums(xp.where(weights > 0, block, 0.0) * (weights / divisor))

    low, high, shift = table.reduce(
        lambda block, w: (*_live_extremes(block, w), partial_mean(block, w)), widest
    )
    # Clipping makes a constant column's shift exact, and so its variance exactly 0.
    shift = xp.where(low <= high, xp.minimum(xp.maximum(shift, low), high), 0.0)
    # A deviation is at least range / sqrt(2n). The sum's own rounding must not outweigh that.
    rounding = xp.abs(shift) * (16 * epsilon(shift) * n**0.5)
    if not surely((rounding <= high - low) | (high == low)):
        rough = shift[..., None, :]
        shift = shift + table.reduce(lambda block, w: partial_mean(block - rough, w), xp.add)
    return shift, unit_for(high / 2 - low / 2)


def _sample_mean(table: Table) -> Array:
    """Of evenly spaced rows; exact for a constant column."""
    step = max(1, table.shape[-2] // _SAMPLE_ROWS)
    sample = table.joined([part[..., ::step, :] for part in table.parts])
    first = sample[..., 0, :]
    return first + column_sums(sample - first[..., None, :], 1 / sample.shape[-2])


def _empty(table: Table, products: bool) -> ColumnStats:
    *batch, _, p = table.shape
    total, mean = backend.zeros((*batch,), table.like), backend.zeros((*batch, p), table.like)
    scatter = _products(mean, mean, products)
    return ColumnStats(total, total, mean, mean, mean + 1, scatter, table.like)


def _about(
    table: Table, totals: tuple[Array, Array], shift: Array, unit: Array | None, products: bool
) -> ColumnStats:
    """The statistics from sums about `shift`, which lose little if it is near the mean.

    Without a `unit` nothing is guarded against: overflow, or NaN in a row of weight 0.
    """
    *_, n, p = table.shape
    factors = None if unit is None else 1 / unit[..., None, :]
    divisor = None if table.weights is None else nonzero(totals[0])[..., None, None]

    def sums(block: Array, weights: Array | None) -> tuple[Array, ...]:
        if factors is None:
            z = block - shift[..., None, :]
        else:
            z = deviations(block, weights, shift, factors) * factors
        weighted = z if weights is None else z * (weights / divisor)
        return column_sums(weighted), (cross if products else column_products)(weighted, z)

    # Each block's p x p result costs as much to store and add as a few hundred rows to multiply.
    rows = min(max(p, n // 16), 4 * p, 4096) if products else 32
    first, second = table.reduce(sums, add_each, rows)
    if divisor is None:
        first, second = first / float(n), second / float(n)
    elif products:
        second = symmetrised(second)
    mean, mean_error = _exact_sum(shift, first if unit is None else first * unit)
    scatter = second - _products(first, first, products)
    unit = backend.full(shift.shape, 1, shift) if unit is None else unit
    return ColumnStats(*totals, mean, mean_error, unit, scatter, table.like)


def _of_chunk(table: Table, products: bool) -> ColumnStats:
    if table.shape[-2] == 0:
        return _empty(table, products)
    totals, guess = total_weight(table), None
    # Where looking is free, save a pass: guess the mean, and see afterwards if that was enough.
    if backend.is_on_host(table.like):
        shift = _sample_mean(table)
        guess = _about(table, totals, shift, None, products)
        squares, limit = guess.squares, _safe_size(shift) ** 2
        if not surely((guess.mean - shift) ** 2 <= squares):
            guess = None
        elif surely((squares > 1 / limit) & (squares < limit)):
            return guess
    shift, unit = _locate(table, totals[0])
    if guess is not None and surely(unit == 1):
        return guess  # its zeros were constant columns, and not underflow
    return _about(table, totals, shift, unit, products)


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
    gap = (b.mean - a.mean) + (b.mean_error - a.mean_error)
    mean, mean_error = _exact_sum(a.mean, share * gap + a.mean_error)
    gap = xp.where(b.total[..., None] > 0, gap, 0.0)
    unit = unit_for(xp.maximum(xp.maximum(a.deviation, b.deviation), xp.abs(gap)))

    def in_new_units(scatter: Array, old: ColumnStats) -> Array:
        ratio = old.unit / unit
        ratio = xp.where(old.squares > 0, ratio, at_most(ratio, 1.0))  # never 0 times inf
        return scatter if surely(ratio == 1) else scatter * _products(ratio, ratio, full)

    scatter, step = in_new_units(a.scatter, a), gap / unit
    share = share[..., None] if full else share
    change = in_new_units(b.scatter, b) - scatter + (1 - share) * _products(step, step, full)
    carried = (1 - share) * in_new_units(a.scatter_error, a)
    scatter, scatter_error = _exact_sum(scatter, share * change + carried)
    return ColumnStats(total, total_error, mean, mean_error, unit, scatter, scatter_error)
