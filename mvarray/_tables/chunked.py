"""Rows that are not all in memory: in a file, or on a cluster. Each chunk is a table itself."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from .. import _backend as backend
from .._backend import Array, beside, library
from .column_stats import ColumnStats, merge
from .sparse import SparseTable
from .table import Table

T = TypeVar("T")


def table_of(like: Array, parts: Sequence[Array], weights: Array | None = None) -> Table:
    """Make the kind of table that suits these arrays."""
    if any(library(part).is_chunked for part in parts):
        return ChunkedTable(like, tuple(parts), weights)
    if len(parts) == 1 and library(parts[0]).is_sparse:
        return SparseTable.of(like, parts[0], weights)
    return Table(like, tuple(a.toarray() if library(a).is_sparse else a for a in parts), weights)


def _on_chunk(work: Callable[[Table], T], like: Array) -> Callable[..., T]:
    """Wrap some work, so that a chunk is first brought to the device of `like`."""

    def run(*chunks: Array) -> T:
        with library(like).calling(like):
            *parts, weights = (library(a).moved(a, like) for a in chunks)
            return work(table_of(like, parts, weights))

    return run


@dataclasses.dataclass(frozen=True, eq=False)
class ChunkedTable(Table):
    """A function given to a pass may be sent to a worker, so it should not hold the table."""

    is_in_memory = False

    def _chunks(self) -> tuple[Any, tuple[Array, ...]]:
        chunked: Any = max(map(library, self.parts), key=lambda lib: (lib.is_lazy, lib.is_chunked))
        return chunked, (*map(chunked.adopt, self.parts), self.weights)

    def _mapped(self, work: Callable[[Table], Array]) -> Array:
        chunked, arrays = self._chunks()
        return chunked.map_chunks(_on_chunk(work, self.like), arrays)

    def reduce(
        self,
        function: Callable[[Array, Array], T],
        combine: Callable[[T, T], T],
        about: Array = None,
        least_rows: int = 1,
    ) -> T:
        chunked, arrays = self._chunks()
        work = _on_chunk(lambda t: t.reduce(function, combine, about, least_rows), self.like)
        total: T = chunked.reduce_chunks(work, combine, arrays)
        return total

    def map(
        self, function: Callable[[Array, Array], Array], about: Array = None, least_rows: int = 32
    ) -> Array:
        return self._mapped(lambda chunk: chunk.map(function, about, least_rows))

    @beside
    def project(self, mean: Array, mean_error: Array, axes: Array) -> Array:
        return self._mapped(lambda chunk: chunk.project(mean, mean_error, axes))

    def stats(self, products: bool) -> ColumnStats:
        """Measure each chunk by itself, carefully if need be, while it is at hand."""
        chunked, arrays = self._chunks()
        dtype = self.like.dtype

        def of_chunk(*chunks: Array) -> ColumnStats:  # Each chunk is measured on its own device.
            like = backend.zeros((), backend.prototype(chunks[0]), dtype)
            return _on_chunk(lambda chunk: chunk.stats(products), like)(*chunks)

        stats: ColumnStats = chunked.reduce_chunks(of_chunk, merge, arrays)
        small = self.small(stats._replace(scatter=None))
        return small._replace(scatter=(self.square if products else self.small)(stats.scatter))

    def each_set(self) -> list[Table]:
        sets = (table_of(self.like, (part,), self.weights) for part in self._chunks()[1][:-1])
        return [backend.replace(table, is_hosted=self.is_hosted) for table in sets]

    def product_cost(self, width: int) -> float:
        # Each pass over a graph computes it again.
        return math.inf if self.is_lazy else super().product_cost(width)

    def narrow_width(self, k: int) -> int:
        return 0  # Fewer passes are worth more than less arithmetic.
