"""Conjugate gradients (Hestenes and Stiefel, 1952), for definite systems known by products."""

from collections.abc import Callable
from typing import Any

from .._backend import Array, epsilon, iterate, namespace
from .elementary import divide_where, safe_divisor


def conjugate_gradients(
    multiply: Callable[[Array], Array], b: Array, tolerance: float = 1e-12, most_steps: int = 5000
) -> Array:
    """Solve a positive definite system for each column of b; NaN where that fails."""
    x, has_converged = approach(multiply, b, tolerance, most_steps)
    return namespace(b).where(has_converged, x, namespace(b).nan)


def approach(
    multiply: Callable[[Array], Array], b: Array, tolerance: float, most_steps: int
) -> tuple[Array, Array]:
    """Come as near to each solution as so many steps can.

    Also give a mask (..., 1, m) of the solutions that were reached.
    """
    xp = namespace(b)
    size = safe_divisor(xp.max(xp.abs(b), axis=-2, keepdims=True))
    b = b / size

    def dot(u: Array, v: Array) -> Array:
        return xp.sum(u * v, axis=-2, keepdims=True)

    goal = dot(b, b) * max(10 * epsilon(b), tolerance) ** 2

    def advance(_: Any, state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, residual, direction, squared = state
        active = squared > goal
        image = multiply(direction)
        length = divide_where(active, squared, dot(direction, image))
        residual = residual - length * image
        now = dot(residual, residual)
        turn = divide_where(active, now, squared)
        return x + length * direction, residual, residual + turn * direction, now

    start: tuple[Array, ...] = (xp.zeros_like(b), b, b, dot(b, b))
    x, _, _, squared = iterate(advance, start, lambda state: ~(state[3] > goal), most_steps)
    return x * size, squared <= goal
