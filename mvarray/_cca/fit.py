"""Canonical correlation analysis, of data and of a covariance matrix."""

import dataclasses
from typing import Any, NoReturn

from .. import _backend as backend
from .._backend import Array, amended, detach, entry, epsilon, is_differentiated
from .._fitting.checks import Checks, fitted
from .._fitting.variables import (
    bessel,
    explaining,
    measured,
    standardise_covariance,
    stored_rounding,
)
from .._input import arrays, covariance, options, tables, values
from .._input.labels import Labels
from .._linalg import dense
from .._linalg.elementary import divide_where
from .._linalg.graded import ROUNDING
from .._tables.table import Table
from .derived import Columns, Settings, analysis
from .pairs import Joint
from .result import CCAResult

Ridge = float | tuple[float, float]


def _fit(checks: Checks, table: Table, settings: Settings, scores: bool) -> CCAResult:
    """From the joint correlation matrix Z'Z. Wide data is its own root, so that is never formed."""
    (n, width), p = table.shape[-2:], settings.p
    stats = measured(checks, table, products=n >= width)
    spread = stats.deviation
    z = table.standardised(stats, divide_where(spread > 0, 1.0, spread), checks.ok)
    root = (
        z.whole()
        if z.gram is None
        else dense.correlation_root(detach(z.gram), detach(z).rotated_gram)
    )
    rounding = stored_rounding(z.mean, z.factors, spread * z.factors, table.epsilons, n)
    factors = z.gram_factors() if is_differentiated(z) else None
    joint = Joint(root, factors, rounding, ROUNDING * epsilon(root))
    deviation = spread * bessel(checks, table, z.count)
    result = analysis(checks, joint, Columns(z.count, z.mean, z.mean_error, deviation), settings)
    if not scores:
        return result
    x, y = table.each_set()
    return amended(
        result,
        x_scores=x.project(result.x_mean, z.mean_error[..., :p], result.x_coefficients),
        y_scores=y.project(result.y_mean, z.mean_error[..., p:], result.y_coefficients),
    )


def _fit_covariance(checks: Checks, c: covariance.Covariance, settings: Settings) -> CCAResult:
    matrix, variables = standardise_covariance(checks, c, scale=True)
    spectrum = dense.symmetric_spectrum(detach(matrix))
    checks.warn_unless(
        ~spectrum.clearly_indefinite,
        "c has clearly negative eigenvalues{member}, so it is not the covariance matrix of any "
        "data. They are taken as 0.",
    )
    factors = (matrix,) if is_differentiated(matrix) else None
    joint = Joint(spectrum.root, factors, variables.rounding(), epsilon(matrix) ** 0.5)
    return analysis(checks, joint, Columns(c.total, c.mean, c.mean_error, c.deviation), settings)


@entry
def cca(
    x: Array,
    y: Array,
    /,
    n_components: int | None = None,
    *,
    weights: Array | None = None,
    ridge: Ridge = 0.0,
    tol: float | None = None,
    scores: bool = True,
    check: bool = True,
    progress: bool = False,
) -> CCAResult:
    """Canonical correlations between two sets of variables on the same rows.

    Parameters
    ----------
    x, y : (..., n, p) and (..., n, q) arrays, data frames or Dask arrays
        A one-dimensional array is one variable.
    n_components : int, optional
        By default min(p, q).
    weights : (..., n) array, optional
        Frequencies. A row of weight 0 takes no part, even if it holds NaN.
    ridge : float from 0 to 1, or one for each set
        Shrinks each set's correlation matrix toward the identity. Needed if n <= p + q.
    tol : float, optional
        A set's rank counts the singular values of its standardised columns above `tol` times
        the largest, and above their rounding. By default 1.5e-8.
    scores : bool
        Also compute the variates of the rows.
    check, progress : bool
        As for `pca`.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.cca([1, 2, 3, 4, 5], [2, 1, 4, 3, 5]).correlations.round(6)
    array([0.8])
    """
    first = arrays.as_matrix(x, "x", vector=True, lazy=True)
    second = arrays.as_paired_matrix(y, "y", first)
    arrays.require_rows(first, 2)
    table = tables.as_table(first, second, weights=weights)
    n, p, q = table.shape[-2], first.values.shape[-1], second.values.shape[-1]
    settings = _settings(p, q, n_components, ridge, tol)
    if weights is None and not any(settings.ridge) and n < p + q:
        _refuse_few(True, n, p, q)
    inputs = table, settings, options.flag(scores, "scores")
    explain = {
        **explaining(table, first, second),
        "few": lambda few: _refuse_few(few, values.count_of(table), p, q),
    }
    with backend.showing_progress(progress):
        result = fitted(_fit, *inputs, check=check, explain=explain, batch_of=table.parts[0])
    rows = first.labels.rows or second.labels.rows
    x_labels, y_labels = (dataclasses.replace(s.labels, rows=rows) for s in (first, second))
    return amended(result, _x_labels=x_labels, _y_labels=y_labels)


