"""Our rules for derivatives, given to JAX as custom JVPs."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.custom_batching
from jax import lax

from ...._errors import refuse_second_derivative
from ...derivatives import Derivatives
from ...types import Array
from .programs import (
    current_form,
    is_tracer,
    our_settings,
    sharded_like,
)

T = TypeVar("T")


class JaxDerivatives(Derivatives):
    are_taken = True

    def is_differentiated(self, x: Array) -> bool:
        return is_tracer(x) and current_form.get() != "values"

    def detach(self, x: Array) -> Array:
        return lax.stop_gradient(x)

    def attach_derivative(
        self, solution: T, inputs: Any, constants: Any, rule: Callable[..., T]
    ) -> T:
        solved = jax.custom_jvp(lambda solution, inputs, constants: solution)

        def tangent(primals: Any, tangents: Any) -> Any:
            _, inputs, constants = primals
            # This is differentiable again, which gives higher derivatives.
            solution = solved(*primals)
            # A rule is traced late, outside the call that attached it.
            with our_settings(), sharded_like(jax.tree.leaves(inputs)):
                return solution, rule(solution, inputs, tangents[1], constants)

        solved.defjvp(tangent)
        solution = solved(solution, inputs, constants)
        return solution

    def with_gradients(
        self, value: Array, inputs: tuple[Array, ...], gradients: tuple[Array, ...], what: str
    ) -> Array:
        final = jax.custom_jvp(lambda gradients, inputs: gradients)
        final.defjvp(lambda *_: refuse_second_derivative(what))

        def rule(_: Array, inputs: Any, tangents: Any, gradients: Any) -> Array:
            pairs = zip(final(gradients, inputs), tangents, strict=True)
            return sum((gradient * tangent).sum(axis=(-2, -1)) for gradient, tangent in pairs)

        return self.attach_derivative(value, inputs, gradients, rule)

    def solve_symmetric(
        self,
        multiply: Callable[[Any, Array], Array],
        parameters: Any,
        b: Array,
        solve: Callable[[Array], Array],
        *,
        iterative: bool = False,
    ) -> Array:
        return lax.custom_linear_solve(
            functools.partial(multiply, parameters), b, lambda _, rhs: solve(rhs), symmetric=True
        )
