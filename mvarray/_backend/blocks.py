"""Passes over the rows of arrays, in blocks of the size that suits each library.

A pass takes arrays of shape (..., n, any), some of which may be None, and gives the same rows of
each to a function. NumPy gets cache-sized blocks on several threads, a GPU gets large ones, JAX
gets the whole array, and Dask gets one task a chunk.
"""

import functools
import math
import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from . import dask_graphs
from .arrays import Array, device, is_lazy, is_on_host, library, namespace
from .control import can_loop
from .derivatives import is_differentiated
from .progress import tracked
from .records import map_arrays
from .threads import in_threads

T = TypeVar("T")
R = TypeVar("R")

_CACHE_BYTES = 2**19
_TORCH_CPU_BYTES = 2**22
_DEVICE_BYTES = 2**28
_FILE_CHUNK_BYTES = 2**26
_THREADED_BYTES = 15 * 2**20  # BLAS threads a larger block well by itself
_BLOCKS_PER_TASK = 16

# Until glibc has seen a large array freed, it returns each block's temporaries to the system and
# faults them in again, which can double the time of a pass. These pages are never touched.
np.empty(2 * _THREADED_BYTES, np.uint8)


def _row_bytes(arrays: Sequence[Array]) -> int:
    columns = 0
    for a in arrays:
        if a is not None:
            columns += math.prod(a.shape[:-2]) * a.shape[-1]
    # Narrower types are widened block by block.
    return max(1, columns * (4 if arrays[0].dtype == namespace(arrays[0]).float32 else 8))


def block_bytes(like: Array) -> int:
    """How large a temporary array should be."""
    if library(like) == "numpy":
        return _CACHE_BYTES
    if library(like) == "jax":
        on_cpu = sys.modules["jax"].default_backend() == "cpu"
        return _TORCH_CPU_BYTES if on_cpu else _DEVICE_BYTES
    on_gpu = library(like) == "cupy" or (library(like) == "torch" and not like.is_cpu)
    return _DEVICE_BYTES if on_gpu else _TORCH_CPU_BYTES


def _is_one_small_block(arrays: Sequence[Array]) -> bool:
    """A quick answer for small calls, where working out a block size would be felt."""
    first = arrays[0]
    return (
        type(first) is np.ndarray and first.size < 2**14 and len(arrays) == 2 and arrays[1] is None
    )


def _block_rows(arrays: Sequence[Array], least: int) -> int:
    if is_on_host(arrays[0]):
        # Larger blocks are a little faster, but must stay a small part of the data.
        cached = _CACHE_BYTES // _row_bytes(arrays)
        return max(least, cached // 2, min(4 * cached, int(arrays[0].shape[-2]) // 64))
    # XLA fuses and shards a whole-array pass itself. In PyTorch, each slice would cost a
    # full-size gradient.
    if library(arrays[0]) == "jax" or is_differentiated(tuple(arrays)):
        return int(arrays[0].shape[-2])
    return max(least, block_bytes(arrays[0]) // _row_bytes(arrays))


def spans(n: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, n)) for start in range(0, n, size)]


def _rows(arrays: Sequence[Array], span: slice) -> list[Array]:
    return [None if a is None else a[..., span, :] for a in arrays]