def _settings(p: int, q: int, n_components: Any, ridge: Any, tol: Any) -> Settings:
    reason = f"the sets have {p} and {q} variables"
    k = options.count_up_to(n_components, "n_components", min(p, q), reason)
    pair = (
        ridge
        if isinstance(ridge, (tuple, list)) or getattr(ridge, "ndim", None)
        else (ridge, ridge)
    )
    if len(pair) != 2:
        raise ValueError(f"ridge must be one number or a pair, not {ridge!r}.")
    x_ridge, y_ridge = (options.number_in(value, "ridge", 0, 1) for value in pair)
    tol = 2.0**-26 if tol is None else options.number_in(tol, "tol", 0, 1)
    if tol == 1:
        raise ValueError("tol must be below 1, or every set would have rank 0.")
    return Settings(p, k, (x_ridge, y_ridge), tol)


def _refuse_few(few: Any, counts: Any, p: int, q: int) -> NoReturn:
    member = values.first_true(few)
    raise ValueError(
        f"{backend.to_host(counts)[member]:g} observations{values.in_member(member)} are too few "
        f"for {p} + {q} variables: some correlations would be 1 whatever the data. Pass ridge "
        "(such as ridge=0.1), or use fewer variables."
    )


@entry
def cca_from_covariance(
    c: Array,
    /,
    n_x: int,
    n_components: int | None = None,
    *,
    n_observations: float | Array | None = None,
    ridge: Ridge = 0.0,
    tol: float | None = None,
    check: bool = True,
) -> CCAResult:
    """Canonical correlations from the joint covariance matrix of both sets.

    Parameters
    ----------
    c : (..., p + q, p + q) symmetric array, data frame or Moments
        The x variables come first. `Moments` brings its mean and count.
    n_x : int
        p, the number of x variables.
    n_observations : float, optional
        Needed for the tests.
    n_components, ridge, tol, check
        As for `cca`.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.cca_from_covariance([[4.0, 1.0], [1.0, 1.0]], 1).correlations.round(6)
    array([0.5])
    """
    given, labels = covariance.as_covariance(c, n_observations)
    width = given.matrix.shape[-1]
    n_x = options.whole_number(n_x, "n_x")
    p = options.count_up_to(n_x, "n_x", width - 1, f"c has {width} variables, and y needs one")
    settings = _settings(p, width - p, n_components, ridge, tol)
    explain = covariance.explaining(given, labels)
    explain["few"] = lambda few: _refuse_few(few, given.total, p, width - p)
    result = fitted(_fit_covariance, given, settings, check=check, explain=explain)
    x_labels, y_labels = (
        Labels(None, labels.columns and labels.columns[span], labels.library)
        for span in (slice(p), slice(p, None))
    )
    return amended(result, _x_labels=x_labels, _y_labels=y_labels)
