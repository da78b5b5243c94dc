"""Contestants run on each place, checked against a reference, and timed."""

import dataclasses
import functools
import math
import statistics
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._backend import keep_on_device, to_host
from . import discovery, timing
from .discovery import Place
from .result import Row

_LEAST_TIMED = 0.02  # A call that takes fewer seconds is repeated within its round.
_EMULATED = "an emulator ran this on the CPU, so its times are meaningless"


class Contestant(NamedTuple):
    code: str
    function_on: Callable[[Place], Callable[..., Any] | None]  # None where it does not run
    figures: Callable[[Any], list[Any]]  # the arrays of its result that are checked


@dataclasses.dataclass
class _Entry:
    row: Row
    call: Callable[[], Any] | None = None  # None once it has failed
    calls: int = 1

    def fail(self, error: Exception) -> None:
        reason = " ".join(str(error).split())[:300]
        self.row = self.row._replace(note=f"FAILED: {type(error).__name__}: {reason}")
        self.call = None

    def run(self) -> None:
        try:
            if self.call is not None:
                self.call()
        except Exception as error:  # A device may run out of memory, and the others then go on.
            self.fail(error)


def largest_error(found: Sequence[Any], exact: Sequence[Any]) -> float:
    """Give the largest error of any array, relative to that array's largest entry.

    NaN on one side alone is infinitely wrong.
    """
    errors = [0.0]
    for answer, right in zip(found, exact, strict=True):
        answer, right = (np.asarray(to_host(array), float) for array in (answer, right))
        is_same = (answer == right) | (np.isnan(answer) & np.isnan(right))
        size = abs(right[np.isfinite(right)]).max(initial=0) or 1
        gaps = abs(answer[~is_same] - right[~is_same])
        errors.append(np.where(np.isnan(gaps), np.inf, gaps).max(initial=0) / size)
    return float(max(errors))


def _transferred(place: Place, data: Sequence[Any]) -> tuple[list[Any], float]:
    def put(arrays: Sequence[Any]) -> list[Any]:
        moved = [place.put(array) for array in arrays]
        place.wait(moved)
        return moved

    put([np.zeros(1, "float32")])  # The first array starts the device.
    return timing.timed(functools.partial(put, data))


def _first_call(
    entry: _Entry, place: Place, run: Callable[[], Any], contestant: Contestant, exact: list[Any]
) -> None:
    def call() -> Any:
        result = run()
        place.wait(result)
        return result

    result, first = timing.timed(call)
    figures = contestant.figures(result)
    error, dtype = largest_error(figures, exact), to_host(figures[0]).dtype.name
    entry.row = entry.row._replace(dtype=dtype, first_seconds=first, error=error)
    entry.calls = math.ceil(_LEAST_TIMED / timing.timed(call)[1])
    entry.call = call


def _entries(
    place: Place, contestants: Sequence[Contestant], data: Sequence[Any], exact: list[Any]
) -> list[_Entry]:
    row = Row(place.library, place.device, version=place.version, threads=place.threads)
    row = row._replace(mode="eager", note=_EMULATED * place.is_emulated)
    try:
        moved, transfer = _transferred(place, data)
    except Exception as error:
        entry = _Entry(row)
        entry.fail(error)
        return [entry]
    entries = []
    for contestant in contestants:
        function = contestant.function_on(place)
        if function is None:
            continue
        modes = {"eager": function} if place.jit is None or contestant.code == "mvarray" else {}
        if place.is_accelerator and contestant.code == "mvarray":
            modes["on device"] = keep_on_device()(function)
        modes |= {} if place.jit is None else {"jit": place.jit(function)}
        for mode, runner in modes.items():
            entry = _Entry(row._replace(code=contestant.code, mode=mode, transfer_seconds=transfer))
            entries.append(entry)
            try:
                _first_call(entry, place, functools.partial(runner, *moved), contestant, exact)
            except Exception as error:
                entry.fail(error)
    return entries


def race(
    contestants: Sequence[Contestant],
    data: Sequence[Any],
    exact: list[Any],
    libraries: Sequence[str],
    rounds: int,
    has_cpu: bool,
) -> tuple[Row, ...]:
    entries: list[_Entry] = []
    for library in libraries:
        try:
            for place in discovery.places(library):
                if has_cpu or place.is_accelerator:
                    entries += _entries(place, contestants, data, exact)
        except discovery.UnusableError as error:
            entries.append(_Entry(Row(library, note=str(error))))
    running = [entry for entry in entries if entry.call]
    each = timing.in_turns([e.run for e in running], rounds, [e.calls for e in running])
    for entry, times in zip(running, each, strict=True):
        if entry.call:
            spread = {"least_seconds": min(times), "most_seconds": max(times)}
            entry.row = entry.row._replace(seconds=statistics.median(times), **spread)
    return tuple(entry.row for entry in entries)
