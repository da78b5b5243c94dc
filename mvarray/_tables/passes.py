"""The passes that multiply standardised rows Z by vectors, and the operator that offers them.

Each pass is a pure function of a `Source` of blocks and of small operands. It runs on the source's
device, and on JAX it is a program of its own. So it does nothing that could be done to its small
operands beforehand, or to its small results afterwards.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

from .._backend import (
    Array,
    Record,
    beside,
    column_products,
    column_sums,
    cross,
    known_true,
    library,
    placed,
    transpose,
)
from .._linalg.elementary import diagonal, zero_unless
from .._linalg.operator import Measurement, Operator

Totals = tuple[Array, ...]

_WIDEST_SHORT_SUM = 128  # `cross` adds up a product with more columns in longer runs.


class Coefficients(NamedTuple):
    """Vectors made ready for a block: its scores are `values @ matrix - shift`."""

    matrix: Array  # (..., side, m): the vectors times the columns' factors
    shift: Array | None  # (..., 1, m): the scores of what the blocks still hold of the mean


@dataclasses.dataclass
class Block:
    """Some rows of Z, which still lack the columns' factors and the roots of their `shares`."""

    values: Array  # (..., rows, side)
    shares: Any  # of the weight: a number, or (..., rows, 1)

    def of_columns(self, columns: slice) -> "Block":
        return Block(self.values[..., columns], self.shares)

    def times(self, coefficients: Coefficients) -> Array:
        """Give the scores (..., rows, m) of these rows, which are not weighted."""
        scores = library(self.values).products.product(self.values, coefficients.matrix)
        if coefficients.shift is not None:
            scores -= coefficients.shift
        return scores

    def covariances_with(self, scores: Array) -> Array:
        """Give these rows' part in the covariances of the columns with centred scores."""
        return cross(self.values, scores * self.shares)

    def covariance_of(self, scores: Array) -> Array:
        """Give these rows' part in the scores' covariance matrix."""
        if isinstance(self.shares, float):
            return cross(scores, scores) * self.shares
        rooted = scores * self.shares**0.5
        return cross(rooted, rooted)

    def variances_of(self, scores: Array) -> Array:
        """Give the diagonal (..., 1, m) of `covariance_of`, which is added up in shorter runs."""
        if isinstance(self.shares, float):
            return column_products(scores, scores)[..., None, :] * self.shares
        return column_products(scores * self.shares, scores)[..., None, :]


Work = Callable[[Block], tuple[Any, Totals]]


@dataclasses.dataclass(frozen=True, eq=False)
class Source(Record):
    """The blocks of Z, with all that makes them, on one device."""

    like: Array

    def sweep(self, work: Work, width: int, *, keeps_rows: bool) -> tuple[Any, Totals]:
        """Call `work` on each block. It multiplies that by about `width` vectors.

        `work` gives rows and totals. The totals are added up, and with `keeps_rows` the rows are
        put one under another.
        """
        raise NotImplementedError


@beside
def _image(source: Source, coefficients: Coefficients) -> Array:
    def of_block(block: Block) -> tuple[None, Totals]:
        return None, (block.covariances_with(block.times(coefficients)),)

    return source.sweep(of_block, coefficients.matrix.shape[-1], keeps_rows=False)[1][0]


@beside
def _measured(
    source: Source, coefficients: Coefficients, imaged: int, scored: int, size: Array | None
) -> tuple[Array | None, Totals]:
    """Give the scores, and beside them their covariance, any variances and any image."""
    width = coefficients.matrix.shape[-1]

    def of_block(block: Block) -> tuple[Array, Totals]:
        scores = block.times(coefficients)
        totals = [block.covariance_of(scores)]
        if width > _WIDEST_SHORT_SUM:
            totals.append(block.variances_of(scores))
        if imaged:
            totals.append(block.covariances_with(scores[..., :imaged]))
        kept = scores[..., :scored]
        return kept if size is None else kept * size, (*totals,)

    return source.sweep(of_block, width, keeps_rows=scored > 0)


@beside
def _rotated_gram(source: Source, rotation: Coefficients, is_centred: bool) -> Array:
    def of_block(block: Block) -> tuple[None, Totals]:
        scores = block.times(rotation)
        return None, (block.covariance_of(scores), column_sums(scores * block.shares)[..., None, :])

    _, (gram, means) = source.sweep(of_block, rotation.matrix.shape[-1], keeps_rows=False)
    # What rounding left of the mean would pass for a component where the rank is lost.
    return gram - transpose(means) * means if is_centred else gram


@beside
def _coefficients(vectors: Array, factors: Array, offset: Array | None) -> Coefficients:
    matrix = library(vectors).products.row_major(vectors * factors[..., None])
    return Coefficients(matrix, None if offset is None else offset[..., None, :] @ matrix)


@beside
def _cleared(total: Array, usable: Array, factors: Array | None) -> Array:
    return zero_unless(usable, total if factors is None else total * factors[..., None])


class OfRows(Operator):
    """A = Z'Z, for a Z whose rows are the source's, less `offset` and times `factors`."""

    def __init__(self, source: Source, factors: Array, offset: Array | None, usable: Array) -> None:
        super().__init__(factors, factors.shape[-1], usable)
        self.source = source
        self.factors = factors  # The factors and the offset have the shape (..., side).
        self.offset = offset

    def coefficients(self, vectors: Array, columns: slice = slice(None)) -> Coefficients:
        """Put vectors on these columns of Z in the form that a pass takes."""
        offset = None if self.offset is None else self.offset[..., columns]
        return _coefficients(vectors, self.factors[..., columns], offset)

    def cleared(self, total: Array, factors: Array = None) -> Array:
        """Put zeros in a pass's total for the batch members that have bad values.

        Its rows are multiplied by any `factors`. It stays where it is.
        """
        if factors is None and known_true(self.usable):
            return total
        return _cleared(total, self.usable, factors)

    def gram_times(self, vectors: Array) -> Array:
        image = _image(self.source, self.coefficients(vectors))
        return self.cleared(placed(image, vectors), self.factors)

    def measure(self, vectors: Array, imaged: int, scored: int, size: Array = None) -> Measurement:
        size = size[..., None] if scored and size is not None else None
        scores, totals = _measured(self.source, self.coefficients(vectors), imaged, scored, size)
        covariance, *others = placed(totals, self.like)
        image = self.cleared(others.pop(), self.factors) if imaged else None
        covariance = self.cleared(covariance)
        variances = self.cleared(others[0])[..., 0, :] if others else diagonal(covariance)
        return Measurement(covariance, variances, image, scores)

    def rotated_gram(self, rotation: Array, is_centred: bool) -> Array:
        """Give (Z rotation)'(Z rotation) for a square rotation, on the rows' device."""
        return self.cleared(_rotated_gram(self.source, self.coefficients(rotation), is_centred))
