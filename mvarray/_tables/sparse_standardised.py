"""A standardised sparse table and its transpose, as operators. The rows stay sparse."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from .. import _backend as backend
from .._backend import (
    Array,
    add_each,
    cast,
    column_sums,
    fold_pairwise,
    namespace,
    placed,
)
from .._backend.sparse import Panel, sparse_library
from .column_stats import ColumnStats
from .passes import Block, Coefficients, Source, Totals
from .standardised import Standardised, shares_of
from .transposed import Transposed

_TURNED_ROWS = 2**12  # Their scores are dense, and all of them may be larger than the data.


@dataclasses.dataclass
class _SparseBlock(Block):
    offset: Array  # (p, 1): what its values still hold of the mean
    in_float64: Callable[[], Any] | None = None  # the same values

    def covariances_with(self, scores: Array) -> Array:
        # A column's entries are added one by one, so in float64.
        weighted = cast(scores * self.shares, namespace(scores).float64)
        values = self.values if self.in_float64 is None else self.in_float64()
        image = sparse_library(values).transposed_product(values, weighted)
        return image - self.offset * column_sums(weighted)


class _TurnedBlock(_SparseBlock):
    """A block of the table's columns, with an offset for each of them."""

    def times(self, coefficients: Coefficients) -> Array:
        matrix = cast(coefficients.matrix, self.offset.dtype)
        return self.values @ matrix - self.offset * column_sums(matrix)

    def covariances_with(self, scores: Array) -> Array:
        image = sparse_library(self.values).transposed_product(self.values, scores)
        return image - self.offset.T @ scores


def _gathered(results: Any, length: int | None, like: Array) -> tuple[Array | None, Totals]:
    """Gather a sweep's result from what its work gave for each block. It keeps `length` rows."""
    out, start = None, 0

    def totals_of(result: tuple[Array, Totals]) -> Totals:
        nonlocal out, start
        rows, totals = result
        if length is not None:
            out = backend.zeros((length, rows.shape[1]), like) if out is None else out
            out[start : start + rows.shape[0]] = rows
            start += rows.shape[0]
        return totals

    totals = fold_pairwise(add_each, map(totals_of, results))
    return out, backend.cast_floats(totals, like.dtype)


@dataclasses.dataclass(frozen=True, eq=False)
class _SparseRows(Source):
    table: Any
    panels: list[Panel]
    offset: Array  # (p,)
    divisor: Any
    widened: list[Any]  # For each panel, a function that gives it in float64, and casts only once.

    def sweep(self, work: Any, width: int, *, keeps_rows: bool) -> tuple[Any, Totals]:
        weights = self.table.weights

        def of_panel(pair: tuple[Panel, Any]) -> Any:
            panel, in_float64 = pair
            shares = shares_of(None if weights is None else weights[panel.rows], self.divisor)
            return work(_SparseBlock(panel.matrix, shares, self.offset[:, None], in_float64))

        pairs = list(zip(self.panels, self.widened, strict=True))
        length = self.table.shape[0] if keeps_rows else None
        return _gathered(self.table.each_panel(of_panel, pairs), length, self.like)


@dataclasses.dataclass(frozen=True, eq=False)
class _SparseColumns(Source):
    """The rows of Z', which are `scaled_rows`' - offset but for Z's weights. All is in float64."""

    scaled_rows: Any
    offset: Array  # (p, 1)

    def sweep(self, work: Any, width: int, *, keeps_rows: bool) -> tuple[Any, Totals]:
        sparse = sparse_library(self.scaled_rows)
        columns = self.scaled_rows.T.tocsr()

        def of_span(span: slice) -> Any:
            return work(_TurnedBlock(sparse.rows_of(columns, span), 1.0, self.offset[span]))

        spans = backend.spans(columns.shape[0], _TURNED_ROWS)
        length = columns.shape[0] if keeps_rows else None
        return _gathered(sparse.in_threads(of_span, spans, self.like), length, self.like)

    def gram(self) -> Array:
        """Form Z'Z from the stored rows' own products, and three outer products."""
        along = self.scaled_rows @ self.offset
        gram = sparse_library(self.scaled_rows).row_products(self.scaled_rows) - along - along.T
        return cast(gram + self.offset.T @ self.offset, self.like.dtype)


def _in_float64(matrix: Any) -> Any:
    values = cast(matrix.data, namespace(matrix.data).float64)
    return sparse_library(matrix).with_values(matrix, values)


class SparseStandardised(Standardised):
    """A standardised sparse table, whose mean is subtracted inside each product."""

    source: _SparseRows

    def __init__(
        self, table: Any, stats: ColumnStats, factors: Array, usable: Array, center: bool
    ) -> None:
        super().__init__(table, stats, factors, usable, center)
        mean, error, divisor = placed((self.mean, self.mean_error, self.divisor), table.like)
        panels, offset = table.centred(mean, clear_dead_rows=True)
        widened = [
            functools.cache(functools.partial(_in_float64, panel.matrix)) for panel in panels
        ]
        self.source = _SparseRows(table.like, table, panels, offset + error, divisor, widened)
        self.offset = placed(self.source.offset, self.like)

    @functools.cached_property
    def T(self) -> Transposed:
        rows = self.source
        xp = namespace(rows.like)
        sparse = sparse_library(self.table.parts[0])
        stored = sparse.stacked([panel.matrix for panel in rows.panels])
        factors = cast(placed(self.factors, rows.like), xp.float64)
        scaled = sparse.with_values(stored, stored.data * factors[stored.indices])
        columns = _SparseColumns(rows.like, scaled, (rows.offset * factors)[:, None])
        turned = Transposed(columns, self.row_factors(), None, self.usable)
        squared_offset = namespace(self.like).sum((self.offset * self.factors) ** 2)
        turned.cancelled = 256 * 2.0**-52 * squared_offset * turned.factors**2
        return turned
