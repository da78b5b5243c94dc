"""A table centred, scaled and weighted, as products that make no copy of it."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

from .. import _backend as backend
from .. import _costs as costs
from .._backend import (
    Array,
    Record,
    add_each,
    column_products,
    column_sums,
    cross,
    detach,
    epsilon,
    known_true,
    library,
    namespace,
    transpose,
)
from .._linalg import dense
from .._linalg.elementary import promised_accuracy, safe_divisor, scaled_both_ways, zero_unless
from .._linalg.rounding import own_variances
from .column_stats import ColumnStats, without_wild_values
from .measurement import Measurement
from .rows import Rows, rows_for
from .wide import Columns, RowProducts

_BLOCK_ENTRIES = 2**20


class Block(NamedTuple):
    """Some centred rows, `values - offset`, which still lack the columns' factors."""

    values: Array
    offset: Array  # (..., 1, p)
    shares: Any  # of the weight: a number, or (..., rows, 1)

    def of_columns(self, columns: slice) -> "Block":
        return Block(self.values[..., columns], self.offset[..., columns], self.shares)

    def times(self, vectors: Array) -> Array:
        scores = library(vectors).product(self.values, vectors)
        scores -= self.offset @ vectors
        return scores

    def covariances_with(self, scores: Array) -> Array:
        """These rows' part in the covariances of the columns with the scores."""
        weighted = scores * self.shares
        sums = column_sums(weighted)[..., None]
        return transpose(cross(weighted, self.values) - sums * self.offset)

    def covariance_of(self, scores: Array) -> Array:
        """Their part in the scores' covariance matrix."""
        if isinstance(self.shares, float):
            return cross(scores, scores) * self.shares
        rooted = scores * self.shares**0.5
        return cross(rooted, rooted)

    def mean_products(self, a: Array, b: Array) -> Array:
        """Their part in the covariance of each column of scores `a` with the same one of `b`."""
        if isinstance(self.shares, float):
            return column_products(a, b) * self.shares
        return column_products(a * self.shares, b)


class _Weighting(NamedTuple):
    """What turns a block less the mean into rows of Z. It is small enough to send to a worker."""

    divisor: Any  # of the weights
    error: Array  # (..., 1, p)
    factors: Array

    def shares(self, weights: Array | None) -> Any:
        return (1.0 if weights is None else weights) / self.divisor

    def block(self, values: Array, weights: Array | None) -> Block:
        tame = without_wild_values(values, weights, self.factors)
        return Block(tame, self.error, self.shares(weights))

    def rows(self, block: Array, weights: Array | None) -> Array:
        return (without_wild_values(block, weights, self.factors) - self.error) * self.factors

    def weighted_rows(self, block: Array, weights: Array | None) -> Array:
        if weights is None:
            return (block - self.error) * (self.factors * self.shares(None) ** 0.5)
        return self.rows(block, weights) * self.shares(weights) ** 0.5


