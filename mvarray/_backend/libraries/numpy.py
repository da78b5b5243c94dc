"""NumPy: values are free to look at, and blocks fit the cache and run on several threads."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from .. import blocks
from ..control import Control
from ..kernels import Kernel, by_numba
from ..passes import Passes
from ..products import Products
from ..records import map_arrays
from ..seeing import Sight
from ..standard import Library, Namespace
from ..threads import (
    blas_is_held,
    in_threads,
)
from ..types import Array

T = TypeVar("T")

_CACHE_BYTES = 2**19
_SHARED_CACHE_BYTES = 2**22
_THREADED_BYTES = 15 * 2**20  # BLAS threads a larger block well by itself.
_TILE_SIDE = 256
_MIRRORED_SIDE = 400  # Such a square can be read both ways in the cache.
# Arrays take about as long over this many steps as Numba takes to load a loop.
LEAST_KERNEL_WORK = 2e8


def _argsort(x: Array, axis: int = -1, stable: bool = True) -> Array:
    if x.dtype != np.int32 or axis != -1 or x.shape[-1] >= 2**32:
        return np.argsort(x, axis, stable=stable)
    # Sorting each key with its place in the low bits is about twice as fast, and stable.
    packed = np.left_shift(x, 32, dtype=np.int64)
    packed |= np.arange(x.shape[-1])
    packed.sort()
    packed &= 2**32 - 1
    return packed


def _take(x: Array, places: Array, axis: int = 0) -> Array:
    if x.flags.c_contiguous:
        return x.take(places, axis)
    return x[(*(slice(None),) * (axis % x.ndim), places)]  # `take` would first copy all of x.


def _take_along_axis(x: Array, places: Array, axis: int = -1) -> Array:
    if axis != -1 or x.shape != places.shape or x.size == 0:
        return np.take_along_axis(x, places, axis)
    starts = np.arange(0, x.size, x.shape[-1]).reshape(*x.shape[:-1], 1)
    return x.take(places + starts)  # A flat `take` is several times faster.


class NumPy(Library):
    classes = (np.ndarray, np.generic)
    xp = Namespace(
        np,
        argsort=_argsort,
        take_along_axis=_take_along_axis,
        take=_take,
        astype=lambda x, dtype, copy=True: x.astype(dtype, copy=copy),  # NumPy's refuses scalars.
    )

    def device(self, x: Array) -> None:
        return None

    def default_float(self, x: Array) -> Any:
        return np.float64

    def widest_float(self, x: Array) -> Any:
        return np.float64

    def itemsize(self, x: Array) -> int:
        return int(x.dtype.itemsize)

    def to_host(self, x: Array) -> Any:
        return np.asarray(x)

    def from_host(self, values: Any, like: Array) -> Array:
        return np.array(values)

    def uses_host_memory(self, x: Array) -> bool:
        return True

    def sight(self, arrays: Sequence[Array]) -> Sight:
        return Sight.FREELY

    def read(self, scalar: Array) -> int:
        return int(scalar)

    def block_bytes(self, like: Array) -> int:
        return _CACHE_BYTES


class NumPyControl(Control):
    def branch(self, needed: Array, general: Callable[[], T], quick: Callable[[], T]) -> T:
        return general() if np.count_nonzero(needed) else quick()


class NumPyPasses(Passes):
    has_free_shapes = True
    has_threads = True

    def block_rows(self, arrays: Sequence[Array], least: int) -> int:
        # Larger blocks are a little faster, but must stay a small part of the data.
        cached = _CACHE_BYTES // blocks.row_bytes(arrays)
        n = int(arrays[0].shape[-2])
        if n <= 24 * cached:  # Handing small blocks to threads would cost more than their work.
            return max(least, 8 * cached if n <= 8 * cached else 4 * cached)
        return max(least, cached // 2, min(4 * cached, n // 64))

    def in_turn(
        self, work: Callable[[Any], T], tasks: Sequence[Any], block_bytes: int = 0, most: int = 64
    ) -> Iterator[T]:
        ours = block_bytes <= _THREADED_BYTES or blas_is_held()
        return in_threads(work, tasks, most) if ours else map(work, tasks)

    def map_members(self, function: Callable[..., T], data: Array, *args: object) -> list[T]:
        """Cut a large batch of small problems into slices, and work on those on several threads."""
        if data.ndim == 2:
            return [function(*args)]
        members = 4 * _CACHE_BYTES // max(1, data[:1].nbytes)
        if not 0 < members < data.shape[0]:
            return [function(*args)]

        def work(span: slice) -> T:
            return function(*map_arrays(lambda a: a[span] if a.ndim else a, args))

        return list(in_threads(work, blocks.spans(data.shape[0], members)))

    def tile_side(self, rows: Array) -> int:
        # Long products gain by larger tiles.
        return _TILE_SIDE if rows.shape[-1] < _TILE_SIDE else 2 * _TILE_SIDE

    def compiled_kernel(self, kernel: Kernel, work: float) -> Callable[..., None] | None:
        return by_numba(kernel.loops) if work >= LEAST_KERNEL_WORK else None

    def places_of(self, mask: Array) -> tuple[Array, ...]:
        # This is several times as fast as `nonzero`.
        return np.unravel_index(np.flatnonzero(mask), mask.shape)

    def reduce_mirrored(
        self, function: Callable[[Array, Array], T], combine: Callable[[T, T], T], matrix: Array
    ) -> T:
        pieces = blocks.spans(matrix.shape[-1], _MIRRORED_SIDE)

        def strip(rows: slice) -> T:
            later = pieces[rows.start // _MIRRORED_SIDE :]
            parts = (function(matrix[..., rows, c], matrix[..., c, rows].mT) for c in later)
            return functools.reduce(combine, parts)

        return blocks.fold_pairwise(combine, in_threads(strip, pieces))


class NumPyProducts(Products):
    has_symmetric_product = True

    def row_major(self, x: Array) -> Array:
        return np.ascontiguousarray(x)

    def product(self, a: Array, b: Array) -> Array:
        is_thin = b.shape[-1] <= 4 * b.itemsize  # That is 16 columns in float32, and 32 in float64.
        is_narrow = a.nbytes > (2**18 if is_thin else 2**24) and a.shape[-1] > b.shape[-1]
        # OpenBLAS is faster with the narrow factor on the left.
        return (b.mT @ a.mT).mT if is_narrow else a @ b

    def add_to_diagonal(self, matrix: Array, entries: Array) -> Array:
        np.einsum("...ii->...i", matrix)[...] += entries
        return matrix

    def symmetric_product(self, a: Array, b: Array) -> Array:
        if b.shape[-1] > 4 or a.ndim > 2:
            return (b.mT @ a).mT
        # A matrix product first repacks `a`, which takes longer than a few products with vectors
        # on a strip of it that stays in the cache.
        a = a if a.flags.c_contiguous else a.T
        vectors = np.ascontiguousarray(b.T)[..., None]
        strips = blocks.spans(len(a), 1 + _SHARED_CACHE_BYTES // a[0].nbytes)
        return np.concatenate([a[rows] @ vectors for rows in strips], axis=1)[..., 0].T

    def column_sums(self, x: Array, factor: float) -> Array:
        factors = np.full(x.shape[-2], factor, x.dtype)  # BLAS is several times faster.
        if len(factors) <= 2 * self.group_rows:
            return factors @ x
        if x.nbytes <= _CACHE_BYTES // 4:  # Along a contiguous axis, NumPy adds in a tree.
            return np.multiply(x.mT, factor, order="C").sum(axis=-1)
        return self.cross(factors[:, None], x)[..., 0, :]

    def column_products(self, a: Array, b: Array) -> Array:
        if a.shape[-2] <= 512 or a.itemsize == 8:  # This needs no temporary, and cannot drift.
            return np.einsum("...ij,...ij->...j", a, b)
        return self.column_sums(a * b, 1)

    def sum_of_magnitudes(self, scratch: Array) -> Array:
        return self.column_sums(np.abs(scratch, out=scratch), 1)

    def triangular_factor(self, x: Array) -> Array:
        return np.linalg.qr(x, mode="r")  # This mode halves the work, but is not in the standard.


LIBRARY = NumPy("numpy", control=NumPyControl, passes=NumPyPasses, products=NumPyProducts)
