"""Distances in a time that grows with the entries that are not zero.

Each metric here follows from the rows' totals, and one sum over the columns that both rows have:

    sum |u - v| = sum u + sum v - 2 sum min(u, v),    for values that are not negative;
    |u - v|^2 = |u|^2 + |v|^2 - 2 u'v.

Counts add up exactly. For other numbers the subtraction cancels where two rows are close, so those
pairs are measured again by their differences.
"""

import operator
from collections.abc import Callable, Sequence
from typing import NamedTuple

from .. import _backend as backend
from .. import _costs as costs
from .._backend import Array, Sight, cast, library, namespace, replace, sight, spans, transpose
from .._backend.tiles import symmetrised
from .._linalg.elementary import at_most, safe_divisor, safe_sqrt
from .entries import Entries, differences, in_used_columns, sums_of_minima, sums_over_entries
from .metrics import CANCELLATION, distances_by_differences, power_of_two

Sets = Sequence[Entries]  # There are one or two.
_PANEL_BYTES = 2**23
_WIDEST_PANEL = 2048  # This counts rows.
_STRIP = 64  # This counts rows.


class _Method(NamedTuple):
    of_minima: bool  # else of products
    finish: Callable[[Array, Array], Array]  # from the sum of differences, and of both totals
    exactly: Callable[[Array, Array], Array] | None  # from two rows' differences, and both totals
    least: float = 0.0  # a sum of differences below this is in doubt too


