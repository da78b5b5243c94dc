"""Branches and loops that become part of a JAX program."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.custom_batching
import jax.numpy as jnp
from jax import lax

from ...control import Control
from ...types import Array
from .namespace import NAMESPACE
from .programs import (
    are_eager,
    greatest,
    is_tracer,
    loop,
    varying,
)
from .slices import written_at

T = TypeVar("T")
U = TypeVar("U")


class JaxControl(Control):
    def branch(self, needed: Array, general: Callable[[], T], quick: Callable[[], T]) -> T:
        if not is_tracer(needed):
            return super().branch(needed, general, quick)
        chosen: T = lax.cond(
            greatest(NAMESPACE.any(needed)), lambda: varying(general()), lambda: varying(quick())
        )
        return chosen

    def after(self, earlier: Array, x: Array) -> Array:
        # Two batched LAPACK calls that XLA runs at once each wait for the other's threads.
        if not is_tracer(earlier):
            return x
        return x + 0 * jnp.isnan(lax.stop_gradient(earlier)).any().astype(x.dtype)

    def iterate(
        self,
        advance: Callable[[Any, T], T],
        state: T,
        finished: Callable[[T], Array],
        limit: int,
        unread: int,
        description: str | None,
    ) -> T:
        if are_eager([finished(state)]):
            return super().iterate(advance, state, finished, limit, unread, description)
        _, state = lax.while_loop(
            lambda carry: (carry[0] < limit) & ~jnp.all(finished(carry[1])),
            lambda carry: (carry[0] + 1, varying(advance(*carry))),
            (0, varying(state)),
        )
        return state

    def improve_until(
        self,
        attempt: Callable[[T, bool], tuple[U, Array]],
        improve: Callable[[T, U], T],
        state: T,
        limit: int,
    ) -> tuple[T, U]:
        if are_eager(jax.tree.leaves(state)):
            return super().improve_until(attempt, improve, state, limit)
        traced_once = jax.jit(lambda state: attempt(state, False))
        state = varying(state)

        def advance(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            step, state, found, _ = carry
            state = lax.cond(step > 0, lambda: varying(improve(state, found)), lambda: state)
            found, is_done = traced_once(state)
            goes_on = greatest(~jnp.all(is_done)) & (step + 1 < limit)
            return step + 1, state, *varying((found, goes_on))

        blank = jax.tree.map(jnp.zeros_like, traced_once.eval_shape(state)[0])
        start = 0, state, *varying((blank, True))
        _, state, found, _ = lax.while_loop(lambda carry: carry[3], advance, start)
        return state, found

    def repeat(self, advance: Callable[[Any, T], T], state: T, times: Any, unread: int = 0) -> T:
        if are_eager(jax.tree.leaves((state, times))):
            return super().repeat(advance, state, times)
        times = greatest(times) if is_tracer(times) else times
        return loop(0, times, advance, state)

    def write_rows(self, buffer: Array, rows: Array, start: Any) -> Array:
        return written_at(buffer, rows, start)

    def rows_in_use(self, buffer: Array, written: Any) -> int:
        return int(buffer.shape[-2])
