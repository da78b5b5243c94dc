"""The first pass over data, which sums products about a shift near the mean.

The quick way takes the shift from a sample, with units in which no square overflows or underflows.
The small result shows whether those were good enough. The careful way finds them from all the
rows. NaN shows in the small result too, so checking the values costs no pass.
"""

import math

import numpy as np

from .. import _backend as backend
from .._backend import (
    Array,
    Sight,
    add_each,
    beside,
    column_products,
    column_sums,
    cross,
    detach,
    known_true,
    library,
    namespace,
    sight,
)
from .._linalg.elementary import is_within, safe_divisor, safe_size, symmetrised, unit_for
from .._linalg.rounding import formula_rounding
from .column_stats import ColumnStats, exact_sum, products_of, without_wild_values
from .rows import Rows, rows_for_gram

Totals = tuple[Array, Array]
Origin = tuple[Array, Array]  # Each column has a shift, and a unit.

_FEWEST_SAMPLED = 32
_SAMPLED = 256
_SAMPLED_ENTRIES = 2**18


def total_weight(table: Rows) -> Totals:
    """Give the total weight of each batch member, and its rounding error."""
    *batch, n, _ = table.shape
    like = table.home
    xp = namespace(like)
    no_error = xp.broadcast_to(like, (*batch,)) if batch else like
    if table.weights is not None:
        return table.small(_summed(table.weights)), no_error
    lost = n - int(np.float32(n)) if like.dtype == xp.float32 else 0
    return backend.full((*batch,), float(n - lost), like), no_error + lost if lost else no_error


@beside
def _summed(weights: Array) -> Array:
    """Add up weights (..., n, 1). The sum is NaN if one of them is negative."""
    xp = namespace(weights)
    exact = column_sums(backend.cast(weights, library(weights).widest_float(weights)))
    is_bad = xp.any(weights < 0, axis=(-2, -1))
    return xp.where(is_bad, xp.nan, backend.cast(exact[..., 0], weights.dtype))


def live_extremes(block: Array, weights: Array | None) -> tuple[Array, Array]:
    xp = namespace(block)
    low = high = block
    if weights is not None:
        low = xp.where(weights > 0, block, xp.inf)
        high = xp.where(weights > 0, block, -xp.inf)
    return xp.min(low, axis=-2), xp.max(high, axis=-2)


def widest(a: tuple[Array, ...], b: tuple[Array, ...]) -> tuple[Array, ...]:
    xp = namespace(a[0])
    return xp.minimum(a[0], b[0]), xp.maximum(a[1], b[1]), *add_each(a[2:], b[2:])


@beside
def _exact_origin(table: Rows, total: Array) -> Origin:
    """Give a constant close to each column's mean, and a unit for its deviations."""
    table, divisor = detach((table, safe_divisor(total)[..., None, None]))
    xp = namespace(divisor)
    n = table.shape[-2]

    def partial_mean(block: Array, weights: Array | None) -> Array:
        if weights is None:
            return column_sums(block, 1 / n)
        return column_sums(xp.where(weights > 0, block, 0.0) * (weights / divisor))

    low, high, shift = table.reduce(
        lambda block, w: (*live_extremes(block, w), partial_mean(block, w)), widest
    )
    # Clipping makes a constant column's shift exact, and so its variance exactly 0.
    shift = xp.where(low <= high, xp.minimum(xp.maximum(shift, low), high), 0.0)
    # A deviation is at least range / sqrt(2n). The sum's own rounding must not outweigh that.
    rounding = xp.abs(shift) * (formula_rounding(shift) * n**0.5)
    if not known_true((rounding <= high - low) | (high == low)):
        shift = shift + table.reduce(partial_mean, xp.add, shift)
    return shift, unit_for(high / 2 - low / 2)


