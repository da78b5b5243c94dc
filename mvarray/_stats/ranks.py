"""Average ranks and Kendall's tau-b, by sorting alone."""

import math
from typing import Any

import numpy as np

from .. import _backend as backend
from .._backend import Array, cast, library, namespace, transpose
from .._linalg.elementary import diagonal, divide_where, scaled_both_ways

# Up to here, one product over all pairs of rows beats sorting each pair of columns.
_FEW_ROWS = 128


def _order(x: Array) -> Array:
    return namespace(x).argsort(x, axis=-1, stable=True)


def _taken(x: Array, places: Array) -> Array:
    return namespace(x).take_along_axis(x, places, axis=-1)


def _runs(changes: Array) -> Array:
    """Number the runs of a sequence that `changes` between neighbours, in one flat array."""
    xp = namespace(changes)
    first = backend.full((*changes.shape[:-1], 1), True, changes)
    starts = xp.reshape(xp.concat([first, changes], axis=-1), (-1,))
    return xp.cumulative_sum(cast(starts, xp.int32))


def _distance_to_run_edge(runs: Array, side: str, shape: tuple[int, ...]) -> Array:
    xp = namespace(runs)
    return xp.reshape(
        xp.searchsorted(runs, runs, side=side) - backend.arange(runs.shape[0], runs), shape
    )


def _is_wide_integer(x: Array) -> bool:
    xp = namespace(x)
    return bool(xp.isdtype(x.dtype, "integral") and xp.iinfo(x.dtype).bits >= 32)


def _signed(x: Array) -> Array:
    """Make unsigned integers signed, in the same order, since PyTorch cannot gather them."""
    xp = namespace(x)
    if not xp.isdtype(x.dtype, "unsigned integer"):
        return x
    signed = xp.int64 if xp.iinfo(x.dtype).bits == 64 else xp.int32
    return cast(x, signed) ^ int(xp.iinfo(signed).min)


def comparable(x: Array, like: Array) -> Array:
    """Put values in a type in which they can be ranked.

    Wide integers stay as they are, since rounding them to floats would make ties.
    """
    return x if _is_wide_integer(x) else cast(x, like.dtype)


def doubled_ranks(x: Array) -> Array:
    """Give twice the average rank, counted from 1, of each entry in its column: a whole number."""
    columns = transpose(_signed(x))
    order = _order(columns)
    ordered = _taken(columns, order)
    runs = _runs(ordered[..., 1:] != ordered[..., :-1])
    before, after = (_distance_to_run_edge(runs, s, ordered.shape) for s in ("left", "right"))
    ranks = 2 * backend.arange(x.shape[-2], x) + before + after + 1
    return transpose(_taken(ranks, _order(order)))


@backend.compiled
def ranks_among(x: Array, fitted: Array, like: Array) -> Array:
    """Rank values against other rows. A value between two of theirs ranks halfway between."""
    xp = namespace(like)
    x = comparable(backend.detach(x), like)
    rough = cast(x, like.dtype)
    low, high = -xp.inf, xp.inf
    if x.dtype != fitted.dtype and _is_wide_integer(x) and _is_wide_integer(fitted):
        low, high = float(xp.iinfo(fitted.dtype).min), float(xp.iinfo(fitted.dtype).max)
        x = cast(x, fitted.dtype)
    elif x.dtype != fitted.dtype:
        x = cast(x, like.dtype)
        fitted = cast(fitted, like.dtype)
    batch = np.broadcast_shapes(x.shape[:-2], fitted.shape[:-2])
    x, fitted = (xp.broadcast_to(a, (*batch, *a.shape[-2:])) for a in (x, fitted))
    if x.shape[-2] == 0:
        return cast(x, like.dtype)
    together = doubled_ranks(xp.concat([_signed(x), _signed(fitted)], axis=-2))[
        ..., : x.shape[-2], :
    ]
    ranks = cast(together - doubled_ranks(x) + 1, like.dtype) / 2
    ranks = xp.where(rough < low, 0.5, xp.where(rough > high, fitted.shape[-2] + 0.5, ranks))
    return xp.where(xp.isfinite(rough), ranks, xp.nan)


