"""What surrounds a call: the device, the precision, compilation and solver errors."""

import contextlib
import contextvars
import functools
import sys
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import numpy as np

from .._errors import ConvergenceError, TooLargeError
from .lookup import is_array, library
from .operations import is_numpy
from .records import Record, first_array, register_records, replace
from .types import Array

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")


class _Call(contextlib.ExitStack):
    """The settings that one public call has entered."""

    like: Array = None  # of the last library and device


_current = contextvars.ContextVar[_Call | None]("call", default=None)


def entered(x: T) -> T:
    """Make the call run on the device of `x` and under its library's settings, and give `x` back.

    For the call's first array, and for any that a reader finds inside a container.
    """
    call = _current.get()
    like = library(x).prototype(x)
    if call is not None and library(like).name and not is_numpy(like):
        call.enter_context(library(like).calling(like))
        call.like = like
    return x


def row_major(tree: T) -> T:
    """Give each array of a result C's layout, since some savers and kernels ignore strides."""
    node: Any = tree
    if isinstance(node, Record):
        fields = (
            (name, old, row_major(old)) for name, old in vars(node).items() if old is not None
        )
        changed = {name: new for name, old, new in fields if new is not old}
        return replace(tree, **changed) if changed else tree
    if type(node) is tuple and node and is_array(node[0]):
        node = tuple(map(row_major, node))
    elif is_array(node) and not library(node).is_flat(node):
        node = library(node).contiguous(node)
    result: T = node
    return result


def _call(function: Callable[..., R], args: Any, kwargs: Any) -> R:
    register_records()
    call = _Call()
    is_nested = _current.get() is not None
    token = _current.set(call)
    try:
        # Overflow and NaN are found in the results and reported by name.
        with np.errstate(all="ignore"), call:
            entered(first_array((args, kwargs)))
            result = function(*args, **kwargs)
            return result if is_nested else row_major(result)
    except MemoryError as error:
        if isinstance(error, TooLargeError):
            raise
        raise TooLargeError(
            f"{function.__name__} ran out of memory: {str(error).rstrip('.')}. Use fewer rows, "
            "columns or components, or float32."
        ) from error
    except np.linalg.LinAlgError as error:
        raise ConvergenceError(f"The array library's solver failed: {error}") from error
    except RuntimeError as error:
        if explanation := library(call.like).explained(error, call.like):
            raise explanation from error
        raise
    finally:
        _current.reset(token)


def entry_in_graph(*switches: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Decorate as `entry` does, where no value is read once these options are all False.

    One that has no such options returns a bare array.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        def call(*args: Any, **kwargs: Any) -> R:
            return _call(function, args, kwargs)

        @functools.wraps(function)
        def run(*args: P.args, **kwargs: P.kwargs) -> R:
            if "torch._dynamo" not in sys.modules:
                return _call(function, args, kwargs)
            from .libraries.torch import compile as torch_compile

            reads_nothing = all(kwargs.get(switch) is False for switch in switches)
            return torch_compile.call(call, args, kwargs, reads_nothing, bool(switches))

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
