"""The careful ways to the canonical pairs: from a root of the correlations, or from themselves."""

from ..._backend import (
    Array,
    beside,
    column_products,
    epsilon,
    library,
    namespace,
    placed,
    transpose,
)
from ..._linalg.elementary import reciprocal, safe_sqrt
from ..._linalg.whitening.within_rank import from_matrix
from ..canonical import CCASettings, Solution, Variates, blocks_times, careful_pairs, variates_from
from ..joint import Joint, large_rows_first, scores_of, whiten_both


def from_data(joint: Joint, settings: CCASettings, wants_scores: bool) -> Solution:
    """Solve from a root R of Z'Z, and never from Z'Z, which keeps the accuracy of QR and SVD."""
    z, k = joint.z, settings.k
    solution = placed(_from_root(z.root(), joint.rounding, settings), z.like)
    if not wants_scores or z.shape[-2] < z.side:  # Wide data may have fewer than k pairs.
        return solution
    a, b = solution.pairs.a[..., :k], solution.pairs.b[..., :k]
    factors = z.factors[..., None]
    scaled = a * factors[..., : settings.p, :], b * factors[..., settings.p :, :]
    return solution._replace(scores=scores_of(z, *scaled))


@beside
def _from_root(root: Array, rounding: Array, settings: CCASettings) -> Solution:
    p, k, ridge, tol = settings
    root = large_rows_first(root)
    (white_x, x), (white_y, y) = whiten_both(root, rounding, p, ridge, tol)
    pairs = careful_pairs(x, y, transpose(white_x) @ white_y)

    # R's columns have the same products as Z's, so they stand in for the variables.
    u, v = root[..., :p] @ pairs.a, root[..., p:] @ pairs.b
    variances = column_products(u, u), column_products(v, v)
    u = u * reciprocal(safe_sqrt(variances[0]))[..., None, :]
    v = v * reciprocal(safe_sqrt(variances[1]))[..., None, :]
    correlations = namespace(u).abs(column_products(u, v)) if settings.has_ridge else pairs.values
    variates = Variates(*variances, correlations, column_products(u - v, u - v) / 2)
    blocks = blocks_times(
        lambda w: transpose(root) @ (root @ w), pairs.a[..., :k], pairs.b[..., :k]
    )
    return Solution(pairs, variates, blocks)


def from_correlations(matrix: Array, rounding: Array, settings: CCASettings) -> Solution:
    """Find the pairs from the joint correlation matrix alone.

    Each set's rank is judged by itself.
    """
    xp = namespace(matrix)
    p, k, ridge, tol = settings
    xx, xy, yy = matrix[..., :p, :p], matrix[..., :p, p:], matrix[..., p:, p:]
    x = from_matrix(xx, rounding[..., :p], ridge[0], tol)
    y = from_matrix(library(yy).control.after(x.matrix, yy), rounding[..., p:], ridge[1], tol)
    pairs = careful_pairs(x, y, transpose(x.matrix) @ xy @ y.matrix)

    variates = variates_from(matrix, pairs, settings.has_ridge)
    # The entries' rounding moves a correlation by eps times its coefficients' squares.
    x_squares = column_products(pairs.a, pairs.a) * reciprocal(variates.x_variances)
    y_squares = column_products(pairs.b, pairs.b) * reciprocal(variates.y_variances)
    is_clear = variates.shortfalls > 8 * epsilon(matrix) * (x_squares + y_squares)
    variates = variates._replace(shortfalls=xp.where(is_clear, variates.shortfalls, 0.0))
    blocks = blocks_times(lambda vectors: matrix @ vectors, pairs.a[..., :k], pairs.b[..., :k])
    return Solution(pairs, variates, blocks)
