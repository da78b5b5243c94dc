"""Sums over rows, in the form that each library does quickly and accurately."""

import math
import sys

import numpy as np

from .arrays import Array, full, library, namespace, transpose

_GROUP_ROWS = 1024
_HOST_GROUP_ROWS = 8192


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
    # OpenBLAS sums in short runs by itself. Other kernels may run down a whole column.
    rows = max(_HOST_GROUP_ROWS if library(a) == "numpy" else _GROUP_ROWS, 4 * a.shape[-1])
    if a.shape[-2] <= 2 * rows:
        return transpose(a) @ b
    xp, same = namespace(a), a is b
    a = _by_device(a)
    b = a if same else _by_device(b)
    n = a.shape[-2]
    if n <= 2 * rows:
        return xp.sum(transpose(a) @ b, axis=-3)
    # Groups that divide the rows evenly need no copy.
    rows = next((size for size in range(rows, rows // 2, -1) if n % size == 0), rows)
    whole = n - n % rows
    head_a, head_b = (
        xp.reshape(x[..., :whole, :], (*x.shape[:-2], n // rows, rows, x.shape[-1])) for x in (a, b)
    )
    total = _sum_of_group_products(head_a, head_a if same else head_b)
    if whole < n:
        total = total + transpose(a[..., whole:, :]) @ b[..., whole:, :]
    return xp.sum(total, axis=-3)


def _sum_of_group_products(a: Array, b: Array) -> Array:
    xp, jax = namespace(a), sys.modules.get("jax")
    if jax is None or library(a) != "jax" or jax.default_backend() != "cpu":
        return xp.sum(transpose(a) @ b, axis=-3)
    # On a CPU, XLA runs a loop of products several times faster than a batch of them.
    groups = tuple(xp.moveaxis(x, -3, 0) for x in ((a,) if a is b else (a, b)))
    return xp.sum(jax.lax.map(lambda pair: transpose(pair[0]) @ pair[-1], groups), axis=0)


def column_sums(x: Array, factor: float = 1.0) -> Array:
    """The sums of the columns of `factor * x`."""
    if library(x) == "numpy":  # BLAS beats NumPy's reduction across rows severalfold
        factors = full((x.shape[-2],), factor, x)
        return (
            factors @ x
            if len(factors) <= _HOST_GROUP_ROWS
            else cross(factors[:, None], x)[..., 0, :]
        )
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
