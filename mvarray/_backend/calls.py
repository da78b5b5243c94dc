"""What surrounds a call: the device, the precision, compilation and solver errors."""

import functools
import sys
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from .._errors import ConvergenceError
from .lookup import library
from .records import first_array, register_records

P = ParamSpec("P")
R = TypeVar("R")


def _call(function: Callable[..., R], args: Any, kwargs: Any) -> R:
    register_records()
    like = first_array((args, kwargs))
    like = library(like).prototype(like)
    try:
        # Overflow and NaN are found in the results and reported by name.
        with np.errstate(all="ignore"), library(like).calling(like):
            return function(*args, **kwargs)
    except np.linalg.LinAlgError as error:
        raise ConvergenceError(f"The array library's solver failed: {error}") from error
    except RuntimeError as error:
        if explanation := library(like).explained(error, like):
            raise explanation from error
        raise


def entry_in_graph(*switches: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """`entry`, for a function that reads no value once these options are all False."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        def call(*args: Any, **kwargs: Any) -> R:
            return _call(function, args, kwargs)

        @functools.wraps(function)
        def run(*args: P.args, **kwargs: P.kwargs) -> R:
            if "torch._dynamo" not in sys.modules:
                return _call(function, args, kwargs)
            from . import torch_compile

            reads_nothing = all(kwargs.get(switch) is False for switch in switches)
            return torch_compile.call(call, args, kwargs, reads_nothing)

        return run

    return decorate


def entry(function: Callable[P, R]) -> Callable[P, R]:
    """Decorate a public function or method, so that it runs on its first array's device."""
    return entry_in_graph("check", "fallback")(function)


def compiled(function: Callable[P, R]) -> Callable[P, R]:
    """Decorate a pure function of arrays. JAX runs it as one program, at full precision.

    Arguments that are not arrays must be hashable, and are fixed at compile time.
    """

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> R:
        return library(first_array(args)).run(function, args, kwargs)

    return run
