"""Canonical pairs fitted without each fold, and their correlations on it.

Each set is decomposed once a fold. If W whitens it along its principal axes, whose deviations are
s, then W diag(s / sqrt((1 - ridge) s^2 + ridge)) whitens it with a ridge. So a further ridge only
rescales the rows and columns of one small matrix.
"""

import math
from typing import NamedTuple

from .. import _backend as backend
from .._backend import Array, cast, column_products, cross, library, namespace, replace, transpose
from .._cca.joint import joint_of, whitening_of_one_set
from .._cca.partial import residuals_of
from .._fitting.checks import Checks, refuse_derivatives
from .._fitting.variables import measured
from .._linalg.dense import widened_spectrum
from .._linalg.elementary import reciprocal, safe_sqrt, widened
from .._linalg.rounding import product_rounding
from .._stats.correlation import paired_correlations
from .._tables.table import Table
from .folds import FEWEST_ROWS


class _Whitened(NamedTuple):
    rows: Array  # every row, on the training rows' principal axes, with variance 1 among those
    precisions: Array  # 1 / s^2, and 0 past the rank
    rank: Array


def _whitened(checks: Checks, table: Table, noise: Array, earlier: Array) -> _Whitened:
    n, p = table.shape[-2:]
    table = replace(
        table, parts=(library(earlier).control.after(earlier, table.joined(table.parts)),)
    )
    z, _, rounding = joint_of(checks, table, measured(checks, table, products=n >= p), noise)
    whitening = whitening_of_one_set(z, rounding)
    w = whitening.matrix
    rows = table.project(z.mean, z.mean_error, w * z.factors[..., None])
    xp = namespace(rows)
    rows = xp.where(xp.isfinite(rows), rows, 0.0)  # Such a row was dropped, and counts nowhere.
    return _Whitened(rows, column_products(w, w), whitening.rank)


def _leading_pairs(matrix: Array, k: int) -> tuple[Array, Array]:
    """Find singular vectors, of any length. `eigh` on the short side takes half an SVD's time."""
    if matrix.shape[-2] < matrix.shape[-1]:
        return _leading_pairs(transpose(matrix), k)[::-1]
    wide = cast(matrix, library(matrix).widest_float(matrix))
    right = cast(widened_spectrum(transpose(wide) @ wide).vectors[..., :k], matrix.dtype)
    return matrix @ right, right


def _varies(variates: Array, is_held_out: Array) -> Array:
    """Tell whether the held-out rows of each variate differ by more than rounding."""
    xp = namespace(variates)
    high = xp.max(xp.where(is_held_out > 0, variates, -xp.inf), axis=-2)
    low = xp.min(xp.where(is_held_out > 0, variates, xp.inf), axis=-2)
    return high - low > product_rounding(high) * xp.maximum(xp.abs(high), xp.abs(low))


