"""Dask: one task for each chunk of rows, and a tree to combine them. Rows stay lazy."""

import functools
import pickle
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import dask.array
import dask.base
import numpy as np

from ..calls import entry
from ..lookup import library
from ..operations import prototype, to_host
from ..progress import progress_wanted
from ..records import first_array, map_arrays
from ..stored import Chunked, Stored
from ..threads import as_worker, single_threaded_blas
from ..types import Array

T = TypeVar("T")

_FAN_IN = 8


def _aligned(arrays: Sequence[Array]) -> list[Array]:
    """Cut the arrays that are present into the same chunks of whole rows."""
    first = arrays[0]
    if first.numblocks[1] > 1:
        # Joining columns multiplies a chunk's size; cut the rows to make up for it.
        widened = max(first.chunks[0]) * first.shape[1] * first.dtype.itemsize
        first = first.rechunk({0: "auto", 1: -1} if widened > 2**28 else {1: -1})
    others = (LIBRARY.adopt(a) for a in arrays[1:] if a is not None)
    return [first, *(a.rechunk((first.chunks[0], -1)) for a in others)]


class _Portable:
    """A closure that plain `pickle` can carry, so that a result with lazy scores pickles."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *chunks: Array) -> Any:
        return self._function(*chunks)

    def __getstate__(self) -> bytes:
        import cloudpickle

        return bytes(cloudpickle.dumps(self._function))

    def __setstate__(self, state: bytes) -> None:
        self._function = pickle.loads(state)


def _task(function: Callable[..., T], arrays: Sequence[Array]) -> Callable[..., T]:
    """Wrap a function for a worker, which is given chunks of only the arrays that are present."""
    present = [a is not None for a in arrays]

    def run(*chunks: Array) -> T:
        given = iter(chunks)
        return as_worker(entry(function), *(next(given) if here else None for here in present))

    return _Portable(run)


def _gathered(parts: T, like: Array) -> T:
    """Bring the results of chunks together, since they may lie on several devices."""
    return map_arrays(lambda a: library(a).moved(a, like), parts)


def _compute(task: Any) -> Any:
    client = getattr(dask.base.get_scheduler(collections=[task]), "__self__", None)
    if hasattr(client, "scheduler_info"):
        if progress_wanted():
            from distributed import progress

            task = task.persist()
            progress(task)
        return task.compute()  # Inside a task, this gives up the worker's slot while it waits.
    with single_threaded_blas():  # The scheduler's threads already fill the cores.
        if not progress_wanted():
            return task.compute()
        from tqdm.dask import TqdmCallback

        with TqdmCallback(desc="reading chunks", leave=False):
            return task.compute()


class Dask(Chunked):
    classes = (dask.array.Array,)
    is_lazy = True

    def prototype(self, x: Array) -> Array:
        return prototype(x._meta)

    def refusal(self, x: Array, name: str) -> str | None:
        if isinstance(x._meta, np.ma.MaskedArray):
            return f"{name} has masked chunks. Pass dask.array.ma.filled({name}, numpy.nan)."
        if any(size != size for size in x.shape):
            return f"{name} has unknown chunk sizes. Call {name}.compute_chunk_sizes()."
        return None

    def in_memory(self, x: Array) -> Array:
        return x.compute()

    def to_host(self, x: Array) -> Any:
        return to_host(x.compute())

    def adopt(self, x: Array) -> Array:
        if type(x) is Stored:
            return dask.array.from_array(x, ("auto", -1), name=False, meta=prototype(x)[:, None])
        return x if library(x) is self else dask.array.from_array(x, name=False)

    def reduce_chunks(
        self, function: Callable[..., T], combine: Callable[[T, T], T], arrays: Sequence[Array]
    ) -> T:
        def merged(*parts: T) -> T:
            return functools.reduce(combine, _gathered(parts, first_array(parts)))

        aligned = _aligned(arrays)
        summarise = dask.delayed(_task(function, arrays), name="mvarray-chunk", pure=False)
        merge = dask.delayed(entry(merged), name="mvarray-merge", pure=False)
        chunks = zip(aligned[0].chunks[0], *(a.to_delayed()[:, 0] for a in aligned), strict=True)
        empty = aligned[0].shape[0] == 0
        parts = [summarise(*chunk) for rows, *chunk in chunks if rows or empty]
        while len(parts) > 1:
            parts = [merge(*parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)]
        result: T = _gathered(_compute(parts[0]), self.prototype(arrays[0]))
        return result

    def map_chunks(self, function: Callable[..., Array], arrays: Sequence[Array]) -> Array:
        aligned = _aligned(arrays)
        task = _task(function, arrays)
        with library(like := self.prototype(arrays[0])).calling(like):
            xp = library(like).namespace(like)
            meta = task(*(xp.zeros((0, a.shape[1]), dtype=a.dtype) for a in aligned))
        return dask.array.blockwise(
            task,
            "rc",
            *(item for a in aligned for item in (a, "rc")),
            align_arrays=False,  # Each has one block of columns, whatever its width.
            adjust_chunks={"c": meta.shape[-1]},
            dtype=np.dtype(meta.dtype),
            meta=meta[:, :0],
            token="mvarray-rows",
        )


LIBRARY = Dask("dask")
