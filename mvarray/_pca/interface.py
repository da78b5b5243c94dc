"""`mv.pca` and `mv.pca_from_covariance`: their arguments read and checked."""

from collections.abc import Hashable
from typing import Any, Literal

import numpy as np

from .. import _backend as backend
from .._backend import Array, Data, InputT, entry, namespace, replace
from .._errors import WrongKindError
from .._fitting import size
from .._fitting.checks import Checks
from .._fitting.diagnosis import Given
from .._fitting.running import run_fit
from .._gaps import dropping, rules
from .._gaps.dropping import Dropped
from .._gaps.rules import Missing
from .._input import arrays, covariance, options, square, tables
from .._input.arrays import Argument
from .._moments.state import Moments
from .._tables.table import Table
from . import column_weights as weighting
from .fit import fit, fit_covariance
from .result import PCAResult
from .result.gaps import blanked
from .settings import PCASettings
from .solvers.choice import with_solver
from .variants import imputation

RULES_FOR_GAPS = "impute", "mean", "drop"


def _fit_weighted(checks: Checks, table: Table, settings: PCASettings) -> PCAResult:
    return blanked(fit(checks, table, settings), settings.column_weights == 0)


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
    x: Data[InputT],
    /,
    n_components: int | None = None,
    *,
    center: bool = True,
    scale: bool | Literal["range"] | Array = False,
    weights: Array | None = None,
    column_weights: Array | None = None,
    ddof: float = 1,
    scores: bool = True,
    solver: Literal["auto", "eigh", "svd", "krylov"] = "auto",
    missing: Literal["raise", "impute", "mean", "drop"] = "raise",
    sample_dim: Hashable = None,
    check: bool = True,
    fallback: bool = True,
    progress: bool = False,
) -> PCAResult[InputT]:
    """Find the principal components of the rows of `x`.

    Parameters
    ----------
    x : (..., n, p) array, sparse matrix, data frame, xarray field or AnnData
        One observation a row. It may be a Dask array, or lie in an HDF5, Zarr or netCDF file.
    n_components : int, optional
        By default all there are: min(n - 1, p), or min(n, p) uncentred.
    center : bool
        Subtract the column means.
    scale : bool, "range" or (..., p) array
        Divide the columns by nothing, by their standard deviations (True), by their ranges, or by
        these positive numbers. A constant column gets divisor 1.
    weights : (..., n) array, optional
        Frequencies. A row of weight 0 takes no part, even if it holds NaN.
    column_weights : (..., p) array, series or field, optional
        After scaling, each column's variance is multiplied by its weight. A column of weight 0
        takes no part, and its loadings are NaN. A field may lie on any of the variables'
        dimensions. The result's `scale` includes the weights.
    ddof : float
        With n observations, variances have the divisor n - ddof.
    scores : bool
        Also project the rows.
    solver : one of "auto", "eigh", "svd" or "krylov"
        They differ in speed, not in accuracy.
    missing : one of "raise", "impute", "mean" or "drop"
        What to do with NaN and masked entries. "impute" fills them by regularised iterative PCA,
        and needs `n_components`. "mean" gives each its column's observed mean. Either way the
        result is the PCA of the completed table. With "drop", a row that has a gap takes no part,
        and its scores are NaN.
    sample_dim : str, optional
        For an xarray field, the dimension of the observations. All others hold the variables.
    check : bool
        Raise for bad values. If False, or under a trace, they give NaN and a false `ok`.
    fallback : bool
        If False, only the fast solvers are run or compiled. An answer that cannot be corrected to
        pass their check raises `ConvergenceError`, or is NaN as for a bad value. With `check=False`
        too, nothing is read from the device.
    progress : bool
        Show a bar during long eager work.

    Returns
    -------
    PCAResult
        The eigenvalues, axes, loadings and scores, in the library, device and float type of `x`.

    See Also
    --------
    pca_from_covariance : The same from a covariance matrix or a stream.
    rank_pca : The same of rank correlations.
    parallel_analysis : How many components stand above chance.
    varimax : An orthogonal rotation of the loadings.
    bootstrap : Intervals for a PCA or a CCA.

    References
    ----------
    .. [1] Hotelling, H. (1933). Analysis of a complex of statistical variables into principal
       components. Journal of Educational Psychology 24.
    .. [2] Jolliffe, I. T. (2002). Principal Component Analysis, 2nd edition. Springer.
    .. [3] Josse, J. and Husson, F. (2012). Handling missing values in exploratory multivariate data
       analysis methods. Journal de la Societe Francaise de Statistique 153.

    Examples
    --------
    >>> import mvarray as mv
    >>> result = mv.pca([[2.0, 0.0], [0.0, 1.0], [-2.0, 0.0], [0.0, -1.0]])
    >>> result.proportion
    array([0.8, 0.2])
    """
    how = center, scale, weights, column_weights, ddof, scores, missing, sample_dim
    data, table, settings, dropped = read(x, n_components, *how)
    fallback = options.flag(fallback, "fallback")
    with backend.showing_progress(progress):
        return analyse(data, table, settings, solver, check, fallback, dropped)