def _of_fold(table: Table, is_held_out: Array, ridges: Array, k: int, earlier: Array) -> Array:
    """Give (..., ridges, k + 2): one fold's held-out correlations, and two more columns.

    Those say whether its training rows are enough for the ridge, and their covariates' rank.
    """
    xp = namespace(ridges)
    p = table.parts[0].shape[-1]
    present = xp.ones_like(is_held_out) if table.weights is None else table.weights
    present = xp.broadcast_to(present, (*table.shape[:-1], 1))
    training = library(earlier).control.after(earlier, present * (1 - is_held_out))
    testing = present * is_held_out
    count = xp.sum(training, axis=(-2, -1))
    table = replace(table, weights=training)

    checks = Checks()
    checks.require(xp.sum(testing, axis=(-2, -1)) >= FEWEST_ROWS, "")
    noises = None, None
    lost = xp.zeros_like(count)
    if len(table.parts) == 3:
        partial = residuals_of(checks, table)
        table, noises = partial.table, (partial.rounding[..., :p], partial.rounding[..., p:])
        lost = cast(partial.covariates.rank, count.dtype)
    first, second = table.each_set()
    x = _whitened(checks, first, noises[0], count)
    y = _whitened(checks, second, noises[1], x.precisions)
    between = cross(x.rows * (training / count[..., None, None]), y.rows)
    between = xp.where(xp.isfinite(between), between, 0.0)
    has_room = count - lost > cast(x.rank + y.rank, count.dtype)
    ranks = xp.minimum(x.rank, y.rank)[..., None, None]

    def of_ridges(pairs: Array) -> Array:
        x_factors, y_factors = (
            reciprocal(safe_sqrt(1 - ridge + ridge * one_set.precisions[..., None, :]))[..., None]
            for one_set, ridge in ((x, pairs[:, :1]), (y, pairs[:, 1:]))
        )
        a, b = _leading_pairs(x_factors * between[..., None, :, :] * transpose(y_factors), k)
        u = x.rows[..., None, :, :] @ (x_factors * a)
        v = y.rows[..., None, :, :] @ (y_factors * b)
        held_out = testing[..., None, :, :]
        found = widened(paired_correlations(u, v, held_out), k)
        varies = widened(_varies(u, held_out) & _varies(v, held_out), k)
        is_enough = has_room[..., None] | xp.any(pairs > 0, axis=-1)
        is_defined = varies & (backend.arange(k, ranks, ranks.dtype) < ranks)
        found = xp.where(is_defined & (checks.ok[..., None] & is_enough)[..., None], found, xp.nan)
        facts = xp.broadcast_arrays(cast(is_enough, found.dtype), lost[..., None])
        return xp.concat([found, xp.stack(facts, axis=-1)], axis=-1)

    scratch = 8 * (4 * math.prod(between.shape) + 6 * k * math.prod(testing.shape))
    with backend.showing_progress(False):
        return library(ridges).passes.map_pieces(of_ridges, (ridges,), scratch, "ridges")


class HeldOut(NamedTuple):
    correlations: Array  # (..., ridges, folds, k); NaN where there is none
    has_room: Array  # (..., ridges): whether every fold's training rows are enough
    knows_covariates: Array  # (..., folds): whether they have the covariates' whole rank


def held_out_correlations(
    checks: Checks, table: Table, folds: Array, count: int, ridges: Array, k: int
) -> HeldOut:
    """Fit without each fold, given each row's fold (..., n, 1) and the pairs of ridges."""
    refuse_derivatives(table, "cca_cross_validate", "use the correlations_of a fit")
    xp = namespace(ridges)
    measured(checks, table, products=False)
    batch = table.shape[:-2]

    def of_folds(numbers: Array) -> Array:
        found = [ridges]
        for place in range(numbers.shape[0]):
            is_held_out = cast(folds == numbers[place, 0], ridges.dtype)
            of_this_fold = _of_fold(table, is_held_out, ridges, k, found[-1])
            found.append(xp.reshape(of_this_fold, (*batch, 1, -1)))
        return xp.concat(found[1:], axis=-2)

    # A fold is counted as a large job, so that a compiled loop holds only one.
    scratch = max(4 * 8 * math.prod(table.shape), library(ridges).block_bytes(ridges), 2**22)
    numbers = backend.arange(count, folds)[:, None]
    found = library(ridges).passes.map_pieces(of_folds, (numbers,), scratch, "folds")
    found = xp.moveaxis(xp.reshape(found, (*batch, count, ridges.shape[0], k + 2)), -3, -2)
    training_ranks = found[..., 0, :, k + 1]
    rank = xp.zeros_like(training_ranks)
    if len(table.parts) == 3:
        whole = _whitened(Checks(), table.each_set()[2], None, found)
        rank = cast(whole.rank, rank.dtype)[..., None]
    return HeldOut(found[..., :k], xp.all(found[..., k] > 0, axis=-1), training_ranks >= rank)
