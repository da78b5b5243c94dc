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
    add_each,
    column_products,
    column_sums,
    cross,
    detach,
    epsilon,
    known_true,
    library,
    namespace,
)
from .._linalg.elementary import is_within, safe_divisor, safe_size, symmetrised, unit_for
from .column_stats import ColumnStats, exact_sum, products_of, without_wild_values
from .rows import Rows, rows_for_gram

Totals = tuple[Array, Array]

_FEWEST_SAMPLED = 32
_SAMPLED = 256
_SAMPLED_ENTRIES = 2**18


def total_weight(table: Rows) -> Totals:
    """The total weight of each batch member, and its rounding error."""
    *batch, n, _ = table.shape
    like = table.like
    xp = namespace(like)
    no_error = xp.broadcast_to(like, (*batch,)) if batch else like
    if table.weights is not None:
        weights = table.weights[..., 0]
        exact = column_sums(backend.cast(table.weights, library(like).widest_float(like)))[..., 0]
        total = xp.where(xp.any(weights < 0, axis=-1), xp.nan, backend.cast(exact, like.dtype))
        return xp.reshape(total, (*batch,)), no_error
    lost = n - int(np.float32(n)) if like.dtype == xp.float32 else 0
    return backend.full((*batch,), float(n - lost), like), no_error + lost if lost else no_error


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


def _locate(table: Rows, total: Array) -> tuple[Array, Array]:
    """A constant close to each column's mean, and a unit for its deviations."""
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
    rounding = xp.abs(shift) * (16 * epsilon(shift) * n**0.5)
    if not known_true((rounding <= high - low) | (high == low)):
        shift = shift + table.reduce(partial_mean, xp.add, shift)
    return shift, unit_for(high / 2 - low / 2)


def sampled_origin(table: Rows) -> tuple[Array, Array]:
    """A sample's mean, which is exact for a constant column, and a unit for its deviations."""
    n, p = table.shape[-2:]
    # Among 2 sqrt(n) rows, not even one wild value moves the mean by a standard deviation.
    wanted = min(n // 8, _SAMPLED, _SAMPLED_ENTRIES // p)
    rows, weights = table.sample(max(_FEWEST_SAMPLED, wanted, 2 * math.isqrt(n)))
    xp = namespace(rows)
    if weights is None:
        pivot = rows[..., 0, :]
        deviations = rows - pivot[..., None, :]
    else:
        pivot = xp.max(xp.where(weights > 0, rows, -xp.inf), axis=-2)
        pivot = xp.where(pivot == -xp.inf, 0.0, pivot)
        shares = weights / safe_divisor(xp.mean(weights, axis=-2, keepdims=True))
        deviations = xp.where(weights > 0, rows - pivot[..., None, :], 0.0) * shares
    with library(rows).between_passes(min(p, 512)):
        mean = column_sums(deviations, 1 / rows.shape[-2])
        size = library(rows).sum_of_magnitudes(deviations)
    return pivot + mean, unit_for(size)


def of_no_rows(table: Rows, products: bool) -> ColumnStats:
    *batch, _, p = table.shape
    total = backend.zeros((*batch,), table.like)
    mean = backend.zeros((*batch, p), table.like)
    scatter = products_of(mean, mean, products)
    return ColumnStats(total, total, mean, mean, mean + 1, scatter, table.like)


def _about(
    table: Rows, totals: Totals, shift: Array, unit: Array, products: bool
) -> tuple[Array, ColumnStats]:
    """Whether sums about `shift` were sound, and the statistics from them."""
    *_, n, p = table.shape
    units = unit[..., None, :]
    is_plain = known_true(unit == 1)
    is_whole = not products and table.holds_whole_numbers
    divisor = None if table.weights is None else safe_divisor(totals[0])[..., None, None]

    def sums(block: Array, weights: Array | None) -> tuple[Array, ...]:
        if not is_plain:
            block /= units
        z = without_wild_values(block, weights, 1.0)
        weighted = z if weights is None else z * (weights / divisor)
        if products:
            return column_sums(weighted), cross(weighted, z)
        first, second = column_sums(weighted), column_products(weighted, z)
        # Only the squares of floats can underflow, and so make a column look constant.
        return first, second, second if is_whole else library(z).sum_of_magnitudes(weighted)

    rows = rows_for_gram(n, p) if products else min(max(32, n // 128), 128)
    return from_sums(table, totals, shift, unit, *table.reduce(sums, add_each, shift, rows))


def from_sums(
    table: Rows,
    totals: Totals,
    shift: Array,
    unit: Array,
    first: Array,
    second: Array,
    sizes: Array = None,
) -> tuple[Array, ColumnStats]:
    """Whether the sums of deviations and of their products are sound, and the statistics.

    Any weights were shares of 1. `sizes` is 0 only for a column of zeros; products show that too.
    """
    xp = namespace(first)
    products = second.ndim > first.ndim
    count = float(table.shape[-2]) if table.weights is None else 1.0
    miss = first / count  # in units, by which the shift missed the mean
    step = miss * unit
    mean = shift + step
    # Dekker's sum. It is exact unless the step is the larger, and then no offset needs it.
    mean_error = detach(step - (mean - shift))
    if products:
        second = second if table.weights is None else symmetrised(second)
        sizes = xp.sum(xp.abs(detach(second)), axis=-1)
    scatter = second / count - products_of(miss, miss, products)
    stats = ColumnStats(*totals, mean, mean_error, unit, scatter, table.like)

    miss, squares = detach((miss, stats.squares))
    is_near = xp.abs(miss) <= xp.sqrt(squares)
    is_safe = is_within(squares, safe_size(miss) ** 4) | (sizes == 0)
    return xp.all(is_near & is_safe, axis=-1), stats


def quickly(table: Rows, products: bool) -> tuple[Array, ColumnStats]:
    """Whether a sample's shift and units were sound, and the statistics from them."""
    return _about(table, total_weight(table), *sampled_origin(table), products)


def carefully(table: Rows, products: bool) -> ColumnStats:
    totals = total_weight(table)
    return _about(table, totals, *_locate(table, totals[0]), products)[1]


def with_root(table: Rows) -> tuple[ColumnStats, Array]:
    """Of a few rows, held whole: their statistics without products, and a root of the scatter."""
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
    rows = rows - pivot  # so that a constant column is exactly 0
    step = column_sums(rows * shares)
    root = (rows - step[..., None, :]) * shares**0.5
    unit = unit_for(xp.max(xp.abs(root), axis=-2))
    root /= unit[..., None, :]
    mean, mean_error = exact_sum(pivot[..., 0, :], step)
    squares = column_products(root, root)
    return ColumnStats(total, total_error, mean, mean_error, unit, squares, table.like), root
