"""A table centred, scaled and weighted, as an operator that makes no copy of it."""

import dataclasses
import functools
from typing import Any, NamedTuple, Self

from .._backend import (
    Array,
    add_each,
    beside,
    detach,
    is_differentiated,
    known_true,
    library,
    namespace,
    placed,
    transpose,
    zeros,
)
from .._linalg import dense, refinement
from .._linalg.elementary import safe_divisor, scaled_both_ways, zero_unless
from .column_stats import ColumnStats, without_wild_values
from .passes import Block, OfRows, Source, Totals, Work
from .rows import Rows, rows_for
from .transposed import CentredColumns, Transposed

_BLOCK_ENTRIES = 2**20
_BLOCK_ROWS = 2048


class Weighting(NamedTuple):
    """What turns a block less the mean into rows of Z. It is small enough to send to a worker."""

    divisor: Any  # of the weights
    error: Array  # (..., 1, p)
    factors: Array
    usable: Array

    def rows(self, block: Array, weights: Array | None) -> Array:
        rows = (without_wild_values(block, weights, self.factors) - self.error) * self.factors
        return zero_unless(self.usable, rows)

    def weighted_rows(self, block: Array, weights: Array | None) -> Array:
        shares = shares_of(weights, self.divisor)
        if weights is None:
            return zero_unless(self.usable, (block - self.error) * (self.factors * shares**0.5))
        return self.rows(block, weights) * zero_unless(self.usable, shares) ** 0.5


def shares_of(weights: Array | None, divisor: Any) -> Any:
    return (1.0 if weights is None else weights) / divisor


