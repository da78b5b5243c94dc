"""Direct oblimin with gamma = 0, by gradient projection (Jennrich, 2002), and its derivative.

It minimises f = sum_i sum_{j != k} L_ij^2 L_ik^2 / 4 over L = A inv(T)', where T's columns have
length 1. The components' correlations are then T'T.
"""

from typing import Any, NamedTuple

from .. import _backend as backend
from .._backend import Array, Sight, detach, epsilon, library, namespace, sight, transpose
from .._linalg.conjugate_gradients import conjugate_gradients
from .._linalg.elementary import divide_where
from .criteria import near_identity

_MOST_STEPS = 20_000
_UNSEEN_STEPS = 600
_PLAIN_STEPS = 100  # These settle which minimum is being descended to.


def _total(x: Array) -> Array:
    return namespace(x).sum(x, axis=(-2, -1), keepdims=True)


def _of_others(x: Array) -> Array:
    """Give each entry the sum of the others in its row."""
    return x @ (1 - backend.eye(x.shape[-1], x))


def _tangential(t: Array, step: Array) -> Array:
    """Take out of a step what would change the lengths of T's columns."""
    return step - t * namespace(t).sum(t * step, axis=-2, keepdims=True)


class _Point(NamedTuple):
    t: Array
    inverse: Array
    loadings: Array
    ascent: Array  # the gradient of f in the loadings
    gradient: Array  # the gradient of f in T

    @classmethod
    def at(cls, a: Array, t: Array, inverse: Array = None) -> "_Point":
        inverse = namespace(t).linalg.inv(t) if inverse is None else inverse
        loadings = a @ transpose(inverse)
        ascent = loadings * _of_others(loadings * loadings)
        return cls(t, inverse, loadings, ascent, -transpose(transpose(loadings) @ ascent @ inverse))

    @property
    def criterion(self) -> Array:
        return _total(self.loadings * self.ascent) / 4

    @property
    def slope(self) -> Array:
        return _tangential(self.t, self.gradient)

    def change_of_slope(self, d_a: Array | float, d_t: Array) -> Array:
        """Give the derivative of `slope` along these changes, where the slope itself is 0."""
        t, inverse, loadings, ascent, gradient = self
        d_loadings = (d_a - loadings @ transpose(d_t)) @ transpose(inverse)
        d_ascent = d_loadings * _of_others(loadings * loadings)
        d_ascent = d_ascent + 2 * loadings * _of_others(loadings * d_loadings)
        d_product = transpose(d_loadings) @ ascent + transpose(loadings) @ d_ascent
        d_gradient = -transpose((d_product + transpose(gradient) @ d_t) @ inverse)
        return _tangential(
            t, d_gradient - d_t * namespace(t).sum(t * gradient, axis=-2, keepdims=True)
        )


class _Search(NamedTuple):
    point: _Point
    length: Array  # of the next step, as a multiple of the slope
    done: Array


def oblimin(a: Array) -> tuple[Array, Array]:
    """Give the rotation inv(T)', and whether the search converged."""
    xp = namespace(a)
    fixed = detach(a)
    *batch, _, k = a.shape

    def advance(step: Any, state: _Search) -> _Search:
        here, length, done = state
        slope = here.slope
        steepness = _total(slope * slope)
        # No step is longer than a column, so T does not come near to losing its rank at once.
        length = xp.minimum(length, divide_where(steepness > 0, 0.5, xp.sqrt(steepness)))
        t = here.t - length * slope
        there = _Point.at(fixed, t / xp.sqrt(xp.sum(t * t, axis=-2, keepdims=True)))
        # Near the minimum, f falls by less than its rounding. The slopes still show how much.
        gain = here.criterion - there.criterion
        by_slopes = length * _total((slope + there.slope) * slope) / 2
        gain = xp.where(xp.abs(gain) > 256 * epsilon(a) * here.criterion, gain, by_slopes)
        is_better = (gain > length * steepness / 4) & ~done[..., None, None]
        # Later steps take the length that the last one's curvature suggests (Barzilai and Borwein).
        bend = _total((slope - there.slope) * slope)
        longer = xp.where(
            (bend > 0) & (step > _PLAIN_STEPS),
            divide_where(bend > 0, length * steepness, bend),
            2 * length,
        )
        point = _Point(
            *(xp.where(is_better, new, old) for new, old in zip(there, here, strict=True))
        )
        rounding = (
            8 * epsilon(a) * _total(point.loadings**4) * xp.sqrt(_total(point.inverse**2) / k)
        )
        is_still = xp.max(xp.abs(point.slope), axis=(-2, -1), keepdims=True) <= rounding / k
        return _Search(point, xp.where(is_better, longer, length / 2), done | is_still[..., 0, 0])

    start = _Point.at(fixed, library(a).control.after(fixed, near_identity(a)))
    search = _Search(start, xp.ones_like(start.criterion), backend.zeros((*batch,), a, xp.bool))
    steps = _MOST_STEPS if sight(a) > Sight.NEVER else _UNSEEN_STEPS
    found, _, done = backend.iterate(advance, search, lambda state: state.done, steps)
    solution = found.t, found.inverse
    if backend.is_differentiated(a):
        solution = library(a).derivatives.attach_derivative(solution, a, (), _rule)
    return transpose(solution[1]), done


def _rule(solution: tuple[Array, Array], a: Array, d_a: Array, _: tuple[()]) -> tuple[Array, Array]:
    """Give the dT that keeps the slope zero, and the change of inv(T).

    At a minimum, the system for dT is definite.
    """
    t, inverse = solution
    xp = namespace(a)
    batch, k = t.shape[:-2], t.shape[-1]

    def curvature(point: _Point, flat: Array) -> Array:
        step = xp.reshape(flat, t.shape)
        along = _tangential(point.t, step)
        return xp.reshape(step - along + point.change_of_slope(0.0, along), flat.shape)

    point = _Point.at(a, t, inverse)
    fixed = detach(point)
    push = xp.reshape(-point.change_of_slope(d_a, xp.zeros_like(t)), (*batch, k * k, 1))
    d_t = library(a).derivatives.solve_symmetric(
        curvature,
        point,
        push,
        lambda b: conjugate_gradients(lambda w: curvature(fixed, w), b),
        iterative=True,
    )
    d_t = xp.reshape(d_t, t.shape)
    return d_t, -inverse @ d_t @ inverse
