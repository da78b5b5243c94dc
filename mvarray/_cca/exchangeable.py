"""Residuals on covariates, in a basis whose rows may be permuted (Huh and Jhun, 2001).

Residuals themselves are correlated, so permuting them rejects far too often. They lie in
n - 1 - c dimensions, and in an orthonormal basis of those they are uncorrelated. So they are turned
until their last 1 + c rows are zero. Those rows stay, so that no shape depends on the rank c.
"""

import math

import numpy as np

from .. import _backend as backend
from .._backend import Array, cast, library, namespace, transpose
from .._fitting.checks import Checks
from .._stats.permutations import taken
from .._tables.table import Table
from .joint import without_products
from .whitening import DEFAULT_TOL, from_root


def _turned(e: Array, old: Array, new: Array, used: Array) -> Array:
    """Vectors at right angles to the basis `old`, after the least turn that takes it to `new`."""
    xp = namespace(e)
    old = xp.where(used, old, 0.0)
    new = xp.where(used, new, 0.0)
    cosines = xp.where(used, transpose(old) @ new, backend.eye(used.shape[-1], e))
    a, s, b = xp.linalg.svd(cosines, full_matrices=False)
    old = old @ a
    new = new @ transpose(b)
    return e - (old + new) / (1 + s[..., None, :]) @ (transpose(new) @ e)


def exchangeable_rows(
    checks: Checks, covariates: Table, rank: Array, u: Array, v: Array
) -> tuple[Array, Array]:
    """The residuals u and v of both sets, turned alike."""
    xp = namespace(rank)
    p = u.shape[-1]
    *batch, n, c = covariates.shape
    z, _, rounding = without_products(checks, covariates)
    residuals = xp.concat([u, v], axis=-1)
    basis, _ = from_root(library(rank).after(residuals, z.whole()), rounding, 0.0, DEFAULT_TOL)
    width = min(n, c + 1)
    rank = rank[..., None, None]
    basis = xp.concat([backend.full((*batch, n, 1), n**-0.5, basis), basis], axis=-1)[..., :width]
    used = backend.arange(width, basis, rank.dtype) <= rank

    # The turn is not unique where the last rows have equal covariates, so it goes by way of a
    # fixed basis in general position. Every backend then finds the same one.
    general = np.linalg.qr(np.random.default_rng(0).standard_normal((width, n)).T)[0]
    general = backend.constant(general, basis)
    last = backend.constant(np.eye(n, width)[::-1].copy(), basis)
    turned = _turned(residuals, basis, general, used)
    turned = _turned(turned, library(rank).after(turned, general), last, used)
    return turned[..., :p], turned[..., p:]


def within_first(rows: Array, orders: Array, count: Array) -> Array:
    """(..., b, n, p): the first `count` rows as each order has them, and then the others."""
    xp = namespace(rows)
    *batch, n, p = rows.shape
    later = cast(orders >= cast(count, orders.dtype)[..., None, None], xp.int8)
    places = xp.argsort(later, axis=-1, stable=True)
    orders = xp.take_along_axis(xp.broadcast_to(orders, places.shape), places, axis=-1)
    starts = xp.reshape(backend.arange(math.prod(batch), orders) * n, (*batch, 1, 1))
    return taken(xp.reshape(rows, (-1, p)), orders + starts, -2)
