"""Geometric medians of groups of points: where the sum of the distances is least.

Newton's method, with a line search (Overton, 1983). Its step estimates the error that is left,
however elongated the group, which a step of Weiszfeld's does not. The sum has a kink at each point,
so each distance r is taken as sqrt(r^2 + s^2), where s shrinks whenever the step is short.

Along an elongated group the unit vectors to its points nearly cancel. So each group is turned to
lie along the first axis, where each is then 1 or -1, less a small part that is summed by itself.
"""

from typing import Any, NamedTuple

from .. import _backend as backend
from .._backend import Array, Sight, cast, epsilon, library, namespace, sight, transpose
from .._linalg.conjugate_gradients import conjugate_gradients
from .._linalg.elementary import at_least, safe_divisor
from .._linalg.rounding import product_rounding, promised_accuracy

_MOST_STEPS = 100
_UNREAD_STEPS = 30
_BISECTIONS = 20


class _Groups(NamedTuple):
    members: Array  # (n, groups): ones and zeros

    def sums(self, x: Array) -> Array:
        return transpose(self.members) @ x

    def each_point(self, x: Array) -> Array:
        """Give each point its group's row of `x`."""
        return self.members @ x

    def means(self, x: Array, weights: Array) -> Array:
        return self.sums(x * weights) / safe_divisor(self.sums(weights))

    def largest(self, column: Array) -> Array:
        xp = namespace(column)
        return xp.max(xp.where(self.members > 0, column, -xp.inf), axis=-2)[..., None]

    def dots(self, x: Array, vectors: Array) -> Array:
        """Multiply each point by its group's vector."""
        return namespace(x).sum(x @ transpose(vectors) * self.members, axis=-1, keepdims=True)

    def weighted_sums(self, x: Array, weights: Array) -> Array:
        return transpose(self.members * weights) @ x


class _State(NamedTuple):
    along: Array  # (..., n, 1): the points less their centres, on the first axis
    across: Array  # the same on the other axes
    smoothing: Array  # (..., groups, 1)
    done: Array


def _squares(x: Array) -> Array:
    return backend.column_products(transpose(x), transpose(x))[..., None]


def _turned(x: Array, groups: _Groups) -> Array:
    """Reflect each group so that its farthest point lies on the first axis."""
    xp = namespace(x)
    squares = _squares(x)
    places = backend.arange(x.shape[-2], x, x.dtype)[:, None]
    places = xp.where(squares == groups.each_point(groups.largest(squares)), places, -1.0)
    is_farthest = places == groups.each_point(groups.largest(places))
    farthest = groups.weighted_sums(x, cast(is_farthest, x.dtype))
    length = xp.sqrt(_squares(farthest))
    first = farthest[..., :1] + xp.where(farthest[..., :1] < 0, -length, length)
    normal = xp.concat([first, farthest[..., 1:]], axis=-1)
    normal = normal / safe_divisor(xp.sqrt(_squares(normal)))
    return x - (2 * groups.members * groups.dots(x, normal)) @ normal


def _middles(along: Array, groups: _Groups) -> Array:
    """Give the ordinary median of each group's numbers (..., n, 1)."""
    xp = namespace(along)
    together = groups.members @ transpose(groups.members)
    half = xp.sum(together, axis=-1, keepdims=True) / 2

    def upper_median(x: Array) -> Array:
        at_least_as_large = xp.sum(
            xp.where(transpose(x) >= x, together, 0.0), axis=-1, keepdims=True
        )
        return groups.largest(xp.where(at_least_as_large >= half, x, -xp.inf))

    return (upper_median(along) - upper_median(-along)) / 2


def _pull(along: Array, heights: Array, groups: _Groups) -> Array:
    """Give the sum of along / r, where r^2 = along^2 + heights, without cancellation."""
    xp = namespace(along)
    r = xp.sqrt(along * along + heights)
    signs = xp.sign(along)
    return groups.sums(signs) - groups.sums(signs * heights / (r * (r + xp.abs(along))))


