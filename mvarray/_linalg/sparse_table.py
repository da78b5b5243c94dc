"""A sparse matrix with the products of a `Table`. Its mean is subtracted inside each product."""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Any

from .. import _backend as backend
from .._backend import Array, cast, fold_pairwise, namespace, sparse
from .column_stats import ColumnStats, total_weight, unit_for, widest
from .elementary import nonzero, zero_unless
from .table import Centring, Table, add_each


@dataclasses.dataclass(frozen=True)
class SparseTable:
    like: Array
    matrix: Any  # CSR
    weights: Array | None = None
    is_sparse = True

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.matrix.shape)

    @functools.cached_property
    def panels(self) -> list[sparse.Panel]:
        return sparse.panels(self.matrix)

    def weights_of(self, panel: sparse.Panel) -> Array | None:
        return None if self.weights is None else self.weights[panel.rows]

    def live_entries(self, panel: sparse.Panel) -> tuple[Array, Array, Array]:
        """The columns, values and weights of the stored entries in rows that take part."""
        rows, columns, values = panel.entries()
        if self.weights is None:
            return columns, values, namespace(values).ones_like(values)
        weights = self.weights[panel.rows, 0][rows]
        live = weights > 0
        return columns[live], values[live], weights[live]

    @functools.cached_property
    def exact_total(self) -> Any:
        xp = namespace(self.like)
        return self.shape[0] if self.weights is None else xp.sum(self.weights, dtype=xp.float64)

    def survey(self) -> tuple[Array, ...]:
        """Each column's extremes and mean, and the share of the weight on its unstored zeros."""
        xp, (n, p), exact_total = namespace(self.like), self.shape, self.exact_total
        live_rows = n if self.weights is None else xp.sum(self.weights > 0)

        def of_panel(panel: sparse.Panel) -> tuple[Array, ...]:
            columns, values, weights = self.live_entries(panel)
            shares = cast(weights, xp.float64) / exact_total
            terms = (xp.ones_like(shares), shares, shares * values)
            sums = (sparse.sum_by_column(columns, term, p) for term in terms)
            return *sparse.extremes_by_column(columns, values, p), *sums

        low, high, stored, stored_share, shift = fold_pairwise(
            widest,
            sparse.map_panels(of_panel, self.panels),
        )
        gaps = stored < live_rows
        gap_share = xp.where(gaps, 1 - stored_share, 0.0)
        low, high = xp.where(gaps & (low > 0), 0.0, low), xp.where(gaps & (high < 0), 0.0, high)
        return low, high, cast(xp.minimum(xp.maximum(shift, low), high), self.like.dtype), gap_share

    def column_stats(self) -> ColumnStats:
        xp, p, exact_total = namespace(self.like), self.shape[1], self.exact_total
        total, total_error = total_weight(Table(self.like, (self.matrix,), self.weights))
        low, high, shift, gap_share = self.survey()
        unit = unit_for(high / 2 - low / 2)

        def sums(panel: sparse.Panel) -> tuple[Array, ...]:
            columns, values, weights = self.live_entries(panel)
            z = (cast(values, xp.float64) - shift[columns]) / unit[columns]
            weighted = z * weights / exact_total
            return tuple(sparse.sum_by_column(columns, t, p) for t in (weighted, weighted * z))

        first, second = fold_pairwise(add_each, sparse.map_panels(sums, self.panels))
        gap = xp.where(gap_share != 0, -shift / unit, 0.0)
        first, second = first + gap_share * gap, second + gap_share * gap * gap
        error, scatter = (cast(v, self.like.dtype) for v in (first * unit, second - first * first))
        return ColumnStats(total, total_error, shift, error, unit, scatter, self.like)

    def map(self, function: Callable[[Array, None], Array]) -> Array:
        """A function of dense rows, which sees a small block of them at a time."""
        n, p = self.shape
        blocks = backend.spans(n, max(1, backend.block_bytes(self.like) // p)) or [slice(0, 0)]
        pieces = [function(self.matrix[rows].toarray(), None) for rows in blocks]
        return namespace(self.like).concat(pieces, axis=0)

    def project(self, mean: Array, mean_error: Array, axes: Array) -> Array:
        """(x - mean - mean_error) @ axes."""
        centred = _Centred.of(self, mean, mean_error, clear_dead_rows=False)
        pieces = sparse.map_panels(centred.multiplier(axes), centred.panels)
        return namespace(axes).concat(list(pieces), axis=0)

    def standardised(
        self, count: Array, mean: Array, mean_error: Array, factors: Array, usable: Array
    ) -> "SparseStandardised":
        centred = _Centred.of(self, mean, mean_error, clear_dead_rows=True)
        return SparseStandardised(self, centred, Centring(count, mean, mean_error, factors), usable)


@dataclasses.dataclass(frozen=True)
class _Centred:
    """x - mean = stored - offset, with a sparse `stored`.

    Subtracting inside a product cancels badly when a mean is large beside its deviation. That
    happens only in a nearly full column, so those columns are centred in place, gaps filled.
    """

    panels: list[sparse.Panel]
    offset: Array

    @classmethod
    def of(
        cls, table: SparseTable, mean: Array, mean_error: Array, *, clear_dead_rows: bool
    ) -> "_Centred":
        xp, (n, p) = namespace(mean), table.shape

        def stored_share(panel: sparse.Panel) -> Array:
            columns, _, weights = table.live_entries(panel)
            return sparse.sum_by_column(columns, weights, p)

        total = n if table.weights is None else xp.sum(table.weights)
        filled = fold_pairwise(operator.add, sparse.map_panels(stored_share, table.panels))
        shift = xp.where(filled > 0.9 * total, mean, 0.0)
        shifted = xp.nonzero(shift)[0]

        def prepare(panel: sparse.Panel) -> sparse.Panel:
            weights = table.weights_of(panel)
            if clear_dead_rows and weights is not None and xp.any(weights == 0):
                panel = sparse.without_rows(panel, weights[:, 0] == 0)
            return sparse.shift_columns(panel, shifted, shift[shifted]) if shifted.size else panel

        return cls(list(sparse.map_panels(prepare, table.panels)), (mean - shift) + mean_error)

    def multiplier(self, vectors: Array) -> Callable[[sparse.Panel], Array]:
        vectors, offset = backend.row_major(vectors), self.offset @ vectors
        return lambda panel: panel.matrix @ vectors - offset


@dataclasses.dataclass(frozen=True)
class SparseStandardised:
    """The part of `Standardised` that the Krylov solver needs."""

    table: SparseTable
    centred: _Centred
    centring: Centring
    usable: Array

    def offset_norm(self) -> None:
        """Its products have only one form."""

    def gram_times(self, vectors: Array) -> Array:
        factors = self.centring.factors[:, None]
        multiply = self.centred.multiplier(vectors * factors)
        count = nonzero(self.centring.total)

        def product(panel: sparse.Panel) -> tuple[Array, ...]:
            weights = self.table.weights_of(panel)
            image = multiply(panel) * ((1.0 if weights is None else weights) / count)
            image = cast(image, namespace(image).float64)  # a column's entries are added one by one
            return sparse.transposed_product(panel.matrix, image), backend.column_sums(image)

        total, sums = fold_pairwise(add_each, sparse.map_panels(product, self.centred.panels))
        total = total - self.centred.offset[:, None] * sums
        return zero_unless(self.usable, cast(total * factors, vectors.dtype))
