"""Principal component analysis, of data and of a covariance matrix."""

from typing import Any, Literal, NamedTuple

from .. import _backend as backend
from .._backend import Array, amended, detach, entry, namespace
from .._fitting.checks import Checks, fitted
from .._fitting.solvers import EIGH, Solver, solvers_for
from .._fitting.variables import explaining, measured, standardise, standardise_covariance
from .._input import arrays, covariance, options, tables, values
from .._input.arrays import Argument
from .._linalg import dense, leading
from .._linalg.krylov import block_width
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


def fit(checks: Checks, table: Table, settings: Settings, solver: Solver) -> PCAResult:
    """The axes are the leading eigenvectors of Z'Z, for the centred and scaled data Z."""
    (n, p), (k, center, scale, ddof, scores, keep_stats) = table.shape[-2:], settings
    stats = measured(checks, table, products=n >= p and solver.name != "krylov", ddof=ddof)
    z, variables = standardise(checks, table, stats, center, scale, ddof)
    pairs = principal_axes(checks, z, variables.spread, k, solver)
    components = derived.components(checks, pairs, variables)
    return PCAResult(
        **components,
        correlations=derived.correlations(pairs, variables, z, None if center else stats),
        scores=derived.scores(pairs, variables, z, components) if scores else None,
        solver=solver.name,
        _matrix="correlation" if scale is True else "covariance",
        _correlation=derived.as_correlation(z.gram) if scale is True else None,
        _complete=k >= min(n - center, p),
        _stats=stats if keep_stats and stats.has_products else None,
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


def _fit_doubted(checks: Checks, c: covariance.Covariance, k: int, scale: bool) -> PCAResult:
    xp = namespace(c.matrix)
    checks.warn_unless(
        xp.any(xp.abs(xp.linalg.diagonal(c.matrix) - 1) > 1e-6, axis=-1),
        "c has ones on its diagonal{member}, like a correlation matrix. If it is one, pass "
        "scale=True: the tests and standard errors of a covariance matrix do not hold for it.",
    )
    return fit_covariance(checks, c, k, scale)


@entry
def pca(
    x: Array,
    /,
    n_components: int | None = None,
    *,
    center: bool = True,
    scale: bool | Literal["range"] | Array = False,
    weights: Array | None = None,
    ddof: float = 1,
    scores: bool = True,
    solver: Literal["auto", "eigh", "svd", "krylov"] = "auto",
    check: bool = True,
    progress: bool = False,
) -> PCAResult:
    """Principal components of the rows of `x`.

    Parameters
    ----------
    x : (..., n, p) array, data frame, Dask array or sparse matrix
        One observation a row.
    n_components : int, optional
        By default all there are: min(n - 1, p), or min(n, p) uncentred.
    center : bool
        Subtract the column means.
    scale : bool, "range" or (..., p) array
        Divide the columns by nothing, by their standard deviations (True), by their ranges, or
        by these positive numbers. A constant column gets divisor 1.
    weights : (..., n) array, optional
        Frequencies. A row of weight 0 takes no part, even if it holds NaN.
    ddof : float
        Variances are divided by the number of observations less this.
    scores : bool
        Also project the rows.
    solver : "auto", "eigh", "svd" or "krylov"
        They differ in speed, not in accuracy.
    check : bool
        Raise for bad values. If False, or under a trace, they give NaN and a false `ok`.
    progress : bool
        Show a bar during long eager work.

    Examples
    --------
    >>> import mvarray as mv
    >>> result = mv.pca([[2.0, 0.0], [0.0, 1.0], [-2.0, 0.0], [0.0, -1.0]])
    >>> result.proportion
    array([0.8, 0.2])
    """
    data = arrays.as_matrix(x, "x", lazy=True, allow_sparse=True)
    arrays.require_rows(data, 2)
    table = tables.as_table(data, weights=weights)
    n, p = table.shape[-2:]
    center = options.flag(center, "center")
    most, reason = min(n - center, p), f"x has {n} rows and {p} columns"
    settings = Settings(
        k=options.count_up_to(n_components, "n_components", most, reason),
        center=center,
        scale=_as_scale(scale, data, table),
        ddof=options.number_in(ddof, "ddof", 0),
        scores=options.flag(scores, "scores"),
    )
    if weights is None and settings.ddof >= n:
        raise ValueError(f"ddof must be less than the {n} rows of x, not {ddof}.")
    with backend.showing_progress(progress):
        return analyse(data, table, settings, solver, check)


def analyse(
    data: Argument, table: Table, settings: Settings, solver: str, check: bool
) -> PCAResult:
    solvers = _solvers(table, settings, solver)
    explain = {**explaining(table, data, ddof=settings.ddof), "scale": lambda _: _refuse(settings)}
    # "svd" is for devices that should not be waited for.
    with backend.reading(check or solver != "svd"):
        result = fitted(
            fit,
            table,
            settings,
            check=check,
            explain=explain,
            solvers=solvers,
            batch_of=table.parts[0],
        )
    return amended(result, _labels=data.labels)


def _solvers(table: Table, settings: Settings, solver: str) -> list[Solver]:
    table.refuse_solver(options.one_of(solver, "solver", ("auto", "eigh", "svd", "krylov")))
    (n, p), k = table.shape[-2:], settings.k
    if solver == "krylov" and p < 6 * block_width(k):  # it takes the whole space then
        return [Solver(solver), Solver("eigh")]
    if solver != "auto":
        return [Solver(solver)]
    direct = table.gram_cost() + EIGH * min(n, p) ** 3
    solvers = solvers_for(direct, table.product_cost(block_width(k)), p, k, (table, settings))
    # Refining a cross-product of sparse data costs more than Krylov, unless it is small.
    if table.is_compact and (4 * k < n < p or max(1000, 20 * k) <= p <= n):
        return [*solvers[:-1], Solver("eigh", 40, gives_way=True), Solver("krylov")]
    return solvers


def _as_scale(scale: Any, data: Argument, table: Table) -> Any:
    if isinstance(scale, str):
        return options.one_of(scale, "scale", (False, True, "range"))
    if options.is_flag(scale):
        return bool(scale)
    return tables.as_column_values(scale, "scale", data, table)


def _refuse(settings: Settings) -> None:
    good = (settings.scale > 0) & namespace(settings.scale).isfinite(settings.scale)
    values.refuse_unless(good, settings.scale, "scale", "every divisor must be positive and finite")


@entry
def pca_from_covariance(
    c: Array,
    /,
    n_components: int | None = None,
    *,
    n_observations: float | Array | None = None,
    scale: bool = False,
    check: bool = True,
) -> PCAResult:
    """Principal components of a covariance matrix.

    Parameters
    ----------
    c : (..., p, p) symmetric array, data frame or Moments
        `Moments` brings its mean and count. With a matrix, `mean` is 0.
    n_components : int, optional
        By default p.
    n_observations : float, optional
        Needed for `singular_values`, `test()` and `standard_errors()`.
    scale : bool
        Analyse the correlation matrix of `c`.
    check : bool
        As for `pca`.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.pca_from_covariance([[2.0, 1.0], [1.0, 2.0]]).eigenvalues
    array([3., 1.])
    """
    given, labels = covariance.as_covariance(c, n_observations)
    p = given.matrix.shape[-1]
    k = options.count_up_to(n_components, "n_components", p, f"c has {p} variables")
    scale, explain = options.flag(scale, "scale"), covariance.explaining(given, labels)
    doubt = n_observations is not None and not scale and p > 1
    result = fitted(
        _fit_doubted if doubt else fit_covariance, given, k, scale, check=check, explain=explain
    )
    return amended(result, _labels=labels)
