"""Loops that arrays cannot make fast. A method defines them, and a library may compile them."""

import functools
import pickle
from collections.abc import Callable
from typing import Any, NamedTuple


class Cuda(NamedTuple):
    """The source of a kernel in which each thread gives one entry of the last argument."""

    inputs: str
    output: str
    body: str


class Kernel(NamedTuple):
    """Both forms take the same arguments, and write into the last."""

    loops: Callable[..., None]  # in the Python that Numba compiles
    cuda: Cuda | None = None


@functools.cache
def by_numba(loops: Callable[..., None]) -> Callable[..., None] | None:
    """Compile the loops to run without the interpreter's lock, or give None if Numba is absent."""
    try:
        import numba
    except ImportError:
        return None
    options: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "nnan", "nsz"}}
    uncached = numba.njit(loops, **options)
    try:
        ways = [numba.njit(loops, cache=True, **options)]
    except RuntimeError:  # There is no folder that it may write to.
        ways = [uncached]

    def run(*arguments: Any) -> None:
        try:
            ways[0](*arguments)
        except (OSError, EOFError, pickle.UnpicklingError):
            # The cache is damaged or its disk is full, which shows before the loops start.
            ways[0] = uncached
            uncached(*arguments)

    return run
