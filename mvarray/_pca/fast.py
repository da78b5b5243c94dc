"""The fast solvers: the textbook, with no guards. `certificate.py` judges what they find.

The eigenvalues that they give are the variances of the scores, which err only to the second order.
"""

import dataclasses

from .. import _backend as backend
from .._backend import Array, is_numpy, known_true, library, namespace
from .._fitting import size
from .._fitting.checks import Checks
from .._fitting.variables import measured_quickly
from .._linalg import krylov
from .._linalg.dense import Spectrum
from .._linalg.elementary import (
    axis_signs,
    count_true,
    diagonal,
    promised_accuracy,
    reciprocal,
    safe_sqrt,
    signed,
)
from .._linalg.elimination import count_above
from .._linalg.lanczos import Goal, Operator
from .._linalg.rounding import own_variances, sum_floor
from .._linalg.sharpening import sharp_spectrum
from .._tables.column_stats import ColumnStats
from .._tables.measurement import Measurement
from .._tables.table import Table
from . import certificate
from .certificate import Evidence
from .solver import Problem, Solution, Solver, after, clear_of_rounding, scores_from_left
from .trial import Trial, among_own_scores, basis_size, evidence_of, tried, untried

_MORE_SPARES = 16  # for float32, whose larger residuals need a wider gap


@dataclasses.dataclass(frozen=True)
class FastSolver(Solver):
    def first_pass(self, checks: Checks, table: Table, ddof: float) -> ColumnStats:
        return measured_quickly(checks, table, products=self.needs_gram, ddof=ddof)

    def judge(self, checks: Checks, solution: Solution) -> None:
        if solution.evidence is not None:  # else Weyl's bound has stood in for it
            for failure, holds in certificate.inequalities(solution.evidence).items():
                checks.certify(holds, failure)


@dataclasses.dataclass(frozen=True)
class CrossProduct(FastSolver):
    """The eigenpairs of Z'Z, for data with more rows than columns."""

    by_lanczos: bool = False  # only the leading pairs are found
    name = "eigh"
    needs_gram = True

    def solve(self, problem: Problem) -> Solution:
        z, variables, k, _, _ = problem
        n, p = z.shape[-2:]
        m = basis_size(k, p)
        claimed = _eigenpairs(z.gram, k, m, self.by_lanczos)
        values = claimed.values[..., :k]
        roundings = library(values).longest_sum(n, p) + p + 8
        if not self.by_lanczos and _is_beyond_doubt(values, variables.trace, roundings):
            solution = _solution(problem, claimed, values, signed(claimed.vectors[..., :k]))
        else:
            solution = _tried_on_columns(problem, claimed, m)
        return _with_rank(solution, z.gram, variables.rounding)


@dataclasses.dataclass(frozen=True)
class RowProduct(FastSolver):
    """The eigenpairs of ZZ', for wide data. Each vector u gives the axis Z'u."""

    by_lanczos: bool = False
    name = "eigh"

    def solve(self, problem: Problem) -> Solution:
        z, _, k, _, _ = problem
        *batch, n, p = z.shape
        gram, measure, cancelled = z.row_products()
        m = basis_size(k, n)
        claimed = _eigenpairs(gram, k, m, self.by_lanczos)
        if _is_hopeless(claimed, k, diagonal(gram)):
            trial = untried(claimed, k, backend.zeros((*batch, p, k), gram))
        else:
            trial = tried(lambda vectors: measure(vectors, k), claimed, m, gram)
        return _from_rows(problem, gram, claimed, trial, cancelled)


@dataclasses.dataclass(frozen=True)
class Float32RowProduct(RowProduct):
    """The same for small whole numbers, whose ZZ' takes half the time in float32."""

    def solve(self, problem: Problem) -> Solution:
        z, _, k, _, _ = problem
        n = z.shape[-2]
        columns = z.columns()
        gram = columns.float32_gram()
        m = basis_size(k + _MORE_SPARES, n)
        claimed = _eigenpairs(gram, k, m, self.by_lanczos)
        trial = among_own_scores(tried(lambda u: columns.measure(u, m), claimed, m, gram), k)
        solution = _from_rows(problem, gram, claimed, trial, trial.drift)
        is_exact = trial.drift[..., 0] <= promised_accuracy(gram) * solution.values[..., 0]
        return solution._replace(evidence=(solution.evidence, is_exact | (solution.rank == n - 1)))

    def judge(self, checks: Checks, solution: Solution) -> None:
        evidence, is_rank_known = solution.evidence
        super().judge(checks, solution._replace(evidence=evidence))
        checks.certify(is_rank_known, "float32 cannot tell the rank")


