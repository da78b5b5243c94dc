"""Canonical correlation analysis, of data and of a covariance matrix.

Both sets are standardised. Each is whitened, and the singular value decomposition of what then
relates them gives the pairs of variates (`canonical.py`). The driver tries the solver of
`solvers/fast.py`, and then the careful way.
"""

import dataclasses
import functools

from .. import _backend as backend
from .. import _costs as costs
from .._backend import (
    Array,
    Sight,
    beside,
    detach,
    is_differentiated,
    namespace,
    replace,
    transpose,
)
from .._fitting.checks import Checks
from .._fitting.variables import bessel, measured, standardise_covariance
from .._gaps.filling import blanked_variables, mean_filled
from .._input import covariance
from .._linalg import dense
from .._linalg.elementary import all_finite
from .._linalg.rounding import is_clearly_indefinite
from .._solving.driver import Attempt, first_accurate
from .._tables.table import Table
from . import ridges
from .canonical import CCASettings, Solution
from .derived import SetStatistics, analysis
from .joint import Joint, detached, joint_of, scores_of
from .partial import residuals_of
from .result import PER_VARIABLE, CCAResult
from .solvers import careful, fast
from .solvers.problem import CanonicalProblem


def fit(
    checks: Checks, table: Table, settings: CCASettings, scores: bool, fallback: bool
) -> CCAResult:
    """Do the CCA of a table's first two sets or, if there is a third, of their residuals on it."""
    p, q = (part.shape[-1] for part in table.parts[:2])
    algebra = costs.EIGH * min(p, q, table.shape[-2]) ** 2 * (p + q)
    with backend.one_kind_of_threads(2 * table.gram_cost(), algebra):
        return _fit(checks, table, settings, scores, fallback)


def _fit(
    checks: Checks, table: Table, settings: CCASettings, scores: bool, fallback: bool
) -> CCAResult:
    settings = settings._replace(ridge=ridges.checked(checks, settings.ridge, table.shape[:-2]))
    partial = residuals_of(checks, table) if len(table.parts) == 3 else None
    table = partial.table if partial else table
    n, width = table.shape[-2:]
    stats = measured(checks, table, products=n >= width)
    joint = joint_of(checks, table, stats, partial and partial.rounding)
    z = joint.z

    factors = z.gram_factors() if z.is_differentiated or is_differentiated(settings) else None
    # Rows of weight 0 may hold anything, and so their scores need a pass of their own.
    takes_scores = scores and factors is None and table.is_in_memory and table.weights is None
    solution = _solved(checks, detached(joint), detach(settings), takes_scores, fallback)

    correction = bessel(checks, table, z.count)
    columns = SetStatistics(z.count, z.mean, z.mean_error, joint.spread * correction)
    if partial:
        columns = columns._replace(
            mean=partial.mean, mean_error=partial.mean_error, covariates=partial.covariates
        )
    result, units = analysis(checks, solution, factors, columns, settings)
    if not scores:
        return result
    if solution.scores is None:
        u, v = scores_of(z, result.x_coefficients, result.y_coefficients)
    else:
        u, v = _rescaled(*solution.scores, units[0] / correction, units[1] / correction)
    return replace(result, x_scores=u, y_scores=v)


def _solved(
    checks: Checks, joint: Joint, settings: CCASettings, takes_scores: bool, fallback: bool
) -> Solution:
    """Find the pairs by the first solver whose answer stands.

    Wide data has no cross-product to form, and so takes the careful way at once.

    A ridge is asked for where a set may be collinear, so it always keeps that way in reserve.
    """
    may_be_careful = fallback or settings.has_ridge or not joint.z.has_gram
    can_choose = backend.sight(checks.ok) > Sight.NEVER
    attempts = []
    if joint.z.has_gram and (can_choose or not may_be_careful):
        problem = CanonicalProblem(joint, settings, takes_scores)
        solve = functools.partial(fast.by_whitening, joint, settings)
        attempts.append(Attempt("by_whitening", problem, solve, problem.solution))
    carefully = functools.partial(careful.from_data, joint, settings, takes_scores)
    solution = first_accurate(checks, attempts, carefully if may_be_careful else None)
    checks.converged(all_finite(solution.pairs.values, 1), "svd")
    return solution


@beside
def _rescaled(u: Array, v: Array, x_units: Array, y_units: Array) -> tuple[Array, Array]:
    u *= x_units  # They may be as large as the data.
    v *= y_units
    return u, v


def fit_filled(
    checks: Checks, table: Table, settings: CCASettings, scores: bool, fallback: bool
) -> CCAResult:
    """Do the CCA of the sets with their means in their gaps."""
    xp = namespace(table.home)
    p = settings.p
    filled = mean_filled(Table(table.like, table.parts[:2], table.weights, (), table.is_hosted))
    (both,) = filled.table.parts
    whole = replace(
        table, parts=(both[..., :p], both[..., p:], *table.parts[2:]), weights=filled.table.weights
    )
    empty = filled.empty
    result = fit(checks, whole, settings, scores, fallback)
    blanks = {}
    for side, is_empty in (("x", empty[..., :p]), ("y", empty[..., p:])):
        blanks[f"{side}_mean"] = xp.where(is_empty, xp.nan, getattr(result, f"{side}_mean"))
        for name in (f"{side}_{field}" for field in PER_VARIABLE):
            blanks[name] = blanked_variables(getattr(result, name), is_empty)
    return dataclasses.replace(result, **blanks, _filled=filled.share)


def fit_covariance(checks: Checks, c: covariance.Covariance, settings: CCASettings) -> CCAResult:
    matrix, variables = standardise_covariance(checks, c, scale=True)
    settings = settings._replace(ridge=ridges.checked(checks, settings.ridge, matrix.shape[:-2]))
    fixed = detach(matrix)
    spectrum = dense.symmetric_spectrum(fixed)
    is_indefinite = is_clearly_indefinite(matrix, spectrum.values)
    checks.warn_unless(
        ~is_indefinite,
        "c has clearly negative eigenvalues{member}, so it is not the covariance matrix of any "
        "data. They are taken as 0.",
    )
    root = spectrum.root
    fixed = namespace(fixed).where(is_indefinite[..., None, None], transpose(root) @ root, fixed)
    solution = careful.from_correlations(fixed, variables.rounding, detach(settings))
    checks.converged(all_finite(solution.pairs.values, 1), "svd")
    factors = (matrix,) if is_differentiated((matrix, settings)) else None
    columns = SetStatistics(c.total, c.mean, c.mean_error, c.deviation)
    return analysis(checks, solution, factors, columns, settings)[0]
