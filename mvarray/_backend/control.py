"""Branches and loops that depend on values, whether or not the values can be read."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .arrays import LIBRARY_OF, Array, library, namespace
from .progress import tracked

T = TypeVar("T")


def is_tracer(x: Array) -> bool:
    return library(x) == "jax" and isinstance(x, sys.modules["jax"].core.Tracer)


def can_loop(x: Array) -> bool:
    """Whether a loop can stop on values like these. PyTorch's `vmap` and `meta` cannot."""
    if library(x) != "torch":
        return True
    functorch = sys.modules["torch"]._C._functorch
    while functorch.is_functorch_wrapped_tensor(x):
        if functorch.is_batchedtensor(x):
            return False
        x = functorch.get_unwrapped(x)
    return not x.is_meta


def is_eager(x: Array) -> bool:
    """Whether results computed from `x` can be read. This reads nothing itself."""
    if library(x) == "jax":
        # A concrete array that `jit` has closed over still gives traced results.
        return not is_tracer(x) and not is_tracer(sys.modules["jax"].numpy.add(0, 0))
    return can_loop(x)


def read(scalar: Array) -> int | None:
    """An integer or boolean scalar, fetched from its device; None if it has no value yet."""
    if library(scalar) == "jax":
        try:
            return int(scalar)
        except sys.modules["jax"].errors.ConcretizationTypeError:
            return None
    if not can_loop(scalar):
        return None
    return int(scalar)


def surely(condition: Array) -> bool:
    """True if `condition` holds everywhere and looking is free, as it is on the host.

    For skipping work that would change nothing. Other arrays always get False.
    """
    if LIBRARY_OF[type(condition)] != "numpy":
        return False
    return bool(condition if condition.size == 1 else np.count_nonzero(condition) == condition.size)


def when(needed: Array, improve: Callable[[], T], otherwise: T) -> T:
    """`improve()` if any entry of `needed` is true, or if nobody can tell; else `otherwise`."""
    if LIBRARY_OF[type(needed)] == "numpy":
        return improve() if np.count_nonzero(needed) else otherwise
    needed = namespace(needed).any(needed)
    if is_tracer(needed):
        chosen: T = sys.modules["jax"].lax.cond(needed, improve, lambda: otherwise)
        return chosen
    return otherwise if read(needed) == 0 else improve()


def iterate(
    advance: Callable[[Any, T], T],
    state: T,
    finished: Callable[[T], Array],
    limit: int,
    *,
    unread: int = 0,
    description: str | None = None,
) -> T:
    """Repeat `state = advance(step, state)` until all of `finished(state)`, or `limit` times.

    An eager device runs the first `unread` steps without waiting to hear whether it has finished.
    """
    done = finished(state)
    xp = namespace(done)
    if is_tracer(done):
        state = sys.modules["jax"].lax.while_loop(
            lambda carry: (carry[0] < limit) & ~xp.all(finished(carry[1])),
            lambda carry: (carry[0] + 1, advance(*carry)),
            (0, state),
        )[1]
        return state
    steps = range(limit) if description is None else tracked(range(limit), description, None)
    for step in steps:
        if surely(done) or (step >= unread and read(xp.all(done))):
            break
        state = advance(step, state)
        done = finished(state)
    return state


def repeat(advance: Callable[[Any, T], T], state: T, times: int, like: Array) -> T:
    """Repeat `state = advance(step, state)`, without unrolling it under a trace."""
    if library(like) == "jax":
        state = sys.modules["jax"].lax.fori_loop(0, times, advance, state)
        return state
    for step in range(times):
        state = advance(step, state)
    return state


def write_rows(buffer: Array, rows: Array, start: Any) -> Array:
    """A buffer of our own with `rows` written from row `start` and column 0."""
    if library(buffer) == "jax":
        return sys.modules["jax"].lax.dynamic_update_slice_in_dim(buffer, rows, start, axis=-2)
    buffer[..., start : start + rows.shape[-2], : rows.shape[-1]] = rows
    return buffer


def rows_in_use(buffer: Array, written: Any) -> int:
    """How many rows of a buffer to work on: those written, or all where shapes must not vary."""
    return int(buffer.shape[-2] if library(buffer) == "jax" else written)
