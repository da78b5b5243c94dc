"""Weighted rows of data, and products with them that make no centred copy."""

from __future__ import annotations  # nested functions' annotations would slow small calls

import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from .. import _backend as backend
from .._backend import Array, cross, detach, epsilon, namespace
from .elementary import nonzero, promised_accuracy, zero_unless

T = TypeVar("T")


def _rows_for(factor: Array) -> int:
    """Enough rows in a block to pay for reading the other factor of a product."""
    return int(max(32, min(8 * factor.shape[-1], 512)))


def add_each(a: tuple[Array, ...], b: tuple[Array, ...]) -> tuple[Array, ...]:
    return tuple(map(operator.add, a, b))


def _side_by_side(parts: Sequence[Array], dtype: Any) -> Array:
    if len(parts) == 1:
        return backend.cast(parts[0], dtype)
    return namespace(parts[0]).concat([backend.cast(part, dtype) for part in parts], axis=-1)


def _joined(function: Callable[[Array, Array], T], like: Array) -> Callable[..., T]:
    """`function(block, weights)` as a function of the blocks of a table's arrays."""
    return lambda *blocks: function(_side_by_side(blocks[:-1], like.dtype), blocks[-1])


class Table(NamedTuple):
    """Sets of columns side by side, which are joined and made floating one block at a time."""

    like: Array  # a scalar of the library, device and type to compute in
    parts: tuple[Array, ...]  # each (..., n, columns)
    weights: Array | None = None  # (..., n, 1)

    @property
    def shape(self) -> tuple[int, ...]:
        if len(self.parts) == 1:
            return tuple(self.parts[0].shape)
        return (*self.parts[0].shape[:-1], sum(part.shape[-1] for part in self.parts))

    @property
    def is_sparse(self) -> bool:
        return False

    @property
    def is_lazy(self) -> bool:
        return backend.is_lazy(self.parts[0])

    def joined(self, parts: Sequence[Array]) -> Array:
        return _side_by_side(parts, self.like.dtype)

    def reduce(
        self,
        function: Callable[[Array, Array], T],
        combine: Callable[[T, T], T],
        least_rows: int = 1,
    ) -> T:
        arrays = (*self.parts, self.weights)
        return backend.reduce_rows(_joined(function, self.like), combine, arrays, least_rows)

    def map(self, function: Callable[[Array, Array], Array], least_rows: int = 32) -> Array:
        arrays = (*self.parts, self.weights)
        return backend.map_rows(_joined(function, self.like), arrays, least_rows)

    def project(self, mean: Array, mean_error: Array, axes: Array) -> Array:
        """(x - mean - mean_error) @ axes."""
        offset = mean_error[..., None, :] @ axes
        mean = mean[..., None, :]

        def project_block(block: Array, weights: Array | None) -> Array:
            if weights is None or not backend.is_differentiated((block, axes)):
                return backend.product(block - mean, axes) - offset
            # A row of weight 0 may hold NaN, which must not reach the other rows' derivatives.
            xp = namespace(block)
            whole = xp.all(xp.isfinite(block), axis=-1, keepdims=True)
            return xp.where(whole, xp.where(whole, block - mean, 0.0) @ axes - offset, xp.nan)

        return self.map(project_block, _rows_for(axes))

    def standardised(
        self, count: Array, mean: Array, mean_error: Array, factors: Array, usable: Array
    ) -> Standardised:
        return Standardised(self, Centring(count, mean, mean_error, factors), usable)


def deviations(block: Array, weights: Array | None, mean: Array, factors: Array) -> Array:
    """block - mean, cleared of NaN and of wild values in rows of weight 0.

    Their ordinary values stay, so that the derivative in a zero weight is right.
    """
    centred = block - mean[..., None, :]
    if weights is None or backend.surely(weights > 0):
        return centred
    xp = namespace(block)
    tame = xp.abs(centred) * factors < 1 / epsilon(block)
    return xp.where((weights > 0) | tame, centred, 0.0)


