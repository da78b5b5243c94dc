"""The metrics, as SciPy and vegan define them. Each takes one set of rows, or two."""

import math
from collections.abc import Callable

from .. import _backend as backend
from .._backend import Array, cast, detach, epsilon, library, namespace, transpose
from .._backend.tiles import Exact, Rows, Tile
from .._linalg.elementary import at_most, safe_divisor, safe_sqrt

_FEW_COLUMNS = 6  # with no more than these, differences cost as little as a matrix product
_CANCELLATION = 64  # how much larger than a squared distance its terms may be


def _pairs(tile: Tile, sides: list[Rows], exact: Exact | None = None) -> Array:
    other = sides[1] if len(sides) == 2 else None
    return library(sides[0][0]).map_pairs(tile, sides[0], other, exact)


def _over_coordinates(distance: Callable[[Array, Array], Array], x: Array, y: Array) -> Array:
    """The (..., n, m) matrix of `distance(u, v)`, a few rows of x at a time.

    u is (..., rows, p, 1) and v is (..., 1, p, m), so a sum over p adds whole rows.
    """
    lib = library(y)
    v = lib.row_major(transpose(y))[..., None, :, :]
    rows = max(1, lib.block_bytes(y) // (8 * math.prod(y.shape)))
    return lib.map_rows(lambda u: distance(u[..., None], v), (x,), rows)


def _by_coordinates(distance: Callable[[Array, Array], Array]) -> Callable[[Rows], Array]:
    return lambda sets: _pairs(
        lambda x, y: _over_coordinates(distance, x[0], y[0]), [(rows,) for rows in sets]
    )


def _cityblock(u: Array, v: Array) -> Array:
    return library(u).sum_of_magnitudes(u - v)


def _chebyshev(u: Array, v: Array) -> Array:
    xp = namespace(u)
    return xp.max(xp.abs(u - v), axis=-2)


def _canberra(u: Array, v: Array) -> Array:
    xp = namespace(u)
    return library(u).sum_of_magnitudes((u - v) / safe_divisor(xp.abs(u) + xp.abs(v)))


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
    return library(sets[0]).branch(
        xp.any(sets[0] < 0) | xp.any(sets[-1] < 0),
        lambda: over(lambda x, y: _over_coordinates(_cityblock, x[0], -y[0])),
        lambda: over(lambda x, y: x[1] + transpose(y[1])),
    )


def _jaccard(sets: Rows) -> Array:
    def tile(x: Rows, y: Rows) -> Array:
        both = x[0] @ transpose(y[0])
        either = x[1] + transpose(y[1]) - both
        return (either - both) / safe_divisor(either)

    return _pairs(tile, [_with_totals(cast(rows != 0, rows.dtype)) for rows in sets])


def _power_of_two(size: Array) -> Array:
    """A unit that keeps whole numbers whole, and squares from overflowing."""
    xp = namespace(size)
    return 2.0 ** xp.floor(xp.log2(safe_divisor(detach(size))))


def _euclidean(sets: Rows, *, squared: bool = False) -> Array:
    """|x|^2 + |y|^2 - 2 x'y about the centroid, and by differences where that cancels."""
    xp = namespace(sets[0])
    symmetric = len(sets) == 1
    p = sets[0].shape[-1]
    centre = detach(backend.column_sums(sets[-1], 1 / sets[-1].shape[-2]))[..., None, :]
    centred = [rows - centre for rows in sets]
    reach = [xp.max(xp.abs(rows), axis=(-2, -1), keepdims=True) for rows in centred]
    unit = _power_of_two(xp.maximum(reach[0], reach[-1]))
    # Beside one wild row, the others' squares may underflow.
    least = float(xp.finfo(unit.dtype).smallest_normal) / epsilon(unit)

    def finished(squares: Array, unit: Array) -> Array:
        return squares * unit**2 if squared else safe_sqrt(squares) * unit

    def prepared(rows: Array, z: Array) -> Rows:
        z = z / unit
        length = xp.sum(z * z, axis=-1, keepdims=True)
        return (
            rows,
            z,
            length,
            xp.broadcast_to(backend.arange(z.shape[-2], z)[:, None], length.shape),
        )

    def in_common_units(u: Array, v: Array) -> Array:
        differences = (u - v) / unit[..., None]
        return backend.column_products(differences, differences)

    def quickly(x: Rows, y: Rows) -> Array:
        _, u, u_length, i = x
        _, v, v_length, j = y
        if p <= _FEW_COLUMNS:
            squares = _over_coordinates(in_common_units, x[0], y[0])
            doubtful = squares < least
        else:
            terms = u_length + transpose(v_length)
            squares = terms - (2 * u) @ transpose(v)
            doubtful = _CANCELLATION * squares < terms + least
        values = finished(squares, unit)
        values = values if backend.known_true(~doubtful) else xp.where(doubtful, -1.0, values)
        if symmetric and not backend.known_true(i[..., -1:, :] < j[..., :1, :]):
            return xp.where(i == transpose(j), 0.0, values)
        return values

    def exactly(u: Array, v: Array) -> Array:
        differences = u - v
        own = _power_of_two(xp.max(xp.abs(differences), axis=-2, keepdims=True))
        differences = differences / own
        return finished(backend.column_products(differences, differences), own[..., 0, :])

    exact = Exact(
        lambda x, y: _over_coordinates(exactly, x[0], y[0]),
        lambda u, v: exactly(transpose(u), transpose(v)),
    )
    return _pairs(quickly, [prepared(*pair) for pair in zip(sets, centred, strict=True)], exact)


def _cosine(sets: Rows) -> Array:
    """Half the squared distance between unit vectors, which stays accurate at small angles."""
    xp = namespace(sets[0])

    def direction(x: Array) -> Array:
        x = x / safe_divisor(detach(xp.max(xp.abs(x), axis=-1, keepdims=True)))
        return x / safe_divisor(safe_sqrt(xp.sum(x * x, axis=-1, keepdims=True)))

    return at_most(_euclidean(tuple(map(direction, sets)), squared=True) / 2, 2.0)


def _correlation(sets: Rows) -> Array:
    xp = namespace(sets[0])
    shifted = [x - x[..., :1] for x in sets]  # first, so that an offset cannot spoil the mean
    return _cosine(tuple(x - xp.mean(x, axis=-1, keepdims=True) for x in shifted))


def _hamming(u: Array, v: Array) -> Array:
    return backend.column_sums(cast(u != v, u.dtype)) / u.shape[-2]


def gower(sets: Rows, ranges: Array, nominal: tuple[bool, ...]) -> Array:
    """The mean of |u - v| / range over the columns that both rows have; NaN if there are none."""
    xp = namespace(ranges)
    ranges = safe_divisor(ranges)[..., None, :, None]

    def total(u: Array, v: Array) -> Array:
        apart = u - v
        apart = xp.where(xp.isnan(apart), 0.0, apart)
        terms = apart / ranges
        if any(nominal):
            is_nominal = backend.constant(nominal, u, xp.bool)[:, None]
            terms = xp.where(is_nominal, cast(apart != 0, u.dtype), terms)
        return library(u).sum_of_magnitudes(terms)

    def tile(x: Rows, y: Rows) -> Array:
        return _over_coordinates(total, x[0], y[0]) / (x[1] @ transpose(y[1]))

    return _pairs(tile, [(rows, cast(~xp.isnan(rows), rows.dtype)) for rows in sets])


def _root_shares(counts: Array) -> Array:
    return safe_sqrt(counts / namespace(counts).sum(counts, axis=-1, keepdims=True))


def _centred_logs(parts: Array) -> Array:
    xp = namespace(parts)
    logs = xp.log(parts / parts[..., :1])  # so that a large total costs no digits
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