def sampled_origin(table: Rows) -> Origin:
    """Give a sample's mean, which is exact for a constant column, and a unit for its deviations."""
    n, p = table.shape[-2:]
    # Among 2 sqrt(n) rows, not even one wild value moves the mean by a standard deviation.
    wanted = min(n // 8, _SAMPLED, _SAMPLED_ENTRIES // p)
    sample = table.sample(max(_FEWEST_SAMPLED, wanted, 2 * math.isqrt(n)))
    # A sample of wide data may be most of it, and so stays on its device.
    return table.small(_origin_of(*(table.small(sample) if n >= p else sample)))


@beside
def _origin_of(rows: Array, weights: Array | None) -> Origin:
    xp = namespace(rows)
    if weights is None:
        pivot = rows[..., 0, :]
        deviations = rows - pivot[..., None, :]
    else:
        pivot = xp.max(xp.where(weights > 0, rows, -xp.inf), axis=-2)
        pivot = xp.where(pivot == -xp.inf, 0.0, pivot)
        shares = weights / safe_divisor(xp.mean(weights, axis=-2, keepdims=True))
        deviations = xp.where(weights > 0, rows - pivot[..., None, :], 0.0) * shares
    mean = column_sums(deviations, 1 / rows.shape[-2])
    return pivot + mean, unit_for(library(rows).products.sum_of_magnitudes(deviations))


def of_no_rows(table: Rows, products: bool) -> ColumnStats:
    *batch, _, p = table.shape
    total = backend.zeros((*batch,), table.home)
    mean = backend.zeros((*batch, p), table.home)
    scatter = products_of(mean, mean, products)
    return ColumnStats(total, total, mean, mean, mean + 1, scatter, table.home)


@beside
def _sums(
    table: Rows, shift: Array, unit: Array | None, total: Array | None, products: bool
) -> tuple[Array, ...]:
    """Give the sums that `from_sums` takes. Without a `unit`, every column's is 1."""
    *_, n, p = table.shape
    is_whole = not products and table.holds_whole_numbers
    divisor = None if total is None else safe_divisor(total)[..., None, None]

    def of_block(block: Array, weights: Array | None) -> tuple[Array, ...]:
        if unit is not None:
            block /= unit[..., None, :]
        z = without_wild_values(block, weights, 1.0)
        weighted = z if weights is None else z * (weights / divisor)
        if products:
            return column_sums(weighted), cross(weighted, z)
        first, second = column_sums(weighted), column_products(weighted, z)
        # Only the squares of floats can underflow, and so make a column look constant.
        return (
            first,
            second,
            second if is_whole else library(z).products.sum_of_magnitudes(weighted),
        )

    rows = rows_for_gram(n, p) if products else min(max(32, n // 128), 128)
    return table.reduce(of_block, add_each, shift, rows)


def _about(
    table: Rows, totals: Totals, origin: Origin, products: bool
) -> tuple[ColumnStats, Array]:
    """Give the statistics from sums about an origin, and whether those were sound."""
    shift, unit = origin
    total = None if table.weights is None else totals[0]
    sums = _sums(table, shift, None if known_true(unit == 1) else unit, total, products)
    return from_sums(table, totals, origin, *sums)


def from_sums(
    table: Rows, totals: Totals, origin: Origin, first: Array, second: Array, sizes: Array = None
) -> tuple[ColumnStats, Array]:
    """Turn sums of deviations and of their products into statistics, and say if they are sound.

    Any weights were shares of 1. `sizes` is 0 only for a column of zeros; products show that too.
    """
    shift, unit = origin
    products = second.ndim > first.ndim
    first, sizes = table.small((first, sizes))
    second = table.square(second) if products else table.small(second)
    xp = namespace(first)
    count = float(table.shape[-2]) if table.weights is None else 1.0
    miss = first / count  # The shift missed the mean by this many units.
    step = miss * unit
    mean = shift + step
    # Dekker's sum. It is exact unless the step is the larger, and then no offset needs it.
    mean_error = detach(step - (mean - shift))
    scatter = _scatter(second, miss, count, products and table.weights is not None)
    stats = ColumnStats(*totals, mean, mean_error, unit, scatter, table.home)

    miss, squares = detach((miss, stats.squares))
    is_near = xp.abs(miss) <= xp.sqrt(squares)
    is_safe = is_within(squares, safe_size(miss) ** 4)
    if not known_true(is_safe):
        is_safe = is_safe | ((table.small(_row_sizes(second)) if products else sizes) == 0)
    return stats, xp.all(is_near & is_safe, axis=-1)


@beside
def _scatter(second: Array, miss: Array, count: float, may_be_skew: bool) -> Array:
    scatter = (symmetrised(second) if may_be_skew else second) / count
    scatter -= products_of(miss, miss, second.ndim > miss.ndim)
    return scatter


@beside
def _row_sizes(products: Array) -> Array:
    xp = namespace(products)
    return xp.sum(xp.abs(detach(products)), axis=-1)


def stats(table: Rows, products: bool) -> ColumnStats:
    """Measure the columns about a sample's origin or, if that is unsound, about the exact one."""
    # A failed try cannot be told where nothing is seen, and in a trace it would spoil a derivative.
    needed = Sight.AFTER_A_WAIT if backend.is_differentiated(table) else Sight.IN_A_PROGRAM
    if sight(table) < needed:
        return careful_stats(table, products)
    totals = total_weight(table)
    _, found = backend.improve_until(
        lambda origin, _: _about(table, totals, origin, products),
        lambda *_: table.small(_exact_origin(table, totals[0])),
        sampled_origin(table),
        limit=2,
    )
    return found


def careful_stats(table: Rows, products: bool) -> ColumnStats:
    """Find the statistics about the exact origin, which costs another pass."""
    totals = total_weight(table)
    return _about(table, totals, table.small(_exact_origin(table, totals[0])), products)[0]


def with_root(table: Rows) -> tuple[ColumnStats, Array]:
    """Give the statistics of a few rows without their products, and a root of their scatter."""
    rows = table.joined(table.parts)
    xp = namespace(rows)
    total, total_error = total_weight(table)
    if table.weights is None:
        shares = 1 / rows.shape[-2]
        pivot = rows[..., :1, :]
    else:
        shares = table.weights / safe_divisor(total)[..., None, None]
        heaviest = xp.argmax(shares, axis=-2, keepdims=True)
        pivot = xp.take_along_axis(rows, xp.broadcast_to(heaviest, rows[..., :1, :].shape), axis=-2)
        pivot = xp.where(total[..., None, None] > 0, pivot, 0.0)
        rows = xp.where(shares > 0, rows, pivot)
    rows = rows - pivot  # A constant column becomes exactly 0.
    step = column_sums(rows * shares)
    root = (rows - step[..., None, :]) * shares**0.5
    unit = unit_for(xp.max(xp.abs(root), axis=-2))
    root /= unit[..., None, :]
    mean, mean_error = exact_sum(pivot[..., 0, :], step)
    squares = column_products(root, root)
    return ColumnStats(total, total_error, mean, mean_error, unit, squares, table.like), root
