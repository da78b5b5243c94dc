"""The permutation tests of the model and of each axis (Legendre, Oksanen and ter Braak, 2011).

Each test has a reduced model: the covariates and, for an axis, the earlier axes too. The residuals
of that model are shuffled, which is the same as shuffling the rows of the whole model's basis Q,
and taking the reduced model out of those. A shuffled Q is W + Q C, where W is at right angles to
Q. If P projects on what a test leaves of Q, it needs only (W + Q P C)' G (W + Q P C). So one
product with G serves every test.
"""

import math
from typing import NamedTuple

from .. import _backend as backend
from .._backend import Array, cast, epsilon, namespace, replace, transpose
from .._backend.threads import without_threads
from .._linalg.rounding import product_rounding
from .._stats.permutations import Permutations, batch_size, pvalues, running_maximum, taken
from .constraints import Constraints
from .inertia import Inertia


class Tests(NamedTuple):
    pvalue: Array
    axis_pvalues: Array  # (..., k)
    permuted: Array  # (..., B, 1 + k): the model's F, and then each axis'


def pseudo_f(mean_square: Array, residual: Array, df: int, rounding: Array) -> Array:
    """Divide a mean square by the residual one.

    A residual that is only rounding gives inf, or 0 if nothing is explained either.
    """
    xp = namespace(residual)
    is_perfect = xp.abs(residual) <= rounding
    f = mean_square / (xp.where(is_perfect, 1.0, residual) / df)
    return xp.where(is_perfect, xp.where(mean_square > rounding, xp.inf + xp.zeros_like(f), 0.0), f)


def tested(
    g: Inertia, constraints: Constraints, turn: Array, residual: Array, permutations: Permutations
) -> Tests:
    """Test the model and each axis.

    `turn` (..., m, k) has the axes in the design's basis, and `residual` is a trace.
    """
    xp = namespace(turn)
    q = constraints.covariates.shape[-1]
    m, k = turn.shape[-2:]
    basis = xp.concat([constraints.covariates, constraints.design], axis=-1)
    n, r = basis.shape
    image = g.times(constraints.design)
    explained = (transpose(constraints.design) @ image)[..., None, :, :]
    # For each axis, this projects on what the earlier ones leave of the design: (..., k, m, m).
    is_earlier = cast(backend.arange(k, turn)[:, None] > backend.arange(k, turn), turn.dtype)
    earlier = turn[..., None, :, :] * is_earlier[:, None, :]
    taken_out = earlier @ transpose(earlier)
    left = backend.eye(m, turn) - taken_out
    within = left @ explained @ left
    totals = (residual + xp.linalg.trace(within))[..., None, :]
    rounding = product_rounding(turn) * xp.abs(totals)
    left, within, taken_out = (matrix[..., None, :, :, :] for matrix in (left, within, taken_out))

    def statistics(orders: Array) -> Array:
        b, _ = orders.shape
        outside = xp.reshape(taken(basis, transpose(orders), -2), (n, b * r))
        inside = transpose(basis) @ outside
        outside = outside - basis @ inside

        def by_permutation(x: Array) -> Array:
            """Rearrange (..., m, b r) as (..., b, 1, m, r)."""
            return xp.moveaxis(xp.reshape(x, (*x.shape[:-1], b, r)), -3, -2)[..., None, :, :]

        c, d = by_permutation(inside[q:, :]), by_permutation(transpose(image) @ outside)
        between = transpose(c) @ (left @ d)
        products = g.products_within(xp.reshape(outside, (n, b, r)))[..., None, :, :]
        products = products + between + transpose(between) + transpose(c) @ within @ c
        residuals = totals - xp.linalg.trace(products)
        of_design = products[..., q:, q:]
        # Distances can leave only negative values, which the earlier axes' zeros must not pass.
        far_below = taken_out * xp.sum(xp.abs(of_design), axis=(-2, -1), keepdims=True)
        largest = xp.linalg.eigvalsh(left @ of_design @ left - far_below)[..., -1]
        model = xp.linalg.trace(of_design[..., :1, :, :]) / m
        return pseudo_f(
            xp.concat([model, largest], axis=-1),
            xp.concat([residuals[..., :1], residuals], axis=-1),
            n - 1 - r,
            xp.concat([rounding[..., :1], rounding], axis=-1),
        )

    small = batch_size(turn, 2 * math.prod(turn.shape[:-2]) * k * r * r)
    with without_threads():  # A block needs much memory, and its product fills every core.
        found = replace(permutations, draws_inverses=True).map(
            statistics, min(g.most_sets(r), small), inverse=True
        )
    observed = found[..., 0, :]
    each = pvalues(observed, found[..., 1:, :], 256 * epsilon(turn) * (1 + xp.abs(observed)))
    return Tests(each[..., 0], running_maximum(each[..., 1:]), found[..., 1:, :])
