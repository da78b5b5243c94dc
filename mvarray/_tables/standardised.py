"""A table centred, scaled and weighted, as products that make no copy of it."""

from __future__ import annotations  # nested functions' annotations would slow small calls

import dataclasses
import operator
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from .. import _backend as backend
from .._backend import Array, Record, cross, detach, epsilon, library, namespace, surely, transpose
from .._linalg.dense import Wide
from .._linalg.elementary import nonzero, promised_accuracy, scaled_both_ways, zero_unless
from .._linalg.lanczos import Operator
from .column_stats import ColumnStats, add_each, tamed

if TYPE_CHECKING:
    from .table import Table


def rows_for(factor: Array) -> int:
    """Enough rows in a block to pay for reading the other factor of a product."""
    return int(max(32, min(8 * factor.shape[-1], 512)))


class _Recipe(NamedTuple):
    """What turns a block less the mean into rows of Z. It is small enough to send to a worker."""

    divisor: Any  # of the weights
    error: Array  # (..., 1, p)
    factors: Array

    def shares(self, weights: Array | None) -> Any:
        return (1.0 if weights is None else weights) / self.divisor

    def rows(self, block: Array, weights: Array | None) -> Array:
        return (tamed(block, weights, self.factors) - self.error) * self.factors

    def weighted_rows(self, block: Array, weights: Array | None) -> Array:
        if weights is None:
            return (block - self.error) * (self.factors * self.shares(None) ** 0.5)
        return self.rows(block, weights) * self.shares(weights) ** 0.5


@dataclasses.dataclass(frozen=True, eq=False)
class Standardised(Record):
    """Z = sqrt(weights / count) (x - mean) factors, so that Z'Z is a scaled covariance matrix."""

    table: Table
    count: Array
    mean: Array
    mean_error: Array  # what rounding took from `mean`; it matters under a large offset
    factors: Array
    usable: Array  # batch members with bad values count as zero
    gram: Array  # Z'Z, or None where it is not to be formed

    @classmethod
    def of(
        cls, table: Table, stats: ColumnStats, factors: Array, usable: Array, center: bool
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
            error = mean
        gram = None if gram is None else zero_unless(usable, gram)
        return cls(table, stats.total, mean, error, factors, usable, gram)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.table.shape

    @property
    def _recipe(self) -> _Recipe:
        unweighted = self.table.weights is None
        divisor = float(self.shape[-2]) if unweighted else nonzero(self.count)[..., None, None]
        return _Recipe(divisor, self.mean_error[..., None, :], self.factors[..., None, :])

    def gram_times(self, vectors: Array, *, centre_first: bool = True) -> Array:
        """Z'Z vectors. Centring inside the products is quicker, and errs by eps `offset_norm`."""
        recipe = self._recipe
        scaled = vectors * self.factors[..., None]
        leftover = self.mean_error if centre_first else self.mean + self.mean_error
        offset = leftover[..., None, :] @ scaled

        def product(block: Array, weights: Array | None) -> tuple[Array, ...]:
            rows = tamed(block, weights, recipe.factors)
            image = (library(rows).product(rows, scaled) - offset) * recipe.shares(weights)
            return cross(rows, image), backend.column_sums(image)

        if centre_first:
            total, sums = self.table.reduce(product, add_each, self.mean, rows_for(vectors))
        else:
            with self.table.multiplying(vectors.shape[-1]):
                total, sums = self.table.reduce(product, add_each, None, 2 * rows_for(vectors))
        total = total - leftover[..., :, None] * sums[..., None, :]
        return zero_unless(self.usable, total * self.factors[..., None])

    def operator(self, k: int) -> Operator:
        """Z'Z, on constants, for finding k eigenpairs."""
        z = detach(self)
        *batch, _, p = self.shape
        narrow = self.table.narrow_width(k)
        exact = Operator(
            z.gram_times,
            (*batch,),
            p,
            z.count,
            is_gram=True,
            narrow=narrow,
        )
        if (offset := z.offset_norm()) is None:
            return exact
        quick = exact._replace(
            multiply=lambda v: z.gram_times(v, centre_first=False), offset=offset
        )
        return exact._replace(quick=quick)

    def offset_norm(self) -> Array | None:
        """The length of the scaled mean, if it is small enough to be left in the products."""
        weights = self.table.weights
        xp = namespace(self.usable)
        if not surely(self.usable) or not (weights is None or surely(weights > 0)):
            return None
        offset = self.mean * self.factors
        norm = xp.sqrt(xp.sum(offset * offset, axis=-1, keepdims=True))
        return norm if surely(100 * epsilon(norm) * norm < promised_accuracy(norm)) else None

    def project(self, axes: Array, variances: Array) -> Array:
        """The centred rows times `axes`, which give these variances in Z's units."""
        n, p = self.shape[-2:]
        norm = self.offset_norm() if n * p > 2**22 else None
        if norm is None or not surely(
            (100 * epsilon(norm) / promised_accuracy(norm) * norm) ** 2 < variances
        ):
            return self.table.project(self.mean, self.mean_error, axes)
        # Centring after the product saves work, where the mean's rounding is lost in the scores.
        axes, product = library(axes).row_major(axes), library(axes).product
        offset = (self.mean + self.mean_error)[..., None, :] @ axes
        with self.table.multiplying(axes.shape[-1]):
            return self.table.map(lambda block, _: product(block, axes) - offset, None, 128)

    def rotated_gram(self, rotation: Array) -> Array:
        """(Z rotation)'(Z rotation)."""
        recipe = self._recipe
        scaled = rotation * self.factors[..., None]
        offset = recipe.error @ scaled

        def product(block: Array, weights: Array | None) -> Array:
            rotated = tamed(block, weights, recipe.factors) @ scaled
            rotated -= offset
            if weights is not None:
                rotated *= recipe.shares(weights) ** 0.5
            return cross(rotated, rotated)

        total = self.table.reduce(product, operator.add, self.mean, rotation.shape[-1])
        return zero_unless(
            self.usable, total / recipe.divisor if self.table.weights is None else total
        )

    def triangular_factor(self) -> Array:
        """R of Z = QR, from the factors of its blocks."""
        recipe = self._recipe
        usable = self.usable
        factor = library(self.mean).triangular_factor
        return self.table.reduce(
            lambda block, weights: factor(
                zero_unless(usable, recipe.weighted_rows(block, weights))
            ),
            lambda upper, lower: factor(namespace(upper).concat([upper, lower], axis=-2)),
            self.mean,
            16 * self.shape[-1],
        )

    def rows(self) -> Array:
        """Z itself."""
        rows = self.table.map(self._recipe.weighted_rows, self.mean, 1)
        return zero_unless(self.usable, library(rows).in_memory(rows))

    def whole(self) -> Array:
        """Z itself, as a constant."""
        return detach(self).rows()

    def by_rows(self) -> Wide:
        whole = self.whole()
        return Wide(
            whole @ transpose(whole), lambda u: transpose(transpose(u) @ whole), lambda: whole
        )

    def gram_factors(self) -> tuple[Array, ...]:
        """Matrices whose product is Z'Z, and that are smooth in the data and the weights."""
        if self.gram is not None:
            return (self.gram,)
        recipe = self._recipe
        weights = self.table.weights
        rows = zero_unless(self.usable, self.table.map(recipe.rows, self.mean))
        shares = recipe.shares(weights)
        return transpose(
            rows * (shares if weights is None else zero_unless(self.usable, shares))
        ), rows
