"""`mv.cca` and `mv.cca_from_covariance`: their arguments read and checked."""

import dataclasses
from collections.abc import Hashable
from typing import Any, Literal, NoReturn

from .. import _backend as backend
from .._backend import (
    Array,
    Data,
    InputT,
    entry,
    namespace,
    replace,
)
from .._fitting import size
from .._fitting.diagnosis import Given
from .._fitting.running import run_fit
from .._gaps import dropping
from .._gaps.rules import as_missing
from .._input import covariance, options, values
from .._input.labels import Labels
from .._linalg.elementary import count_true
from .._linalg.whitening.within_rank import DEFAULT_TOL
from .._moments.state import Moments
from .._tables.table import Table
from .canonical import CCASettings, count_of_pairs
from .fit import fit, fit_covariance, fit_filled
from .result import CCAResult
from .ridges import Ridge, Ridges, as_ridges
from .sets import Sets, as_sets

_FOR_COVARIATES = 'fill it in, give the row weight 0, or pass missing="drop"'


def given_sets(sets: Sets) -> Given:
    def refuse(few: Array) -> NoReturn:
        refuse_few(few, values.count_of(sets.table), *sets.widths, sets.has_covariates)

    x, y, *covariates = sets.arguments
    return Given(sets.table, [x, y], covariates, sets.missing, explain=refuse)


@entry
def cca(
    x: Data[InputT],
    y: Array,
    /,
    n_components: int | None = None,
    *,
    covariates: Array | None = None,
    weights: Array | None = None,
    ridge: Ridge = 0.0,
    tol: float | None = None,
    scores: bool = True,
    missing: Literal["raise", "mean", "drop"] = "raise",
    sample_dim: Hashable = None,
    check: bool = True,
    fallback: bool = True,
    progress: bool = False,
) -> CCAResult[InputT]:
    """Find the canonical correlations between two sets of variables on the same rows.

    Parameters
    ----------
    x : (..., n, p) array, data frame, field or Dask array
        The first set. An array with one axis is one variable.
    y : (..., n, q) array, data frame, field or Dask array
        The second set, on the same rows.
    n_components : int, optional
        How many pairs to keep. By default all min(p, q) are kept.
    covariates : (..., n, c) array, optional
        For a partial CCA: their linear effects are taken out of both sets, and the tests lose as
        many degrees of freedom as their rank. Text and categories become indicator columns.
    weights : (..., n) array, optional
        Frequencies. A row of weight 0 takes no part, even if it holds NaN.
    ridge : float from 0 to 1, or one for each set
        Shrinks each set's correlation matrix toward the identity. Needed if n <= p + q. Each may be
        an array with no axes, which may be traced or have a gradient.
    tol : float, optional
        A set's rank counts the singular values of its standardised columns above `tol` times the
        largest, and above their rounding. By default 1.5e-8.
    scores : bool
        Also compute the variates of the rows.
    missing : one of "raise", "mean" or "drop"
        "mean" gives each gap in x and y its column's observed mean. A column with no values, as
        under a land mask, takes no part. With "drop", a row that has a gap in any set takes no
        part, and its scores are NaN.
    sample_dim : str, optional
        For an xarray field, the dimension of the observations. All others hold the variables.
    check : bool
        Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.
    fallback : bool
        If False, only the fast solver is run, and an answer that it cannot vouch for is refused.
    progress : bool
        Show a bar during long eager work.

    Returns
    -------
    CCAResult
        The correlations, and each set's coefficients, loadings and variates.

    See Also
    --------
    cca_from_covariance : The same from a covariance matrix or a stream.
    cca_permutation_test : A test of each pair that assumes no normality.
    cca_cross_validate : The choice of a ridge on rows that are held out.
    bootstrap : Intervals for a PCA or a CCA.

    References
    ----------
    .. [1] Hotelling, H. (1936). Relations between two sets of variates. Biometrika 28.
    .. [2] Bjorck, A. and Golub, G. H. (1973). Numerical methods for computing angles between linear
       subspaces. Mathematics of Computation 27.
    .. [3] Vinod, H. D. (1976). Canonical ridge and econometrics of joint production. Journal of
       Econometrics 4.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.cca([1, 2, 3, 4, 5], [2, 1, 4, 3, 5]).correlations.round(6)
    array([0.8])
    """
    fallback = options.flag(fallback, "fallback")
    with backend.showing_progress(progress), backend.reading(check or fallback):
        sets, settings = read(
            x, y, n_components, covariates, weights, ridge, tol, missing, sample_dim
        )
        return analyse(sets, settings, options.flag(scores, "scores"), check, fallback)


def read(
    x: Any,
    y: Any,
    n_components: Any,
    covariates: Any,
    weights: Any,
    ridge: Any,
    tol: Any,
    missing: Any,
    sample_dim: Hashable,
) -> tuple[Sets, CCASettings]:
    missing = as_missing(missing, "mean", "drop")
    sets = as_sets(x, y, covariates, weights, missing, sample_dim, lazy=True)
    return sets, settings_of(*sets.widths, n_components, as_ridges(ridge, sets.table.like), tol)