@dataclasses.dataclass(frozen=True, eq=False)
class CentredRows(Source):
    table: Rows
    mean: Array
    divisor: Any  # of the weights: the number of rows, or (..., 1, 1)
    factors: Array | None  # (..., 1, p): by which a value in a row of weight 0 is seen to be wild

    def sweep(self, work: Work, width: int, *, keeps_rows: bool) -> tuple[Any, Totals]:
        divisor, factors = self.divisor, self.factors  # A worker must not be sent the table.
        n, p = self.table.shape[-2:]
        rows = max(width, rows_for(width))
        if type(n) is int:  # A block takes many small steps, which must not outweigh its products.
            rows = max(rows, min(n // 8, _BLOCK_ENTRIES // p, _BLOCK_ROWS))

        def of_block(values: Array, weights: Array | None) -> tuple[Any, Totals]:
            values = without_wild_values(values, weights, factors)
            return work(Block(values, shares_of(weights, divisor)))

        if keeps_rows:
            return self.table.map_and_sum(of_block, self.mean, rows)
        return None, self.table.reduce(lambda *a: of_block(*a)[1], add_each, self.mean, rows)


class Standardised(OfRows):
    """Z = sqrt(weights / count) (x - mean) factors, so that Z'Z is a scaled covariance matrix."""

    def __init__(
        self, table: Rows, stats: ColumnStats, factors: Array, usable: Array, center: bool
    ) -> None:
        xp = namespace(stats.mean)
        self.table: Any = table
        self.stats = stats
        self.is_centred = center
        self.count = stats.total
        self.mean = stats.mean if center else xp.zeros_like(stats.mean)
        # What rounding took from the mean matters under a large offset.
        self.mean_error = stats.mean_error if center else xp.zeros_like(stats.mean)
        has_weights = table.weights is not None
        self.divisor = (
            safe_divisor(self.count)[..., None, None] if has_weights else float(self.shape[-2])
        )
        small = self.mean, self.divisor, factors[..., None, :] if has_weights else None
        source = CentredRows(table.like, table, *placed(small, table.like))
        super().__init__(source, factors, self.mean_error, usable)
        if stats.has_products:
            self.gram = self._scaled(stats)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.table.shape)

    @property
    def is_differentiated(self) -> bool:
        return is_differentiated((self.table, self.stats, self.factors))

    def detached(self) -> Self:
        """Give the same operator as a constant."""
        if not self.is_differentiated:
            return self
        constants = detach((self.table, self.stats, self.factors))
        return type(self)(*constants, self.usable, self.is_centred)

    def _scaled(self, stats: ColumnStats) -> Array:
        offset = None if self.is_centred else stats.mean * self.factors
        return self.cleared(_gram(stats.scatter, stats.unit * self.factors, offset))

    def _formed(self) -> Array:
        return self._scaled(self.table.stats(products=True))

    def narrow_width(self, k: int) -> int:
        return int(self.table.narrow_width(k))

    @property
    def most_roundings(self) -> int:
        n, p = self.shape[-2:]
        return library(self.table.like).products.longest_sum(n, p) + p + 8

    def row_factors(self) -> Array:
        """Give the root (..., n) of each row's share of the weight."""
        table = self.table
        weights = table.small(table.weights)
        shares = zeros((*self.shape[:-1], 1), self.like) + shares_of(weights, self.divisor)
        return zero_unless(self.usable, namespace(shares).sqrt(shares))[..., 0]

    @functools.cached_property
    def T(self) -> Transposed:
        """The operator ZZ', by which wide data is tall data turned over.

        Chunks are first brought into memory.
        """
        table = self.table
        (values,) = table.parts
        if not table.is_in_memory:
            values = table.map(lambda block, _: block, None, 1)
            values = library(values).in_memory(values)
        roots = self.row_factors()
        is_live = None if known_true(roots > 0) else roots[..., None, :] > 0
        small = placed((self.mean, self.mean_error, self.factors, is_live), table.like)
        return Transposed(CentredColumns(table.like, values, *small), roots, None, self.usable)

    def times(self, vectors: Array) -> Array:
        """Multiply the centred rows by vectors (..., p, k) that hold the columns' factors."""
        return self.table.project(self.mean, self.mean_error, vectors)

    def root(self) -> Array:
        """Give R with R'R = Z'Z, as accurate as QR gives. Wide data is its own root.

        For tall data, a second pass over the rows finds it from the rough eigenvectors of Z'Z.
        """
        if self.shape[-2] < self.side:
            return self.rows()

        def rotated_gram(rotation: Array) -> Array:
            return self.table.square(self.rotated_gram(rotation, self.is_centred))

        return refinement.accurate_root(self.gram, rotated_gram)

    @property
    def _weighting(self) -> Weighting:
        error, factors = self.mean_error[..., None, :], self.factors[..., None, :]
        return Weighting(self.divisor, error, factors, self.usable)

    def triangular_factor(self) -> Array:
        """Give R of Z = QR, from the factors of its blocks."""
        return self.table.square(_triangular_factor(self.table, self.mean, self._weighting))

    def rows(self) -> Array:
        """Give Z itself, (..., n, p), on the rows' device."""
        return _rows(self.table, self.mean, self._weighting)

    def gram_factors(self) -> tuple[Array, ...]:
        """Give matrices whose product is Z'Z, and that are smooth in the data and the weights."""
        if self.stats.has_products:
            return (self.gram,)
        weights = self.table.weights
        rows = self.table.map(self._weighting.rows, self.mean)
        shares = shares_of(weights, self.divisor)
        shares = shares if weights is None else zero_unless(self.usable, shares)
        return transpose(rows * shares), rows


@beside
def _gram(scatter: Array, factors: Array, offset: Array | None) -> Array:
    gram = scaled_both_ways(scatter, factors)
    return gram if offset is None else gram + offset[..., :, None] * offset[..., None, :]


@beside
def _triangular_factor(table: Rows, mean: Array, weighting: Weighting) -> Array:
    def of_block(block: Array, weights: Array | None) -> Array:
        return dense.triangular_factor(weighting.weighted_rows(block, weights))

    def joined(upper: Array, lower: Array) -> Array:
        return dense.triangular_factor(namespace(upper).concat([upper, lower], axis=-2))

    return table.reduce(of_block, joined, mean, 16 * table.shape[-1])


@beside
def _rows(table: Rows, mean: Array, weighting: Weighting) -> Array:
    rows = table.map(weighting.weighted_rows, mean, 1)
    return library(rows).in_memory(rows)
