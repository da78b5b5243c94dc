"""The fast solver: the textbook, on one cross-product. `certificate.py` judges what it finds."""

import dataclasses
from typing import NamedTuple

from .._backend import Array, epsilon, known_true, library, namespace, transpose
from .._fitting.checks import Checks
from .._fitting.variables import measured_quickly
from .._linalg.dense import quick_svd
from .._linalg.elementary import promised_accuracy
from .._tables.column_stats import ColumnStats
from .._tables.table import Table
from .canonical import Settings, of_singular_vectors, variates_from
from .certificate import inequalities, passes_weyl_bound
from .joint import Joint
from .ridges import is_given
from .solver import Solution, Solver
from .trial import tried
from .whitening import Whitening, by_elimination


@dataclasses.dataclass(frozen=True)
class CrossProduct(Solver):
    def first_pass(self, checks: Checks, table: Table) -> ColumnStats:
        return measured_quickly(checks, table, products=True)

    def solve(self, joint: Joint, settings: Settings, wants_scores: bool) -> Solution:
        gram = joint.z.gram
        with library(gram).between_passes(max(settings.p, gram.shape[-1] - settings.p)):
            return _solve(joint, settings, wants_scores)

    def judge(self, checks: Checks, solution: Solution) -> None:
        if solution.evidence is not None:  # else Weyl's bound has stood in for it
            for failure, holds in inequalities(solution.evidence).items():
                checks.certify(holds, failure)


def _solve(joint: Joint, settings: Settings, wants_scores: bool) -> Solution:
    p, _, ridge, tol = settings
    z, _, rounding = joint
    gram = z.gram
    lib = library(gram)
    n, width = z.shape[-2:]
    x = _whitened(gram[..., :p, :p], rounding[..., :p], ridge[0], tol)
    y = _whitened(
        lib.after(x.whitening.matrix, gram[..., p:, p:]), rounding[..., p:], ridge[1], tol
    )
    whitened = transpose(x.whitening.matrix) @ gram[..., :p, p:] @ y.whitening.matrix
    left, values, right = quick_svd(lib.after(y.weakness, whitened))
    pairs = of_singular_vectors(x.whitening, y.whitening, values, left, right)
    claimed = Solution(pairs, variates_from(gram, pairs, settings.has_ridge), lambda v: gram @ v)

    weakness = namespace(gram).maximum(x.weakness, y.weakness)
    error = (lib.longest_sum(n, width) + width + 8) * (x.magnification + y.magnification)
    if known_true(passes_weyl_bound(claimed.variates.shortfalls, error, weakness)):
        return claimed  # on a device, asking would cost a wait
    return tried(z, claimed, settings, wants_scores, weakness)


class _Whitened(NamedTuple):
    whitening: Whitening
    weakness: Array  # as in the evidence
    magnification: Array  # (..., 1): what a whitened C makes of an error of 1 in every entry


def _norm(matrix: Array) -> Array:
    """(..., 1): the largest row sum, which no eigenvalue exceeds."""
    xp = namespace(matrix)
    return xp.max(xp.sum(xp.abs(matrix), axis=-1), axis=-1, keepdims=True)


def _whitened(matrix: Array, rounding: Array, ridge: Array, tol: float) -> _Whitened:
    whitening = by_elimination(matrix, 0.0)
    inverse_norm = _norm(transpose(whitening.matrix) @ whitening.matrix)
    floor = namespace(matrix).max(rounding, axis=-1, keepdims=True) + tol**2 * _norm(matrix)
    # A ridge hides a weak direction from the residuals, but not from its pair's correlation.
    floor = floor + epsilon(matrix) * (1 / promised_accuracy(matrix) if is_given(ridge) else 8)
    if is_given(ridge):
        whitening = by_elimination(library(matrix).after(inverse_norm, matrix), ridge)
    return _Whitened(whitening, floor * inverse_norm, matrix.shape[-1] * inverse_norm)
