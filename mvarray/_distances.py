"""Distances between rows, under the metrics that SciPy gives these names."""

from collections.abc import Callable
from typing import Literal

from . import _backend as backend
from ._backend import Array, cast, compiled, detach, entry, map_pairs, namespace, raised, transpose
from ._input import arrays, options, values
from ._input.arrays import Argument
from ._linalg.elementary import all_finite, at_most, nonzero, safe_sqrt

Metric = Literal[
    "euclidean",
    "cityblock",
    "chebyshev",
    "cosine",
    "correlation",
    "braycurtis",
    "canberra",
    "jaccard",
]
Rows = tuple[Array, ...]

_FEW_COLUMNS = 6  # with no more than these, differences cost as little as a matrix product
_CANCELLATION = 64  # how much larger than a squared distance its terms may be


@entry
def distances(
    x: Array, y: Array | None = None, /, *, metric: Metric = "euclidean", check: bool = True
) -> Array:
    """Distances (..., n, m) from the rows of `x` to the rows of `y`, or to each other.

    Without `y` the result is exactly symmetric, with an exactly zero diagonal.

    Parameters
    ----------
    x, y : (..., n, p) and (..., m, p) arrays or data frames
    metric : str
        "euclidean", "cityblock", "chebyshev", "cosine", "correlation", "braycurtis", "canberra"
        or "jaccard". Jaccard compares which entries are not zero. Two rows of zeros are at
        distance 0 under Bray-Curtis, Canberra and Jaccard.
    check : bool
        Raise for bad values. If False, or under a trace, they make that batch member NaN.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.distances([[0, 0], [3, 4]])
    array([[0., 5.],
           [5., 0.]])
    """
    name = options.one_of(metric, "metric", list(_METRICS))
    sets = [arrays.as_matrix(x, "x")]
    if y is not None:
        sets.append(arrays.as_matrix(y, "y", columns=sets[0].labels.columns))
    p, q = sets[0].values.shape[-1], sets[-1].values.shape[-1]
    if p != q:
        raise ValueError(f"x has {p} columns but y has {q}. They must hold the same variables.")
    for argument in sets:
        arrays.require_rows(argument, 1)
    like = arrays.working_type(*sets)
    batch = arrays.common_batch(**{s.name: tuple(s.values.shape[:-2]) for s in sets})
    rows = tuple(arrays.with_batch(arrays.floating(s, like), batch) for s in sets)
    result, bad = _distances(rows, name)
    if options.flag(check, "check") and raised({"values": bad}):
        for argument, values_of_set in zip(sets, rows, strict=True):
            _refuse(argument._replace(values=values_of_set), name)
    return result


@compiled
def _distances(sets: Rows, metric: str) -> tuple[Array, Array]:
    xp = namespace(sets[0])
    ok = all_finite(sets[0], 2) & all_finite(sets[-1], 2)
    if metric in ("cosine", "correlation"):
        for rows in sets:
            ok = ok & ~xp.any(_has_no_direction(rows, metric), axis=-1)
    return values.voided(ok, _METRICS[metric](sets)), ~ok


def _has_no_direction(x: Array, metric: str) -> Array:
    return namespace(x).all(x == (0.0 if metric == "cosine" else x[..., :1]), axis=-1)


def _refuse(argument: Argument, metric: str) -> None:
    values.refuse_non_finite(argument)
    if metric in ("cosine", "correlation"):
        place = values.first_true(_has_no_direction(argument.values, metric))
        if place is not None:
            raise ValueError(
                f"{values.entry_name(argument.name, place)} is "
                f"{'all zeros' if metric == 'cosine' else 'constant'}, so its {metric} distances "
                "are undefined. Drop that row, or choose another metric."
            )


def _by_coordinates(distance: Callable[[Array, Array], Array]) -> Callable[[Rows], Array]:
    def tile(x: Rows, y: Rows) -> Array:
        return backend.over_coordinates(distance, x, y[0])

    return lambda sets: map_pairs(tile, sets[:1], sets[-1:], symmetric=len(sets) == 1)


def _cityblock(u: Array, v: Array) -> Array:
    return backend.sum_of_magnitudes(u - v)


def _chebyshev(u: Array, v: Array) -> Array:
    xp = namespace(u)
    return xp.max(xp.abs(u - v), axis=-2)


def _braycurtis(sets: Rows) -> Array:
    xp = namespace(sets[0])
    signed = xp.any(sets[0] < 0) | xp.any(sets[-1] < 0)

    def tile(x: Rows, y: Rows) -> Array:
        apart = backend.over_coordinates(_cityblock, x, y[0])
        # Counts need no second pass: the sum of |u + v| is then that of the row totals.
        totals = xp.sum(x[0], axis=-1)[..., :, None] + xp.sum(y[0], axis=-1)[..., None, :]
        together = backend.when(
            signed, lambda: backend.over_coordinates(_cityblock, x, -y[0]), totals
        )
        return apart / xp.where(apart == 0, nonzero(together), together)

    return map_pairs(tile, sets[:1], sets[-1:], symmetric=len(sets) == 1)


