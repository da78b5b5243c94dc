"""Weighted rows of data, and products with them that make no centred copy."""

import operator
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from .. import _backend as backend
from .._backend import Array, cross, detach, epsilon, namespace
from .elementary import nonzero, zero_unless

T = TypeVar("T")

_PRODUCT_ROWS = 32  # fewer rows than this make a poor matrix product


def add_each(a: tuple[Array, ...], b: tuple[Array, ...]) -> tuple[Array, ...]:
    return tuple(map(operator.add, a, b))


def _joined(function: Callable[[Array, Array], T], like: Array) -> Callable[..., T]:
    """`function(block, weights)` as a function of the blocks of a table's arrays."""
    dtype = like.dtype

    def run(*blocks: Array) -> T:
        parts = [backend.cast(part, dtype) for part in blocks[:-1]]
        block = parts[0] if len(parts) == 1 else namespace(parts[0]).concat(parts, axis=-1)
        return function(block, blocks[-1])

    return run


class Table(NamedTuple):
    """Sets of columns side by side, which are joined and made floating one block at a time."""

    like: Array  # a scalar of the library, device and type to compute in
    parts: tuple[Array, ...]  # each (..., n, columns)
    weights: Array | None = None  # (..., n, 1)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.parts[0].shape[:-1], sum(part.shape[-1] for part in self.parts))

    @property
    def is_sparse(self) -> bool:
        return False

    def reduce(
        self,
        function: Callable[[Array, Array], T],
        combine: Callable[[T, T], T],
        least_rows: int = 1,
    ) -> T:
        arrays = (*self.parts, self.weights)
        return backend.reduce_rows(_joined(function, self.like), combine, arrays, least_rows)

    def map(self, function: Callable[[Array, Array], Array]) -> Array:
        arrays = (*self.parts, self.weights)
        return backend.map_rows(_joined(function, self.like), arrays, _PRODUCT_ROWS)

    def project(self, mean: Array, mean_error: Array, axes: Array) -> Array:
        """(x - mean - mean_error) @ axes."""
        offset = mean_error[..., None, :] @ axes
        mean = mean[..., None, :]

        def project_block(block: Array, weights: Array | None) -> Array:
            if weights is None:
                return (block - mean) @ axes - offset
            # A row of weight 0 may hold NaN, which must not reach the other rows' derivatives.
            xp = namespace(block)
            whole = xp.all(xp.isfinite(block), axis=-1, keepdims=True)
            return xp.where(whole, xp.where(whole, block - mean, 0.0) @ axes - offset, xp.nan)

        return self.map(project_block)

    def standardised(
        self, count: Array, mean: Array, mean_error: Array, factors: Array, usable: Array
    ) -> "Standardised":
        return Standardised(self, Centring(count, mean, mean_error, factors), usable)


def deviations(block: Array, weights: Array | None, mean: Array, factors: Array) -> Array:
    """block - mean, cleared of NaN and of wild values in rows of weight 0.

    Their ordinary values stay, so that the derivative in a zero weight is right.
    """
    centred = block - mean[..., None, :]
    if weights is None or backend.surely(weights > 0):
        return centred
    xp = namespace(block)
    tame = xp.abs(centred) * factors[..., None, :] < 1 / epsilon(block)
    return xp.where((weights > 0) | tame, centred, 0.0)


class Centring(NamedTuple):
    """The small half of `Standardised`, which is all that a worker needs beside its block."""

    total: Array  # of the weights
    mean: Array
    mean_error: Array  # what rounding took from `mean`; it matters under a large offset
    factors: Array

    def shares(self, weights: Array | None) -> Array:
        return (1.0 if weights is None else weights) / nonzero(self.total)[..., None, None]

    def rows(self, block: Array, weights: Array | None) -> Array:
        centred = deviations(block, weights, self.mean, self.factors)
        return (centred - self.mean_error[..., None, :]) * self.factors[..., None, :]

    def weighted_rows(self, block: Array, weights: Array | None) -> Array:
        return self.rows(block, weights) * namespace(block).sqrt(self.shares(weights))


class Standardised(NamedTuple):
    """Z = sqrt(weights / count) (x - mean) factors, so that Z'Z is a scaled covariance matrix."""

    table: Table
    centring: Centring
    usable: Array  # batch members with bad values count as zero

    def gram_times(self, vectors: Array) -> Array:
        """Z'Z vectors."""
        centring = self.centring
        scaled = vectors * centring.factors[..., None]
        offset = centring.mean_error[..., None, :] @ scaled

        def product(block: Array, weights: Array | None) -> Array:
            centred = deviations(block, weights, centring.mean, centring.factors)
            # The projections sum to zero, so the mean's error drops out of the second product.
            return cross(centred, (centred @ scaled - offset) * centring.shares(weights))

        total = self.table.reduce(product, operator.add, max(_PRODUCT_ROWS, 2 * vectors.shape[-1]))
        return zero_unless(self.usable, total * centring.factors[..., None])

    def rotated_gram(self, rotation: Array) -> Array:
        """(Z rotation)'(Z rotation)."""
        centring = self.centring
        scaled = rotation * centring.factors[..., None]
        offset = centring.mean_error[..., None, :] @ scaled

        def product(block: Array, weights: Array | None) -> Array:
            rotated = deviations(block, weights, centring.mean, centring.factors) @ scaled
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