@dataclasses.dataclass(frozen=True, eq=False)
class Standardised(Record):
    """Z = sqrt(weights / count) (x - mean) factors, so that Z'Z is a scaled covariance matrix."""

    table: Rows
    count: Array
    mean: Array
    mean_error: Array  # what rounding took from `mean`; it matters under a large offset
    factors: Array
    usable: Array  # batch members with bad values count as zero
    gram: Array  # Z'Z, or None where it is not to be formed
    is_centred: bool = dataclasses.field(default=True, metadata=backend.STATIC)

    @classmethod
    def of(
        cls, table: Rows, stats: ColumnStats, factors: Array, usable: Array, center: bool
    ) -> Self:
        mean = stats.mean
        error = stats.mean_error
        gram = None
        if stats.has_products:
            gram = scaled_both_ways(stats.scatter, stats.unit * factors)
        if not center:
            offset = mean * factors
            mean = namespace(mean).zeros_like(mean)
            gram = None if gram is None else gram + offset[..., :, None] * offset[..., None, :]
            error = namespace(mean).zeros_like(mean)
        gram = None if gram is None else zero_unless(usable, gram)
        return cls(table, stats.total, mean, error, factors, usable, gram, center)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.table.shape

    @property
    def _weighting(self) -> _Weighting:
        unweighted = self.table.weights is None
        divisor = float(self.shape[-2]) if unweighted else safe_divisor(self.count)[..., None, None]
        return _Weighting(divisor, self.mean_error[..., None, :], self.factors[..., None, :])

    def over_blocks(
        self,
        function: Callable[[Block], tuple[Array, tuple[Array, ...]]],
        vectors: Array,
        *,
        centre_first: bool = True,
        maps: bool = False,
    ) -> tuple[Array, tuple[Array, ...]]:
        """One pass, for a function that multiplies each block by about as many `vectors`.

        It gives the function's first results one under another if it `maps`, and the sums of its
        others. Centring inside the products saves a copy, but they then round as the mean does.
        """
        weighting = self._weighting
        n, p = self.shape[-2:]
        about = self.mean
        width = vectors.shape[-1]
        rows = max(width, rows_for(vectors))
        if type(n) is int:  # a block takes many small steps, which should not outweigh its products
            rows = max(rows, min(n // 16, _BLOCK_ENTRIES // p, 2048))
        if not centre_first:
            weighting = weighting._replace(error=weighting.error + self.mean[..., None, :])
            about, rows = None, 2 * rows

        def of_block(values: Array, weights: Array | None) -> tuple[Array, tuple[Array, ...]]:
            return function(weighting.block(values, weights))

        with contextlib.nullcontext() if centre_first else self.table.multiplying(width):
            if maps:
                mapped, totals = self.table.map_and_sum(of_block, about, rows)
            else:
                sums = self.table.reduce(lambda *a: of_block(*a)[1], add_each, about, rows)
                mapped, totals = None, sums
        return mapped, tuple(zero_unless(self.usable, total) for total in totals)

    def _gram_times(self, vectors: Array, centre_first: bool) -> Array:
        scaled = library(vectors).row_major(vectors * self.factors[..., None])

        def product(block: Block) -> tuple[None, tuple[Array]]:
            return None, (block.covariances_with(block.times(scaled)),)

        _, (total,) = self.over_blocks(product, vectors, centre_first=centre_first)
        return zero_unless(self.usable, total * self.factors[..., None])

    def gram_times(self, vectors: Array) -> Array:
        """Z'Z vectors."""
        return self._gram_times(vectors, centre_first=True)

    def multiplier(self, *, quick: bool) -> Callable[[Array], Array]:
        """`gram_times`, for many calls. A `quick` one skips the centred copy if that looks safe."""
        centre_first = not quick or self.offset_norm() is None
        return functools.partial(self._gram_times, centre_first=centre_first)

    def can_centre_after(self, vectors: Array, variances: Array) -> bool:
        """Whether the mean's rounding would be lost in the first scores, of these variances."""
        n, p = self.shape[-2:]
        weights = self.table.weights
        if n * p < costs.CENTRING_AFTER_LEAST_ENTRIES or not known_true(self.usable):
            return False
        offsets = own_variances(
            (self.mean * self.factors) ** 2, vectors[..., : variances.shape[-1]]
        )
        is_lost = offsets * (100 * epsilon(vectors) / promised_accuracy(vectors)) ** 2 <= variances
        return known_true(is_lost) and (weights is None or known_true(weights > 0))

    def measure(self, vectors: Array, variances: Array, scored: int, size: Array) -> Measurement:
        """Along vectors of which the first should have these variances.

        The first `scored` columns of the scores are kept, and multiplied by `size`.
        """
        scaled = library(vectors).row_major(vectors * self.factors[..., None])

        def products(block: Block) -> tuple[Array, tuple[Array, ...]]:
            scores = block.times(scaled)
            squares = block.mean_products(scores, scores)[..., None, :]
            return scores[..., :scored] * size[..., None], (block.covariance_of(scores), squares)

        centre_first = not self.can_centre_after(vectors, variances)
        scores, (covariance, squares) = self.over_blocks(
            products, vectors, centre_first=centre_first, maps=scored > 0
        )
        return Measurement(covariance, squares[..., 0, :], scores)

    def offset_norm(self) -> Array | None:
        """The length of the scaled mean, if it is small enough to be left in the products."""
        weights = self.table.weights
        xp = namespace(self.usable)
        if not known_true(self.usable) or not (weights is None or known_true(weights > 0)):
            return None
        offset = self.mean * self.factors
        norm = xp.sqrt(xp.sum(offset * offset, axis=-1, keepdims=True))
        return norm if known_true(100 * epsilon(norm) * norm < promised_accuracy(norm)) else None

    def project(self, axes: Array, variances: Array, divisors: Array) -> Array:
        """The centred rows over `divisors`, times `axes`, which give Z these variances."""
        scaled = axes / divisors[..., None]
        if self.table.is_sparse or not self.can_centre_after(axes, variances):
            return self.table.project(self.mean, self.mean_error, scaled)
        scaled = library(axes).row_major(scaled)
        offset = (self.mean + self.mean_error)[..., None, :]
        with self.table.multiplying(axes.shape[-1]):
            return self.table.map(lambda rows, _: Block(rows, offset, 1.0).times(scaled), None, 128)

    def rotated_gram(self, rotation: Array) -> Array:
        """(Z rotation)'(Z rotation)."""
        scaled = rotation * self.factors[..., None]

        def products(block: Block) -> tuple[None, tuple[Array, ...]]:
            scores = block.times(scaled)
            means = column_sums(scores * block.shares)[..., None, :]
            return None, (block.covariance_of(scores), means)

        _, (gram, means) = self.over_blocks(products, rotation)
        # What rounding left of the mean would pass for a component where the rank is lost.
        return gram - transpose(means) * means if self.is_centred else gram

    def triangular_factor(self) -> Array:
        """R of Z = QR, from the factors of its blocks."""
        weighting = self._weighting
        usable = self.usable
        factor = dense.triangular_factor
        return self.table.reduce(
            lambda block, weights: factor(
                zero_unless(usable, weighting.weighted_rows(block, weights))
            ),
            lambda upper, lower: factor(namespace(upper).concat([upper, lower], axis=-2)),
            self.mean,
            16 * self.shape[-1],
        )

    def rows(self) -> Array:
        """Z itself."""
        rows = self.table.map(self._weighting.weighted_rows, self.mean, 1)
        return zero_unless(self.usable, library(rows).in_memory(rows))

    def whole(self) -> Array:
        """Z itself, as a constant."""
        return detach(self).rows()

    def columns(self) -> Columns:
        """Z', for wide data. Chunks are first brought into memory."""
        xp = namespace(self.mean)
        table = self.table
        (values,) = table.parts
        if not table.is_in_memory:
            values = table.map(lambda block, _: block, None, 1)
            values = library(values).in_memory(values)
        shares = self._weighting.shares(table.weights)
        roots = xp.sqrt(backend.zeros((*self.shape[:-1], 1), self.mean) + shares)
        return Columns(
            values=transpose(values),
            mean=self.mean[..., None],
            mean_error=self.mean_error[..., None],
            factors=zero_unless(self.usable, self.factors[..., None]),
            roots=zero_unless(self.usable, roots),
        )

    def row_products(self) -> RowProducts:
        columns = self.columns()
        return RowProducts(columns.gram(), columns.measure)

    def gram_factors(self) -> tuple[Array, ...]:
        """Matrices whose product is Z'Z, and that are smooth in the data and the weights."""
        if self.gram is not None:
            return (self.gram,)
        weighting = self._weighting
        weights = self.table.weights
        rows = zero_unless(self.usable, self.table.map(weighting.rows, self.mean))
        shares = weighting.shares(weights)
        return transpose(
            rows * (shares if weights is None else zero_unless(self.usable, shares))
        ), rows
