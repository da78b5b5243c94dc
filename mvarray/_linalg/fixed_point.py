"""The limit of x = step(x), by Varadhan and Roland's squared extrapolation (SQUAREM).

Plain iteration closes in by a factor rho at each step, so the error is 1 / (1 - rho) times the
step. Two steps in a row show that factor. It sets how far to leap, and when to stop. A leap is
always along the steps, so it cannot settle on a point that plain iteration would leave.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from .. import _backend as backend
from .._backend import Array, Sight, library, namespace, sight
from .elementary import at_least, safe_divisor
from .rounding import formula_rounding, promised_accuracy

_MOST_CYCLES = 400
_UNREAD_CYCLES = 40  # Each has three steps.


class _State(NamedTuple):
    x: Array
    longest: Array  # the leap allowed, which grows while leaps do no harm
    slowness: Array  # the estimate of 1 / (1 - rho)
    change: Array  # how far the last step moved
    done: Array


def _dot(a: Array, b: Array) -> Array:
    xp = namespace(a)
    return xp.sum(backend.column_products(a, b), axis=-1)[..., None, None]


def fixed_point(
    step: Callable[[Array], Array], start: Array, description: str
) -> tuple[Array, Array]:
    """Iterate matrices to their limit, and say which have converged.

    They must be in units that make an error of 1 large.
    """
    xp = namespace(start)
    lib = library(start)
    goal = min(1e-4, 2 * promised_accuracy(start))
    rounding = formula_rounding(start)

    def quiet_step(_: Any, last: tuple[Array, ...]) -> tuple[Array, ...]:
        with backend.showing_progress(False):
            return *last[1:], step(last[-1])

    def cycle(_: Any, state: _State) -> _State:
        x, middle, last = lib.control.repeat(
            quiet_step, (state.x,) * 3, 3
        )  # the first settles the leap
        first = middle - x
        second = last - middle
        bend = second - first
        ratio = at_least(xp.sqrt(_dot(first, first) / safe_divisor(_dot(bend, bend))), 1.0)

        change = xp.max(xp.abs(second), axis=(-2, -1), keepdims=True)
        # Steps that are only rounding say nothing of the rate.
        fading = xp.where(change > 10 * rounding, 0.8 * state.slowness, state.slowness)
        slowness = xp.maximum(ratio, fading)
        done = state.done | ~(change * slowness > goal)

        longest = xp.where(
            change > 4 * state.change, at_least(state.longest / 4, 1.0), state.longest
        )
        leap = xp.minimum(ratio, longest)
        longest = xp.where(ratio > longest, 4 * longest, longest)
        ahead = xp.where(done, last, x + 2 * leap * first + leap * leap * bend)
        return _State(xp.where(state.done, state.x, ahead), longest, slowness, change, done)

    one = backend.full((*start.shape[:-2], 1, 1), 1, start)
    limit = _MOST_CYCLES if sight(start) > Sight.NEVER else _UNREAD_CYCLES
    state = _State(start, 4 * one, 4 * one, one * xp.inf, one == 0)
    state = backend.iterate(cycle, state, lambda s: s.done, limit, description=description)
    return state.x, state.done[..., 0, 0] & xp.all(xp.isfinite(state.x), axis=(-2, -1))
