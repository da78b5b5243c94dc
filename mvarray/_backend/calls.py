"""What surrounds a call: the device, the precision, compilation and solver errors."""

import contextlib
import functools
import sys
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np

from .._errors import ConvergenceError
from .arrays import Array, cast, library, namespace, specimen
from .control import read
from .records import first_array, register_records

P = ParamSpec("P")
R = TypeVar("R")


def _on_device(like: Array) -> contextlib.AbstractContextManager[object]:
    if library(like) == "cupy":
        import cupyx

        # CuPy allocates and launches on the current device, whatever `device=` says,
        # and looks at cuSOLVER's status only when asked to.
        with contextlib.ExitStack() as stack:
            stack.enter_context(like.device)
            stack.enter_context(cupyx.errstate(linalg="raise"))
            return stack.pop_all()
    if library(like) == "torch":
        torch, kind = sys.modules["torch"], like.device.type
        if torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind):
            exact: contextlib.AbstractContextManager[object] = torch.autocast(kind, enabled=False)
            return exact  # no half-precision products
    return contextlib.nullcontext()


def _solver_errors() -> tuple[type[Exception], ...]:
    torch = sys.modules.get("torch")
    return (np.linalg.LinAlgError, *([torch.linalg.LinAlgError] if torch else []))


def entry(function: Callable[P, R]) -> Callable[P, R]:
    """Decorate a public function or method, so that it runs on its first array's device."""

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> R:
        register_records()
        like = first_array((args, kwargs))
        try:
            # Overflow and NaN are found in the results and reported by name.
            with np.errstate(all="ignore"), _on_device(specimen(like)):
                return function(*args, **kwargs)
        except _solver_errors() as error:
            raise ConvergenceError(f"The array library's solver failed: {error}") from error

    return run


def compiled(function: Callable[P, R]) -> Callable[P, R]:
    """Decorate a pure function of arrays. JAX runs it as one program, at full precision.

    Arguments that are not arrays must be hashable, and are fixed at compile time.
    """

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> R:
        if library(first_array(args)) != "jax":
            return function(*args, **kwargs)
        from . import jax_programs

        return jax_programs.run(function, args, kwargs)

    return run


@compiled
def _as_bits(flags: tuple[Array, ...]) -> Array:
    xp = namespace(flags[0])
    return sum(cast(xp.any(flag), xp.int32) * 2**bit for bit, flag in enumerate(flags))


def raised(flags: dict[str, Array]) -> set[str]:
    """The names of the flags that are true anywhere, in one read; none under a trace."""
    if library(next(iter(flags.values()))) == "numpy":
        return {name for name, flag in flags.items() if (flag.any() if flag.ndim else flag)}
    bits = read(_as_bits(tuple(flags.values()))) or 0
    return {name for bit, name in enumerate(flags) if bits >> bit & 1}