@dataclasses.dataclass(frozen=True)
class Krylov(FastSolver):
    """Block Lanczos on a limited number of products with Z, which forms no cross-product."""

    most_products: int
    name = "krylov"

    def entries(self, table: Table, k: int) -> float:
        return size.of_krylov(table.shape[-1], k)

    def solve(self, problem: Problem) -> Solution:
        z, _, k, narrow, _ = problem
        *batch, _, p = z.shape
        multiply = z.multiplier(quick=True)
        operator = Operator(
            multiply, (*batch,), p, z.mean, Goal.AXES, narrow, passes_over_data=True
        )
        ritz = krylov.leading_eigenpairs(operator, k, self.most_products)
        solution = _tried_on_columns(problem, ritz.spectrum, k)
        return solution._replace(evidence=(solution.evidence, ritz.converged))

    def judge(self, checks: Checks, solution: Solution) -> None:
        evidence, converged = solution.evidence
        checks.converged(converged, self.name)
        super().judge(checks, solution._replace(evidence=evidence))


def _eigenpairs(gram: Array, k: int, m: int, by_lanczos: bool) -> Spectrum:
    """At least one more than the m vectors that will be tried."""
    return krylov.of_gram(gram, k + 1, m + 1) if by_lanczos else sharp_spectrum(gram, m)


def _is_beyond_doubt(values: Array, trace: Array, roundings: int) -> bool:
    """On a device, asking would cost a wait, so the data is always measured there."""
    on_host = is_numpy(values)
    return on_host and known_true(certificate.passes_weyl_bound(values, trace, roundings))


def _is_hopeless(claimed: Spectrum, k: int, squares: Array, is_null: Array = False) -> bool:
    """Whether every batch member is known to fail, so that a pass would be wasted."""
    own = own_variances(squares, claimed.vectors[..., :k])
    holds = certificate.is_resolved(claimed.values[..., :k], own) | is_null
    return known_true(~namespace(holds).all(holds, axis=-1))


def _solution(
    problem: Problem,
    claimed: Spectrum,
    values: Array,
    axes: Array,
    evidence: Evidence | None = None,
) -> Solution:
    live = clear_of_rounding(values, 0.0, axes, problem.variables)
    rest = after(claimed, problem.k)
    rest = rest._replace(noise_floor=namespace(values).zeros_like(rest.noise_floor))
    return Solution(values, axes, rest, live, count_true(live), evidence=evidence)


def _descending(values: Array) -> Array:
    """Measured variances that tie may be out of order, by no more than the certificate allows."""
    xp = namespace(values)
    is_earlier = xp.tril(backend.full((values.shape[-1],) * 2, True, values, xp.bool))
    return xp.min(xp.where(is_earlier, values[..., None, :], xp.inf), axis=-1)


def _tried_on_columns(problem: Problem, claimed: Spectrum, m: int) -> Solution:
    z, variables, k, _, wants_scores = problem
    xp = namespace(z.mean)
    claimed = claimed._replace(vectors=signed(claimed.vectors))
    squares = variables.squares
    varying = count_true(squares > 0)[..., None]
    is_null = backend.arange(k, z.mean, varying.dtype) >= varying
    # Rows of weight 0 may hold anything, and have scores of their own.
    scored = k if wants_scores and z.table.is_in_memory and z.table.weights is None else 0

    def measure(vectors: Array) -> Measurement:
        return z.measure(vectors, claimed.values[..., :k], scored, variables.size)

    if _is_hopeless(claimed, k, squares, is_null):
        trial = untried(claimed, k, backend.zeros((*z.shape[:-1], k * wants_scores), z.mean))
    else:
        trial = tried(measure, claimed, m, z.gram)
    values = _descending(xp.where(is_null, 0.0, trial.variances[..., :k]))
    evidence = evidence_of(trial, squares, is_null)
    solution = _solution(problem, claimed, values, trial.basis[..., :k], evidence)
    return solution._replace(scores=trial.scores if wants_scores else None)


def _from_rows(
    problem: Problem, gram: Array, claimed: Spectrum, trial: Trial, doubt: Array
) -> Solution:
    """`doubt` is any rounding in ZZ' beyond that of its sums."""
    xp = namespace(gram)
    variances = trial.variances[..., : problem.k]
    axes = trial.scores
    signs = axis_signs(axes)
    axes *= signs * reciprocal(safe_sqrt(variances))[..., None, :]  # they are as large as the data
    evidence = evidence_of(trial, diagonal(gram), xp.zeros_like(variances, dtype=xp.bool))
    evidence = evidence._replace(is_of_rows=True)
    solution = _solution(problem, claimed, _descending(variances), axes, evidence)
    scores = scores_from_left(problem, trial.basis[..., : problem.k] * signs, variances)
    rounding = xp.mean(problem.variables.rounding, axis=-1, keepdims=True) + doubt
    return _with_rank(solution._replace(scores=scores), gram, rounding)


def _with_rank(solution: Solution, gram: Array, rounding: Array) -> Solution:
    """With the components that were left out counted too, so far as the cross-product tells."""
    xp = namespace(gram)
    side = gram.shape[-1]
    later = solution.rest.values
    if later.shape[-1] == 0:
        return solution
    floors = sum_floor(side, gram) * diagonal(gram) + rounding
    if solution.is_complete and known_true(later[..., -1:] > floors):
        return solution._replace(rank=xp.full_like(solution.rank, side))
    count = count_above(library(gram).after(solution.values, gram), floors)
    return solution._replace(rank=xp.maximum(solution.rank, count))
