"""Sums of squares of distances, from Gower's matrix without forming it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from .. import _backend as backend
from .._backend import Array, library, namespace, transpose
from .._linalg.elementary import zero_unless
from .._pcoa.double_centred import DoubleCentred
from .._stats.permutations import taken

_STRIPS = 12


class Gower(NamedTuple):
    """G = -C (d^2) C / 2 as a quadratic form, for vectors that sum to zero."""

    b: DoubleCentred
    level: Array  # (..., 1, 1): the mean square between two points

    @classmethod
    def of(cls, b: DoubleCentred) -> "Gower":
        n = b.d.shape[-1]
        means = zero_unless(b.usable, b.row_means())
        return cls(b, namespace(means).sum(means, axis=-2, keepdims=True) / (n - 1))

    @property
    def trace(self) -> Array:
        return self.level[..., 0] * ((self.b.d.shape[-1] - 1) / 2)

    def _strips(self, height: int) -> Iterator[tuple[slice, Array]]:
        """Yield strips of the rows of d^2 - level, from the diagonal on.

        Equal distances would give 0. Summing only the departures from that keeps float32 accurate.
        """
        d = self.b.d.parts[0]
        for rows in backend.spans(d.shape[-1], height):
            strip = self.b.squares.of(backend.cast(d[..., rows, rows.start :], self.level.dtype))
            strip -= self.level
            yield rows, strip

    def _upper_times(self, vectors: Array) -> Iterator[tuple[slice, Array]]:
        """Multiply the part of d^2 - level above the diagonal by vectors (n, m), strip by strip."""
        xp = namespace(vectors)
        n, _ = vectors.shape
        for rows, strip in self._strips(max(64, -(-n // _STRIPS))):
            size = rows.stop - rows.start
            product = xp.triu(strip[..., :size], k=1) @ vectors[rows, :]
            if rows.stop < n:
                product = product + strip[..., size:] @ vectors[rows.stop :, :]
            yield rows, product

    def products_within(self, sets: Array) -> Array:
        """Give W'GW, as (..., b, r, r), for each set W of vectors in (n, b, r)."""
        xp = namespace(sets)
        n, b, r = sets.shape
        each = xp.permute_dims(sets, (1, 2, 0))
        upper: Array = 0.0
        for rows, product in self._upper_times(xp.reshape(sets, (n, b * r))):
            product = xp.moveaxis(xp.reshape(product, (*product.shape[:-1], b, r)), -3, -2)
            upper = upper + each[..., rows] @ product
        return (self.level[..., None] * (each @ transpose(each)) - upper - transpose(upper)) / 2

    def squares_along(self, vectors: Array) -> Array:
        """Give v'Gv, as (..., m), for each column v of the vectors (n, m)."""
        xp = namespace(vectors)
        total = 0.0
        for rows, product in self._upper_times(vectors):
            total = total + backend.column_products(
                product, xp.broadcast_to(vectors[rows, :], product.shape)
            )
        return self.level[..., 0] / 2 * backend.column_products(vectors, vectors) - total

    def squares_within(self, first: Array, second: Array, weights: Array) -> Array:
        """Give the weighted sums (..., b) of d^2 - level over the pairs of points (b, pairs)."""
        d = self.b.d.parts[0]
        n = self.b.d.shape[-1]
        d = d if library(d).is_flat(d) else transpose(d)  # A frame's values lie by columns.
        flat = namespace(d).reshape(d, (*d.shape[:-2], n * n))
        chosen = backend.cast(taken(flat, first * n + second, -1), weights.dtype)
        return backend.cross(transpose(self.b.squares.of(chosen) - self.level), weights[:, None])[
            ..., 0
        ]

    def squares_by_kernel(self, kernels: Any, labels: Array, shares: Array) -> Array:
        """Give the sums (b,) within groups, for labellings (n, b) and each group's 1 / size."""
        xp = namespace(labels)
        mark_members, add_within_groups = kernels
        n, count = labels.shape
        masks = xp.zeros((-(-n // 64), count, shares.shape[0], 8), dtype=xp.uint8)
        mark_members(labels, masks)
        masks = masks.view(xp.uint64)[..., 0]
        total = 0.0
        for rows, strip in self._strips(64):
            sums = xp.zeros((rows.stop - rows.start, count))
            add_within_groups(strip, rows.start, labels, masks, sums)
            total = total + backend.column_products(sums, shares.take(labels[rows]))
        return backend.cast(total, shares.dtype)

    def squares_within_units(self, units: Array, shares: Array) -> Array:
        """Give the sum of squares (..., 1, 1) about the units' centroids.

        `shares` (n,) is 1 over the size of each point's unit.
        """
        xp = namespace(shares)

        def of_block(d: Array, of_rows: Array) -> Array:
            squares = xp.where(of_rows == units[None, :], self.b.squares.of(d), 0.0)
            return xp.sum(squares, axis=-1, keepdims=True)

        sums = self.b.by_rows(of_block, units[:, None]) - self.b.own_squares
        return backend.column_sums(zero_unless(self.b.usable, sums) * shares[:, None] / 2)[
            ..., None
        ]