def _newton_step(state: _State, heights: Array, groups: _Groups, most_steps: int) -> Array:
    """Give H^-1 sum(u), for the unit vectors u to the points and H = sum((I - uu') / r)."""
    along, across, _, done = state
    xp = namespace(along)
    w = (along * along + heights) ** -0.5
    total = groups.sums(w)
    flatness = xp.sqrt(groups.sums(heights * w**3) / total)  # This evens out the first axis.

    def scaled_hessian(columns: Array) -> Array:
        v = columns[..., 0]
        first = groups.each_point(v[..., :1] / flatness)
        others = groups.dots(across, v[..., 1:])
        on_first = groups.sums((heights * first - along * others) * w**3) / flatness
        on_others = total * v[..., 1:] - groups.weighted_sums(
            across, (along * first + others) * w**3
        )
        image = xp.concat([on_first, on_others], axis=-1) / total
        return (image + product_rounding(v) * v)[..., None]

    pulls = [_pull(along, heights, groups) / flatness, groups.weighted_sums(across, w)]
    pull = xp.where(done, 0.0, xp.concat(pulls, axis=-1) / total)
    tolerance = epsilon(pull) ** 0.5
    step = conjugate_gradients(scaled_hessian, pull[..., None], tolerance, most_steps)[..., 0]
    return xp.concat([step[..., :1] / flatness, step[..., 1:]], axis=-1)


def _best_length(state: _State, direction: Array, shortest: Array, groups: _Groups) -> Array:
    """Find the best step along unit directions, by bisecting the logarithm of its length."""
    xp = namespace(direction)
    x = xp.concat([state.along, state.across], axis=-1)
    along = groups.dots(x, direction)
    heights = _squares(x - (groups.members * along) @ direction)
    heights = heights + groups.each_point(state.smoothing) ** 2

    def halved(_: Any, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = xp.sqrt(ends[0] * ends[1])
        falls = _pull(along - groups.each_point(middle), heights, groups) > 0
        return xp.where(falls, middle, ends[0]), xp.where(falls, ends[1], middle)

    ends = shortest, xp.maximum(groups.largest(along), shortest)
    return library(x).control.repeat(halved, ends, _BISECTIONS)[0]


def squares_from_medians(x: Array, members: Array) -> tuple[Array, Array]:
    """Give each point's squared distance (..., n) from its group's median.

    Also say whether all the medians were found.
    """
    xp = namespace(x)
    groups = _Groups(members)
    goal = promised_accuracy(x) / 10
    can_loop = sight(x) > Sight.NEVER

    # Each group gets its own origin and unit, so that a tight one is as accurate as the others.
    ones = xp.ones_like(x[..., :1])
    x = x - groups.each_point(groups.means(x, ones))
    unit = groups.each_point(safe_divisor(groups.means(xp.sqrt(_squares(x)), ones)))
    x = _turned(x / unit, groups)

    # On a line, all that lies between the middle two points qualifies, and the middle is taken.
    is_line = groups.largest(_squares(x[..., 1:])) <= epsilon(x)
    middles = backend.when(is_line, lambda: _middles(x[..., :1], groups), cast(is_line, x.dtype))
    along = x[..., :1] - groups.each_point(xp.where(is_line, middles, 0.0))

    def advance(_: Any, state: _State) -> _State:
        heights = _squares(state.across) + groups.each_point(state.smoothing) ** 2
        nearest = xp.sqrt(-groups.largest(-(state.along**2 + heights)))
        step = _newton_step(state, heights, groups, 1000 if can_loop else _UNREAD_STEPS)
        size = xp.sqrt(_squares(step))
        direction = step / safe_divisor(size)
        is_long = size > nearest / 4  # The curvature does not hold all the way along a long step.
        best = backend.when(
            is_long, lambda: _best_length(state, direction, nearest / 64, groups), size
        )
        length = xp.where(is_long, best, size)
        move = direction * length
        sharper = xp.minimum(xp.maximum(size, state.smoothing**2), state.smoothing) / 10
        return _State(
            state.along - groups.each_point(move[..., :1]),
            state.across - groups.each_point(move[..., 1:]),
            at_least(xp.where(is_long, state.smoothing, sharper), goal / 100),
            state.done
            | xp.isnan(size)
            | (~is_long & (size <= goal) & (state.smoothing <= goal / 10)),
        )

    state = _State(along, x[..., 1:], xp.ones_like(middles) / 100, is_line)
    limit = _MOST_STEPS if can_loop else _UNREAD_STEPS
    state = backend.iterate(advance, state, lambda s: s.done, limit, description="finding medians")
    squares = ((state.along**2 + _squares(state.across)) * unit**2)[..., 0]
    return squares, xp.all(state.done, axis=(-2, -1)) & xp.all(xp.isfinite(squares), axis=-1)
