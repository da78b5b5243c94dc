"""Residuals on covariates, in a basis whose rows may be permuted (Huh and Jhun, 2001).

Residuals themselves are correlated, so permuting them rejects far too often. They lie in
n - 1 - c dimensions, and in an orthonormal basis of those they are uncorrelated. So they are turned
until their last 1 + c rows are zero. Those rows stay, so that no shape depends on the rank c.

The turned rows are mixtures of the samples, among which families and sites mean nothing. So a
caller's own permutations shuffle the residuals themselves, and the covariates are taken out again.
"""

import math

import numpy as np

from ... import _backend as backend
from ..._backend import Array, cast, epsilon, library, namespace, transpose
from ..._fitting.checks import Checks
from ..._linalg.elementary import divide_where, safe_sqrt
from ..._stats.permutations import Units, taken
from ..._tables.table import Table
from ..joint import without_products
from ..whitening import DEFAULT_TOL, from_root

_LEAST_WITHIN = 1e-4  # of a covariate's variance, for it to have a slope within strata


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


def basis_of(checks: Checks, covariates: Table, earlier: Array) -> Array:
    """Orthonormal columns, and zeros past the rank. Its SVD waits for `earlier`."""
    z, _, rounding = without_products(checks, covariates)
    return from_root(
        library(earlier).after(earlier, z.detached().rows()), rounding, 0.0, DEFAULT_TOL
    )[0]


def exchangeable_rows(basis: Array, rank: Array, u: Array, v: Array) -> tuple[Array, Array]:
    """The residuals u and v of both sets, turned alike."""
    xp = namespace(rank)
    p = u.shape[-1]
    *batch, n, c = basis.shape
    residuals = xp.concat([u, v], axis=-1)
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
    """Give (..., b, n, p): the first `count` rows as each order has them, and then the others."""
    xp = namespace(rows)
    *batch, n, p = rows.shape
    later = cast(orders >= cast(count, orders.dtype)[..., None, None], xp.int8)
    places = xp.argsort(later, axis=-1, stable=True)
    orders = xp.take_along_axis(xp.broadcast_to(orders, places.shape), places, axis=-1)
    starts = xp.reshape(backend.arange(math.prod(batch), orders) * n, (*batch, 1, 1))
    return taken(xp.reshape(rows, (-1, p)), orders + starts, -2)


def within_strata(strata: Units, basis: Array, u: Array, v: Array) -> tuple[Array, Array, Array]:
    """The covariates' basis within the strata, and the residuals u and v made orthogonal to it.

    Differences between strata bend the overall slopes, which leaves the same pattern in both sets'
    residuals. A shuffle within strata would break it, and so pass it off as a correlation. U loses
    only a multiple of the covariates, so neither U'V nor what is left of U without them changes.
    """
    xp = namespace(u)
    within = basis - strata.means(basis)
    values, axes = xp.linalg.eigh(transpose(within) @ within)
    whitening = axes * divide_where(values > _LEAST_WITHIN, 1.0, safe_sqrt(values))[..., None, :]
    within = within @ whitening
    return (
        within,
        u - basis @ whitening @ (transpose(within) @ u),
        v - within @ (transpose(within) @ v),
    )


def without_covariates(m: Array, shared: Array, ridge: float) -> Array:
    """M = U'V, once shuffled variates U have lost the part that is `shared` with the covariates.

    They are whitened again from last to first, so that each trailing block keeps its own span.
    """
    xp = namespace(m)
    definite = 1 - 16 * m.shape[-2] * epsilon(m)  # even if nothing is left of a variate
    lost = (1 - ridge) * definite * (transpose(shared) @ shared)
    left = xp.flip(xp.flip(backend.eye(m.shape[-2], m) - lost, axis=-1), axis=-2)
    return xp.flip(xp.linalg.solve(xp.linalg.cholesky(left), xp.flip(m, axis=-2)), axis=-2)