def analyse(
    sets: Sets, settings: CCASettings, scores: bool, check: bool, fallback: bool = True
) -> CCAResult:
    table = sets.table
    n = table.shape[-2]
    p, q = sets.widths
    if table.weights is None and not sets.missing.fills and not settings.has_ridge:
        require_more_rows(table, p, q, check)
    entries = size.of_eigh(p + q) if n >= p + q else 5 * n * (p + q)
    size.require_room(
        table.like, table.shape, entries, "A CCA", "Reduce each set with mv.pca first."
    )
    result = run_fit(
        fit_filled if sets.missing.fills else fit,
        table,
        settings,
        scores,
        fallback,
        check=check,
        given=given_sets(sets)._replace(remedy=_FOR_COVARIATES),
        batch_of=table.parts[0],
        # The algebra of wide data is on matrices as large as the data.
        is_hostable=len(table.shape) == 2 and n >= table.shape[-1],
    )
    if sets.dropped:
        _, is_complete, count = sets.dropped
        u, v = (
            dropping.blanked(variates, is_complete)
            for variates in (result.x_scores, result.y_scores)
        )
        result = replace(result, x_scores=u, y_scores=v, _dropped=count)
    if result._covariates is not None:
        result = replace(
            result, _covariates=replace(result._covariates, labels=sets.covariate_labels)
        )
    first, second = (argument.labels for argument in sets.arguments[:2])
    rows = first.rows or second.rows
    x_labels, y_labels = (dataclasses.replace(labels, rows=rows) for labels in (first, second))
    return replace(result, _x_labels=x_labels, _y_labels=y_labels)


def settings_of(p: int, q: int, n_components: Any, ridge: Ridges, tol: Any) -> CCASettings:
    k = count_of_pairs(n_components, p, q)
    tol = DEFAULT_TOL if tol is None else options.number_in(tol, "tol", 0, 1)
    if tol == 1:
        raise ValueError("tol must be below 1, or every set would have rank 0.")
    return CCASettings(p, k, ridge, tol)


@backend.compiled
def _most_varying(table: Table) -> Array:
    return namespace(table.like).max(count_true(table.stats(products=False).squares != 0))


def require_more_rows(table: Table, p: int, q: int, check: bool) -> None:
    """Refuse too few rows, before any other work.

    Constant columns do not count, where they can be seen.
    """
    n = table.shape[-2]
    if n >= p + q:
        return
    sets = backend.detach(replace(table, parts=table.parts[:2]))
    varying = backend.read(_most_varying(sets)) if check else None
    if varying is None or n < varying:
        refuse_few(True, n, p, q)


def refuse_few(few: Any, counts: Any, p: int, q: int, partial: bool = False) -> NoReturn:
    member = values.first_true(few)
    raise ValueError(
        f"{backend.to_host(counts)[member]:g} observations{values.in_member(member)} are too few "
        f"for {p} + {q} variables{' and the covariates' * partial}: unless the columns are "
        "collinear, some correlations would be 1. Pass ridge (such as ridge=0.1), or use fewer "
        "variables. For a collinear set, its PCA's scores up to its rank lose nothing."
    )


@entry
def cca_from_covariance(
    c: Data[InputT] | Moments[InputT],
    /,
    n_x: int,
    n_components: int | None = None,
    *,
    n_observations: float | Array | None = None,
    ridge: Ridge = 0.0,
    tol: float | None = None,
    check: bool = True,
) -> CCAResult[InputT]:
    """Find the canonical correlations from the joint covariance matrix of both sets.

    Parameters
    ----------
    c : (..., p + q, p + q) symmetric array, data frame or Moments
        The x variables come first. `Moments` brings its mean and count.
    n_x : int
        The number p of x variables.
    n_components : int, optional
        How many pairs to keep. By default all min(p, q) are kept.
    n_observations : float, optional
        The number of rows, which the tests need.
    ridge : float from 0 to 1, or one for each set
        How far each set's correlation matrix is shrunk toward the identity.
    tol : float, optional
        A set's rank counts its singular values above `tol` times the largest. By default 1.5e-8.
    check : bool
        Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

    Returns
    -------
    CCAResult
        The correlations, coefficients and loadings. It has no scores.

    See Also
    --------
    cca : Canonical correlations between two tables.
    Moments : A covariance matrix that is built from chunks.

    References
    ----------
    .. [1] Hotelling, H. (1936). Relations between two sets of variates. Biometrika 28.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.cca_from_covariance([[4.0, 1.0], [1.0, 1.0]], 1).correlations.round(6)
    array([0.5])
    """
    stored, labels = covariance.as_covariance(c, n_observations)
    width = stored.matrix.shape[-1]
    n_x = options.whole_number(n_x, "n_x")
    p = options.count_up_to(n_x, "n_x", width - 1, f"c has {width} variables, and y needs one")
    entries = size.of_eigh(width)
    size.require_room(stored.matrix, stored.matrix.shape, entries, "A CCA", "Use fewer variables.")
    settings = settings_of(p, width - p, n_components, as_ridges(ridge, stored.matrix), tol)
    given = Given(
        covariance=stored,
        labels=labels,
        explain=lambda few: refuse_few(few, stored.total, p, width - p),
    )
    result = run_fit(
        fit_covariance, stored, settings, check=check, given=given, is_hostable=stored.is_for_host
    )
    x_labels, y_labels = (
        Labels(None, labels.columns and labels.columns[span], labels.library)
        for span in (slice(p), slice(p, None))
    )
    return replace(result, _x_labels=x_labels, _y_labels=y_labels)
