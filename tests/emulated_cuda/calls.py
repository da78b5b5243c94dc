"""The CUDA functions that we stand in for, and a record of the calls made to them."""

import contextlib
import dataclasses
import functools
from typing import NamedTuple

import numpy as np

FUNCTIONS = {}
_UNBATCHED_SOLVERS = ("syevd", "geqrf", "orgqr", "gesvd", "getrf")
_records = []


def stands_in_for(*names):
    """Register a function. A `?` in a name is S and D, and passes the float type first."""

    def register(function):
        for name in names:
            if "?" in name:
                FUNCTIONS[name.replace("?", "S")] = functools.partial(function, np.float32)
                FUNCTIONS[name.replace("?", "D")] = functools.partial(function, np.float64)
            else:
                FUNCTIONS[name] = function
        return function

    return register


class Event(NamedTuple):
    kind: str  # "kernel", "compilation", "read", "upload", or a library routine
    details: dict


def note(kind, **details):
    for record in _records:
        record.events.append(Event(kind, details))


@dataclasses.dataclass
class Record:
    events: list = dataclasses.field(default_factory=list)
    allocated: int = 0  # bytes, in all
    held: int = 0
    peak: int = 0

    def of_kind(self, *kinds):
        return [event.details for event in self.events if event.kind in kinds]

    @property
    def launches(self):
        return len(self.of_kind("kernel"))

    @property
    def reads(self):
        return len(self.of_kind("read"))

    @property
    def unbatched_solver_calls(self):
        return len(self.of_kind(*_UNBATCHED_SOLVERS))


@contextlib.contextmanager
def recording():
    """Record the launches, library calls, copies and allocations in a block of code."""
    import cupy

    record, mine = Record(), set()

    class Allocations(cupy.cuda.MemoryHook):
        name = f"allocations {len(_records)}"

        def malloc_postprocess(self, mem_size, pmem_id, **_):
            mine.add(pmem_id)
            record.allocated += mem_size
            record.held += mem_size
            record.peak = max(record.peak, record.held)

        def free_postprocess(self, mem_size, pmem_id, **_):
            if pmem_id in mine:
                mine.remove(pmem_id)
                record.held -= mem_size

    _records.append(record)
    try:
        with Allocations():
            yield record
    finally:
        _records.pop()