def _canberra(u: Array, v: Array) -> Array:
    xp = namespace(u)
    return backend.sum_of_magnitudes((u - v) / nonzero(xp.abs(u) + xp.abs(v)))


def _jaccard(sets: Rows) -> Array:
    xp = namespace(sets[0])
    present = tuple(cast(rows != 0, rows.dtype) for rows in sets)

    def tile(x: Rows, y: Rows) -> Array:
        both = x[0] @ transpose(y[0])
        either = xp.sum(x[0], axis=-1)[..., :, None] + xp.sum(y[0], axis=-1)[..., None, :] - both
        return (either - both) / nonzero(either)

    return map_pairs(tile, present[:1], present[-1:], symmetric=len(sets) == 1)


def _squared_differences(u: Array, v: Array, unit: Array) -> Array:
    differences = (u - v) / unit
    return backend.column_products(differences, differences)


def _euclidean(sets: Rows, *, squared: bool = False) -> Array:
    """|x|^2 + |y|^2 - 2 x'y about the centroid, and by differences where that cancels."""
    xp, symmetric, p = namespace(sets[0]), len(sets) == 1, sets[0].shape[-1]
    centre = detach(backend.column_sums(sets[-1], 1 / sets[-1].shape[-2]))[..., None, :]
    centred = [rows - centre for rows in sets]
    reach = [xp.max(xp.abs(rows), axis=(-2, -1), keepdims=True) for rows in detach(tuple(centred))]
    # A power of two keeps whole numbers whole, and the squares from overflowing.
    unit = 2.0 ** xp.floor(xp.log2(nonzero(xp.maximum(reach[0], reach[-1]))))

    def prepared(rows: Array, z: Array) -> Rows:
        z = z / unit
        length = xp.sum(z * z, axis=-1, keepdims=True)
        number = backend.arange(rows.shape[-2], rows)[:, None]
        units, numbers = (xp.broadcast_to(a, length.shape) for a in (unit, number))
        return rows, units, z, length, numbers

    def by_differences(x: Rows, y: Rows) -> Array:
        return backend.over_coordinates(_squared_differences, x[:2], y[0])

    def by_products(x: Rows, y: Rows) -> Array:
        (*_, u, u_length, i), (*_, v, v_length, j) = x, y
        terms = u_length + transpose(v_length)
        squares = terms - (2 * u) @ transpose(v)
        doubtful = _CANCELLATION * squares < terms
        if symmetric and not backend.surely(i[..., -1:, :] < j[..., :1, :]):
            same = i == transpose(j)
            squares, doubtful = xp.where(same, 0.0, squares), doubtful & ~same
        return backend.redo_pairs(doubtful, squares, by_differences, x[:2], y[:2])

    def tile(x: Rows, y: Rows) -> Array:
        squares = (by_differences if p <= _FEW_COLUMNS else by_products)(x, y)
        return squares * x[1] ** 2 if squared else safe_sqrt(squares) * x[1]

    rows = [prepared(*pair) for pair in zip(sets, centred, strict=True)]
    return map_pairs(tile, rows[0], rows[-1], symmetric=symmetric)


def _cosine(sets: Rows) -> Array:
    """Half the squared distance between unit vectors, which stays accurate at small angles."""
    xp = namespace(sets[0])

    def direction(x: Array) -> Array:
        x = x / nonzero(detach(xp.max(xp.abs(x), axis=-1, keepdims=True)))
        return x / nonzero(safe_sqrt(xp.sum(x * x, axis=-1, keepdims=True)))

    return at_most(_euclidean(tuple(map(direction, sets)), squared=True) / 2, 2.0)


def _correlation(sets: Rows) -> Array:
    xp = namespace(sets[0])
    shifted = [x - x[..., :1] for x in sets]  # first, so that an offset cannot spoil the mean
    return _cosine(tuple(x - xp.mean(x, axis=-1, keepdims=True) for x in shifted))


_METRICS: dict[str, Callable[[Rows], Array]] = {
    "euclidean": _euclidean,
    "cityblock": _by_coordinates(_cityblock),
    "chebyshev": _by_coordinates(_chebyshev),
    "cosine": _cosine,
    "correlation": _correlation,
    "braycurtis": _braycurtis,
    "canberra": _by_coordinates(_canberra),
    "jaccard": _jaccard,
}
