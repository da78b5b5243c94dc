"""Threads for blocks of NumPy work.

OpenBLAS threads a narrow product badly, and NumPy's own loops not at all. One block a thread,
with BLAS held to one thread meanwhile, is about twice as fast on two cores.
"""

import collections
import contextlib
import contextvars
import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import threadpoolctl

from .progress import showing_progress

T = TypeVar("T")
R = TypeVar("R")

_in_worker = contextvars.ContextVar("in_worker", default=False)
_on_views = contextvars.ContextVar("on_views", default=False)
is_on_views = _on_views.get


@functools.cache
def _blas() -> Any:
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


class _BlasLimit:
    """The limit is process-wide, so the first caller sets it and the last one restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._threads = 1
        self._limiter: Any = None

    def is_held(self) -> bool:
        return self._holders > 0

    def threads(self) -> int:
        """How many BLAS is allowed when we do not hold it."""
        if self._holders:
            return self._threads
        return int(min((lib.num_threads for lib in _blas().lib_controllers), default=1))

    @contextlib.contextmanager
    def held(self) -> Iterator[int]:
        """Hold BLAS to one thread, and give the number of threads that it was allowed."""
        with self._lock:
            if self._holders == 0:
                self._threads = self.threads()
                self._limiter = _blas().limit(limits=1)
            self._holders += 1
        try:
            yield self._threads
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0:
                    self._limiter.restore_original_limits()


_LIMIT = _BlasLimit()
single_threaded_blas = _LIMIT.held
blas_is_held = _LIMIT.is_held
blas_threads = _LIMIT.threads


def quietly(function: Callable[..., R], *args: Any) -> R:
    """Call `function` where it draws no bars of its own."""
    with showing_progress(False):
        return function(*args)


@contextlib.contextmanager
def _raised(flag: contextvars.ContextVar[bool]) -> Iterator[None]:
    token = flag.set(True)
    try:
        yield
    finally:
        flag.reset(token)


without_threads = functools.partial(_raised, _in_worker)
on_views = functools.partial(_raised, _on_views)


def as_worker(function: Callable[..., R], *args: Any) -> R:
    """Call `function` where it starts no threads either."""
    with without_threads():
        return quietly(function, *args)


def in_threads(function: Callable[[T], R], items: Sequence[T], most: int = 64) -> Iterator[R]:
    """`map`, in order, on as many threads as BLAS is allowed."""
    if len(items) < 2 or _in_worker.get():
        yield from map(function, items)
        return
    with single_threaded_blas() as threads, ThreadPoolExecutor(min(threads, most)) as pool:
        pending: collections.deque[Future[R]] = collections.deque()
        for item in items:
            # The copied context carries NumPy's error state into the thread.
            pending.append(pool.submit(contextvars.copy_context().run, as_worker, function, item))
            # Few results wait at a time, so memory stays bounded.
            if len(pending) > 2 * min(threads, most):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
