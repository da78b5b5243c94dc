"""Timing, memory and the backends to time on."""

import contextlib
import ctypes
import dataclasses
import gc
import importlib
import pathlib
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

from mvarray._backend import to_host
from mvarray._comparing import discovery
from mvarray._comparing.timing import median_seconds, timed


class Backend:
    """A library's first device, which is a GPU if it has one."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.place = discovery.places(name)[0]
        self.module = importlib.import_module(name)
        self.xp, self.device, self.put = self.place.xp, self.place.device, self.place.put
        if name == "jax":
            self.module.config.update("jax_enable_x64", True)

    def call(self, function: Callable[..., Any], *data: np.ndarray) -> Callable[[], Any]:
        """`function` of data that is already on the device, finished when it returns."""
        arguments = [self.put(x) for x in data]
        return lambda: self.finished(function(*arguments))

    def finished(self, result: Any) -> Any:
        self.place.wait(result)
        return result


@dataclasses.dataclass
class Side:
    """One contestant. `figures` picks from its result the numbers that are checked."""

    name: str
    run: Callable[[], Any]
    figures: Callable[[Any], Any] = lambda result: result
    exact: np.ndarray | None = None  # if it does another job than the contest's


@dataclasses.dataclass
class Contest:
    ours: Side
    peers: list[Side]
    exact: np.ndarray
    calls: int = 1  # for each timing, where one call is too short to time
    bare: Callable[[], Any] | None = None  # the matrix products that the method cannot do without
    error: Callable[[Any, np.ndarray], float] | None = None  # by default, the largest relative one


@dataclasses.dataclass
class Measurement:
    name: str
    first_seconds: float  # includes any compilation
    seconds: float
    megabytes: float
    error: float


@dataclasses.dataclass
class Outcome:
    ours: Measurement
    peers: list[Measurement]
    bare_seconds: float | None


def _status(field: str) -> int:
    lines = pathlib.Path("/proc/self/status").read_text().splitlines()
    return 1024 * int(next(line for line in lines if line.startswith(field)).split()[1])


def peak_bytes(run: Callable[[], Any]) -> int:
    """The rise in the process's resident memory; without /proc, in what Python allocates."""
    gc.collect()
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
        pathlib.Path("/proc/self/clear_refs").write_text("5")
        before = _status("VmRSS")
        run()
        return max(0, _status("VmHWM") - before)
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def peak_device_bytes(run: Callable[[], Any], backend: Backend) -> int:
    if backend.name == "cupy":
        pool = backend.module.get_default_memory_pool()
        pool.free_all_blocks()
        before = pool.total_bytes()
        run()
        return pool.total_bytes() - before
    if backend.name == "torch":
        cuda = backend.module.cuda
        cuda.reset_peak_memory_stats()
        before = cuda.memory_allocated()
        run()
        return cuda.max_memory_allocated() - before
    run()
    stats = backend.module.devices()[0].memory_stats()  # JAX cannot reset its peak
    return stats["peak_bytes_in_use"] - stats["bytes_in_use"]


def relative_error(found: Any, exact: np.ndarray) -> float:
    gap = np.abs(to_host(found).astype(float) - exact)
    return float(np.max(gap / np.where(exact == 0, 1, np.abs(exact))))


def measure(contest: Contest, repeats: int, backend: Backend) -> Outcome:
    sides, first = [contest.ours, *contest.peers], []
    for side in sides:
        result, elapsed = timed(side.run)
        exact = contest.exact if side.exact is None else side.exact
        error = (contest.error or relative_error)(side.figures(result), exact)
        del result
        on_device = side is contest.ours and backend.device != "cpu"
        peak = peak_device_bytes(side.run, backend) if on_device else peak_bytes(side.run)
        first.append((elapsed, peak / 1e6, error))
    # Many short turns see the same load on both sides; a few long ones do not.
    rounds = repeats if contest.calls == 1 else 3 * repeats
    if sum(elapsed for elapsed, _, _ in first) > 6 and backend.name != "jax":
        rounds = min(rounds, 3)
    runs = [side.run for side in sides] + [contest.bare] * bool(contest.bare)
    medians = [*median_seconds(runs, rounds, contest.calls), None]
    mine, *theirs = (
        Measurement(side.name, elapsed, median, *rest)
        for side, (elapsed, *rest), median in zip(sides, first, medians, strict=False)
    )
    return Outcome(mine, theirs, medians[len(sides)])


def ours(backend: Backend, function: Callable[..., Any], field: str | None, *data: Any) -> Side:
    figures = (lambda r: r) if field is None else (lambda r: getattr(r, field))
    return Side("mvarray", backend.call(function, *data), figures)
