"""Geometric medians of groups of points: where the sum of the distances is least."""

from .._backend import Array, cast, epsilon, namespace, transpose
from .._distances.metrics import METRICS
from .._linalg.elementary import divide_where, nonzero
from .._linalg.fixed_point import fixed_point


def _lengths(x: Array) -> Array:
    xp = namespace(x)
    return xp.sqrt(xp.sum(x * x, axis=-1, keepdims=True))


def _are_medians(x: Array, members: Array, tiny: float) -> Array:
    """(..., n, 1): where the unit vectors to the rest of the group sum to no more than its copies.

    Weiszfeld's steps would only creep toward such a point.
    """
    xp = namespace(x)
    apart = METRICS["euclidean"]((x,))
    together = members @ transpose(members) > 0
    weights = divide_where(together & (apart > tiny), 1.0, apart)
    pull = _lengths(weights @ x - xp.sum(weights, axis=-1, keepdims=True) * x)
    copies = xp.sum(cast(together & (apart <= tiny), x.dtype), axis=-1, keepdims=True)
    return pull <= copies * (1 + epsilon(x) ** 0.5)


def squares_from_medians(x: Array, members: Array) -> tuple[Array, Array]:
    """(..., n): each point's squared distance from its group's; and whether all were found."""
    xp = namespace(x)
    tiny = 1000 * epsilon(x)

    def means(x: Array, weights: Array) -> Array:
        return transpose(members) @ (x * weights) / nonzero(transpose(members) @ weights)

    # Each group about its own centroid and in its own unit, so that a tight one is as accurate.
    ones = xp.ones_like(x[..., :1])
    x = x - members @ means(x, ones)
    unit = members @ nonzero(means(_lengths(x), ones))
    x = x / unit

    # If two points qualify, so does all that lies between them, and the middle is taken.
    at_points = cast(_are_medians(x, members, tiny), x.dtype)
    known = means(x, at_points)
    is_known = transpose(members) @ at_points > 0

    def weiszfeld(centres: Array) -> Array:
        away = _lengths(x - members @ centres[..., 0, :])
        moved = means(x, divide_where(away > tiny, 1.0, away))
        return xp.where(is_known, known, moved)[..., None, :]

    centres, converged = fixed_point(weiszfeld, known[..., None, :], "finding medians")
    away = _lengths(x - members @ centres[..., 0, :]) * unit
    return away[..., 0] ** 2, xp.all(converged, axis=-1)
