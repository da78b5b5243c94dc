"""Products and sums in the forms that XLA runs quickly, and that keep each shard in place."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import lax

from ...products import Products
from ...types import Array
from .programs import (
    is_on_cpu,
)
from .slices import by_device


class JaxProducts(Products):
    def cross(self, a: Array, b: Array) -> Array:
        if a.shape[-2] <= (8 if is_on_cpu(a) else 2) * self.group_rows:
            return self.short_cross(a, b)
        grouped = by_device(a)
        return super().cross(grouped, grouped if a is b else by_device(b)).sum(axis=-3)

    def longest_sum(self, rows: int, side: int) -> int:
        return min(rows, super().longest_sum(rows, side) + 8 * self.group_rows)

    def sum_of_products(self, groups: Sequence[Array]) -> Array:
        if not is_on_cpu(groups[0]):
            return super().sum_of_products(groups)
        # On a CPU, XLA runs a loop of products several times faster than a batch of them.
        leading = tuple(jnp.moveaxis(x, -3, 0) for x in groups)
        return lax.map(lambda pair: self.short_cross(pair[0], pair[-1]), leading).sum(axis=0)

    def column_sums(self, x: Array, factor: float) -> Array:
        return jnp.sum(x if factor == 1 else x * factor, axis=-2)  # XLA sums in a tree.

    def sum_of_magnitudes(self, scratch: Array) -> Array:
        # The slope of `abs` is 1 at 0, which would move a row away from its own copy.
        return jnp.where(scratch == 0, 0.0, jnp.abs(scratch)).sum(axis=-2)

    def triangular_factor(self, x: Array) -> Array:
        return jnp.linalg.qr(x, "r")
