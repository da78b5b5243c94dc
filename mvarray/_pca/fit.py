"""Principal component analysis, of data and of a covariance matrix."""

from typing import Any, NamedTuple

from .._backend import detach
from .._fitting.checks import Checks
from .._fitting.solvers import Solver
from .._fitting.variables import measured, standardise, standardise_covariance
from .._input import covariance
from .._linalg import dense, leading
from .._tables.table import Table
from . import derived
from .axes import principal_axes
from .result import PCAResult


class Settings(NamedTuple):
    k: int
    center: bool = True
    scale: Any = False  # False, True, "range", or an array of divisors
    ddof: float = 1.0
    scores: bool = True
    keep_stats: bool = False  # for an estimator that may be given more rows
    missing: str = "raise"


def fit(checks: Checks, table: Table, settings: Settings, solver: Solver) -> PCAResult:
    """The axes are the leading eigenvectors of Z'Z, for the centred and scaled data Z."""
    n, p = table.shape[-2:]
    k, center, scale, ddof, scores, keep_stats, _ = settings
    stats = measured(checks, table, products=n >= p and solver.name != "krylov", ddof=ddof)
    z, variables = standardise(checks, table, stats, center, scale, ddof)
    pairs = principal_axes(checks, z, variables, k, solver)
    components = derived.components(checks, pairs, variables)
    return PCAResult(
        **components,
        correlations=derived.correlations(pairs, variables, z, None if center else stats),
        scores=derived.scores(pairs, variables, z, components) if scores else None,
        solver=solver.name,
        _matrix="correlation" if scale is True else "covariance",
        _correlation=derived.as_correlation(z.gram) if scale is True else None,
        _complete=k >= min(n - center, p),
        _centred=center,
        _stats=stats if keep_stats else None,
    )


def fit_covariance(checks: Checks, c: covariance.Covariance, k: int, scale: bool) -> PCAResult:
    matrix, variables = standardise_covariance(checks, c, scale)
    pairs = leading.of_spectrum(dense.covariance_spectrum(detach(matrix), k), k, (matrix,)).signed()
    checks.converged(pairs.converged, "eigh")
    checks.warn_unless(
        ~pairs.known.clearly_indefinite,
        "c has clearly negative eigenvalues{member}, so it is not the covariance matrix of any "
        "data. They are given as 0; proportions are still over the trace.",
    )
    return PCAResult(
        **derived.components(checks, pairs, variables),
        correlations=derived.correlations(pairs, variables),
        scores=None,
        solver="eigh",
        _matrix="correlation" if scale else "covariance",
        _correlation=matrix if scale else None,
        _complete=k == matrix.shape[-1],
    )
