"""Principal component analysis, of data and of a covariance matrix."""

from typing import Any, NamedTuple

from .._backend import Array, column_products, detach, is_differentiated, namespace
from .._fitting.checks import Checks
from .._fitting.variables import Variables, measured, standardise, standardise_covariance
from .._input import covariance
from .._linalg import leading, refinement
from .._linalg.eigen_derivative import times
from .._linalg.elementary import all_finite
from .._tables.column_stats import ColumnStats
from .._tables.table import Table
from . import derived
from .result import PCAResult
from .routes import Problem, Route, Solution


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
    checks: Checks, table: Table, settings: Settings, route: Route
) -> tuple[ColumnStats, Problem, Solution, Array]:
    """The data measured and standardised as Z; the solution for Z'Z; and its k eigenvalues."""
    k = settings.k
    stats = measured(checks, table, products=route.needs_gram, ddof=settings.ddof)
    resize = checks.branches or route.needs_unit_size
    z, variables = standardise(
        checks,
        table,
        stats,
        settings.center,
        settings.scale,
        settings.ddof,
        resize=resize,
        column_weights=settings.column_weights,
    )
    if resize:  # else constant data is beyond what the usual route vouches for
        _warn_of_constants(checks, variables)
    moves = is_differentiated(z)
    wants_scores = settings.scores and not moves and not table.is_lazy
    problem = Problem(z, variables, k, table.narrow_width(k), wants_scores)
    solution = route.solve(checks, detach(problem) if moves else problem)
    if not checks.is_confirmed:
        finite = all_finite(solution.known.values, 1)  # JAX's solvers fail by returning NaN
        converged = finite if solution.converged is None else finite & solution.converged
        checks.converged(converged, route.solver)
    if not moves:
        return stats, problem, solution, solution.known.values[..., :k]
    values, axes = route.differentiable(z, solution)
    following = route.next_axis(detach(z), solution)
    variance = column_products(following, times(z.gram_factors(), following))
    solution = solution._replace(axes=axes, next_variance=variance)
    return stats, problem, solution, values


def fit(checks: Checks, table: Table, settings: Settings, route: Route) -> PCAResult:
    """The axes are the leading eigenvectors of Z'Z, for the centred and scaled data Z."""
    n, p = table.shape[-2:]
    stats, (z, variables, *_), solution, values = principal_axes(checks, table, settings, route)
    scores = solution.scores
    if settings.scores and scores is None:
        scores = z.project(variables.for_centred_rows(solution.axes), values)
    if settings.center:
        correlations = derived.correlations(values, solution, variables.spread, z)
    else:
        centred = table.standardised(stats, z.factors, z.usable)
        correlations = derived.uncentred_correlations(solution.axes, variables.spread, centred)
    if (weights := settings.column_weights) is not None:
        variables = variables._replace(
            scale=namespace(weights).where(weights > 0, variables.scale, 1.0)
        )
    return PCAResult(
        **derived.components(values, solution, variables),
        correlations=correlations,
        scores=scores,
        ok=checks.ok,
        solver=route.solver,
        _matrix="correlation" if settings.scale is True else "covariance",
        _correlation=derived.as_correlation(z.gram) if settings.scale is True else None,
        _complete=settings.k >= min(n - settings.center, p),
        _centred=settings.center,
        _column_weights=weights,
        _stats=stats if settings.keep_stats else None,
    )


def fit_covariance(checks: Checks, c: covariance.Covariance, k: int, scale: bool) -> PCAResult:
    """The same from the covariance matrix, which stands for Z'Z."""
    matrix, variables = standardise_covariance(checks, c, scale)
    _warn_of_constants(checks, variables)
    spectrum, is_indefinite = refinement.covariance_spectrum(checks, detach(matrix), k)
    pairs = leading.of_spectrum(spectrum, k, (matrix,)).signed()
    checks.converged(pairs.converged, "eigh")
    checks.warn_unless(
        ~is_indefinite,
        "c has clearly negative eigenvalues{member}, so it is not the covariance matrix of any "
        "data. They are given as 0; proportions are still over the trace.",
    )
    solution = Solution(spectrum, pairs.vectors)
    if is_differentiated(matrix) and k < matrix.shape[-1]:
        following = spectrum.vectors[..., k : k + 1]
        solution = solution._replace(next_variance=column_products(following, matrix @ following))
    return PCAResult(
        **derived.components(pairs.values, solution, variables),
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
