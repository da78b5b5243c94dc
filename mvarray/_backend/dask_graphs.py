"""Passes over Dask arrays: one task for each chunk of rows, and a tree to combine them."""

import functools
import pickle
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from .arrays import Array, is_lazy, zeros
from .calls import entry
from .progress import progress_wanted
from .threads import as_worker, single_threaded_blas

T = TypeVar("T")

_FAN_IN = 8


def as_lazy(x: Array) -> Array:
    """An in-memory array as a Dask array."""
    import dask.array

    return x if is_lazy(x) else dask.array.from_array(x, name=False)


def _aligned(arrays: Sequence[Array]) -> list[Array]:
    """The arrays that are present, in the same chunks of whole rows."""
    first = arrays[0]
    if first.numblocks[1] > 1:
        # Joining columns multiplies a chunk's size; cut the rows to make up for it.
        widened = max(first.chunks[0]) * first.shape[1] * first.dtype.itemsize
        first = first.rechunk({0: "auto", 1: -1} if widened > 2**28 else {1: -1})
    return [
        first,
        *(as_lazy(a).rechunk((first.chunks[0], -1)) for a in arrays[1:] if a is not None),
    ]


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
    """`function` for a worker, which is given chunks of the arrays that are present."""
    present = [a is not None for a in arrays]

    def run(*chunks: Array) -> T:
        given = iter(chunks)
        return as_worker(entry(function), *(next(given) if here else None for here in present))

    return _Portable(run)


def _compute(task: Any) -> Any:
    import dask.base

    client = getattr(dask.base.get_scheduler(collections=[task]), "__self__", None)
    if hasattr(client, "scheduler_info"):
        future = client.compute(task)  # type: ignore[union-attr]
        if progress_wanted():
            from distributed import progress

            progress(future)
        return future.result()
    with single_threaded_blas():  # the scheduler's threads already fill the cores
        if not progress_wanted():
            return task.compute()
        from tqdm.dask import TqdmCallback

        with TqdmCallback(desc="reading chunks", leave=False):
            return task.compute()


def reduce_chunks(
    function: Callable[..., T], combine: Callable[[T, T], T], arrays: Sequence[Array]
) -> T:
    import dask

    aligned = _aligned(arrays)
    summarise = dask.delayed(_task(function, arrays), name="mvarray-chunk", pure=False)
    merge = dask.delayed(
        entry(lambda *parts: functools.reduce(combine, parts)), name="mvarray-merge", pure=False
    )
    chunks = zip(aligned[0].chunks[0], *(a.to_delayed()[:, 0] for a in aligned), strict=True)
    empty = aligned[0].shape[0] == 0
    parts = [summarise(*chunk) for rows, *chunk in chunks if rows or empty]
    while len(parts) > 1:
        parts = [merge(*parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)]
    result: T = _compute(parts[0])
    return result


def map_chunks(function: Callable[..., Array], arrays: Sequence[Array]) -> Array:
    import dask.array

    aligned, task = _aligned(arrays), _task(function, arrays)
    meta = task(*(zeros((0, a.shape[1]), a._meta) for a in aligned))
    pairs = [item for axis, a in enumerate(aligned) for item in (a, ("row", f"columns {axis}"))]
    return dask.array.blockwise(
        task,
        ("row", "output"),
        *pairs,
        new_axes={"output": meta.shape[-1]},
        concatenate=True,
        dtype=np.dtype(meta.dtype),
        meta=meta[:, :0],
        token="mvarray-rows",
    )
