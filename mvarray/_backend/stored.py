"""Rows that stay on disk until a pass reads them, a chunk at a time."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from . import blocks
from .lookup import LIBRARY_OF, library
from .progress import tracked
from .standard import Library
from .threads import quietly
from .types import Array

T = TypeVar("T")
_MOST_BYTES = 2**28


@dataclasses.dataclass(frozen=True, eq=False)
class Stored:
    read: Callable[[slice], Array]  # these rows, as a NumPy array or a SciPy matrix
    shape: tuple[int, int]
    dtype: Any
    chunk_rows: int = 1  # the file's own unit, which no read should split
    chunk_bytes: int = 2**23
    ndim = 2

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        return self.read(index[-2])[:, index[-1]]


class Chunked(Library):
    is_chunked = True

    def adopt(self, x: Array) -> Array:
        """Put an array that goes with one of this library's in a form that a pass can cut up."""
        return x

    def reduce_chunks(
        self, function: Callable[..., T], combine: Callable[[T, T], T], arrays: Sequence[Array]
    ) -> T:
        """Reduce over blocks of rows, reading each chunk once."""
        return blocks.fold_pairwise(combine, (part for _, part in _each(function, arrays)))

    def map_chunks(self, function: Callable[..., Array], arrays: Sequence[Array]) -> Array:
        out = None
        for span, part in _each(function, arrays):
            if out is None:
                out = np.empty((arrays[0].shape[0], part.shape[-1]), part.dtype)
            out[span] = part
        return out


def _each(function: Callable[..., T], arrays: Sequence[Array]) -> Iterator[tuple[slice, T]]:
    files = [a for a in arrays if type(a) is Stored]
    n, p = arrays[0].shape
    rows = min(a.chunk_bytes for a in files) // blocks.row_bytes(arrays)
    # A block must be long enough to pay for merging p x p sums.
    rows = max(1, rows, min(4 * p, 8 * rows))
    # A file that is chunked by columns has chunks as long as itself, which are read in parts.
    unit = min(max(a.chunk_rows for a in files), max(1, _MOST_BYTES // blocks.row_bytes(arrays)))
    rows += -rows % unit
    chunks = blocks.spans(n, rows) or [slice(0, 0)]
    for span in tracked(chunks, "reading chunks", len(chunks)):
        parts = (a.read(span) if type(a) is Stored else a if a is None else a[span] for a in arrays)
        yield span, quietly(function, *parts)


class _OnDisk(Chunked):
    def prototype(self, x: Stored) -> Array:
        return np.empty(0, x.dtype)

    def in_memory(self, x: Stored) -> Array:
        return x.read(slice(0, x.shape[0]))

    def to_host(self, x: Stored) -> Any:
        whole = self.in_memory(x)
        return library(whole).to_host(whole)


LIBRARY_OF[Stored] = _OnDisk("an array on disk")
