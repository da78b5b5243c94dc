"""Rows of arrays that may be sharded, read and written at places that a compiled loop chooses."""

import math
from typing import Any

import jax
import jax.custom_batching
import jax.numpy as jnp
from jax import lax

from ...types import Array


def by_device(x: Array) -> Array:
    """Arrange rows as (..., groups, rows, p), so that each shard holds whole groups."""
    *batch, n, p = x.shape
    groups = math.gcd(n, jax.device_count())
    return x.reshape(*batch, groups, n // groups, p)


def ungrouped(x: Array) -> Array:
    return x.reshape(*x.shape[:-3], x.shape[-3] * x.shape[-2], x.shape[-1])


def rows_at(x: Array, start: Any, size: int) -> Array:
    return lax.dynamic_slice_in_dim(x, start, size, x.ndim - 2, allow_negative_indices=False)


def written_at(out: Array, block: Array, row: Any, column: Any = 0) -> Array:
    start = [jnp.asarray(i, int) for i in (*[0] * (out.ndim - 2), row, column)]
    return lax.dynamic_update_slice(out, block, start, allow_negative_indices=False)
