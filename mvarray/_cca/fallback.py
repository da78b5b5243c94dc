"""The careful ways to the canonical pairs: from a root of the correlations, or from themselves."""

import dataclasses

from .._backend import Array, column_products, epsilon, library, namespace, transpose
from .._fitting.checks import Checks
from .._fitting.variables import measured_carefully
from .._linalg.elementary import all_finite, reciprocal, safe_sqrt
from .._tables.column_stats import ColumnStats
from .._tables.table import Table
from .canonical import Settings, Variates, careful_pairs, variates_from
from .joint import Joint, root_of, whiten_both
from .solver import Solution, Solver
from .whitening import from_matrix


@dataclasses.dataclass(frozen=True)
class FromRoot(Solver):
    """Working on a root R of Z'Z, and never on Z'Z, keeps the accuracy of QR and SVD."""

    def first_pass(self, checks: Checks, table: Table) -> ColumnStats:
        n, width = table.shape[-2:]
        return measured_carefully(checks, table, products=n >= width)

    def solve(self, joint: Joint, settings: Settings, wants_scores: bool) -> Solution:
        p, _, ridge, tol = settings
        root = root_of(joint.z)
        (white_x, x), (white_y, y) = whiten_both(root, joint.rounding, p, ridge, tol)
        pairs = careful_pairs(x, y, transpose(white_x) @ white_y)

        # R's columns have the same products as Z's, so they stand in for the variables.
        u, v = root[..., :p] @ pairs.a, root[..., p:] @ pairs.b
        variances = column_products(u, u), column_products(v, v)
        u = u * reciprocal(safe_sqrt(variances[0]))[..., None, :]
        v = v * reciprocal(safe_sqrt(variances[1]))[..., None, :]
        correlations = (
            namespace(u).abs(column_products(u, v)) if settings.has_ridge else pairs.values
        )
        variates = Variates(*variances, correlations, column_products(u - v, u - v) / 2)
        return Solution(pairs, variates, lambda vectors: transpose(root) @ (root @ vectors))

    def judge(self, checks: Checks, solution: Solution) -> None:
        checks.converged(all_finite(solution.pairs.values, 1), "svd")


def from_correlations(matrix: Array, rounding: Array, settings: Settings) -> Solution:
    """Where there is only the joint correlation matrix. Each set's rank is judged by itself."""
    xp = namespace(matrix)
    p, _, ridge, tol = settings
    xx, xy, yy = matrix[..., :p, :p], matrix[..., :p, p:], matrix[..., p:, p:]
    x = from_matrix(xx, rounding[..., :p], ridge[0], tol)
    y = from_matrix(library(yy).after(x.matrix, yy), rounding[..., p:], ridge[1], tol)
    pairs = careful_pairs(x, y, transpose(x.matrix) @ xy @ y.matrix)

    variates = variates_from(matrix, pairs, settings.has_ridge)
    # The entries' rounding moves a correlation by eps times its coefficients' squares.
    x_squares = column_products(pairs.a, pairs.a) * reciprocal(variates.x_variances)
    y_squares = column_products(pairs.b, pairs.b) * reciprocal(variates.y_variances)
    is_clear = variates.shortfalls > 8 * epsilon(matrix) * (x_squares + y_squares)
    variates = variates._replace(shortfalls=xp.where(is_clear, variates.shortfalls, 0.0))
    return Solution(pairs, variates, lambda vectors: matrix @ vectors)