class Centring(NamedTuple):
    """The small half of `Standardised`, which is all that a worker needs beside its block."""

    total: Array  # of the weights
    mean: Array
    mean_error: Array  # what rounding took from `mean`; it matters under a large offset
    factors: Array

    def shares(self, weights: Array | None) -> Array:
        return (1.0 if weights is None else weights) / nonzero(self.total)[..., None, None]

    def deviations(self, block: Array, weights: Array | None) -> Array:
        return deviations(block, weights, self.mean, self.factors[..., None, :])

    def rows(self, block: Array, weights: Array | None) -> Array:
        return (self.deviations(block, weights) - self.mean_error[..., None, :]) * self.factors[
            ..., None, :
        ]

    def weighted_rows(self, block: Array, weights: Array | None) -> Array:
        return self.rows(block, weights) * namespace(block).sqrt(self.shares(weights))


class Standardised(NamedTuple):
    """Z = sqrt(weights / count) (x - mean) factors, so that Z'Z is a scaled covariance matrix."""

    table: Table
    centring: Centring
    usable: Array  # batch members with bad values count as zero

    def gram_times(self, vectors: Array, *, centre_first: bool = True) -> Array:
        """Z'Z vectors. Centring inside the products is quicker, and errs by eps `offset_norm`."""
        centring = self.centring
        scaled = vectors * centring.factors[..., None]
        leftover = centring.mean_error if centre_first else centring.mean + centring.mean_error
        offset = leftover[..., None, :] @ scaled

        def product(block: Array, weights: Array | None) -> tuple[Array, ...]:
            rows = centring.deviations(block, weights) if centre_first else block
            image = (backend.product(rows, scaled) - offset) * centring.shares(weights)
            return cross(rows, image), backend.column_sums(image)

        # With nothing to do in the cache, BLAS is best left to thread large blocks itself.
        rows = _rows_for(vectors) if centre_first else 2**24 // vectors.shape[-2]
        total, sums = self.table.reduce(product, add_each, max(rows, 1))
        total = total - leftover[..., :, None] * sums[..., None, :]
        return zero_unless(self.usable, total * centring.factors[..., None])

    def offset_norm(self) -> Array | None:
        """The length of the scaled mean, if it is small enough to be left in the products."""
        weights, xp = self.table.weights, namespace(self.usable)
        if not backend.surely(self.usable) or not (weights is None or backend.surely(weights > 0)):
            return None
        offset = self.centring.mean * self.centring.factors
        norm = xp.sqrt(xp.sum(offset * offset, axis=-1, keepdims=True))
        return (
            norm if backend.surely(100 * epsilon(norm) * norm < promised_accuracy(norm)) else None
        )

    def rotated_gram(self, rotation: Array) -> Array:
        """(Z rotation)'(Z rotation)."""
        centring = self.centring
        scaled = rotation * centring.factors[..., None]
        offset = centring.mean_error[..., None, :] @ scaled

        def product(block: Array, weights: Array | None) -> Array:
            rotated = centring.deviations(block, weights) @ scaled
            rotated -= offset
            if weights is not None:
                rotated *= namespace(block).sqrt(centring.shares(weights))
            return cross(rotated, rotated)

        total = self.table.reduce(product, operator.add, rotation.shape[-1])
        if self.table.weights is None:
            total = total * centring.shares(None)
        return zero_unless(self.usable, total)

    def triangular_factor(self) -> Array:
        """R of Z = QR, from the factors of its blocks."""
        centring, usable = self.centring, self.usable

        def factor(block: Array, weights: Array | None) -> Array:
            return backend.triangular_factor(
                zero_unless(usable, centring.weighted_rows(block, weights))
            )

        def stack(upper: Array, lower: Array) -> Array:
            return backend.triangular_factor(namespace(upper).concat([upper, lower], axis=-2))

        return self.table.reduce(factor, stack, 16 * self.table.shape[-1])

    def whole(self) -> Array:
        """Z itself, as a constant."""
        table, centring = detach((self.table, self.centring))
        return zero_unless(self.usable, backend.in_memory(table.map(centring.weighted_rows)))

    def gram_factors(self) -> tuple[Array, ...]:
        """Two matrices whose product is Z'Z and that are smooth in the data and the weights."""
        rows = zero_unless(self.usable, self.table.map(self.centring.rows))
        shares = zero_unless(self.usable, self.centring.shares(self.table.weights))
        return backend.transpose(rows * shares), rows
