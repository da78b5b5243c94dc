"""A sparse matrix as a table. Its mean is subtracted inside each product."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from .. import _backend as backend
from .. import _costs as costs
from .._backend import (
    Array,
    add_each,
    beside,
    cast,
    fold_pairwise,
    library,
    namespace,
    replace,
)
from .._backend.blocks import scattered_rows
from .._backend.sparse import Panel, sparse_library
from .._linalg.elementary import safe_divisor, unit_for
from . import first_pass, thin_columns
from .column_stats import ColumnStats
from .sparse_standardised import SparseStandardised
from .standardised import Standardised
from .table import Table

T = TypeVar("T")


class _Centred(NamedTuple):
    """x - mean = stored - offset, with a sparse `stored`.

    Subtracting inside a product cancels badly when a mean is large beside its deviation. That
    happens only in a nearly full column, so those columns are centred in place, gaps filled.
    """

    panels: list[Panel]
    offset: Array


@dataclasses.dataclass(frozen=True, eq=False)
class SparseTable(Table):
    """A table whose one part is a CSR matrix. A pass makes a small block of it dense at a time."""

    is_sparse = True

    @classmethod
    def of(cls, like: Array, matrix: Any, weights: Array | None) -> "SparseTable":
        return cls(like, (sparse_library(matrix).compressed_rows(matrix, like.dtype),), weights)

    def _in_blocks(
        self, function: Callable[[Array, Array], T], about: Array, least_rows: int
    ) -> Iterator[T]:
        sparse = sparse_library(self.parts[0])
        n, p = self.shape
        size = max(min(least_rows, 1 + 2**23 // p), library(self.like).block_bytes(self.like) // p)

        def of_rows(rows: slice) -> T:
            block = sparse.rows_of(self.parts[0], rows).toarray()
            if about is not None:
                block -= about
            return function(block, None if self.weights is None else self.weights[rows])

        return sparse.in_threads(of_rows, backend.spans(n, size) or [slice(0, 0)], self.like)

    def reduce(
        self,
        function: Callable[[Array, Array], T],
        combine: Callable[[T, T], T],
        about: Array = None,
        least_rows: int = 1,
    ) -> T:
        return fold_pairwise(combine, self._in_blocks(function, about, least_rows))

    def map(
        self, function: Callable[[Array, Array], Array], about: Array = None, least_rows: int = 32
    ) -> Array:
        return namespace(self.like).concat([*self._in_blocks(function, about, least_rows)], axis=0)

    def each_panel(self, function: Callable[[Any], T], panels: Any = None) -> Iterator[T]:
        sparse = sparse_library(self.parts[0])
        return sparse.in_threads(function, panels or sparse.panels(self.parts[0]), self.like)

    def _column_totals(self, terms: Callable[..., tuple[Array, ...]], panels: Any = None) -> Any:
        """Add up `terms(columns, values, shares)` over the stored entries that count."""
        sparse = sparse_library(self.parts[0])
        p = self.shape[1]

        def of_panel(panel: Panel) -> tuple[Array, ...]:
            columns, *rest = self._live_entries(panel)
            return tuple(sparse.sum_by_column(columns, t, p) for t in terms(columns, *rest))

        return fold_pairwise(add_each, self.each_panel(of_panel, panels))

    def _live_entries(self, panel: Panel) -> tuple[Array, Array, Array]:
        xp = namespace(self.like)
        matrix = panel.matrix
        if self.weights is None:
            share = backend.full((), 1 / self.shape[0], self.like, xp.float64)
            return matrix.indices, matrix.data, xp.broadcast_to(share, matrix.data.shape)
        weights = cast(self.weights[:, 0], xp.float64)
        shares = (weights[panel.rows] / xp.sum(weights))[panel.entries()[0]]
        live = shares > 0
        return matrix.indices[live], matrix.data[live], shares[live]

    def _extremes(self) -> tuple[Array, Array]:
        xp = namespace(self.like)
        n, p = self.shape
        sparse = sparse_library(self.parts[0])

        def of_panel(panel: Panel) -> tuple[Array, ...]:
            columns, values, _ = self._live_entries(panel)
            stored = sparse.sum_by_column(columns, xp.ones_like(values), p)
            return *sparse.extremes_by_column(columns, values, p), stored

        low, high, stored = fold_pairwise(first_pass.widest, self.each_panel(of_panel))
        gaps = stored < (n if self.weights is None else xp.sum(self.weights > 0))
        return xp.where(gaps & (low > 0), 0.0, low), xp.where(gaps & (high < 0), 0.0, high)

    def sample(self, count: int) -> tuple[Array, Array | None]:
        n = self.shape[0]
        places = backend.index_array(scattered_rows(n, min(n, count)), self.like)
        return self.parts[0][places].toarray(), None if self.weights is None else self.weights[
            places
        ]

    def ranges(self) -> Array:
        low, high = self._extremes()
        return high - low

    def stats(self, products: bool) -> ColumnStats:
        """Measure the columns. Thin ones are left sparse, where that is quicker."""
        if self.shape[0] and not products:
            return self.small(replace(self, is_hosted=False)._stats_of_entries())
        split = thin_columns.split_of(self.parts[0]) if products else None
        if split is None:
            return super().stats(products)
        totals = first_pass.total_weight(self)
        xp = namespace(totals[0])
        is_thin = self.small(split.places) < split.thin
        shift = xp.where(is_thin, 0.0, first_pass.sampled_origin(self)[0])
        sums = self._sums_by_thin_columns(split, shift, totals[0])
        stats, is_sound = first_pass.from_sums(self, totals, (shift, xp.ones_like(shift)), *sums)
        return stats if is_sound else first_pass.careful_stats(self, products)

    @beside
    def _sums_by_thin_columns(
        self, split: thin_columns.ColumnSplit, shift: Array, total: Array
    ) -> tuple[Array, Array]:
        shares = None if self.weights is None else self.weights / safe_divisor(total)
        return thin_columns.sums(self.parts[0], split, shift, shares)

    def _stats_of_entries(self) -> ColumnStats:
        """Give the means and squares, from the stored entries alone."""
        xp = namespace(self.like)
        dtype = self.like.dtype
        totals = first_pass.total_weight(self)
        low, high = self._extremes()
        mean, filled = self._column_totals(lambda _, values, shares: (shares * values, shares))
        shift = xp.where(low <= high, cast(xp.minimum(xp.maximum(mean, low), high), dtype), 0.0)
        unit = unit_for(high / 2 - low / 2)
        panels, offset = self.centred(shift, filled, clear_dead_rows=False)

        def terms(columns: Array, values: Array, shares: Array) -> tuple[Array, ...]:
            z = (cast(values, xp.float64) - offset[columns]) / unit[columns]
            return shares, shares * z, shares * z * z

        stored, first, second = self._column_totals(terms, panels)
        gap = -offset / unit  # Each unstored zero deviates by this much.
        first = first + (1 - stored) * gap
        second = second + (1 - stored) * gap * gap
        error = cast(first * unit, dtype)
        scatter = cast(second - first * first, dtype)
        return ColumnStats(*totals, shift, error, unit, scatter, self.like)

    def centred(self, mean: Array, filled: Array = None, *, clear_dead_rows: bool) -> _Centred:
        xp = namespace(mean)
        sparse = sparse_library(self.parts[0])
        if filled is None:
            (filled,) = self._column_totals(lambda _, __, shares: (shares,))
        shift = xp.where(filled > 0.9, mean, 0.0)
        shifted = xp.nonzero(shift)[0]

        def prepare(panel: Panel) -> Panel:
            matrix = panel.matrix
            if clear_dead_rows and self.weights is not None:
                live = self.weights[panel.rows, 0][panel.entries()[0]] > 0
                matrix = sparse.with_values(matrix, xp.where(live, matrix.data, 0.0))
            if shifted.size:
                matrix = sparse.shift_columns(matrix, shifted, shift[shifted])
            return Panel(panel.rows, matrix)

        return _Centred(list(self.each_panel(prepare)), mean - shift)

    @beside
    def project(self, mean: Array, mean_error: Array, axes: Array) -> Array:
        if self.shape[0] == 0:
            return backend.zeros((0, axes.shape[-1]), axes)
        panels, offset = self.centred(mean, clear_dead_rows=False)
        axes, offset = library(axes).products.row_major(axes), (offset + mean_error) @ axes
        pieces = self.each_panel(lambda panel: panel.matrix @ axes - offset, panels)
        return namespace(axes).concat(list(pieces), axis=0)

    def standardised(
        self, stats: ColumnStats, factors: Array, usable: Array, center: bool = True
    ) -> Standardised:
        return SparseStandardised(self, stats, factors, usable, center)

    def product_cost(self, width: int) -> float:
        return float(self.parts[0].nnz * (costs.SPARSE_READ + costs.SPARSE_PER_VECTOR * width))

    def narrow_width(self, k: int) -> int:
        if k >= costs.SPARSE_MANY:
            return costs.SPARSE_WIDTH_FOR_MANY
        return costs.SPARSE_WIDTH if library(self.like).uses_host_memory(self.like) else 0

    def gram_cost(self) -> float:
        n, p = self.shape
        if n < p:
            return float(costs.SPARSE_ROW_PRODUCT * (self.parts[0].nnz ** 2 / p + n * n))
        return super().gram_cost() + costs.SPARSE_TO_DENSE * n * p
