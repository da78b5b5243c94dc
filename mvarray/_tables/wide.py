"""Products with a wide Z, a block of columns at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .. import _backend as backend
from .._backend import Array, add_each, cast, column_products, cross, library, namespace, transpose
from .._linalg.elementary import safe_divisor
from .measurement import Measurement
from .rows import rows_for, rows_for_gram

_EXACT_COLUMNS = 8192  # so many products of whole numbers up to 45 add up exactly in float32
LARGEST_EXACT = 45


class RowProducts(NamedTuple):
    """ZZ', and a pass that measures vectors u on its side. Their "scores" are the axes Z'u."""

    gram: Array
    measure: Callable[[Array, int], Measurement]
    cancelled: Any = 0.0  # for each row, the rounding of what its sums lost by a subtraction


class Columns(NamedTuple):
    """Z' = (values - mean - mean_error) factors roots', with a row for each column of Z."""

    values: Array  # (..., p, n), in the type that they are stored in
    mean: Array  # each (..., p, 1)
    mean_error: Array
    factors: Array
    roots: Array  # (..., n, 1), of each row's share of the weight; 0 throughout an unusable member

    def _pass(self, least: int) -> tuple[tuple[Array, ...], int]:
        arrays = self.values, self.mean, self.mean_error, self.factors
        return arrays, library(self.mean).block_rows(arrays, least)

    def _centred(self, values: Array, mean: Array, mean_error: Array) -> Array:
        is_floating = values.dtype == mean.dtype
        block = values - mean if is_floating else cast(values, mean.dtype)
        if not is_floating:
            block -= mean
        block -= mean_error
        is_live = transpose(self.roots) > 0  # the others may hold NaN
        return block if backend.known_true(is_live) else namespace(mean).where(is_live, block, 0.0)

    def gram(self) -> Array:
        def product(values: Array, mean: Array, mean_error: Array, factors: Array) -> tuple[Array]:
            block = self._centred(values, mean, mean_error)
            block *= factors
            return (cross(block, block),)

        least = rows_for_gram(*self.values.shape[-2:])
        (total,) = library(self.mean).reduce_rows(product, add_each, *self._pass(least))
        return total * self.roots * transpose(self.roots)

    def float32_gram(self) -> Array:
        """The same at twice the speed, for centred and unweighted small whole numbers.

        Unscaled columns are shifted by whole numbers, which leaves their products exact. The rest
        of the mean comes out afterwards, in float64.
        """
        xp = namespace(self.mean)
        largest = xp.max(self.factors, axis=-2, keepdims=True)
        relative = self.factors / safe_divisor(largest)
        is_unscaled = xp.all(relative == 1, axis=-2, keepdims=True)
        shift = xp.where(is_unscaled, xp.round(self.mean), self.mean)

        def product(values: Array, shift: Array, relative: Array) -> tuple[Array]:
            block = cast(values, xp.float32)
            block -= shift
            block *= relative
            return (cast(cross(block, block), self.mean.dtype),)

        arrays = self.values, cast(shift, xp.float32), cast(relative, xp.float32)
        columns = min(_EXACT_COLUMNS, max(self.values.shape[-1], self.values.shape[-2] // 4))
        (total,) = library(shift).reduce_rows(product, add_each, arrays, columns)
        total = total - xp.mean(total, axis=-1, keepdims=True)
        total -= xp.mean(total, axis=-2, keepdims=True)
        total *= (largest * self.roots[..., :1, :]) ** 2
        return total

    def measure(self, vectors: Array, scored: int) -> Measurement:
        lib = library(vectors)
        weighted = lib.row_major(vectors * self.roots)
        has_outside = vectors.shape[-1] < vectors.shape[-2]

        def products(
            values: Array, mean: Array, mean_error: Array, factors: Array
        ) -> tuple[Array, tuple[Array, ...]]:
            block = self._centred(values, mean, mean_error)
            axes = lib.product(block, weighted) * factors
            image = (cross(block, axes * factors),) if has_outside else ()
            return axes[..., :scored], (cross(axes, axes), column_products(axes, axes), *image)

        axes, (covariance, variances, *image) = lib.map_and_sum_rows(
            products, *self._pass(2 * rows_for(vectors))
        )
        return Measurement(covariance, variances, axes, image[0] * self.roots if image else None)
