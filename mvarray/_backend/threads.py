"""Threads for blocks of NumPy work.

OpenBLAS threads a narrow product badly, and NumPy's own loops not at all. One block a thread,
with BLAS held to one thread meanwhile, is about twice as fast on two cores.
"""

import collections
import contextlib
import contextvars
import functools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any, TypeVar

import threadpoolctl

from .. import _costs as costs
from .progress import showing_progress
from .settings import SharedSetting

T = TypeVar("T")
R = TypeVar("R")

_in_worker = contextvars.ContextVar("in_worker", default=False)
_is_abandoned = contextvars.ContextVar[threading.Event | None]("is_abandoned", default=None)


@functools.cache
def _blas() -> list[Any]:
    return list(threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers)


def _is_per_thread(blas: Any) -> bool:
    return bool(blas.internal_api == "mkl" or getattr(blas, "threading_layer", None) == "openmp")


def _set_threads(blas: Any, count: int) -> None:
    blas.set_num_threads(count)
    # Since threadpoolctl 3.8, the thread that sets OpenBLAS's limit keeps all others from doing so.
    if hasattr(blas, "clear_controlling_thread"):
        blas.clear_controlling_thread()


def _limit(libraries: Sequence[Any]) -> Callable[[], None]:
    """Hold these to one thread, and give the function that restores them."""
    before = [blas.num_threads for blas in libraries]
    for blas in libraries:
        _set_threads(blas, 1)

    def restore() -> None:
        for blas, count in zip(libraries, before, strict=True):
            _set_threads(blas, count)

    return restore


class _BlasLimit:
    """Some libraries have one limit for the process, and others one for each thread."""

    def __init__(self) -> None:
        self._shared = SharedSetting(self._limit_shared)
        self._threads = 1

    def _limit_shared(self) -> Callable[[], None]:
        self._threads = self.threads()
        return _limit([blas for blas in _blas() if not _is_per_thread(blas)])

    def is_held(self) -> bool:
        return self._shared.is_held()

    def threads(self) -> int:
        """Count the threads that BLAS is allowed when we do not hold it."""
        if self.is_held():
            return self._threads
        return int(min((blas.num_threads for blas in _blas()), default=1))

    @contextlib.contextmanager
    def held(self) -> Iterator[int]:
        """Hold BLAS to one thread, and give the number of threads that it was allowed."""
        with self._shared.held():
            restore = _limit([blas for blas in _blas() if _is_per_thread(blas)])
            try:
                yield self._threads
            finally:
                restore()


_LIMIT = _BlasLimit()
single_threaded_blas = _LIMIT.held
blas_is_held = _LIMIT.is_held
blas_threads = _LIMIT.threads


def quietly(function: Callable[..., R], *args: Any) -> R:
    """Call `function` where it draws no bars of its own."""
    with showing_progress(False):
        return function(*args)


@contextlib.contextmanager
def without_threads() -> Iterator[None]:
    """Start no threads of ours."""
    token = _in_worker.set(True)
    try:
        yield
    finally:
        _in_worker.reset(token)


def one_kind_of_threads(passes: float, algebra: float) -> contextlib.AbstractContextManager[object]:
    """Choose the threads of a fit whose passes and small algebra take so many multiply-adds.

    After a threaded product, OpenBLAS's threads spin for a tenth of a second, and take the cores
    from a pass that runs on ours or on another library's. So a fit either holds BLAS to one thread
    throughout, or leaves all of its work to BLAS's threads. Only algebra that takes longer
    than that spinning gains more from both kinds than it loses.
    """
    if passes + algebra < costs.LEAST_THREADED or _in_worker.get():
        return contextlib.nullcontext()
    if algebra > costs.OUTLASTS_SPINNING:
        return contextlib.nullcontext()
    if algebra * blas_threads() <= costs.ALGEBRA_ON_ONE_THREAD * passes:
        return single_threaded_blas()
    return without_threads()


def as_worker(function: Callable[..., R], *args: Any) -> R:
    """Call `function` where it starts no threads either, nor does BLAS."""
    with without_threads(), single_threaded_blas():
        return quietly(function, *args)


def in_threads(function: Callable[[T], R], items: Sequence[T], most: int = 64) -> Iterator[R]:
    """Map a function over the items in order, on as many threads as BLAS is allowed."""
    if len(items) < 2 or _in_worker.get():
        yield from map(function, while_wanted(items))
        return
    with single_threaded_blas() as threads, ThreadPoolExecutor(min(threads, most)) as pool:
        pending: collections.deque[Future[R]] = collections.deque()
        is_abandoned = threading.Event()
        try:
            for item in items:
                context = contextvars.copy_context()  # It carries NumPy's error state too.
                context.run(_is_abandoned.set, is_abandoned)
                pending.append(pool.submit(context.run, as_worker, function, item))
                # Few results wait at a time, so memory stays bounded.
                if len(pending) > 2 * min(threads, most):
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:  # After an error or an interrupt, nothing waits for the rest of the work.
            is_abandoned.set()
            pool.shutdown(cancel_futures=True)


def while_wanted(items: Iterable[T]) -> Iterator[T]:
    """Give the steps of a worker's task, and stop the task if its caller has given up."""
    for item in items:
        if (is_abandoned := _is_abandoned.get()) and is_abandoned.is_set():
            raise CancelledError
        yield item
