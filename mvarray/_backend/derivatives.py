"""Derivatives, for a library that takes none.

Solvers work on detached values, so they are free to branch and loop. The derivative is attached
afterwards, by a rule that is written once, in array operations.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from .part import Part
from .types import Array

T = TypeVar("T")


class Derivatives(Part):
    are_taken = False

    def is_differentiated(self, x: Array) -> bool:
        return False

    def detach(self, x: Array) -> Array:
        return x

    def attach_derivative(
        self, solution: T, inputs: Any, constants: Any, rule: Callable[..., T]
    ) -> T:
        """Give a constant `solution` the tangent `rule(solution, inputs, tangents, constants)`.

        The rule must be linear in the inputs' tangents, and may close over no array.
        """
        return solution

    def with_derivative_of(self, value: Array, formula: Array) -> Array:
        return self.attach_derivative(value, formula, (), lambda _, __, tangent, ___: tangent)

    def with_gradients(
        self, value: Array, inputs: tuple[Array, ...], gradients: tuple[Array, ...], what: str
    ) -> Array:
        """Give each batch member's constant value these gradients. It has no second derivative."""
        return value

    def solve_symmetric(
        self,
        multiply: Callable[[Any, Array], Array],
        parameters: Any,
        b: Array,
        solve: Callable[[Array], Array],
        *,
        iterative: bool = False,
    ) -> Array:
        """Solve `multiply(parameters, x) = b` inside a derivative's rule.

        `solve` finds x, from constants.
        """
        return solve(b)
