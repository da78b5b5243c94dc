"""A table centred, scaled and weighted, as products that make no copy of it."""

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
from .._linalg.lanczos import Operator
from .column_stats import ColumnStats, without_wild_values
from .rows import Rows, rows_for


class RowProducts(NamedTuple):
    """ZZ' for a wide Z, and products with Z itself, as constants."""

    gram: Array
    times: Callable[[Array], Array]
    transposed_times: Callable[[Array], Array]
    whole: Callable[[], Array]
    cancelled: Array = None  # as in `cross_product.Product`


class _Weighting(NamedTuple):
    """What turns a block less the mean into rows of Z. It is small enough to send to a worker."""

    divisor: Any  # of the weights
    error: Array  # (..., 1, p)
    factors: Array

    def shares(self, weights: Array | None) -> Any:
        return (1.0 if weights is None else weights) / self.divisor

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

    @classmethod
    def of(
        cls, table: Rows, stats: ColumnStats, factors: Array, usable: Array, center: bool
    ) -> Self:
        mean = stats.mean
        error = stats.mean_error
        gram = None
        if stats.has_products:
            units = stats.unit if factors is None else stats.unit * factors
            gram = scaled_both_ways(stats.scatter, units)
        if factors is None:
            factors = namespace(mean).ones_like(mean)
        if not center:
            offset = mean * factors
            mean = namespace(mean).zeros_like(mean)
            gram = None if gram is None else gram + offset[..., :, None] * offset[..., None, :]
            error = namespace(mean).zeros_like(mean)
        gram = None if gram is None else zero_unless(usable, gram)
        return cls(table, stats.total, mean, error, factors, usable, gram)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.table.shape

    @property
    def _weighting(self) -> _Weighting:
        unweighted = self.table.weights is None
        divisor = float(self.shape[-2]) if unweighted else safe_divisor(self.count)[..., None, None]
        return _Weighting(divisor, self.mean_error[..., None, :], self.factors[..., None, :])

    def gram_times(self, vectors: Array, *, centre_first: bool = True) -> Array:
        """Z'Z vectors. Centring inside the products is quicker, and errs by eps `offset_norm`."""
        weighting = self._weighting
        scaled = vectors * self.factors[..., None]
        leftover = self.mean_error if centre_first else self.mean + self.mean_error
        offset = leftover[..., None, :] @ scaled

        def product(block: Array, weights: Array | None) -> tuple[Array, ...]:
            rows = without_wild_values(block, weights, weighting.factors)
            image = (library(rows).product(rows, scaled) - offset) * weighting.shares(weights)
            return cross(rows, image), backend.column_sums(image)

        if centre_first:
            total, sums = self.table.reduce(product, add_each, self.mean, rows_for(vectors))
        else:
            with self.table.multiplying(vectors.shape[-1]):
                total, sums = self.table.reduce(product, add_each, None, 2 * rows_for(vectors))
        total = total - leftover[..., :, None] * sums[..., None, :]
        return zero_unless(self.usable, total * self.factors[..., None])

    def operator(self, narrow: int) -> Operator:
        """Z'Z, for Lanczos, which first tries blocks of the width `narrow`."""
        *batch, _, p = self.shape
        exact = Operator(self.gram_times, (*batch,), p, self.count, is_gram=True, narrow=narrow)
        offset = self.offset_norm()
        if offset is None:
            return exact
        multiply = functools.partial(self.gram_times, centre_first=False)
        return exact._replace(quick=exact._replace(multiply=multiply, offset=offset))

    def offset_norm(self) -> Array | None:
        """The length of the scaled mean, if it is small enough to be left in the products."""
        weights = self.table.weights
        xp = namespace(self.usable)
        if not known_true(self.usable) or not (weights is None or known_true(weights > 0)):
            return None
        offset = self.mean * self.factors
        norm = xp.sqrt(xp.sum(offset * offset, axis=-1, keepdims=True))
        return norm if known_true(100 * epsilon(norm) * norm < promised_accuracy(norm)) else None

    def project(self, axes: Array, variances: Array) -> Array:
        """The centred rows times `axes`, which give these variances in Z's units."""
        n, p = self.shape[-2:]
        norm = self.offset_norm() if n * p > costs.CENTRING_AFTER_LEAST_ENTRIES else None
        if norm is None or not known_true(
            (100 * epsilon(norm) / promised_accuracy(norm) * norm) ** 2 < variances
        ):
            return self.table.project(self.mean, self.mean_error, axes)
        # Centring after the product saves work, where the mean's rounding is lost in the scores.
        axes, product = library(axes).row_major(axes), library(axes).product
        offset = (self.mean + self.mean_error)[..., None, :] @ axes
        with self.table.multiplying(axes.shape[-1]):
            return self.table.map(lambda block, _: product(block, axes) - offset, None, 128)

    def _sum_over_rotated(
        self, rotation: Array, terms: Callable[[Array, Array], tuple[Array, ...]]
    ) -> tuple[Array, ...]:
        """The totals of `terms(block, block @ rotation)` over the blocks of Z, for quadratic terms.

        The block that `terms` gets still lacks the columns' factors.
        """
        weighting = self._weighting
        scaled = rotation * self.factors[..., None]

        def of_block(block: Array, weights: Array | None) -> tuple[Array, ...]:
            block = without_wild_values(block, weights, weighting.factors)
            rotated = block @ scaled
            rotated -= offset
            if weights is None:
                return terms(block, rotated)
            roots = weighting.shares(weights) ** 0.5
            return terms(block * roots, rotated * roots)

        offset = weighting.error @ scaled
        rows = max(rotation.shape[-1], rows_for(rotation))
        totals = self.table.reduce(of_block, add_each, self.mean, rows)
        share = weighting.shares(None) if self.table.weights is None else 1.0
        return tuple(zero_unless(self.usable, total * share) for total in totals)

    def rotated_gram(self, rotation: Array) -> Array:
        """(Z rotation)'(Z rotation)."""
        return self._sum_over_rotated(rotation, lambda _, t: (cross(t, t),))[0]

    def rotated_gram_and_image(self, rotation: Array) -> tuple[Array, Array]:
        """That, and Z'Z rotation, from one pass."""
        gram, image = self._sum_over_rotated(rotation, lambda x, t: (cross(t, t), cross(x, t)))
        return gram, image * self.factors[..., None]

    def variances_along(self, axes: Array) -> Array:
        """The diagonal of `rotated_gram`."""
        (squares,) = self._sum_over_rotated(
            axes, lambda _, t: (backend.column_products(t, t)[..., None, :],)
        )
        return squares[..., 0, :]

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

    def row_products(self) -> RowProducts:
        """For wide data, of which this makes a standardised copy."""
        z = self.whole()
        columns = transpose(z)
        return RowProducts(
            cross(columns, columns),
            lambda v: z @ v,
            lambda u: transpose(transpose(u) @ z),
            lambda: z,
        )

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
