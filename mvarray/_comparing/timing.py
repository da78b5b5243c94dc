"""Timing that is fair to each contestant. A call must itself wait for its device."""

import statistics
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

T = TypeVar("T")

_PAUSE = 0.15  # The pause is in seconds. BLAS's threads spin after a call, and would slow the next.
# What a call leaves spinning is lost in one that takes more seconds than this.
_LONGEST_REPEATED = 5


def timed(run: Callable[[], T]) -> tuple[T, float]:
    start = time.perf_counter()
    result = run()
    return result, time.perf_counter() - start


def seconds(run: Callable[[], Any], calls: int = 1) -> float:
    """Time one call in a loop, as the mean of so many.

    The pause lets the last contestant's threads stop. The first call after it is not timed, so
    that this contestant meets whatever its own last call left running.
    """
    time.sleep(_PAUSE)
    if (first := timed(run)[1]) > _LONGEST_REPEATED:
        return first
    start = time.perf_counter()
    for _ in range(calls):
        run()
    return (time.perf_counter() - start) / calls


def in_turns(runs: Sequence[Callable[[], Any]], rounds: int, calls: Sequence[int]) -> list[Any]:
    """Time each of the runs.

    They take turns, so a change in the machine's load reaches all alike.
    """
    times = [[seconds(*turn) for turn in zip(runs, calls, strict=True)] for _ in range(rounds)]
    return [*zip(*times, strict=True)]


def median_seconds(runs: Sequence[Callable[[], Any]], rounds: int, calls: int = 1) -> list[float]:
    return [statistics.median(times) for times in in_turns(runs, rounds, [calls] * len(runs))]
