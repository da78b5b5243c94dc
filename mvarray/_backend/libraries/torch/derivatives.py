"""Derivative rules as functions that PyTorch's autograd knows."""

import functools
import inspect
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import torch

from ...._errors import refuse_second_derivative
from ...derivatives import Derivatives
from ...lookup import library
from ...operations import detach, is_differentiated
from ...records import arrays_in, map_arrays
from ...types import Array
from .internals import is_tracked, only_autograd

T = TypeVar("T")


def refilled(tree: T, arrays: Sequence[Array]) -> T:
    remaining = iter(arrays)
    return map_arrays(lambda _: next(remaining), tree)


class ByRule(torch.autograd.Function):  # type: ignore[misc]
    """A solution whose backward pass is the transpose of its rule, found by autograd."""

    @staticmethod
    def forward(context: Any, problem: Any, *inputs: Array) -> tuple[Array, ...]:
        solution = tuple(array.detach() for array in arrays_in(problem[0]))
        context.problem = problem
        context.save_for_backward(*solution, *inputs)
        return solution

    @staticmethod
    def backward(context: Any, *cotangents: Array) -> tuple[Array, ...]:
        solution, inputs, constants, rule = context.problem
        again = torch.is_grad_enabled()
        saved = context.saved_tensors if again else [a.detach() for a in context.saved_tensors]
        solution, inputs = refilled((solution, inputs), saved)
        steps = [torch.zeros_like(a, requires_grad=True) for a in saved[len(cotangents) :]]
        with torch.enable_grad(), library(saved[0]).calling(saved[0]):
            tangents = rule(solution, inputs, refilled(inputs, steps), constants)
            slopes = torch.autograd.grad(
                list(arrays_in(tangents)), steps, cotangents, create_graph=again, allow_unused=True
            )
        return None, *slopes


class SelfAdjoint(torch.autograd.Function):  # type: ignore[misc]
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


class _Final(torch.autograd.Function):  # type: ignore[misc]
    """A gradient, which depends on the inputs in a way that is not known."""

    generate_vmap_rule = True

    @staticmethod
    def forward(what: str, gradient: Array, *inputs: Array) -> Array:
        return gradient.clone()

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Array) -> None:
        context.what = inputs[0]

    @staticmethod
    def backward(context: Any, *_: Array) -> None:
        refuse_second_derivative(context.what)

    jvp = backward


class ByGradients(torch.autograd.Function):  # type: ignore[misc]
    """A value, given its inputs and then its gradients in them."""

    generate_vmap_rule = True

    @staticmethod
    def forward(what: str, value: Array, *arrays: Array) -> Array:
        return value.clone()

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Array) -> None:
        context.what, _, *arrays = inputs
        context.save_for_backward(*arrays)
        context.save_for_forward(*arrays)

    @staticmethod
    def gradients(context: Any) -> list[Array]:
        saved = context.saved_tensors
        inputs, gradients = saved[: len(saved) // 2], saved[len(saved) // 2 :]
        if not any(map(library(saved[0]).derivatives.is_differentiated, inputs)):
            return list(gradients)
        return [_Final.apply(context.what, gradient, *inputs) for gradient in gradients]

    @staticmethod
    def backward(context: Any, cotangent: Array) -> tuple[Array | None, ...]:
        slopes = [
            cotangent[..., None, None] * gradient for gradient in ByGradients.gradients(context)
        ]
        return None, None, *slopes, *[None] * len(slopes)

    @staticmethod
    def jvp(context: Any, _: None, __: Array, *tangents: Array) -> Array:
        pairs = zip(ByGradients.gradients(context), tangents, strict=False)
        return sum((gradient * tangent).sum((-2, -1)) for gradient, tangent in pairs)


# `apply` looks this up at each call, which takes a tenth of a small training step.
ByGradients.forward.__signature__ = inspect.signature(ByGradients.forward)  # type: ignore[attr-defined]


class TorchDerivatives(Derivatives):
    are_taken = True

    def is_differentiated(self, x: Array) -> bool:
        if only_autograd():
            return bool(x.requires_grad and torch.is_grad_enabled())
        return is_tracked(x)

    def detach(self, x: Array) -> Array:
        return x.detach()

    def attach_derivative(
        self, solution: T, inputs: Any, constants: Any, rule: Callable[..., T]
    ) -> T:
        fixed = detach(inputs)
        if only_autograd():
            problem = (solution, fixed, constants, rule)
            return refilled(solution, ByRule.apply(problem, *arrays_in(inputs)))

        # Step along `inputs - fixed`, which is zero but carries the tangent. The midpoint rule
        # makes the second derivative exact too.
        def halfway(start: Any, step: Any) -> Any:
            return map_arrays(lambda a, b: a + b / 2, start, step)

        step = map_arrays(operator.sub, inputs, fixed)
        middle = halfway(solution, rule(solution, fixed, step, constants))
        tangent = rule(middle, halfway(fixed, step), step, constants)
        return map_arrays(operator.add, solution, tangent)

    def with_derivative_of(self, value: Array, formula: Array) -> Array:
        return value + (formula - formula.detach())

    def with_gradients(
        self, value: Array, inputs: tuple[Array, ...], gradients: tuple[Array, ...], what: str
    ) -> Array:
        return ByGradients.apply(what, value, *inputs, *gradients)

    def solve_symmetric(
        self,
        multiply: Callable[[Any, Array], Array],
        parameters: Any,
        b: Array,
        solve: Callable[[Array], Array],
        *,
        iterative: bool = False,
    ) -> Array:
        if iterative:
            solve = functools.partial(SelfAdjoint.apply, solve)
        x = solve(b)
        if not is_differentiated(parameters):
            return x
        # This is zero, but has a tangent.
        drift = multiply(parameters, x) - multiply(detach(parameters), x)
        return x - solve(drift)