def _pairs(sets: Sets, totals: list[Array], method: _Method, like: Array) -> Array:
    """Build the matrix of distances from the entries.

    Strips of x's rows meet dense panels of y's, so that only the answer is ever n x m.
    """
    xp = namespace(like)
    lib = library(like)
    sets = in_used_columns(sets)
    x, y = sets[0], sets[-1]
    is_symmetric = len(sets) == 1
    longest = x.longest_row + y.longest_row
    (n, p), m = x.shape, y.shape[0]
    work = x.values.shape[0] * m / (1 + is_symmetric)
    rows_that_fit = max(_PANEL_BYTES, lib.block_bytes(like)) // (p * lib.itemsize(y.values))
    widest = max(_WIDEST_PANEL, lib.block_bytes(like) // (8 * _WIDEST_PANEL))
    side = min(max(16, rows_that_fit), widest)
    strip = min(side, _STRIP) if lib.uses_host_memory(like) else side
    side -= side % strip
    out = xp.empty((n, m), dtype=like.dtype, device=backend.device(like))

    def fill(rows: slice) -> None:
        first = max(rows.start - columns.start, 0) if is_symmetric else 0
        others = slice(columns.start + first, columns.stop)
        if method.of_minima:
            shared = sums_of_minima(x, rows, panel, first, work)
        else:
            shared = sums_over_entries(x, rows, panel, first, operator.mul)
        both = totals[0][rows, None] + totals[-1][others]
        apart = cast(shared, both.dtype)
        apart *= -2
        apart += both
        values = method.finish(apart, both)
        on_diagonal = rows.stop - rows.start if is_symmetric and others.start == rows.start else 0
        if method.exactly is not None:
            is_close = CANCELLATION * apart < (both + method.least if method.least else both)
            if on_diagonal:
                is_close[:, :on_diagonal] = xp.triu(is_close[:, :on_diagonal], k=1)
            redo(values, is_close, both, rows, others)
        if on_diagonal:
            upper = xp.triu(values[:, :on_diagonal], k=1)
            values[:, :on_diagonal] = upper + transpose(upper)
        out[rows, others] = values
        if is_symmetric:
            out[others, rows] = transpose(values)

    def redo(values: Array, is_close: Array, both: Array, rows: slice, others: slice) -> None:
        assert method.exactly is not None
        places = lib.passes.places_of(is_close) or ()
        for span in spans(
            places[0].shape[0], max(1, lib.block_bytes(like) // (8 * max(1, longest)))
        ):
            i, j = (index[span] for index in places)
            apart = differences(x, i + rows.start, y, j + others.start)
            values[i, j] = method.exactly(apart, both[i, j])

    for columns in spans(m, side):
        panel = y.panel(columns)
        for _ in lib.passes.in_turn(fill, spans(columns.stop if is_symmetric else n, strip)):
            pass
    return out


def _widened(x: Entries) -> Entries:
    return replace(x, values=cast(x.values, library(x.values).widest_float(x.values)))


def _largest(sizes: Array) -> float:
    return float(namespace(sizes).max(sizes)) if sizes.shape[0] else 0.0


def _without_signs(x: Entries) -> Entries:
    """Move negative values to columns of their own, which leaves every sum |u - v| as it was."""
    xp = namespace(x.values)
    columns = 2 * cast(x.columns, xp.int64) + cast(x.values < 0, xp.int64)
    return Entries(xp.abs(x.values), columns, x.starts, 2 * x.width)


def _has_signs(sets: Sets) -> bool:
    return any(_largest(-x.values) > 0 for x in sets)


def _are_counts(x: Entries) -> bool:
    return bool(namespace(x.values).all(x.values == namespace(x.values).round(x.values)))


def _of_minima(sets: Sets, finish: Callable[[Array, Array], Array], like: Array) -> Array:
    xp = namespace(like)
    sets = [*map(_without_signs, sets)] if _has_signs(sets) else sets
    totals = [x.row_sums(x.values) for x in sets]
    if all(map(_are_counts, sets)) and all(_largest(total) < 2**31 for total in totals):
        dtype = xp.int16 if all(_largest(x.values) < 2**15 for x in sets) else xp.int32
        counts = [replace(x, values=cast(x.values, dtype)) for x in sets]
        return _pairs(counts, totals, _Method(True, finish, None), like)

    def exactly(apart: Array, both: Array) -> Array:
        return finish(xp.sum(xp.abs(apart), axis=-1), both)

    return _pairs([*map(_widened, sets)], totals, _Method(True, finish, exactly), like)


def _cityblock(sets: Sets, like: Array) -> Array:
    return _of_minima(sets, lambda apart, _: apart, like)


def _as_a_share(apart: Array, both: Array) -> Array:
    """Divide one sum by the other, so that two empty rows are at distance 0."""
    return apart / (both if backend.known_true(both > 0) else safe_divisor(both))


def _braycurtis(sets: Sets, like: Array) -> Array:
    if not _has_signs(sets):
        return _of_minima(sets, _as_a_share, like)
    apart = _cityblock(sets, like)
    total = _cityblock([sets[0], replace(sets[-1], values=-sets[-1].values)], like)
    apart /= namespace(like).where(apart == 0, safe_divisor(total), total)
    return symmetrised(namespace(like), apart) if len(sets) == 1 else apart


def _jaccard(sets: Sets, like: Array) -> Array:
    present = [replace(x, values=cast(x.values != 0, like.dtype)) for x in sets]
    return _of_minima(present, lambda apart, both: _as_a_share(2 * apart, both + apart), like)


def _euclidean(sets: Sets, like: Array, finish: Callable[[Array], Array] = lambda d: d) -> Array:
    xp = namespace(like)
    sets = [*map(_widened, sets)]
    largest = max(_largest(xp.abs(x.values)) for x in sets)
    unit = power_of_two(backend.full((), largest, sets[0].values))
    sets = [replace(x, values=x.values / unit) for x in sets]
    # Beside one wild row, the others' squares may underflow. This has such pairs measured again.
    least = float(xp.finfo(unit.dtype).smallest_normal) / backend.epsilon(unit)
    totals = [x.row_sums(x.values * x.values) for x in sets]
    method = _Method(
        False,
        lambda squares, _: finish(safe_sqrt(squares) * unit),
        lambda apart, _: finish(distances_by_differences(transpose(apart), 0.0) * unit),
        least,
    )
    return _pairs(sets, totals, method, like)


def _row_divisors(x: Entries, terms: Array) -> Array:
    """Give, for each entry, its row's sum of the terms; 1 in place of 0."""
    return safe_divisor(x.row_sums(terms))[x.row_of_each()]


def _directions(x: Entries) -> Entries:
    x = _widened(x)
    shares = x.values / _row_divisors(x, namespace(x.values).abs(x.values))
    return replace(x, values=shares / safe_sqrt(_row_divisors(x, shares * shares)))


def root_shares(x: Entries) -> Entries:
    return replace(x, values=safe_sqrt(x.values / _row_divisors(x, x.values)))


METRICS: dict[str, Callable[[Sets, Array], Array]] = {
    "braycurtis": _braycurtis,
    "jaccard": _jaccard,
    "cityblock": _cityblock,
    "euclidean": _euclidean,
    "cosine": lambda sets, like: _euclidean(
        [*map(_directions, sets)], like, lambda chord: at_most(chord * chord / 2, 2.0)
    ),
    "hellinger": lambda sets, like: _euclidean([*map(root_shares, sets)], like),
}


def digest(x: Entries) -> Array:
    """Sum each row's negative entries and its others, as (n, 2).

    Those sums break the same rules as the row does.
    """
    xp = namespace(x.values)
    is_negative = x.values < 0
    parts = xp.where(is_negative, x.values, 0.0), xp.where(is_negative, 0.0, x.values)
    return xp.stack([x.row_sums(part) for part in parts], axis=-1)


def can_take(x: Array) -> bool:
    lib = library(x)
    return (
        lib.passes.has_free_shapes
        and sight(x) >= Sight.AFTER_A_WAIT
        and not backend.is_differentiated(x)
    )


def pays(sets: Sequence[Array], metric: str) -> bool:
    """Tell whether dense tables are better measured by their entries."""
    x, y = sets[0], sets[-1]
    if metric not in costs.FULLEST_BY_ENTRIES or x.ndim > 2 or not all(map(can_take, sets)):
        return False
    if x.shape[0] * y.shape[0] * x.shape[1] < costs.LEAST_BY_ENTRIES:
        return False
    xp = namespace(x)
    rows = library(x).passes.sample_rows(x, 32)
    filled = xp.mean(cast(rows != 0, rows.dtype))
    if metric != "jaccard":  # Counts gain by their narrow type, however full they are.
        filled = xp.where(xp.all((rows == xp.round(rows)) & (rows >= 0)), 0.0, filled)
    return bool(backend.read(filled <= costs.FULLEST_BY_ENTRIES[metric]))