def _inversions(permutation: Array, dtype: Any) -> Array:
    """Count the pairs that are out of order, by a radix sort from the highest bit down.

    Each step splits every group by one bit and keeps the order otherwise. Each swap of a 1 with
    a later 0 that this takes undoes one inversion, and moves two entries by one place.
    """
    xp = namespace(permutation)
    n = permutation.shape[-1]
    places = backend.arange(n, permutation, xp.int32)
    bits = (n - 1).bit_length()

    def split(step: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        values, count = state
        bit = bits - 1 - step
        within = (2 << bit) - 1  # A group fills an aligned run of places.
        offsets = places & within
        keys = ((values >> bit) << (bit + 1)) | offsets
        moves = (xp.sort(keys, axis=-1, stable=False) & within) - offsets
        moved = xp.sum(cast(xp.abs(moves), dtype), axis=-1)
        return _taken(values, places + moves), count + moved / 2

    start = (cast(permutation, xp.int32), backend.zeros(permutation.shape[:-1], places, dtype))
    return library(places).control.repeat(split, start, bits)[1]


def _untied_pairs(changes: Array, dtype: Any) -> Array:
    """Count the pairs that differ, in a sorted sequence that `changes` between neighbours."""
    xp = namespace(changes)
    n = changes.shape[-1] + 1
    shape = (*changes.shape[:-1], n)
    if backend.known_true(changes):
        return backend.full(shape[:-1], n * (n - 1) / 2, changes, dtype)
    smaller = backend.arange(n, changes) + _distance_to_run_edge(_runs(changes), "left", shape)
    return xp.sum(cast(smaller, dtype), axis=-1)


def _concordance_by_sorting(ranks: Array, dtype: Any) -> Array:
    """Count concordant less discordant pairs of rows for every two columns (Knight's method)."""
    xp = namespace(ranks)
    *batch, n, p = ranks.shape
    # Narrow keys sort faster.
    columns = cast(transpose(ranks), xp.int16 if n < 2**14 else xp.int32)
    orders = _order(columns)
    ordered = _taken(columns, orders)
    untied = _untied_pairs(ordered[..., 1:] != ordered[..., :-1], dtype)

    def of_pairs(pairs: Array) -> Array:
        i = pairs[:, 0]
        j = pairs[:, 1]
        y = _taken(xp.take(columns, j, axis=-2), xp.take(orders, i, axis=-2))
        by_y = _order(y)  # Ties in y are left in the order of x.
        x = _taken(xp.take(ordered, i, axis=-2), by_y)
        y = xp.take(ordered, j, axis=-2)
        changes = (x[..., 1:] != x[..., :-1]) | (y[..., 1:] != y[..., :-1])
        untied_in_both = (
            xp.take(untied, i, axis=-1)
            + xp.take(untied, j, axis=-1)
            - _untied_pairs(changes, dtype)
        )
        return (untied_in_both - 2 * _inversions(_order(x), dtype))[..., None]

    upper = np.triu_indices(p, 1)
    found = [untied]
    if p > 1:
        pairs = backend.index_array(np.stack(upper, axis=1), ranks)
        rows = max(1, library(ranks).block_bytes(ranks) // (8 * n * max(1, math.prod(batch))))
        found.append(library(ranks).passes.map_rows(of_pairs, (pairs,), rows)[..., 0])
    place = np.diag(np.arange(p))
    place[upper] = place.T[upper] = p + np.arange(len(upper[0]))
    flat = backend.index_array(place.ravel(), ranks)
    return xp.reshape(xp.take(xp.concat(found, axis=-1), flat, axis=-1), (*batch, p, p))


def _concordance_by_signs(ranks: Array, dtype: Any) -> Array:
    xp = namespace(ranks)
    first, second = (
        xp.take(ranks, backend.index_array(rows, ranks), axis=-2)
        for rows in np.triu_indices(ranks.shape[-2], 1)
    )
    signs = cast(first > second, dtype) - cast(first < second, dtype)
    return transpose(signs) @ signs


def kendall_matrix(ranks: Array, dtype: Any) -> Array:
    """Give tau-b between the columns of whole-number ranks. A constant column gives zeros."""
    method = _concordance_by_signs if ranks.shape[-2] <= _FEW_ROWS else _concordance_by_sorting
    concordance = method(ranks, dtype)
    untied = diagonal(concordance)
    return scaled_both_ways(
        concordance, divide_where(untied > 0, 1.0, namespace(ranks).sqrt(untied))
    )
