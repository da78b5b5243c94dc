"""Branches and loops, which Python runs unless a library compiles them."""

from collections.abc import Callable
from typing import Any, TypeVar

from .part import Part
from .progress import tracked
from .types import Array

T = TypeVar("T")
U = TypeVar("U")


class Control(Part):
    def branch(self, needed: Array, general: Callable[[], T], quick: Callable[[], T]) -> T:
        """Run `general` if any entry of `needed` may be true, and otherwise `quick`."""
        needed = self.library.namespace(needed).any(needed) if needed.ndim else needed
        return quick() if self.library.read(needed) == 0 else general()

    def iterate(
        self,
        advance: Callable[[Any, T], T],
        state: T,
        finished: Callable[[T], Array],
        limit: int,
        unread: int,
        description: str | None,
    ) -> T:
        steps = range(limit) if description is None else tracked(range(limit), description, None)
        for step in steps:
            if step >= unread:
                done = finished(state)
                if self.library.read(self.library.namespace(done).all(done) if done.ndim else done):
                    break
            state = advance(step, state)
        return state

    def improve_until(
        self,
        attempt: Callable[[T, bool], tuple[U, Array]],
        improve: Callable[[T, U], T],
        state: T,
        limit: int,
    ) -> tuple[T, U]:
        for step in range(limit):
            found, is_done = attempt(state, step == 0)
            is_done = self.library.namespace(is_done).all(is_done) if is_done.ndim else is_done
            if step == limit - 1 or self.library.read(is_done):
                break
            state = improve(state, found)
        return state, found

    def repeat(self, advance: Callable[[Any, T], T], state: T, times: Any, unread: int = 0) -> T:
        """Repeat `state = advance(step, state)`; `unread` times, if `times` cannot be read."""
        count = times if isinstance(times, int) else self.library.read(times)
        for step in range(unread if count is None else count):
            state = advance(step, state)
        return state

    def after(self, earlier: Array, x: Array) -> Array:
        """Give `x` back, so that its decomposition must wait for the one behind `earlier`."""
        return x

    def write_rows(self, buffer: Array, rows: Array, start: Any) -> Array:
        """Write `rows` into a buffer of our own, from row `start` and column 0."""
        buffer[..., start : start + rows.shape[-2], : rows.shape[-1]] = rows
        return buffer

    def rows_in_use(self, buffer: Array, written: Any) -> int:
        """Count the rows to work on: those written, or all where shapes cannot vary."""
        return int(written)
