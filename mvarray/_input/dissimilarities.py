"""Distance matrices as input: square or packed, and what makes one malformed."""

import math
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from .. import _backend as backend
from .._backend import Array, epsilon, library, namespace, to_host, transpose
from . import arrays, frames, values
from .arrays import Argument
from .labels import Labels


def points_in(pairs: int, name: str) -> int:
    """The n for which n (n - 1) / 2 is `pairs`."""
    n = (1 + math.isqrt(1 + 8 * pairs)) // 2
    if n * (n - 1) // 2 != pairs or n < 2:
        raise ValueError(
            f"{name} has {pairs} entries, but the distances among n points, at least 2, "
            "number n (n - 1) / 2."
        )
    return n


@backend.compiled
def unpacked(packed: Array, n: int, by_lower_rows: bool = False) -> Array:
    """The square form of distances (..., pairs) in SciPy's order, or as d21, d31, d32, d41, ..."""
    xp, j = namespace(packed), backend.arange(n, packed)

    def rows(i: Array) -> Array:
        low, high = xp.minimum(i, j), xp.maximum(i, j)
        if by_lower_rows:
            place = _triangle(high) + low
        else:
            place = packed.shape[-1] - _triangle(n - low) + high - low - 1
        flat = xp.reshape(xp.where(i == j, 0, place), (-1,))
        taken = xp.reshape(xp.take(packed, flat, axis=-1), (*packed.shape[:-1], *place.shape))
        return xp.where(i == j, 0.0, taken)

    lib = library(packed)
    return lib.map_rows(rows, (j[:, None],), max(1, lib.block_bytes(packed) // (8 * n)))


def _triangle(m: Array) -> Array:
    """m (m - 1) / 2, halving first, since indices may be only 32 bits wide."""
    return (m // 2) * (m - 1 + m % 2)


def as_distances(d: object) -> tuple[Argument, bool]:
    """A square matrix of distances with its points' labels, and whether it had to be unpacked."""
    argument = arrays.as_argument(d, "d")
    shape = tuple(argument.values.shape)
    if len(shape) == 1:
        n = points_in(shape[0], "d")
        return Argument("d", unpacked(arrays.floating(argument), n)), True
    if len(shape) < 2 or shape[-1] != shape[-2]:
        raise ValueError(
            f"d must be a square matrix of distances, or a vector of them as from SciPy's pdist, "
            f"but has shape {shape}. For rows of observations, pass mv.distances(x)."
        )
    arrays.require_rows(argument, 2)
    rows, columns = argument.labels.rows, argument.labels.columns
    frames.require_square_order(argument.labels, "d")
    points = columns if rows is None or isinstance(rows.values, range) else rows
    return argument._replace(labels=Labels(points, columns, argument.labels.library)), False


def asymmetry(upper: Array, lower: Array) -> Array:
    """By how much two entries that should be equal differ, beyond their own rounding."""
    return namespace(upper).abs(upper - lower) - epsilon(upper) ** 0.5 * upper


def survey(d: Array, like: Array) -> tuple[Array, Array]:
    """The largest distance, and whether the matrix is a proper one."""
    xp, d = namespace(like), backend.detach(d)

    def across_tiles(function: Callable[[Array, Array], tuple[Array, ...]]) -> tuple[Array, ...]:
        return library(like).reduce_mirrored(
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
    own = xp.max(xp.abs(backend.cast(xp.linalg.diagonal(d), like.dtype)), axis=-1)
    rounding = 16 * epsilon(like) * largest
    proper = (negative <= rounding) & (skew <= rounding) & (own <= epsilon(like) ** 0.5 * largest)
    return largest, proper & xp.isfinite(largest)


def refuse_negative(argument: Argument) -> None:
    d = to_host(argument.values)
    least = -16 * np.finfo(np.result_type(d, np.float32)).eps * d.max(axis=(-2, -1), keepdims=True)
    values.refuse_unless(d >= least, d, argument.name, "a distance cannot be negative")


def refuse_distances(argument: Argument, like: Array) -> NoReturn:
    """Raise for whatever `survey` found."""
    values.refuse_non_finite(argument, remedy="fill it in or drop that point")
    d = to_host(backend.cast(argument.values, like.dtype))
    largest = d.max(axis=(-2, -1), keepdims=True)
    on_diagonal = np.eye(d.shape[-1], dtype=bool) & (abs(d) > epsilon(d) ** 0.5 * largest)
    rule = (
        "a distance matrix has zeros on its diagonal. Convert similarities s to distances, as by "
        "sqrt(2 - 2 s); for rows of observations, pass mv.distances(x)"
    )
    values.refuse_unless(~on_diagonal, d, "d", rule)
    refuse_negative(argument._replace(values=d))
    skew = asymmetry(d, transpose(d)) > 16 * epsilon(d) * largest
    *member, i, j = values.first_true(skew | transpose(skew)) or (0, 0)
    upper, lower = (*member, i, j), (*member, j, i)
    raise ValueError(
        f"d is not symmetric: {values.entry_name('d', upper)} is {d[upper]:.9g} but "
        f"{values.entry_name('d', lower)} is {d[lower]:.9g}. If both are right, pass (d + d.T) / 2."
    )
