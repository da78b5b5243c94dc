"""Derivatives by rule.

Solvers work on detached values, so they are free to branch and loop. The derivative is attached
afterwards, by a rule that is written once, in array operations, for JAX and PyTorch alike.
"""

import functools
import operator
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .arrays import LIBRARY_OF, Array, library, namespace
from .control import is_tracer
from .records import arrays_in, first_array, map_arrays

T = TypeVar("T")


def _is_differentiated(x: Array) -> bool:
    if library(x) != "torch":
        return is_tracer(x)  # what `jit` traces may be differentiated later
    torch = sys.modules["torch"]
    functorch = torch._C._functorch
    while functorch.is_batchedtensor(x):
        x = functorch.get_unwrapped(x)
    return bool(
        (x.requires_grad and torch.is_grad_enabled())
        or functorch.is_gradtrackingtensor(x)
        or torch.autograd.forward_ad.unpack_dual(x).tangent is not None
    )


def is_differentiated(tree: object) -> bool:
    """Whether a derivative may be taken with respect to any of these arrays."""
    if LIBRARY_OF[type(first_array(tree))] not in ("jax", "torch"):
        return False
    return any(map(_is_differentiated, arrays_in(tree)))


def _detach(x: Array) -> Array:
    return x.detach() if library(x) == "torch" else sys.modules["jax"].lax.stop_gradient(x)


def detach(tree: T) -> T:
    """The same values, as constants."""
    if type(tree) is np.ndarray:
        return tree
    return map_arrays(_detach, tree) if is_differentiated(tree) else tree


def attach_derivative(solution: T, inputs: Any, constants: Any, rule: Callable[..., T]) -> T:
    """`solution`, with the tangent `rule(solution, inputs, input_tangents, constants)`.

    The rule must be linear in the tangents, and may close over no array.
    """
    solution, constants = detach(solution), detach(constants)
    if library(first_array(solution)) == "jax":
        from . import jax_programs

        attached: T = jax_programs.attach(solution, inputs, constants, rule)
        return attached

    # PyTorch: step along `inputs - detach(inputs)`, which is zero but carries the tangent.
    # The midpoint rule makes the second derivative exact too.
    def halfway(start: Any, step: Any) -> Any:
        return map_arrays(lambda a, b: a + b / 2, start, step)

    fixed = detach(inputs)
    step = map_arrays(operator.sub, inputs, fixed)
    middle = halfway(solution, rule(solution, fixed, step, constants))
    return map_arrays(operator.add, solution, rule(middle, halfway(fixed, step), step, constants))


def with_derivative_of(value: Array, formula: Array) -> Array:
    """`value`, with the derivative of a formula that equals it but for rounding."""
    if not is_differentiated(formula):
        return value
    return attach_derivative(value, formula, (), lambda _, __, tangent, ___: tangent)


@functools.cache
def _torch_self_adjoint() -> Any:
    function: Any = sys.modules["torch"].autograd.Function

    class SelfAdjoint(function):  # type: ignore[misc]
        @staticmethod
        def forward(solve: Callable[[Array], Array], b: Array) -> Array:
            return solve(b)

        @staticmethod
        def setup_context(context: Any, inputs: Any, output: Array) -> None:
            context.solve = inputs[0]

        @staticmethod
        def backward(context: Any, cotangent: Array) -> tuple[None, Array]:
            return None, SelfAdjoint.apply(context.solve, cotangent)

        @staticmethod
        def jvp(context: Any, _: None, tangent: Array) -> Array:
            return SelfAdjoint.apply(context.solve, tangent)

    return SelfAdjoint


def solve_symmetric(
    multiply: Callable[[Any, Array], Array],
    parameters: Any,
    b: Array,
    solve: Callable[[Array], Array],
    *,
    iterative: bool = False,
) -> Array:
    """For a rule: x with `multiply(parameters, x) = b`. `solve` finds it, from constants."""
    if library(b) == "jax":
        return sys.modules["jax"].lax.custom_linear_solve(
            functools.partial(multiply, parameters), b, lambda _, rhs: solve(rhs), symmetric=True
        )
    if iterative:
        solve = functools.partial(_torch_self_adjoint().apply, solve)
    x = solve(b)
    if not is_differentiated(parameters):
        return x
    drift = multiply(parameters, x) - multiply(detach(parameters), x)  # zero, with a tangent
    return namespace(x).subtract(x, solve(drift))
