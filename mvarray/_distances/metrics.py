"""The metrics, as SciPy and vegan define them. Each takes one set of rows, or two."""

import math
from collections.abc import Callable
from typing import Any

from .. import _backend as backend
from .._backend import Array, cast, detach, epsilon, library, namespace, transpose
from .._backend.tiles import Exact, Rows, Tile
from .._linalg.elementary import at_most, is_within, safe_divisor, safe_size, safe_sqrt

_FEW_COLUMNS = 6  # With no more than these, differences cost as little as a matrix product.
CANCELLATION = 64  # The terms of a sum of differences may be this many times larger than it.


def _pairs(tile: Tile, sides: list[Rows], exact: Exact | None = None) -> Array:
    other = sides[1] if len(sides) == 2 else None
    return library(sides[0][0]).passes.map_pairs(tile, sides[0], other, exact)


def _over_coordinates(distance: Callable[[Array, Array], Array], x: Array, y: Array) -> Array:
    """Build the (..., n, m) matrix of `distance(u, v)`, a few rows of x at a time.

    u is (..., rows, p, 1) and v is (..., 1, p, m), so a sum over p adds whole rows.
    """
    lib = library(y)
    v = lib.products.row_major(transpose(y))[..., None, :, :]
    rows = max(1, lib.block_bytes(y) // (8 * math.prod(y.shape)))
    return lib.passes.map_rows(lambda u: distance(u[..., None], v), (x,), rows)


def _by_coordinates(distance: Callable[[Array, Array], Array]) -> Callable[[Rows], Array]:
    return lambda sets: _pairs(
        lambda x, y: _over_coordinates(distance, x[0], y[0]), [(rows,) for rows in sets]
    )


def _cityblock(u: Array, v: Array) -> Array:
    return library(u).products.sum_of_magnitudes(u - v)


def _chebyshev(u: Array, v: Array) -> Array:
    xp = namespace(u)
    return xp.max(xp.abs(u - v), axis=-2)


def _canberra(u: Array, v: Array) -> Array:
    xp = namespace(u)
    return library(u).products.sum_of_magnitudes((u - v) / safe_divisor(xp.abs(u) + xp.abs(v)))


def _with_totals(rows: Array) -> Rows:
    return rows, namespace(rows).sum(rows, axis=-1, keepdims=True)


def _braycurtis(sets: Rows) -> Array:
    xp = namespace(sets[0])

    def over(together: Tile) -> Array:
        def tile(x: Rows, y: Rows) -> Array:
            apart = _over_coordinates(_cityblock, x[0], y[0])
            total = together(x, y)
            return apart / xp.where(apart == 0, safe_divisor(total), total)

        return _pairs(tile, [*map(_with_totals, sets)])

    # Counts need no second pass: the sum of |u + v| is then that of the row totals.
    return library(sets[0]).control.branch(
        xp.any(sets[0] < 0) | xp.any(sets[-1] < 0),
        lambda: over(lambda x, y: _over_coordinates(_cityblock, x[0], -y[0])),
        lambda: over(lambda x, y: x[1] + transpose(y[1])),
    )


def _jaccard(sets: Rows) -> Array:
    dtype = sets[0].dtype
    # Counts are exact in this type.
    counting = namespace(sets[0]).float32 if sets[0].shape[-1] < 2**23 else dtype

    def tile(x: Rows, y: Rows) -> Array:
        both = x[1] @ transpose(y[1])
        either = x[2] + transpose(y[2]) - both
        return cast(either - both, dtype) / safe_divisor(either)

    return _pairs(tile, [(rows, *_with_totals(cast(rows != 0, counting))) for rows in sets])


def power_of_two(size: Array) -> Array:
    """Give a unit that keeps whole numbers whole, and squares from overflowing."""
    xp = namespace(size)
    return 2.0 ** xp.floor(xp.log2(safe_divisor(detach(size))))


def distances_by_differences(u: Array, v: Array) -> Array:
    """Give Euclidean distances along the second last axis. No square overflows or underflows."""
    xp = namespace(u)
    differences = u - v
    unit = power_of_two(xp.max(xp.abs(differences), axis=-2, keepdims=True))
    differences = differences / unit
    return safe_sqrt(backend.column_products(differences, differences)) * unit[..., 0, :]


def _largest_size(x: Array, axis: int | tuple[int, int]) -> Array:
    xp = namespace(x)
    x = detach(x)
    return xp.maximum(xp.max(x, axis=axis, keepdims=True), -xp.min(x, axis=axis, keepdims=True))


def _squared_lengths(x: Array) -> Array:
    return backend.column_products(transpose(x), transpose(x))[..., None]


def _euclidean(sets: Rows, *, is_cosine: bool = False) -> Array:
    """Use |x|^2 + |y|^2 - 2 x'y about the centroid, and differences where that cancels.

    The cosine distance of unit vectors is half the square, which stays accurate at small angles.
    """
    xp = namespace(sets[0])
    symmetric = len(sets) == 1
    p = sets[0].shape[-1]
    centre = detach(backend.column_sums(sets[-1], 1 / sets[-1].shape[-2]))[..., None, :]
    centred = [rows - centre for rows in sets]
    unit: Any = 1.0
    if not is_cosine:
        reach = [_largest_size(rows, (-2, -1)) for rows in centred]
        unit = power_of_two(xp.maximum(reach[0], reach[-1]))
        centred = [rows / unit for rows in centred]
    # Beside one wild row, the others' squares may underflow.
    least = float(xp.finfo(centre.dtype).smallest_normal) / epsilon(centre)

    def prepared(rows: Array, z: Array) -> Rows:
        halves = _squared_lengths(z) / 2
        places = xp.broadcast_to(backend.arange(z.shape[-2], z)[:, None], halves.shape)
        return rows, z, halves, places

    def half_squares(u: Array, v: Array) -> Array:
        differences = u - v if is_cosine else (u - v) / unit[..., None]
        return backend.column_products(differences, differences) / 2

    def quickly(x: Rows, y: Rows) -> Array:
        _, u, u_halves, i = x
        _, v, v_halves, j = y
        if p <= _FEW_COLUMNS:
            halves = _over_coordinates(half_squares, x[0], y[0])
            doubtful = halves < least
        else:
            halves = u_halves + transpose(v_halves)
            halves -= u @ transpose(v)
            # Rows that are close are about as long as each other, so one length will do.
            doubtful = halves < u_halves * (2 / CANCELLATION) + least
        values = xp.minimum(halves, 2.0) if is_cosine else safe_sqrt(halves + halves) * unit
        values = values if backend.known_true(~doubtful) else xp.where(doubtful, -1.0, values)
        if symmetric and not backend.known_true(i[..., -1:, :] < j[..., :1, :]):
            return xp.where(i == transpose(j), 0.0, values)
        return values

    def exactly(u: Array, v: Array) -> Array:
        d = distances_by_differences(u, v)
        return at_most(d * d / 2, 2.0) if is_cosine else d

    exact = Exact(
        lambda x, y: _over_coordinates(exactly, x[0], y[0]),
        lambda u, v: exactly(transpose(u), transpose(v)),
    )
    return _pairs(quickly, [prepared(*pair) for pair in zip(sets, centred, strict=True)], exact)


def _cosine(sets: Rows) -> Array:
    def direction(x: Array) -> Array:
        squares = _squared_lengths(x)
        if not backend.known_true(is_within(squares, safe_size(x) ** 2)):
            x = x / safe_divisor(_largest_size(x, -1))
            squares = _squared_lengths(x)
        return x / safe_divisor(safe_sqrt(squares))

    return _euclidean(tuple(map(direction, sets)), is_cosine=True)


def _correlation(sets: Rows) -> Array:
    xp = namespace(sets[0])
    # The shift comes first, so that an offset cannot spoil the mean.
    shifted = [x - x[..., :1] for x in sets]
    return _cosine(tuple(x - xp.mean(x, axis=-1, keepdims=True) for x in shifted))


def _hamming(u: Array, v: Array) -> Array:
    return backend.column_sums(cast(u != v, u.dtype)) / u.shape[-2]


def gower(sets: Rows, ranges: Array, nominal: tuple[bool, ...]) -> Array:
    """Average |u - v| / range over the columns that both rows have. With none, it is NaN."""
    xp = namespace(ranges)
    ranges = safe_divisor(ranges)[..., None, :, None]

    def total(u: Array, v: Array) -> Array:
        apart = u - v
        apart = xp.where(xp.isnan(apart), 0.0, apart)
        terms = apart / ranges
        if any(nominal):
            is_nominal = backend.constant(nominal, u, xp.bool)[:, None]
            terms = xp.where(is_nominal, cast(apart != 0, u.dtype), terms)
        return library(u).products.sum_of_magnitudes(terms)

    def tile(x: Rows, y: Rows) -> Array:
        return _over_coordinates(total, x[0], y[0]) / (x[1] @ transpose(y[1]))

    return _pairs(tile, [(rows, cast(~xp.isnan(rows), rows.dtype)) for rows in sets])


def _root_shares(counts: Array) -> Array:
    return safe_sqrt(counts / namespace(counts).sum(counts, axis=-1, keepdims=True))


def _centred_logs(parts: Array) -> Array:
    xp = namespace(parts)
    logs = xp.log(parts / parts[..., :1])  # Ratios keep a large total from costing digits.
    return logs - xp.mean(logs, axis=-1, keepdims=True)


EMBEDDINGS: dict[str, Callable[[Array], Array]] = {
    "euclidean": lambda rows: rows,
    "hellinger": _root_shares,
    "aitchison": _centred_logs,
}
"""The change of each row after which the metric is Euclidean."""

METRICS: dict[str, Callable[[Rows], Array]] = {
    "euclidean": _euclidean,
    "cityblock": _by_coordinates(_cityblock),
    "chebyshev": _by_coordinates(_chebyshev),
    "cosine": _cosine,
    "correlation": _correlation,
    "braycurtis": _braycurtis,
    "canberra": _by_coordinates(_canberra),
    "jaccard": _jaccard,
    "hamming": _by_coordinates(_hamming),
    "hellinger": lambda sets: _euclidean(tuple(map(_root_shares, sets))),
    "aitchison": lambda sets: _euclidean(tuple(map(_centred_logs, sets))),
}
