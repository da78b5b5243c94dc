"""The statistics of a CCA's pairs under each permutation, for one ridge (Winkler et al., 2020).

With all the variates U and V of both sets, and M = U[q]'V for a permutation q, pair k is tested
by -sum log(1 - s^2) over the singular values s of M[k:, k:]. With a ridge, its criterion is held
against the largest singular value of M.
"""

import math
from typing import NamedTuple

from ... import _backend as backend
from ..._backend import Array, epsilon, library, namespace, transpose
from ..._linalg.elementary import at_most, diagonal, tail_sums, widened
from ..._linalg.rounding import product_rounding
from ..._stats.permutations import batch_size, taken
from .exchangeable import (
    MOST_BIAS,
    exchangeable_rows,
    free_rows_shuffled,
    mixtures_of_units,
    within_strata,
    without_covariates,
)
from .shuffling import Shuffling

_MOST_EXPLAINED = 0.2  # The covariates may explain this share of the shuffled variates.


class TakenOut(NamedTuple):
    """The covariates, of which both sets are the residuals."""

    standardised: Array  # (..., n, c)
    basis: Array  # orthonormal columns, and zeros past the rank
    rank: Array


class Statistics(NamedTuple):
    reported: Array  # (..., k)
    observed: Array  # the same, rounded as the permuted ones are
    permuted: Array  # (..., B, k)
    rounding: Array  # (..., k): within this, a permuted one ties
    is_fair: Array  # whether the covariates leave the shuffled variates much as they were


def statistics_of(
    u: Array,
    v: Array,
    ranks: tuple[Array, Array],
    k: int,
    ridge: tuple[float, float],
    covariates: TakenOut | None,
    shuffling: Shuffling,
) -> Statistics:
    """Work out k pairs' statistics, from whitened sets u and v that have these ranks."""
    xp = namespace(u)
    *batch, n, _ = u.shape
    permutations, of_samples, strata, cells = shuffling
    sensitivity = xp.sqrt(backend.cast(ranks[0], u.dtype) * backend.cast(ranks[1], u.dtype))
    basis, is_free = None, None
    if covariates is not None and of_samples:
        basis = covariates.basis
    elif covariates is not None:
        u, v, is_free = exchangeable_rows(covariates.basis, covariates.rank, u, v)

    left, values, right = xp.linalg.svd(transpose(u) @ v, full_matrices=False)
    u = u @ _completed(left)
    v = v @ _completed(transpose(right))
    variance = xp.sum(u * u, axis=(-2, -1))

    if basis is not None and strata is not None:
        basis, u, v = within_strata(strata, library(u).control.after(u + v[..., :1], basis), u, v)
    if covariates is not None and cells is not None:
        (u, v, basis), is_free = mixtures_of_units(
            cells, covariates.standardised, (u, v, basis), sensitivity
        )

    def of_orders(orders: Array) -> Array:
        """Give the statistics, and in one more column how much the covariates explain."""
        if is_free is None:
            moved = taken(u, orders, -2)
        else:
            moved = free_rows_shuffled(u, orders, is_free, cells)
        m = transpose(moved) @ v[..., None, :, :]
        explained = xp.zeros_like(m[..., 0, :1])
        if basis is not None:
            shared = transpose(basis)[..., None, :, :] @ moved
            m = without_covariates(m, shared, ridge[0])
            explained = xp.sum(shared * shared, axis=(-2, -1))[..., None]
        m = m if m.shape[-2] >= m.shape[-1] else transpose(m)
        if any(ridge):
            largest = xp.sqrt(xp.linalg.eigvalsh(transpose(m) @ m)[..., -1:])
            return xp.concat([largest, explained], axis=-1)
        return xp.concat([_trailing_statistics(m), explained], axis=-1)

    entries = n * u.shape[-1] + 4 * (u.shape[-1] + v.shape[-1]) ** 2
    found = permutations.map(of_orders, batch_size(u, entries * math.prod(batch)))
    explained = xp.mean(found[..., -1], axis=-1) / xp.where(variance > 0, variance, 1.0)
    found = found[..., :-1]

    is_live = backend.arange(values.shape[-1], values, xp.int32) < xp.minimum(*ranks)[..., None]
    values = xp.where(is_live, values, 0.0)
    reported = values if any(ridge) else tail_sums(-xp.log1p(-(at_most(values, 1.0) ** 2)))
    observed = widened(values if any(ridge) else xp.where(is_live, found[..., 0, :], 0.0), k)
    permuted = xp.broadcast_to(found[..., 1:, :], (*batch, permutations.count, values.shape[-1]))
    rounding = product_rounding(u) * (observed + xp.sqrt(observed / n))
    is_fair = explained <= _MOST_EXPLAINED
    if any(ridge) or cells is not None:  # Otherwise whitening the variates again restores them.
        is_turned = False if is_free is None else ~xp.all(is_free, axis=-1)
        is_fair = is_fair & ((explained * sensitivity <= MOST_BIAS) | is_turned)
    reported, permuted = widened(reported, k), widened(permuted, k)
    return Statistics(reported, observed, permuted, rounding, is_fair)


def _trailing_statistics(m: Array) -> Array:
    """Give -log det(I - M_k'M_k) for each trailing block M_k of a tall M, from one Cholesky factor.

    That determinant is a principal minor of [[I, M], [M', I]]. With the spare rows of M first,
    and then the pairs from last to first, each is a leading one.
    """
    xp = namespace(m)
    p, q = m.shape[-2:]
    m = m * (1 - 2 * (p + q) * epsilon(m))  # The matrix stays definite even if a correlation is 1.
    top, bottom = (backend.zeros((*m.shape[:-2], side, side), m) for side in (p, q))
    joint = xp.concat(
        [xp.concat([top, m], axis=-1), xp.concat([transpose(m), bottom], axis=-1)], axis=-2
    )
    order = backend.index_array(
        [*range(q, p), *(i for k in reversed(range(q)) for i in (k, p + k))], m
    )
    factor = xp.linalg.cholesky(
        xp.take(xp.take(joint, order, axis=-1), order, axis=-2) + backend.eye(p + q, m)
    )
    explained = xp.sum(xp.tril(factor, k=-1) ** 2, axis=-1)
    logs = xp.where(
        explained < 0.5, xp.log1p(-at_most(explained, 0.5)), 2 * xp.log(diagonal(factor))
    )
    return xp.flip(-xp.cumulative_sum(logs, axis=-1)[..., p - q + 1 :: 2], axis=-1)


def _completed(vectors: Array) -> Array:
    """Complete these columns to a square orthogonal matrix. Their signs may change."""
    xp = namespace(vectors)
    *batch, rows, columns = vectors.shape
    if rows == columns:
        return vectors
    spare = xp.broadcast_to(backend.eye(rows, vectors)[:, columns:], (*batch, rows, rows - columns))
    return xp.linalg.qr(xp.concat([vectors, spare], axis=-1))[0]
