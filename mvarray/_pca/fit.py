"""Principal component analysis, of data and of a covariance matrix.

The data is centred and scaled as Z, so that Z'Z is its covariance matrix. The axes are the leading
eigenvectors of Z'Z, the components' variances are its eigenvalues, and the scores are the rows'
coordinates on the axes. `solvers/choice.py` plans the solvers that the driver tries in turn.
"""

import functools
from typing import Any

from .. import _backend as backend
from .._backend import Array, Sight, column_products, detach, is_differentiated, namespace, replace
from .._fitting.checks import Checks
from .._fitting.variables import Variables, measured, standardise, standardise_covariance
from .._input import covariance
from .._linalg import leading, refinement
from .._solving import solvers
from .._solving.driver import first_accurate
from .._tables.standardised import Standardised
from .._tables.table import Table
from . import derived
from .result import PCAResult
from .settings import PCASettings
from .solvers import careful, fast
from .solvers.choice import Plan, plan_for
from .solvers.solution import Solution, Wanted, with_derivative

_UNRESOLVED = (
    "The columns differ too much in size{member} for the Krylov solver to resolve its last "
    'components, or the rank. Pass scale=True, solver="eigh", or fewer components.'
)


def fit(checks: Checks, table: Table, settings: PCASettings) -> PCAResult:
    plan = plan_for(table, settings)
    with backend.one_kind_of_threads(plan.passes, plan.algebra):
        z, variables, solution = principal_axes(checks, table, settings, plan)
        fields = _fields_from_rows(z, variables, solution, settings)
        del z  # It holds the solvers' matrices, which may be as large as a field.
        if (weights := settings.column_weights) is not None:
            scale = namespace(weights).where(weights > 0, variables.scale, 1.0)
            variables = variables._replace(scale=scale)
        return PCAResult(
            **fields,
            **derived.components(solution, variables),
            ok=checks.ok,
            solver=solution.solver,
            _matrix="correlation" if settings.scale is True else "covariance",
            _centred=settings.center,
            _column_weights=weights,
        )


def principal_axes(
    checks: Checks, table: Table, settings: PCASettings, plan: Plan
) -> tuple[Standardised, Variables, Solution]:
    """Standardise the table as Z, and find the leading eigenpairs of Z'Z."""
    k, center, scale, ddof, *_ = settings
    stats = measured(checks, table, products=plan.needs_gram, ddof=ddof)
    z, variables = standardise(checks, table, stats, center, scale, ddof, settings.column_weights)
    warn_of_constants(checks, variables)

    takes_scores = settings.scores and table.weights is None and not table.is_lazy
    wanted = Wanted(z.detached(), detach(variables), k, takes_scores and not z.is_differentiated)
    attempts = [
        fast.attempt(wanted, step.operator(wanted.z), step.solver, step.name) for step in plan.fast
    ]
    carefully = plan.careful and functools.partial(_carefully, checks, wanted, plan)
    solution = first_accurate(checks, attempts, carefully)
    checks.converged(solution.converged, solution.solver)
    if solution.solver == "krylov":
        checks.warn_unless(careful.lanczos_resolves(solution.values, variables.spread), _UNRESOLVED)
    return z, variables, with_derivative(z, solution) if z.is_differentiated else solution


def _carefully(checks: Checks, wanted: Wanted, plan: Plan) -> Solution:
    assert plan.careful is not None
    solution = plan.careful(wanted, plan.careful_name)
    is_traced = backend.sight(solution.values) is Sight.IN_A_PROGRAM
    if is_traced and plan.fast and not plan.fast[0].finds_every_pair:
        # Both sides of the branch need one shape.
        found = solvers.basis_size(wanted.k, solution.found.values.shape[-1]) + 1
        return replace(solution, found=solution.found.first(found))
    return solution


def _fields_from_rows(
    z: Standardised, variables: Variables, solution: Solution, settings: PCASettings
) -> dict[str, Any]:
    """Give the fields of a result that need more than the eigenpairs."""
    table = z.table
    n, p = table.shape[-2:]
    scores = solution.scores
    if settings.scores and scores is None:
        scores = z.times(derived.over(solution.axes, variables.scale))
    if settings.center:
        correlations = derived.correlations(solution, variables.spread, z)
    else:
        centred = table.standardised(z.stats, z.factors, z.usable)
        correlations = derived.uncentred_correlations(solution.axes, variables.spread, centred)
    has_correlation = settings.scale is True and z.has_gram
    return {
        "scores": scores,
        "correlations": correlations,
        "_correlation": derived.as_correlation(z.gram) if has_correlation else None,
        "_complete": settings.k >= min(n - settings.center, p),
        "_weights": kept_weights(table) if settings.scores else None,
        "_stats": z.stats if settings.keep_stats else None,
    }


@backend.compiled
def _copied_weights(weights: Array) -> Array:
    return weights[..., 0] + 0


def kept_weights(table: Table) -> Array:
    """Copy the rows' weights, which `arrows` needs beside the scores."""
    return None if table.weights is None else _copied_weights(table.weights)


def fit_covariance(checks: Checks, c: covariance.Covariance, k: int, scale: bool) -> PCAResult:
    """Do the PCA of a covariance matrix, which stands for Z'Z."""
    matrix, variables = standardise_covariance(checks, c, scale)
    warn_of_constants(checks, variables)
    spectrum, is_indefinite = refinement.covariance_spectrum(detach(matrix), k)
    pairs = leading.of_spectrum(spectrum, k, (matrix,)).signed()
    checks.converged(pairs.converged, "eigh")
    checks.warn_unless(
        ~is_indefinite,
        "c has clearly negative eigenvalues{member}, so it is not the covariance matrix of any "
        "data. They are given as 0; proportions are still over the trace.",
    )
    solution = careful.of_spectrum(spectrum, k, detach(variables), "eigh")
    solution = replace(solution, values=pairs.values, axes=pairs.vectors)
    if is_differentiated(matrix) and k < matrix.shape[-1]:
        next_axis = spectrum.vectors[..., k : k + 1]
        solution = replace(solution, next_variance=column_products(next_axis, matrix @ next_axis))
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


def warn_of_constants(checks: Checks, variables: Variables) -> None:
    checks.warn_unless(
        variables.trace[..., 0] != 0,
        "Every variable is constant{member}, so the axes are arbitrary and explain nothing.",
    )
