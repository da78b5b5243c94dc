"""Residuals on covariates, in a basis whose rows may be permuted (Huh and Jhun, 2001).

Residuals themselves are correlated, so permuting them rejects far too often. They lie in
n - 1 - c dimensions, and in an orthonormal basis of those they are uncorrelated. So they are turned
until their last 1 + c rows are zero. Those rows stay, so that no shape depends on the rank c.

The turned rows are mixtures of the samples, among which families and sites mean nothing. So a
caller's own permutations shuffle the residuals themselves, and the covariates are taken out again.
The shuffled residuals then lose more to the covariates than the observed ones did, which matters
with many variables. There the units of each class are turned as rows are, and their mixtures move.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ... import _backend as backend
from ..._backend import Array, cast, column_products, epsilon, library, namespace, transpose
from ..._linalg.elementary import count_true, divide_where, safe_sqrt
from ..._linalg.whitening.within_rank import from_matrix
from ..._stats.permutations import Units, taken

# The share of the variates that is lost, times sqrt(p q). In simulations a test at 5% then rejects
# about 7% of true nulls.
MOST_BIAS = 0.4
_LEAST_NEW = 1e-4  # A covariate uses up a unit if this share of its length is new.
# A covariate has a slope within strata if this share of its variance lies there.
_LEAST_WITHIN = 1e-4


def _turned(e: Array, old: Array, new: Array, used: Array) -> Array:
    """Turn vectors at right angles to the basis `old` by the least turn that takes it to `new`."""
    xp = namespace(e)
    old = xp.where(used, old, 0.0)
    new = xp.where(used, new, 0.0)
    cosines = xp.where(used, transpose(old) @ new, backend.eye(used.shape[-1], e))
    a, s, b = xp.linalg.svd(cosines, full_matrices=False)
    old = old @ a
    new = new @ transpose(b)
    return e - (old + new) / (1 + s[..., None, :]) @ (transpose(new) @ e)


def exchangeable_rows(basis: Array, rank: Array, u: Array, v: Array) -> tuple[Array, Array, Array]:
    """Turn the residuals u and v of both sets alike, and say which rows (..., n) may move."""
    xp = namespace(rank)
    p = u.shape[-1]
    *batch, n, c = basis.shape
    residuals = xp.concat([u, v], axis=-1)
    width = min(n, c + 1)
    rank = rank[..., None, None]
    basis = library(rank).control.after(residuals, basis)
    basis = xp.concat([backend.full((*batch, n, 1), n**-0.5, basis), basis], axis=-1)[..., :width]
    used = backend.arange(width, basis, rank.dtype) <= rank

    # The turn is not unique where the last rows have equal covariates, so it goes by way of a
    # fixed basis in general position. Every backend then finds the same one.
    general = np.linalg.qr(np.random.default_rng(0).standard_normal((width, n)).T)[0]
    general = backend.constant(general, basis)
    last = backend.constant(np.eye(n, width)[::-1].copy(), basis)
    turned = _turned(residuals, basis, general, used)
    turned = _turned(turned, library(rank).control.after(turned, general), last, used)
    is_free = backend.arange(n, basis, rank.dtype) < n - 1 - rank[..., 0]
    return turned[..., :p], turned[..., p:], is_free


class Cells(NamedTuple):
    """The rows among which each may move: those at the same place in the units of one class."""

    cells: Units  # Within each, the rows stand in the order of their units.
    units: Units


def mixtures_of_units(
    design: Cells, covariates: Array, sets: tuple[Array, ...], sensitivity: Array
) -> tuple[tuple[Array, ...], Array]:
    """Turn the units of each class until only the last few hold the units' mean covariates.

    The others are then untouched by the regression on those, and may change places. This gives the
    sets (..., n, any) turned, and which rows (..., n) may move. Each of Householder's reflections
    uses up one unit of a class. Nothing is turned where that is needless, or would use up most.
    """
    xp = namespace(covariates)
    cells, units = design
    n = covariates.shape[-2]
    means = units.means(covariates)
    intercept = xp.ones_like(means[..., :1]) * n**-0.5
    spread = means - cells.means(means)
    varying = xp.sum(cast(column_products(spread, spread) > _LEAST_NEW, means.dtype), axis=-1)
    is_needed = varying / units.starts.shape[0] * sensitivity > MOST_BIAS
    rows = xp.concat([intercept, means, *sets], axis=-1)
    place = cast(cells.place, rows.dtype)[:, None]
    free = cells.sums(xp.ones_like(intercept))

    def reflect(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, free = state
        column = xp.where(place < free, rows[..., :1], 0.0)
        length = safe_sqrt(cells.sums(column * column))
        is_new = length > _LEAST_NEW
        pivot = cast(place == free - 1, rows.dtype)
        # The sign changes where no simple design lies, so that every backend takes the same one.
        is_opposed = cells.sums(column * pivot) < -0.3719 * length
        normal = column + pivot * xp.where(is_opposed, -length, length)
        normal = divide_where(is_new, normal, safe_sqrt(cells.sums(normal * normal)))
        rows = rows - 2 * normal * cells.sums(normal * rows)
        return xp.roll(rows, -1, axis=-1), free - cast(is_new, rows.dtype)

    rows, free = library(rows).control.repeat(reflect, (rows, free), 1 + means.shape[-1])
    is_free = (place < free)[..., 0]
    is_turned = (is_needed & (2 * count_true(is_free) >= n))[..., None]
    edges = [0, *itertools.accumulate(part.shape[-1] for part in sets)]
    turned = tuple(
        xp.where(is_turned[..., None], rows[..., start:stop], part)
        for part, (start, stop) in zip(sets, itertools.pairwise(edges), strict=True)
    )
    return turned, is_free | ~is_turned


def free_rows_shuffled(rows: Array, orders: Array, is_free: Array, design: Cells | None) -> Array:
    """Give (..., b, n, p): the free rows in the sequence that each order (b, n) has them in.

    The others stay. They are the last rows, or the last of each cell.
    """
    xp = namespace(rows)
    *batch, n, p = rows.shape
    if design is None:
        keys = cast(~taken(is_free, orders, -1), xp.int8)
    else:
        cells = design.cells
        orders = xp.take(orders, cells.rows, axis=-1)
        keys = 2 * taken(cells.of_row, orders, -1) + cast(~taken(is_free, orders, -1), orders.dtype)
    places = xp.argsort(keys, axis=-1, stable=True)
    orders = xp.take_along_axis(xp.broadcast_to(orders, places.shape), places, axis=-1)
    if design is not None:
        orders = xp.take(orders, taken(cells.starts, cells.of_row, -1) + cells.place, axis=-1)
    orders = xp.where(is_free[..., None, :], orders, backend.arange(n, orders))
    starts = xp.reshape(backend.arange(math.prod(batch), orders) * n, (*batch, 1, 1))
    return taken(xp.reshape(rows, (-1, p)), orders + starts, -2)


def within_strata(strata: Units, basis: Array, u: Array, v: Array) -> tuple[Array, Array, Array]:
    """Give the covariates' basis within the strata, and u and v made orthogonal to it.

    Differences between strata bend the overall slopes, which leaves the same pattern in both sets'
    residuals. A shuffle within strata would break it, and so pass it off as a correlation. U loses
    only a multiple of the covariates, so neither U'V nor what is left of U without them changes.
    """
    xp = namespace(u)
    within = basis - strata.means(basis)
    least = xp.full_like(within[..., 0, :], _LEAST_WITHIN)
    whitening = from_matrix(transpose(within) @ within, least, 0.0, 0.0).matrix
    within = within @ whitening
    return (
        within,
        u - basis @ whitening @ (transpose(within) @ u),
        v - within @ (transpose(within) @ v),
    )


def without_covariates(m: Array, shared: Array, ridge: float) -> Array:
    """Give M = U'V, once the shuffled U has lost the part `shared` with the covariates.

    They are whitened again from last to first, so that each trailing block keeps its own span.
    """
    xp = namespace(m)
    # The matrix stays definite even if nothing is left of a variate.
    definite = 1 - 16 * m.shape[-2] * epsilon(m)
    lost = (1 - ridge) * definite * (transpose(shared) @ shared)
    left = xp.flip(xp.flip(backend.eye(m.shape[-2], m) - lost, axis=-1), axis=-2)
    return xp.flip(xp.linalg.solve(xp.linalg.cholesky(left), xp.flip(m, axis=-2)), axis=-2)