def _tasks(n: int, rows: int) -> list[slice]:
    """Equal runs of blocks. They depend on the shape alone, never on the number of threads."""
    blocks = -(-n // rows)
    count = min(blocks, 16 * -(-blocks // (16 * _BLOCKS_PER_TASK)))
    return spans(n, -(-n // count))


def _blocks_of(task: slice, rows: int) -> Iterator[slice]:
    length = task.stop - task.start
    rows = -(-length // -(-length // rows))  # equal blocks, with no short one at the end
    return (slice(i, min(i + rows, task.stop)) for i in range(task.start, task.stop, rows))


def _run(
    work: Callable[[slice], R], tasks: Sequence[slice], arrays: Sequence[Array], rows: int
) -> Iterator[R]:
    threaded = library(arrays[0]) == "numpy" and rows * _row_bytes(arrays) <= _THREADED_BYTES
    most = max(2, arrays[0].shape[-2] // rows // 16)  # each thread holds a block
    results = in_threads(work, tasks, most) if threaded else map(work, tasks)
    return tracked(results, "reading rows", len(tasks))


def fold_pairwise(combine: Callable[[T, T], T], items: Iterable[T]) -> T:
    """Combine neighbours as in a balanced tree, so that rounding grows only as log(n)."""
    waiting: list[T] = []
    try:
        for count, item in enumerate(items, start=1):
            waiting.append(item)
            del item
            for _ in range((count & -count).bit_length() - 1):
                waiting[-2:] = [combine(*waiting[-2:])]
    finally:
        if isinstance(items, Generator):  # after an error, stop its threads now
            items.close()
    return functools.reduce(combine, waiting)


def reduce_chunks(
    function: Callable[..., T], combine: Callable[[T, T], T], arrays: Sequence[Array]
) -> T:
    """Reduce data that is not all in memory, reading each chunk once; other data is one chunk."""
    if _is_one_small_block(arrays):
        return function(*arrays)
    if is_lazy(arrays[0]):
        return dask_graphs.reduce_chunks(function, combine, arrays)
    if not any(isinstance(a, np.memmap) for a in arrays) or arrays[0].shape[-2] == 0:
        return function(*arrays)
    rows = max(_FILE_CHUNK_BYTES // _row_bytes(arrays), 4 * arrays[0].shape[-1])
    plain = [None if a is None else np.asarray(a) for a in arrays]
    chunks = spans(arrays[0].shape[-2], rows)
    parts = (function(*_rows(plain, span)) for span in chunks)
    return fold_pairwise(combine, tracked(parts, "reading chunks", len(chunks)))


def reduce_rows(
    function: Callable[..., T],
    combine: Callable[[T, T], T],
    arrays: Sequence[Array],
    least_rows: int = 1,
) -> T:
    """`function` of each block of rows, with the results combined."""
    if _is_one_small_block(arrays):
        return function(*arrays)
    if is_lazy(arrays[0]):
        return reduce_chunks(
            lambda *chunk: reduce_rows(function, combine, chunk, least_rows), combine, arrays
        )
    n, rows = arrays[0].shape[-2], _block_rows(arrays, least_rows)
    if n <= rows:
        return function(*arrays)

    def work(task: slice) -> T:
        parts = (function(*_rows(arrays, span)) for span in _blocks_of(task, rows))
        return functools.reduce(combine, parts)

    return fold_pairwise(combine, _run(work, _tasks(n, rows), arrays, rows))


def map_blocks(function: Callable[..., Array], arrays: Sequence[Array], rows: int) -> Array:
    """`function` of each block of at most `rows` rows, stacked; no backend sees a larger block."""
    n = arrays[0].shape[-2]
    if n <= rows:
        return function(*arrays)
    if library(arrays[0]) == "jax":
        from . import jax_programs

        return jax_programs.map_blocks(function, arrays, rows)
    probe = function(*_rows(arrays, slice(0, 1)))
    if is_differentiated(probe) or not can_loop(probe):  # PyTorch's transforms want no writes
        blocks = tracked(spans(n, rows), "reading rows", -(-n // rows))
        return namespace(probe).concat([function(*_rows(arrays, span)) for span in blocks], axis=-2)
    shape = (*probe.shape[:-2], n, probe.shape[-1])
    out = namespace(probe).empty(shape, dtype=probe.dtype, device=device(probe))

    def work(task: slice) -> None:
        for span in _blocks_of(task, rows):
            out[..., span, :] = function(*_rows(arrays, span))

    for _ in _run(work, _tasks(n, rows), arrays, rows):
        pass
    return out


def map_rows(function: Callable[..., Array], arrays: Sequence[Array], least_rows: int = 1) -> Array:
    """A function that treats each row by itself, applied to all rows. Lazy for Dask."""
    if _is_one_small_block(arrays):
        return function(*arrays)
    if is_lazy(arrays[0]):
        return dask_graphs.map_chunks(lambda *chunk: map_rows(function, chunk, least_rows), arrays)
    return map_blocks(function, arrays, _block_rows(arrays, least_rows))


def in_memory(x: Array) -> Array:
    return x.compute() if is_lazy(x) else x


def map_members(function: Callable[..., R], data: Array, *args: object) -> R:
    """`function(*args)`, where every array in or out has the batch axes of `data`.

    NumPy gets a large batch of small problems in slices, on several threads.
    """
    if library(data) != "numpy" or data.ndim == 2:
        return function(*args)
    members = 4 * _CACHE_BYTES // max(1, data[:1].nbytes)
    if not 0 < members < data.shape[0]:
        return function(*args)

    def work(span: slice) -> R:
        return function(*map_arrays(lambda a: a[span] if a.ndim else a, args))

    pieces = list(in_threads(work, spans(data.shape[0], members)))
    return map_arrays(lambda *parts: np.concatenate(parts), *pieces)
