"""Canonical correlation analysis, of data and of a covariance matrix.

Both sets are standardised. Each is whitened, and the singular value decomposition of what then
relates them gives the pairs of variates (`canonical.py`). `run_fit` tries the solver of `fast.py`,
whose answer `certificate.py` judges, and then the one of `fallback.py`.
"""

import dataclasses

from .._backend import detach, is_differentiated, namespace, replace, transpose
from .._fitting.checks import Checks
from .._fitting.gaps import mean_filled
from .._fitting.variables import bessel, standardise_covariance
from .._input import covariance
from .._linalg import dense
from .._linalg.elementary import all_finite
from .._tables.table import Table
from . import ridges
from .canonical import Settings
from .derived import Columns, analysis
from .fallback import FromRoot, from_correlations
from .fast import CrossProduct
from .joint import joint_of
from .partial import residuals_of
from .result import PER_VARIABLE, CCAResult
from .solver import Solver


def choose_solvers(n: int, width: int, settings: Settings, fallback: bool) -> list[Solver]:
    """Wide data has no cross-product to form.

    A ridge is asked for where the sets are nearly collinear, which is beyond one cross-product. So
    if there may be only one solver, it is the careful one.
    """
    if n < width or (settings.has_ridge and not fallback):
        return [FromRoot()]
    return [CrossProduct(), FromRoot()] if fallback else [CrossProduct()]


def fit(
    checks: Checks, table: Table, settings: Settings, scores: bool, solver: Solver
) -> CCAResult:
    """Of the table's first two sets or, if there is a third, of their residuals on it."""
    p = settings.p
    settings = settings._replace(ridge=ridges.checked(checks, settings.ridge, table.shape[:-2]))
    partial = residuals_of(checks, table) if len(table.parts) == 3 else None
    table = partial.table if partial else table
    joint = joint_of(checks, table, solver.first_pass(checks, table), partial and partial.rounding)
    z = joint.z

    factors = z.gram_factors() if is_differentiated((z, settings)) else None
    solution = solver.solve(*detach((joint, settings)), wants_scores=scores and factors is None)
    solver.judge(checks, solution)

    deviation = joint.spread * bessel(checks, table, z.count)
    columns = Columns(z.count, z.mean, z.mean_error, deviation)
    if partial:
        columns = columns._replace(
            mean=partial.mean, mean_error=partial.mean_error, covariates=partial.covariates
        )
    result, units = analysis(checks, solution, factors, columns, settings)
    if not scores:
        return result
    if solution.scores is not None:
        both = solution.scores
        both *= units / bessel(checks, table, z.count)
        return replace(result, x_scores=both[..., : settings.k], y_scores=both[..., settings.k :])
    x, y = table.each_set()
    return replace(
        result,
        x_scores=x.project(z.mean[..., :p], z.mean_error[..., :p], result.x_coefficients),
        y_scores=y.project(z.mean[..., p:], z.mean_error[..., p:], result.y_coefficients),
    )


def fit_filled(
    checks: Checks, table: Table, settings: Settings, scores: bool, solver: Solver
) -> CCAResult:
    """Of the sets with their means in their gaps."""
    xp = namespace(table.like)
    p = settings.p
    filled = mean_filled(Table(table.like, table.parts[:2], table.weights))
    (both,) = filled.table.parts
    whole = replace(
        table, parts=(both[..., :p], both[..., p:], *table.parts[2:]), weights=filled.table.weights
    )
    empty = filled.empty
    result = fit(checks, whole, settings, scores, solver)
    blanks = {}
    for side, own in (("x", empty[..., :p]), ("y", empty[..., p:])):
        blanks[f"{side}_mean"] = xp.where(own, xp.nan, getattr(result, f"{side}_mean"))
        for name in (f"{side}_{field}" for field in PER_VARIABLE):
            blanks[name] = xp.where(own[..., None], xp.nan, getattr(result, name))
    return dataclasses.replace(result, **blanks, _filled=filled.share)


def fit_covariance(checks: Checks, c: covariance.Covariance, settings: Settings) -> CCAResult:
    matrix, variables = standardise_covariance(checks, c, scale=True)
    settings = settings._replace(ridge=ridges.checked(checks, settings.ridge, matrix.shape[:-2]))
    fixed = detach(matrix)
    spectrum = dense.symmetric_spectrum(fixed)
    is_indefinite = dense.is_clearly_indefinite(matrix, spectrum.values)
    checks.warn_unless(
        ~is_indefinite,
        "c has clearly negative eigenvalues{member}, so it is not the covariance matrix of any "
        "data. They are taken as 0.",
    )
    root = spectrum.root
    fixed = namespace(fixed).where(is_indefinite[..., None, None], transpose(root) @ root, fixed)
    solution = from_correlations(fixed, variables.rounding, detach(settings))
    checks.converged(all_finite(solution.pairs.values, 1), "svd")
    factors = (matrix,) if is_differentiated((matrix, settings)) else None
    columns = Columns(c.total, c.mean, c.mean_error, c.deviation)
    return analysis(checks, solution, factors, columns, settings)[0]
