"""`mv.cca` and `mv.cca_from_covariance`: their arguments read and checked."""

import dataclasses
import functools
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
from .._fitting.checks import Fault
from .._fitting.gaps import as_fillable, explaining_gaps
from .._fitting.running import Explanations, run_fit
from .._fitting.variables import (
    explaining,
    explaining_covariance,
)
from .._input import arrays, covariance, options, tables, values
from .._input.arrays import Argument
from .._input.labels import Labels
from .._input.readers import fields
from .._linalg.elementary import count_true
from .._moments.state import Moments
from .._tables.table import Table
from .canonical import Settings, count_of_pairs
from .fit import choose_solvers, fit, fit_covariance, fit_filled
from .result import CCAResult
from .ridges import Ridge, Ridges, as_ridges
from .whitening import DEFAULT_TOL


def _explaining(table: Table, sets: list[Argument], fills: bool) -> Explanations:
    """`missing=` is a remedy for x and y, but not for the covariates."""
    remedy = 'pass missing="mean" to fill the gaps, drop the row or give it weight 0'
    of_sets = explaining(table, *sets[:2], remedy=remedy, can_fill=True, gaps=fills)

    def covariates_first(fault: Fault, bad: Array) -> None:
        values.refuse_bad_entries(table, *sets[2:])
        of_sets[fault](bad)

    explain = {fault: functools.partial(covariates_first, fault) for fault in of_sets}
    return {**explain, **(explaining_gaps(table, *sets[:2]) if fills else {})}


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
    missing: Literal["raise", "mean"] = "raise",
    sample_dim: Hashable = None,
    check: bool = True,
    fallback: bool = True,
    progress: bool = False,
) -> CCAResult[InputT]:
    """Canonical correlations between two sets of variables on the same rows.

    Parameters
    ----------
    x, y : (..., n, p) and (..., n, q) arrays, data frames or Dask arrays
        A one-dimensional array is one variable.
    n_components : int, optional
        By default min(p, q).
    covariates : (..., n, c) array, optional
        For a partial CCA: their linear effects are taken out of both sets, and the tests lose as
        many degrees of freedom as their rank.
    weights : (..., n) array, optional
        Frequencies. A row of weight 0 takes no part, even if it holds NaN.
    ridge : float from 0 to 1, or one for each set
        Shrinks each set's correlation matrix toward the identity. Needed if n <= p + q. Each may
        be an array with no axes, which may be traced or have a gradient.
    tol : float, optional
        A set's rank counts the singular values of its standardised columns above `tol` times
        the largest, and above their rounding. By default 1.5e-8.
    scores : bool
        Also compute the variates of the rows.
    missing : one of "raise" or "mean"
        "mean" gives each gap in x and y its column's observed mean. A column with no values, as
        under a land mask, takes no part.
    sample_dim, check, fallback, progress
        As for `pca`.

    Returns
    -------
    CCAResult
        The correlations, and each set's coefficients, loadings and variates.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.cca([1, 2, 3, 4, 5], [2, 1, 4, 3, 5]).correlations.round(6)
    array([0.8])
    """
    fills = options.one_of(missing, "missing", ("raise", "mean")) == "mean"
    sets = as_sets(x, y, covariates, sample_dim, lazy=True, gaps=fills)
    sets = [as_fillable(s) for s in sets] if fills else sets
    first, second = sets[:2]
    arrays.require_rows(first, 2)
    table = tables.as_table(*sets, weights=weights)
    n = table.shape[-2]
    p = first.values.shape[-1]
    q = second.values.shape[-1]
    fallback = options.flag(fallback, "fallback")
    with backend.reading(check or fallback):
        settings = settings_of(p, q, n_components, as_ridges(ridge, table.like), tol)
    if weights is None and not fills and not settings.has_ridge:
        require_more_rows(table, p, q, check)
    entries = size.of_eigh(p + q) if n >= p + q else 5 * n * (p + q)
    size.require_room(
        table.like, table.shape, entries, "A CCA", "Reduce each set with mv.pca first."
    )
    inputs = table, settings, options.flag(scores, "scores")
    explain = {
        **_explaining(table, sets, fills),
        Fault.FEW_ROWS: lambda few: refuse_few(
            few, values.count_of(table), p, q, covariates is not None
        ),
    }
    with backend.showing_progress(progress), backend.reading(check or fallback):
        result = run_fit(
            fit_filled if fills else fit,
            *inputs,
            check=check,
            explain=explain,
            solvers=choose_solvers(n, p + q, settings, fallback),
            batch_of=table.parts[0],
        )
    rows = first.labels.rows or second.labels.rows
    x_labels, y_labels = (dataclasses.replace(s.labels, rows=rows) for s in (first, second))
    if result._covariates is not None:
        result = replace(
            result,
            _covariates=replace(
                result._covariates, labels=dataclasses.replace(sets[2].labels, rows=None)
            ),
        )
    return replace(result, _x_labels=x_labels, _y_labels=y_labels)


def as_sets(x: Any, y: Any, covariates: Any, sample_dim: Hashable, **how: Any) -> list[Argument]:
    """`sample_dim` is for whichever of them are fields."""
    others = {"y": y} if covariates is None else {"y": y, "covariates": covariates}
    x_dim = sample_dim if fields.reads(x) or not any(map(fields.reads, others.values())) else None
    sets = [arrays.as_matrix(x, "x", vector=True, sample_dim=x_dim, **how)]
    for name, other in others.items():
        dim = sample_dim if fields.reads(other) else None
        sets.append(arrays.as_paired_matrix(other, name, sets[0], sample_dim=dim, **how))
    return sets


def settings_of(p: int, q: int, n_components: Any, ridge: Ridges, tol: Any) -> Settings:
    k = count_of_pairs(n_components, p, q)
    tol = DEFAULT_TOL if tol is None else options.number_in(tol, "tol", 0, 1)
    if tol == 1:
        raise ValueError("tol must be below 1, or every set would have rank 0.")
    return Settings(p, k, ridge, tol)


@backend.compiled
def _most_varying(table: Table) -> Array:
    return namespace(table.like).max(count_true(table.stats(products=False).squares != 0))


def require_more_rows(table: Table, p: int, q: int, check: bool) -> None:
    """Before any other work. Constant columns do not count, where they can be seen."""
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
        f"for {p} + {q} variables{' and the covariates' * partial}: some correlations would be 1 "
        "whatever the data. Pass ridge "
        "(such as ridge=0.1), or use fewer variables."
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
    settings = settings_of(p, width - p, n_components, as_ridges(ridge, given.matrix), tol)
    explain = {
        **explaining_covariance(given, labels),
        Fault.FEW_ROWS: lambda few: refuse_few(few, given.total, p, width - p),
    }
    result = run_fit(fit_covariance, given, settings, check=check, explain=explain)
    x_labels, y_labels = (
        Labels(None, labels.columns and labels.columns[span], labels.library)
        for span in (slice(p), slice(p, None))
    )
    return replace(result, _x_labels=x_labels, _y_labels=y_labels)