def read(
    x: Any,
    n_components: Any,
    center: Any,
    scale: Any,
    weights: Any,
    column_weights: Any,
    ddof: Any,
    scores: Any,
    missing: Any,
    sample_dim: Hashable,
) -> tuple[Argument, Table, PCASettings, Dropped | None]:
    """Check the arguments of `pca`, and put them in the form that `analyse` takes."""
    missing = rules.as_missing(missing, *RULES_FOR_GAPS)
    if missing.rule == "impute" and n_components is None:
        raise ValueError('missing="impute" needs n_components, since the fills depend on it.')
    data = rules.as_matrix(x, "x", missing, lazy=True, allow_sparse=True, sample_dim=sample_dim)
    arrays.require_rows(data, 2)
    table = tables.as_table(data, weights=weights)
    n, p = table.shape[-2:]
    center = options.flag(center, "center")
    _refuse_fraction(n_components)
    most = min(n - center, p)
    reason = f"x has {n} rows and {p} columns"
    settings = PCASettings(
        k=options.count_up_to(n_components, "n_components", most, reason),
        center=center,
        scale=_as_scale(scale, data, table),
        ddof=options.number_in(ddof, "ddof", 0),
        scores=options.flag(scores, "scores"),
        missing=missing.rule if missing.fills else "raise",
    )
    if weights is None and settings.ddof >= n:
        raise ValueError(f"ddof must be less than the {n} rows of x, not {ddof}.")
    if column_weights is not None:
        given = tables.as_column_values(column_weights, "column_weights", data, table)
        settings = settings._replace(column_weights=weighting.without_rounding(given))
        data, table = weighting.masked(data, table, settings.column_weights, missing.fills)
    dropped = dropping.without_gaps(table) if missing.drops else None
    return data, dropped.table if dropped else table, settings, dropped


def analyse(
    data: Argument,
    table: Table,
    settings: PCASettings,
    solver: str,
    check: bool,
    fallback: bool = True,
    dropped: Dropped | None = None,
    offered: tuple[str, ...] = RULES_FOR_GAPS,
) -> PCAResult:
    if check:
        square.warn_if_not_variables(data)
    given = Given(
        table,
        [data],
        missing=Missing("drop" if dropped else settings.missing, offered),
        ddof=settings.ddof,
        scale=settings.scale,
        column_weights=settings.column_weights,
    )
    method = fit if settings.column_weights is None else _fit_weighted
    if settings.missing != "raise":
        imputation.require_feasible(table, settings)
        method = imputation.fit
    # "svd", and a fast solver alone, are for devices that should not be waited for.
    with backend.reading(check or (fallback and solver != "svd")):
        result = run_fit(
            method,
            table,
            with_solver(table, settings, solver, fallback),
            check=check,
            given=given,
            batch_of=table.parts[0],
            is_hostable=len(table.shape) == 2 and settings.missing != "impute",
        )
    return replace(result, _labels=data.labels, _dropped=dropped and dropped.count)


def _refuse_fraction(k: Any) -> None:
    if isinstance(k, (float, np.floating)) and 0 < k < 1:
        raise WrongKindError(
            f"n_components must be a whole number, not a share such as {k:g}. To keep that share "
            "of the variance, fit all the components, then take "
            f"fit.truncate(fit.n_components_for({k:g}))."
        )


def _as_scale(scale: Any, data: Argument, table: Table) -> Any:
    if isinstance(scale, str):
        return options.one_of(scale, "scale", (False, True, "range"))
    if options.is_flag(scale):
        return bool(scale)
    return tables.as_column_values(scale, "scale", data, table)


@entry
def pca_from_covariance(
    c: Data[InputT] | Moments[InputT],
    /,
    n_components: int | None = None,
    *,
    n_observations: float | Array | None = None,
    scale: bool = False,
    check: bool = True,
) -> PCAResult[InputT]:
    """Find the principal components of a covariance matrix.

    Parameters
    ----------
    c : (..., p, p) symmetric array, data frame or Moments
        `Moments` brings its mean and count. With a matrix, `mean` is 0.
    n_components : int, optional
        How many components to keep. By default all p are kept.
    n_observations : float, optional
        The number of rows, which `singular_values`, `test()` and `standard_errors()` need.
    scale : bool
        Analyse the correlation matrix of `c`.
    check : bool
        Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

    Returns
    -------
    PCAResult
        The eigenvalues, axes and loadings. It has no scores, but its `transform` takes rows.

    See Also
    --------
    pca : Principal components of a table.
    Moments : A covariance matrix that is built from chunks.

    References
    ----------
    .. [1] Jolliffe, I. T. (2002). Principal Component Analysis, 2nd edition. Springer.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.pca_from_covariance([[2.0, 1.0], [1.0, 2.0]]).eigenvalues
    array([3., 1.])
    """
    stored, labels = covariance.as_covariance(c, n_observations)
    p = stored.matrix.shape[-1]
    _refuse_fraction(n_components)
    size.require_room(
        stored.matrix, stored.matrix.shape, size.of_eigh(p), "A PCA", "Use mv.pca on the data."
    )
    k = options.count_up_to(n_components, "n_components", p, f"c has {p} variables")
    scale = options.flag(scale, "scale")
    given = Given(covariance=stored, labels=labels)
    doubt = n_observations is not None and not scale and p > 1
    method = _fit_doubted if doubt else fit_covariance
    is_hostable = stored.is_for_host
    result = run_fit(method, stored, k, scale, check=check, given=given, is_hostable=is_hostable)
    return replace(result, _labels=labels)
