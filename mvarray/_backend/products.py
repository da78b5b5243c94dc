"""Sums over rows, in the form that each library does quickly and accurately."""

import math
import sys

import numpy as np

from .arrays import Array, full, library, namespace, transpose

_GROUP_ROWS = 4096


def _by_device(x: Array) -> Array:
    """Rows as (..., groups, rows, p), so that a JAX array's shards hold whole groups."""
    *batch, n, p = x.shape
    groups = math.gcd(n, sys.modules["jax"].device_count()) if library(x) == "jax" else 1
    return namespace(x).reshape(x, (*batch, groups, n // groups, p))


def product(a: Array, b: Array) -> Array:
    """a b, for a narrow b."""
    if library(a) == "numpy" and a.nbytes > 2**24 and a.shape[-1] > b.shape[-1]:
        return (b.mT @ a.mT).mT  # OpenBLAS is faster with the narrow factor on the left
    return a @ b


def cross(a: Array, b: Array) -> Array:
    """a'b. Long columns are summed in groups, since a running float32 sum drifts."""
    if a.shape[-1] > b.shape[-1]:  # as in `product`
        return transpose(cross(b, a))
    rows = max(_GROUP_ROWS, 4 * a.shape[-1])
    if library(a) == "jax" and sys.modules["jax"].default_backend() == "cpu":
        rows *= 16  # XLA's own kernel sums in short runs, and its batched one is slow
    if a.shape[-2] <= 4 * rows:
        return transpose(a) @ b
    xp = namespace(a)
    a, b = _by_device(a), _by_device(b)
    groups = a.shape[-2] // rows
    if groups == 0:
        return xp.sum(transpose(a) @ b, axis=-3)
    rows = a.shape[-2] // groups
    head_a, head_b = (
        xp.reshape(x[..., : groups * rows, :], (*x.shape[:-2], groups, rows, x.shape[-1]))
        for x in (a, b)
    )
    total = xp.sum(transpose(head_a) @ head_b, axis=-3)
    if groups * rows < a.shape[-2]:
        total = total + transpose(a[..., groups * rows :, :]) @ b[..., groups * rows :, :]
    return xp.sum(total, axis=-3)


def column_sums(x: Array, factor: float = 1.0) -> Array:
    """The sums of the columns of `factor * x`."""
    if library(x) == "numpy":  # BLAS beats NumPy's reduction across rows severalfold
        factors = full((x.shape[-2],), factor, x)
        return factors @ x if len(factors) <= _GROUP_ROWS else cross(factors[:, None], x)[..., 0, :]
    return namespace(x).sum(x if factor == 1 else x * factor, axis=-2)


def sum_of_magnitudes(scratch: Array) -> Array:
    """The column sums of |scratch|, a temporary that may be overwritten."""
    if library(scratch) == "numpy":
        return column_sums(np.abs(scratch, out=scratch))
    xp = namespace(scratch)
    sizes = xp.abs(scratch)
    if library(scratch) == "jax":  # its slope of 1 at 0 would move a row away from its own copy
        sizes = xp.where(scratch == 0, 0.0, sizes)
    return xp.sum(sizes, axis=-2)


def column_products(a: Array, b: Array) -> Array:
    """The column sums of a * b."""
    if library(a) == "numpy" and (a.shape[-2] <= 512 or a.itemsize == 8):  # no temporary, no drift
        return np.einsum("...ij,...ij->...j", a, b)
    return column_sums(a * b)


def triangular_factor(x: Array) -> Array:
    """R of x = QR."""
    if library(x) == "numpy":
        return np.linalg.qr(x, mode="r")  # half the work, but not in the standard
    xp = namespace(x)
    groups = _by_device(x)
    if groups.shape[-3] > 1 and groups.shape[-2] > x.shape[-1]:
        # Each device factors its own rows, and only the small factors travel.
        x = xp.reshape(xp.linalg.qr(groups)[1], (*x.shape[:-2], -1, x.shape[-1]))
    return xp.linalg.qr(x)[1]
