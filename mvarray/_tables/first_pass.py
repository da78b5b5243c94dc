"""The first pass over data, which sums products about a shift near the mean.

The shift is guessed from a sample, and the small result shows whether that was good enough. If
not, more passes find a better one, and units in which nothing overflows. NaN shows in the small
result too, so checking the values costs no pass.
"""

from __future__ import annotations  # nested functions' annotations would slow small calls

import contextlib
from typing import TYPE_CHECKING

import numpy as np

from .. import _backend as backend
from .._backend import (
    Array,
    column_products,
    column_sums,
    cross,
    detach,
    epsilon,
    library,
    namespace,
    surely,
)
from .._linalg.elementary import nonzero, safe_size, symmetrised, unit_for
from .column_stats import ColumnStats, add_each, exact_sum, products_of, tamed

if TYPE_CHECKING:
    from .table import Table


def total_weight(table: Table) -> tuple[Array, Array]:
    """The total weight of each batch member, and its rounding error."""
    *batch, n, _ = table.shape
    like = table.like
    xp = namespace(table.like)
    if table.weights is None:
        rounded = float(np.float32(n)) if epsilon(like) > 1e-10 else float(n)
        return backend.full((*batch,), rounded, like), backend.full((*batch,), n - rounded, like)
    weights = table.weights[..., 0]
    total = xp.where(xp.any(weights < 0, axis=-1), xp.nan, xp.sum(weights, axis=-1))
    return xp.reshape(total, (*batch,)), backend.zeros((*batch,), like)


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


def _locate(table: Table, total: Array) -> tuple[Array, Array]:
    """A constant close to each column's mean, and a unit for its deviations."""
    table, divisor = detach((table, nonzero(total)[..., None, None]))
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
    if not surely((rounding <= high - low) | (high == low)):
        shift = shift + table.reduce(partial_mean, xp.add, shift)
    return shift, unit_for(high / 2 - low / 2)


def sample_mean(table: Table) -> Array:
    """Of evenly spaced rows; exact for a constant column."""
    sample = table.sample(min(max(48, table.shape[-2] // 8), 256))
    first = sample[..., 0, :]
    with library(first).between_passes() if first.shape[-1] > 256 else contextlib.nullcontext():
        return first + column_sums(sample - first[..., None, :], 1 / sample.shape[-2])


def _empty(table: Table, products: bool) -> ColumnStats:
    *batch, _, p = table.shape
    total = backend.zeros((*batch,), table.like)
    mean = backend.zeros((*batch, p), table.like)
    scatter = products_of(mean, mean, products)
    return ColumnStats(total, total, mean, mean, mean + 1, scatter, table.like)


def about(
    table: Table, totals: tuple[Array, Array], shift: Array, unit: Array | None, products: bool
) -> ColumnStats:
    """The statistics from sums about `shift`, which lose little if it is near the mean.

    Without a `unit` nothing is guarded against: overflow, or NaN in a row of weight 0.
    """
    *_, n, p = table.shape
    factors = None if unit is None else 1 / unit[..., None, :]
    divisor = None if table.weights is None else nonzero(totals[0])[..., None, None]

    def sums(z: Array, weights: Array | None) -> tuple[Array, ...]:
        if factors is not None:
            z = tamed(z, weights, factors) * factors
        weighted = z if weights is None else z * (weights / divisor)
        return column_sums(weighted), (cross if products else column_products)(weighted, z)

    # Each block's p x p result costs as much to store and add as a few hundred rows to multiply.
    rows = min(max(p, n // 16), 4 * p, 4096) if products else min(max(32, n // 128), 128)
    return from_sums(table, totals, shift, unit, *table.reduce(sums, add_each, shift, rows))


def from_sums(
    table: Table,
    totals: tuple[Array, Array],
    shift: Array,
    unit: Array | None,
    first: Array,
    second: Array,
) -> ColumnStats:
    """From the sums of deviations and of their products, with any weights as shares of 1."""
    n = table.shape[-2]
    products = second.ndim > first.ndim
    if table.weights is None:
        first = first / float(n)
        second = second / float(n)
    elif products:
        second = symmetrised(second)
    mean, mean_error = exact_sum(shift, first if unit is None else first * unit)
    scatter = second - products_of(first, first, products)
    unit = backend.full(shift.shape, 1, shift) if unit is None else unit
    return ColumnStats(*totals, mean, mean_error, unit, scatter, table.like)


def _may_guess(table: Table) -> bool:
    lib = library(table.like)
    arrays = [*table.parts, *backend.arrays_in(table.weights)]
    if backend.is_differentiated(table):  # an unguarded or discarded overflow would reach it
        return table.weights is None and all(map(lib.is_eager, arrays))
    return all(map(lib.can_loop, arrays))


def measure(table: Table, products: bool) -> ColumnStats:
    if table.shape[-2] == 0:
        return _empty(table, products)
    totals = total_weight(table)
    if not _may_guess(table):
        return about(table, totals, *_locate(table, totals[0]), products)
    shift, guess = table.first_guess(totals, products)
    squares = detach(guess.squares)
    miss = detach(guess.mean) - shift
    limit = safe_size(shift) ** 2
    sound = (miss * miss <= squares) & (squares < limit)

    def carefully() -> ColumnStats:
        shift, unit = _locate(table, totals[0])
        if surely(sound & (unit == 1)):
            return guess  # its zeros were constant columns, and not underflow
        return about(table, totals, shift, unit, products)

    return backend.when(~(sound & (squares > 1 / limit)), carefully, guess)
