"""Principal component analysis, of data and of a covariance matrix.

The data is centred and scaled as Z, so that Z'Z is its covariance matrix. The axes are the leading
eigenvectors of Z'Z, the components' variances are its eigenvalues, and the scores are the rows'
coordinates on the axes. `choice.py` lists the solvers that `run_fit` tries in turn: fast ones,
whose answers `certificate.py` judges, and then one from `fallback.py`.
"""

from typing import Any, NamedTuple

from .._backend import Array, column_products, detach, is_differentiated, namespace
from .._fitting.checks import Checks
from .._fitting.variables import Variables, standardise, standardise_covariance
from .._input import covariance
from .._linalg import leading, refinement
from .._tables.column_stats import ColumnStats
from .._tables.standardised import Standardised
from .._tables.table import Table
from . import derived
from .fallback import of_spectrum
from .result import PCAResult
from .solver import Problem, Solution, Solver, with_derivative


class Settings(NamedTuple):
    k: int
    center: bool = True
    scale: Any = False  # False, True, "range", or an array of divisors
    ddof: float = 1.0
    scores: bool = True
    keep_stats: bool = False  # for an estimator that may be given more rows
    missing: str = "raise"
    column_weights: Array = None


def principal_axes(
    checks: Checks, table: Table, settings: Settings, solver: Solver
) -> tuple[ColumnStats, Standardised, Variables, Solution]:
    """The columns' statistics; Z, and how it was made; and the leading eigenpairs of Z'Z."""
    k, center, scale, ddof, *_ = settings
    stats = solver.first_pass(checks, table, ddof)
    z, variables = standardise(checks, table, stats, center, scale, ddof, settings.column_weights)
    _warn_of_constants(checks, variables)

    needs_derivative = is_differentiated(z)
    wants_scores = settings.scores and not needs_derivative and not table.is_lazy
    solution = solver.solve(detach(Problem(z, variables, k, table.narrow_width(k), wants_scores)))
    solver.judge(checks, solution)
    if needs_derivative:
        solution = with_derivative(z, solution, is_iterative=solver.name == "krylov")
    return stats, z, variables, solution


def fit(checks: Checks, table: Table, settings: Settings, solver: Solver) -> PCAResult:
    n, p = table.shape[-2:]
    stats, z, variables, solution = principal_axes(checks, table, settings, solver)
    scores = solution.scores
    if settings.scores and scores is None:
        scores = z.project(solution.axes, solution.values, variables.scale)
    if settings.center:
        correlations = derived.correlations(solution, variables.spread, z)
    else:
        centred = table.standardised(stats, z.factors, z.usable)
        correlations = derived.uncentred_correlations(solution.axes, variables.spread, centred)
    if (weights := settings.column_weights) is not None:
        variables = variables._replace(
            scale=namespace(weights).where(weights > 0, variables.scale, 1.0)
        )
    return PCAResult(
        **derived.components(solution, variables),
        correlations=correlations,
        scores=scores,
        ok=checks.ok,
        solver=solver.name,
        _matrix="correlation" if settings.scale is True else "covariance",
        _correlation=derived.as_correlation(z.gram) if settings.scale is True else None,
        _complete=settings.k >= min(n - settings.center, p),
        _centred=settings.center,
        _column_weights=weights,
        _weights=kept_weights(table) if settings.scores else None,
        _stats=stats if settings.keep_stats else None,
    )


def kept_weights(table: Table) -> Array:
    """A copy of the rows' weights, which `arrows` needs beside the scores."""
    return None if table.weights is None else table.weights[..., 0] + 0


def fit_covariance(checks: Checks, c: covariance.Covariance, k: int, scale: bool) -> PCAResult:
    """The same from the covariance matrix, which stands for Z'Z."""
    matrix, variables = standardise_covariance(checks, c, scale)
    _warn_of_constants(checks, variables)
    spectrum, is_indefinite = refinement.covariance_spectrum(detach(matrix), k)
    pairs = leading.of_spectrum(spectrum, k, (matrix,)).signed()
    checks.converged(pairs.converged, "eigh")
    checks.warn_unless(
        ~is_indefinite,
        "c has clearly negative eigenvalues{member}, so it is not the covariance matrix of any "
        "data. They are given as 0; proportions are still over the trace.",
    )
    solution = of_spectrum(spectrum, k, detach(variables))
    solution = solution._replace(values=pairs.values, axes=pairs.vectors)
    if is_differentiated(matrix) and k < matrix.shape[-1]:
        next_axis = spectrum.vectors[..., k : k + 1]
        solution = solution._replace(next_variance=column_products(next_axis, matrix @ next_axis))
    return PCAResult(
        **derived.components(solution, variables),
        correlations=derived.from_axes(pairs.values, pairs.vectors, variables.spread, matrix),
        scores=None,
        ok=checks.ok,
        solver="eigh",
        _matrix="correlation" if scale else "covariance",
        _correlation=matrix if scale else None,
        _complete=k == matrix.shape[-1],
    )


def _warn_of_constants(checks: Checks, variables: Variables) -> None:
    checks.warn_unless(
        variables.trace[..., 0] != 0,
        "Every variable is constant{member}, so the axes are arbitrary and explain nothing.",
    )
