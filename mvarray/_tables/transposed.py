"""Wide data turned over. The rows of Z' are the columns of Z, and are read a block at a time."""

import dataclasses
from typing import Any

from .._backend import (
    Array,
    add_each,
    beside,
    cast,
    cross,
    is_for_host,
    library,
    namespace,
    placed,
    transpose,
)
from .._linalg.elementary import safe_divisor, scaled_both_ways
from .passes import Block, OfRows, Source, Totals, Work
from .rows import rows_for, rows_for_gram

_EXACT_COLUMNS = 8192  # So many products of whole numbers up to 45 add up exactly in float32.
LARGEST_EXACT = 45


@dataclasses.dataclass(frozen=True, eq=False)
class CentredColumns(Source):
    """The rows of Z', which are scales (values' - mean - mean_error) but for Z's weights."""

    values: Array  # (..., n, p), in the type that they are stored in
    mean: Array  # each (..., p)
    mean_error: Array
    scales: Array
    is_live: Array | None  # (..., 1, n). A row that takes no part may hold NaN.

    def _arrays(self) -> tuple[Array, ...]:
        vectors = self.mean, self.mean_error, self.scales
        return transpose(self.values), *(vector[..., None] for vector in vectors)

    def _block(self, values: Array, mean: Array, mean_error: Array, scales: Array) -> Block:
        is_floating = values.dtype == mean.dtype
        block = values - mean if is_floating else cast(values, mean.dtype)
        if not is_floating:  # The cast has made a copy already.
            block -= mean
        block -= mean_error
        block *= scales
        if self.is_live is not None:
            block = namespace(block).where(self.is_live, block, 0.0)
        return Block(block, 1.0)

    def _summed(self, work: Work, least_rows: int) -> Totals:
        lib, arrays = library(self.like), self._arrays()
        rows = lib.passes.block_rows(arrays, least_rows)
        return lib.passes.reduce_rows(lambda *a: work(self._block(*a))[1], add_each, arrays, rows)

    def sweep(self, work: Work, width: int, *, keeps_rows: bool) -> tuple[Array | None, Totals]:
        if not keeps_rows:
            return None, self._summed(work, 2 * rows_for(width))
        lib, arrays = library(self.like), self._arrays()
        rows = lib.passes.block_rows(arrays, 2 * rows_for(width))
        return lib.passes.map_and_sum_rows(lambda *a: work(self._block(*a)), arrays, rows)

    @beside
    def gram(self) -> Array:
        n, p = self.values.shape[-2:]
        (total,) = self._summed(
            lambda block: (None, (cross(block.values, block.values),)), rows_for_gram(p, n)
        )
        return total

    @beside
    def float32_gram(self) -> Array:
        """Form `gram` at twice the speed, for centred and unweighted small whole numbers.

        Unscaled columns are shifted by whole numbers, which leaves their products exact. The rest
        of the mean comes out afterwards, in float64.
        """
        xp = namespace(self.mean)
        n, p = self.values.shape[-2:]
        values, mean, _, scales = self._arrays()
        largest = xp.max(scales, axis=-2, keepdims=True)
        relative = scales / safe_divisor(largest)
        is_unscaled = xp.all(relative == 1, axis=-2, keepdims=True)
        shift = xp.where(is_unscaled, xp.round(mean), mean)

        def product(values: Array, shift: Array, relative: Array) -> tuple[Array]:
            block = cast(values, xp.float32)
            block -= shift
            block *= relative
            return (cast(cross(block, block), mean.dtype),)

        arrays = values, cast(shift, xp.float32), cast(relative, xp.float32)
        columns = min(_EXACT_COLUMNS, max(n, p // 4))
        (total,) = library(shift).passes.reduce_rows(product, add_each, arrays, columns)
        total -= xp.mean(total, axis=-1, keepdims=True)
        total -= xp.mean(total, axis=-2, keepdims=True)
        total *= largest**2
        return total


class Transposed(OfRows):
    """The operator ZZ'. Its vectors u have an entry for each row, and their scores are Z'u."""

    has_cheap_images = True  # Most of a pass's time goes to making its blocks.
    is_rough = False
    cancelled: Any = 0.0  # for each row, the rounding of what its sums lost by a subtraction

    source: Any

    def roughly(self) -> "Transposed":
        """Give the same operator, with a `gram` that is formed in float32."""
        rough = Transposed(self.source, self.factors, None, self.usable)
        rough.is_rough = True
        return rough

    def _formed(self) -> Array:
        total = self.source.float32_gram() if self.is_rough else self.source.gram()
        total = placed(total, self.like) if is_for_host(total) else total
        return self.cleared(beside(scaled_both_ways)(total, self.factors))
