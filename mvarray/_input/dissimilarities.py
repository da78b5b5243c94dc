"""Distance matrices as input: square or packed, and what makes one malformed."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from .. import _backend as backend
from .._backend import Array, epsilon, library, namespace, to_host, transpose
from .._linalg.rounding import formula_rounding
from . import arrays, matching, values
from .arrays import Argument
from .labels import Axis, Labels
from .square import refuse_triangle

# Programs that find squared distances from a matrix product err by some eps of the largest square,
# and may have worked in float32. These are the roots of that, as shares of the largest distance.
_MOST_OWN = (64 * 2.0**-23) ** 0.5
_MOST_ASYMMETRY = (16 * 2.0**-23) ** 0.5


def points_in(pairs: int, name: str) -> int:
    """Give the n for which n (n - 1) / 2 is `pairs`."""
    n = (1 + math.isqrt(1 + 8 * pairs)) // 2
    if n * (n - 1) // 2 != pairs or n < 2:
        raise ValueError(
            f"{name} has {pairs} entries, but the distances among n points, at least 2, "
            "number n (n - 1) / 2."
        )
    return n


@backend.compiled
def unpacked(packed: Array, n: int, by_lower_rows: bool = False) -> Array:
    """Make distances (..., pairs) square, from SciPy's order or from d21, d31, d32, d41, ..."""
    xp = namespace(packed)
    j = backend.arange(n, packed)

    def rows(i: Array) -> Array:
        low = xp.minimum(i, j)
        high = xp.maximum(i, j)
        if by_lower_rows:
            place = _triangle(high) + low
        else:
            place = packed.shape[-1] - _triangle(n - low) + high - low - 1
        flat = xp.reshape(xp.where(i == j, 0, place), (-1,))
        taken = xp.reshape(xp.take(packed, flat, axis=-1), (*packed.shape[:-1], *place.shape))
        return xp.where(i == j, 0.0, taken)

    lib = library(packed)
    return lib.passes.map_rows(rows, (j[:, None],), max(1, lib.block_bytes(packed) // (8 * n)))


def _triangle(m: Array) -> Array:
    """Give m (m - 1) / 2, halving first, since indices may be only 32 bits wide."""
    return (m // 2) * (m - 1 + m % 2)


def _from_pairs(argument: Argument, pairs: Sequence[Any]) -> Argument:
    """Read a series indexed by pairs of points, each given once or both ways round."""
    points = {label: None for pair in pairs for label in pair}
    place = {label: i for i, label in enumerate(points)}
    ids = Axis(tuple(points))
    i, j = np.array([[place[label] for label in pair] for pair in pairs]).T
    given = np.zeros((len(place), len(place)), int)
    np.add.at(given, (i, j), 1)
    for faulty, fault in (
        (given > 1, "more than one distance for the pair {}. Keep one of them"),
        (
            given + given.T + np.eye(len(place)) == 0,
            "no distance for the pair {}. Add it, or drop one of those points",
        ),
    ):
        if pair := values.first_true(faulty):
            raise ValueError(f"d has {fault.format(tuple(ids.values[at] for at in pair))}.")
    square = np.zeros(given.shape, argument.values.dtype)
    square[j, i] = argument.values
    square[i, j] = argument.values
    return Argument("d", square, Labels(ids, ids, "pandas"), is_native=False)


def _refuse_shape(argument: Argument) -> NoReturn:
    d = argument.values
    columns = argument.labels.columns
    shape = tuple(argument.values.shape)
    if columns is not None and len(shape) == 2 and shape[1] > shape[0]:
        empty = np.isnan(to_host(d)).all(axis=0)
        if shape[1] - empty.sum() == shape[0]:
            raise ValueError(
                f"Column {columns.values[empty.argmax()]!r} of d is empty, as when each line of a "
                'file ends with a separator. Pass d.dropna(axis=1, how="all").'
            )
        if shape[1] == shape[0] + 1 and not to_host(d)[:, 1:].diagonal().any():
            raise ValueError(
                f"Column {columns.values[0]!r} of d looks like the points' ids. Read the file "
                "with index_col=0, or drop that column."
            )
    raise ValueError(
        f"d must be a square matrix of distances, or a vector of them as from SciPy's pdist, "
        f"but has shape {shape}. For rows of observations, pass a metric, or mv.distances(x)."
    )


def as_distances(d: object) -> tuple[Argument, bool]:
    """Read a square matrix of distances with its labels, and tell whether it had to be unpacked."""
    argument = arrays.as_argument(d, "d")
    shape = tuple(argument.values.shape)
    rows = argument.labels.rows
    columns = argument.labels.columns
    if len(shape) == 1 and rows and all(isinstance(p, tuple) and len(p) == 2 for p in rows.values):
        return _from_pairs(argument, rows.values), True
    if len(shape) == 1:
        n = points_in(shape[0], "d")
        packed = arrays.floating(argument)
        size = n * n * library(packed).itemsize(packed)
        backend.require_memory(
            packed, size, f"The square matrix of {n:,} points", "Use fewer, or float32."
        )
        return Argument("d", unpacked(packed, n)), True
    if len(shape) < 2 or shape[-1] != shape[-2]:
        _refuse_shape(argument)
    arrays.require_rows(argument, 2)
    matching.require_square_order(argument.labels, "d")
    if rows is None or (
        columns is not None
        and isinstance(rows.values, range)
        and [*map(str, rows.values)] != [*map(str, columns.values)]
    ):
        rows = columns
    return argument._replace(labels=Labels(rows, columns, argument.labels.library)), False


def beyond_rounding_of_one(error: Array) -> Array:
    """Give the error, or 0 if it is only a few of the steps between the floats next to 1.

    Distances that were found as 1 - similarity err so, however small they all are.
    """
    xp = namespace(error)
    for step in (2.0**-24, 2.0**-53):
        is_rounding = (xp.abs(error) <= 32 * step) & (xp.round(error / step) * step == error)
        error = xp.where(is_rounding, 0.0, error)
    return error


def asymmetry(upper: Array, lower: Array) -> Array:
    """Give the root of the difference of two squares that should be equal, beyond rounding."""
    xp = namespace(upper)
    gap = beyond_rounding_of_one(xp.abs(upper - lower))
    return xp.where(
        gap <= epsilon(upper) ** 0.5 * upper, 0.0, gap**0.5 * xp.abs(upper + lower) ** 0.5
    )


def survey(d: Array, like: Array) -> tuple[Array, Array]:
    """Find the largest distance, and whether the matrix is a proper one."""
    xp = namespace(like)
    d = backend.detach(d)

    def across_tiles(function: Callable[[Array, Array], tuple[Array, ...]]) -> tuple[Array, ...]:
        return library(like).passes.reduce_mirrored(
            lambda *tiles: function(*(backend.cast(tile, like.dtype) for tile in tiles)),
            lambda a, b: tuple(map(xp.maximum, a, b)),
            d,
        )

    def extremes(upper: Array, lower: Array) -> tuple[Array, ...]:
        unequal = backend.cast(xp.any(upper != lower, axis=(-2, -1)), like.dtype)
        return xp.max(upper, axis=(-2, -1)), -xp.min(upper, axis=(-2, -1)), unequal

    largest, negative, unequal = across_tiles(extremes)
    (skew,) = backend.when(
        unequal > 0,
        lambda: across_tiles(lambda *tiles: (xp.max(asymmetry(*tiles), axis=(-2, -1)),)),
        (unequal,),
    )
    on_diagonal = xp.max(xp.abs(backend.cast(xp.linalg.diagonal(d), like.dtype)), axis=-1)
    on_diagonal = xp.where(
        on_diagonal < largest / 2, beyond_rounding_of_one(on_diagonal), on_diagonal
    )
    negative = xp.where(negative < largest / 2, beyond_rounding_of_one(negative), negative)
    rounding = formula_rounding(like) * largest
    proper = (
        (negative <= rounding)
        & (skew <= _MOST_ASYMMETRY * largest)
        & (on_diagonal <= _MOST_OWN * largest)
    )
    return largest, proper & xp.isfinite(largest)


def refuse_negative(argument: Argument) -> None:
    d = to_host(argument.values)
    least = -16 * np.finfo(np.result_type(d, np.float32)).eps * d.max(axis=(-2, -1), keepdims=True)
    is_rounding = beyond_rounding_of_one(np.asarray(d, float)) == 0
    values.refuse_unless(
        (d >= least) | (is_rounding & (-d < d.max() / 2)),
        d,
        argument.name,
        "a distance cannot be negative",
    )


def _mirror(d: Array, labels: Labels) -> str:
    return ".to_numpy().T" if labels.library else ".T" if d.ndim == 2 else ".mT"


def _refuse_lone_point(d: Array, labels: Labels) -> None:
    lacks_all = np.isnan(d).sum(axis=-1) >= d.shape[-1] - 1
    if d.shape[-1] > 2 and (place := values.first_true(lacks_all)):
        raise ValueError(
            f"The point in {labels.describe_row(place[-1])} of d{values.in_member(place[:-1])} has "
            "no distances: they are missing (NaN), as an empty sample's may be. Drop that point, "
            "with both its row and its column."
        )


def refuse_distances(argument: Argument, like: Array) -> NoReturn:
    """Raise for whatever `survey` found."""
    d = to_host(backend.cast(argument.values, like.dtype))
    refuse_triangle(d, "d", argument.labels)
    _refuse_lone_point(d, argument.labels)
    values.refuse_non_finite(argument, remedy="fill it in or drop that point")
    largest = d.max(axis=(-2, -1), keepdims=True)
    on_diagonal = np.eye(d.shape[-1], dtype=bool) & (abs(d) > _MOST_OWN * largest)
    on_diagonal &= (beyond_rounding_of_one(d) != 0) | (abs(d) >= largest / 2)
    rule = (
        "a distance matrix has zeros on its diagonal. Convert similarities s to distances, as by "
        "sqrt(2 - 2 s); for rows of observations, pass a metric"
    )
    values.refuse_unless(~on_diagonal, d, "d", rule)
    refuse_negative(argument._replace(values=d))
    skew = asymmetry(d, transpose(d)) > _MOST_ASYMMETRY * largest
    *member, i, j = values.first_true(skew | transpose(skew)) or (0, 0)
    upper = (*member, i, j)
    lower = (*member, j, i)
    raise ValueError(
        f"d is not symmetric: {values.entry_name('d', upper)} is {d[upper]:.9g} but "
        f"{values.entry_name('d', lower)} is {d[lower]:.9g}. If both are right, pass (d + "
        f"d{_mirror(d, argument.labels)}) / 2."
    )
