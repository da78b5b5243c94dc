"""The solvers that take every careful step. Each has the accuracy of an SVD of Z, or better."""

import dataclasses

from .._backend import Array, epsilon, namespace
from .._fitting import size
from .._fitting.checks import Checks, Kind
from .._fitting.variables import Variables, measured_carefully
from .._linalg import dense, krylov, refinement
from .._linalg.dense import Spectrum
from .._linalg.elementary import all_finite, axis_signs, count_true, signed
from .._linalg.graded import least_positive
from .._linalg.lanczos import Goal, Operator
from .._tables.column_stats import ColumnStats
from .._tables.table import Table
from .solver import Problem, Solution, Solver, after, clear_of_rounding, scores_from_left

_UNRESOLVED = (
    "The columns differ too much in size{member} for the Krylov solver to resolve its last "
    'components, or the rank. Pass scale=True, solver="eigh", or fewer components.'
)


@dataclasses.dataclass(frozen=True)
class Fallback(Solver):
    def first_pass(self, checks: Checks, table: Table, ddof: float) -> ColumnStats:
        return measured_carefully(checks, table, products=self.needs_gram, ddof=ddof)

    def judge(self, checks: Checks, solution: Solution) -> None:
        checks.converged(all_finite(solution.values, 1), self.name)  # JAX's solvers fail with NaN


def of_spectrum(spectrum: Spectrum, k: int, variables: Variables) -> Solution:
    """From all the eigenpairs of Z'Z."""
    values, vectors, floor = spectrum
    live = clear_of_rounding(values, floor, vectors, variables)
    axes = signed(vectors[..., :k])
    return Solution(values[..., :k], axes, after(spectrum, k), live[..., :k], count_true(live))


@dataclasses.dataclass(frozen=True)
class SecondPass(Fallback):
    """The SVD of a root of Z'Z, which a second pass over Z has made accurate."""

    name = "eigh"
    needs_gram = True

    def solve(self, problem: Problem) -> Solution:
        root = refinement.accurate_root(problem.z.gram, problem.z.rotated_gram)
        return of_spectrum(dense.root_spectrum(root), problem.k, problem.variables)


@dataclasses.dataclass(frozen=True)
class TallSvd(Fallback):
    """The SVD of R, for Z = QR (Chan, 1982)."""

    name = "svd"
    needs_gram = True  # for the derivative, and the standard errors

    def solve(self, problem: Problem) -> Solution:
        root = problem.z.triangular_factor()
        return of_spectrum(dense.root_spectrum(root), problem.k, problem.variables)


@dataclasses.dataclass(frozen=True)
class WideSvd(Fallback):
    """The SVD of R, for Z' = QR."""

    name = "svd"

    def entries(self, table: Table, k: int) -> float:
        return super().entries(table, k) + table.shape[-2] * table.shape[-1]

    def solve(self, problem: Problem) -> Solution:
        z, variables, k, _, _ = problem
        xp = namespace(z.mean)
        spectrum, axes = dense.wide_svd(z.whole(), k)
        values, left, floor = spectrum
        signs = axis_signs(axes)
        axes *= signs  # they are as large as the data
        live = clear_of_rounding(values[..., :k], floor[..., :k], axes, variables)
        # The other axes are not known, so they get the columns' mean rounding.
        later = (values > floor + xp.mean(variables.rounding, axis=-1, keepdims=True))[..., k:]
        rank = count_true(xp.concat([live, later], axis=-1))
        scores = scores_from_left(problem, left[..., :k] * signs, values[..., :k])
        return Solution(values[..., :k], axes, after(spectrum, k), live, rank, scores)


@dataclasses.dataclass(frozen=True)
class WideFallback(WideSvd):
    """The same, where it stands behind the rows' cross-product."""

    name = "eigh"


@dataclasses.dataclass(frozen=True)
class CarefulKrylov(Fallback):
    """Block Lanczos on products with centred rows, restarted until their rounding is overcome."""

    name = "krylov"

    def entries(self, table: Table, k: int) -> float:
        return size.of_krylov(table.shape[-1], k)

    def solve(self, problem: Problem) -> Solution:
        z, variables, k, narrow, _ = problem
        *batch, _, p = z.shape
        multiply = z.multiplier(quick=False)
        operator = Operator(multiply, (*batch,), p, z.mean, Goal.SVD, narrow, passes_over_data=True)
        ritz = krylov.leading_eigenpairs(operator, k, None)
        values, vectors, floor = ritz.spectrum
        solution = of_spectrum(Spectrum(values[..., :k], vectors[..., :k], floor), k, variables)
        evidence = ritz.converged, _resolves(values[..., :k], variables.spread)
        return solution._replace(rest=after(ritz.spectrum, k), evidence=evidence)

    def judge(self, checks: Checks, solution: Solution) -> None:
        converged, is_resolved = solution.evidence
        checks.converged(converged & all_finite(solution.values, 1), self.name)
        checks.warn_unless(is_resolved, _UNRESOLVED, Kind.UNRESOLVED)


def _resolves(values: Array, spread: Array) -> Array:
    """Lanczos errs by eps times the largest singular value, whatever a component is made of."""
    error = epsilon(values) ** 2 * values[..., :1]
    has_tiny_columns = least_positive(spread) ** 2 < 300**2 * error
    return ((values[..., -1:] >= 1e4**2 * error) | ~has_tiny_columns)[..., 0]
