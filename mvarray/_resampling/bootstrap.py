"""The bootstrap of a PCA or a CCA (Efron, 1979).

A resample is a vector of frequency weights, so resamples are a batch of fits. Each component is
turned to agree in sign with the fit's. None is reordered or rotated, which would hide real doubt.
"""

import inspect
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _backend as backend
from .._backend import (
    Array,
    Sight,
    cast,
    entry,
    library,
    namespace,
    replace,
    sight,
    transpose,
)
from .._cca import interface as cca
from .._cca.result import CCAResult
from .._cca.sets import Sets
from .._errors import WrongKindError, warn
from .._fitting import size
from .._fitting.checks import Checks, refuse_derivatives
from .._fitting.diagnosis import Given
from .._fitting.running import run_fit
from .._gaps.rules import Missing
from .._input import arrays
from .._input.arrays import Argument
from .._input.labels import UNLABELLED
from .._input.row_values import Points
from .._input.values import in_member
from .._linalg.elementary import count_true, reciprocal, safe_divisor, safe_sqrt
from .._linalg.rounding import product_rounding
from .._pca import interface as pca
from .._tables.reweighted import Reweighted
from .._tables.table import Table
from .bootstrap_result import BootstrapResult
from .doubts import doubts
from .fields import fields_of, loadings_in
from .resamples import Resamples, as_resamples

_SPARE = 2  # The fit's last component may change places with this many later ones.


class _Job(NamedTuple):
    """A method's input as it was read, and its fit of that."""

    fit: Any
    points: Points
    table: Table
    refit: Callable[..., Any]  # It fits a table, given `rest`, without checks.
    rest: tuple[Any, ...]


def _refit_pca(table: Table, settings: Any, solver: str, fallback: bool) -> Any:
    *batch, _, _ = table.shape
    scale, weights = (
        arrays.with_batch(option, (*batch,), 1) if backend.is_array(option) else option
        for option in (settings.scale, settings.column_weights)
    )
    settings = settings._replace(scale=scale, column_weights=weights)
    return pca.analyse(Argument("x", table.parts[0]), table, settings, solver, False, fallback)


def _refit_cca(table: Table, settings: Any, missing: Missing, fallback: bool) -> Any:
    sets = Sets([Argument("x", part) for part in table.parts], table, UNLABELLED, missing, None)
    return cca.analyse(sets, settings, False, False, fallback)


def _of_pca(given: dict[str, Any]) -> _Job:
    data, table, settings, dropped = pca.read(
        given["x"],
        given["n_components"],
        center=given["center"],
        scale=given["scale"],
        weights=given["weights"],
        column_weights=given["column_weights"],
        ddof=given["ddof"],
        scores=given["scores"],
        missing=given["missing"],
        sample_dim=given["sample_dim"],
    )
    _require_dense(table)
    solver, fallback = given["solver"], given["fallback"]
    fit = pca.analyse(data, table, settings, solver, given["check"], fallback, dropped)
    n, p = table.shape[-2:]
    spare = 0 if settings.missing == "impute" else _SPARE  # Its fills depend on their number.
    settings = settings._replace(k=min(settings.k + spare, n - settings.center, p), scores=False)
    return _Job(fit, Points(data.labels, n), table, _refit_pca, (settings, solver, fallback))


def _of_cca(given: dict[str, Any]) -> _Job:
    sets, settings = cca.read(
        given["x"],
        given["y"],
        given["n_components"],
        covariates=given["covariates"],
        weights=given["weights"],
        ridge=given["ridge"],
        tol=given["tol"],
        missing=given["missing"],
        sample_dim=given["sample_dim"],
    )
    _require_dense(sets.table)
    fit = cca.analyse(sets, settings, given["scores"], given["check"], given["fallback"])
    settings = settings._replace(k=min(settings.k + _SPARE, *sets.widths))
    return _Job(
        fit, sets.points, sets.table, _refit_cca, (settings, sets.missing, given["fallback"])
    )


def _require_dense(table: Table) -> None:
    if table.is_sparse or not table.is_in_memory:
        raise WrongKindError(
            "bootstrap needs dense data in memory. Pass x.toarray() for a sparse matrix, "
            "x.compute() for a Dask array, or numpy.array(x) for a file."
        )


def _directions(fit: Any) -> Array:
    """Scale each component's loadings to length 1. A null component stays 0."""
    xp = namespace(fit.ok)
    loadings = xp.concat([getattr(fit, name) for name in loadings_in(fit)], axis=-2)
    loadings = xp.where(xp.isnan(loadings), 0.0, loadings)
    loadings = loadings / safe_divisor(xp.max(xp.abs(loadings), axis=-2, keepdims=True))
    return loadings * reciprocal(safe_sqrt(xp.sum(loadings**2, axis=-2, keepdims=True)))


def _compared(fit: Any, others: Any, names: tuple[str, ...]) -> Array:
    """Put side by side, for each other fit, whether each component stayed, and the fields."""
    xp = namespace(fit.ok)
    original = _directions(fit)
    k = original.shape[-1]
    cosines = transpose(original) @ _directions(others)
    agreement = xp.linalg.diagonal(cosines)
    stayed = xp.abs(agreement) >= xp.max(xp.abs(cosines), axis=-1)
    signs = 1 - 2 * cast(agreement < 0, original.dtype)[..., None, :]
    parts = [cast(stayed, original.dtype)]
    for name in names:
        values = getattr(others, name)[..., :k]
        values = values * signs if fields_of(fit)[name].has_sign else values
        parts.append(xp.reshape(values, (*others.ok.shape, -1)))
    return xp.where(others.ok[..., None], xp.concat(parts, axis=-1), xp.nan)


def _resampled(
    checks: Checks,
    table: Table,
    refit: Callable[..., Any],
    rest: tuple[Any, ...],
    fit: Any,
    resamples: Resamples,
) -> BootstrapResult:
    refuse_derivatives((table, rest), "bootstrap", "differentiate the fit itself")
    xp = namespace(table.like)
    *batch, n, _ = table.shape
    checks.require(fit.ok, "The fit{member} failed, so there is nothing to resample.")
    checks.require(
        xp.broadcast_to(resamples.are_valid(), fit.ok.shape),
        f"resamples must hold row numbers from 0 to {n - 1}; subtract 1 from R's.",
    )
    names = (*fields_of(fit),)

    def of_piece(rows: Array) -> Array:
        shape = (rows.shape[0], *batch)
        counts = cast(resamples.counts(rows), table.like.dtype)
        counts = library(counts).control.after(fit.proportion, counts)
        weights = xp.reshape(counts, (shape[0], *[1] * len(batch), n, 1))
        weights = weights if table.weights is None else weights * table.weights
        parts = tuple(arrays.with_batch(part, shape) for part in table.parts)
        drawn = Reweighted(table.like, parts, arrays.with_batch(weights, shape), table.epsilons)
        return xp.moveaxis(_compared(fit, refit(drawn, *rest), names), 0, -2)

    found = library(table.like).passes.map_pieces(
        of_piece, (resamples.rows,), 8 * math.prod(table.shape), "resamples"
    )
    k = fit.proportion.shape[-1]
    stayed, values = found[..., :k], found[..., k:]
    n_failed = count_true(xp.isnan(stayed[..., 0]))
    n_sound = cast(found.shape[-2] - n_failed, found.dtype)[..., None]
    n_perfect = xp.zeros_like(n_failed)
    if isinstance(fit, CCAResult):
        limit = 1 - product_rounding(values)
        is_new = (values[..., :k] > limit) & (fit.correlations[..., None, :] <= limit)
        n_perfect = count_true(xp.any(is_new, axis=-1))
    stability = xp.sum(xp.where(stayed == 1, stayed, 0.0), axis=-2) / n_sound
    weights = (
        backend.full((*batch, n, 1), 1, table.like) if table.weights is None else table.weights
    )
    units = resamples.effective_size(weights)
    return BootstrapResult(None, stability, n_failed, n_perfect, checks.ok, values, names, units)


def _warn_of_doubts(result: BootstrapResult) -> None:
    if sight(result.stability) < Sight.AFTER_A_WAIT:
        return
    evidence = backend.map_arrays(backend.to_host, result._evidence())
    for member in np.ndindex(evidence.n_failed.shape):
        found = doubts(backend.map_arrays(operator.itemgetter(member), evidence))
        for doubt in found:
            warn(f"{doubt} This is so{in_member(member)}." if member else doubt)
        if found:
            return


@entry
def bootstrap(
    method: Callable[..., Any],
    /,
    *data: Any,
    resamples: int | Array = 999,
    units: Any = None,
    seed: int = 0,
    progress: bool = False,
    **options: Any,
) -> BootstrapResult[Any]:
    """Say how sure a PCA or a CCA is, from its fits of resampled rows.

    Parameters
    ----------
    method : mv.pca or mv.cca
        The function itself.
    *data : arrays or data frames
        The method's tables.
    resamples : int, or (B, m) array of int
        How many resamples to draw; or, for each, the numbers of its rows.
    units : (n,) labels, optional
        Families, subjects or the like. Whole units are drawn.
    seed : int
        The same seed gives the same resamples on every backend.
    progress : bool
        Show a bar during long eager work.
    **options : dict
        The method's options. A row is drawn together with any weight that it has.

    Returns
    -------
    BootstrapResult
        The `fit` of all the rows, an `interval` and a `standard_error` for each of its values,
        shares, axes, loadings and coefficients, and each component's `stability`.

    See Also
    --------
    pca : Principal components of a table.
    cca : Canonical correlations between two tables.

    References
    ----------
    .. [1] Efron, B. and Tibshirani, R. J. (1993). An Introduction to the Bootstrap. Chapman and
       Hall.

    Examples
    --------
    >>> import numpy as np
    >>> import mvarray as mv
    >>> x = np.random.default_rng(0).normal(size=(600, 4)) * [4, 3, 2, 1]
    >>> sure = mv.bootstrap(mv.pca, x, n_components=1, resamples=199)
    >>> low, high = sure.interval("eigenvalues")
    >>> bool(low[0] < 16 < high[0])  # The first column's variance is 16.
    True
    """
    if method is not pca.pca and method is not cca.cca:
        name = method.__name__ if inspect.isfunction(method) else f"a {type(method).__name__}"
        raise WrongKindError(
            f"method must be mv.pca or mv.cca, not {name}. Pass one of those itself and then its "
            "arguments, as in mv.bootstrap(mv.pca, x, n_components=2)."
        )
    bound = inspect.signature(method).bind(*data, **options)
    bound.apply_defaults()
    given = bound.arguments
    fit, points, table, refit, rest = (_of_pca if method is pca.pca else _of_cca)(given)
    drawn = as_resamples(resamples, units, seed, points, table.like)
    count = drawn.rows.shape[0]
    entries = sum(math.prod(getattr(fit, name).shape[fit.ok.ndim :]) for name in fields_of(fit))
    remedy = "Ask for fewer components, or fewer resamples."
    size.require_room(table.like, table.shape, count * entries, f"Keeping {count:,} fits", remedy)
    with backend.showing_progress(progress):
        inputs = table, refit, rest, fit, drawn
        result = run_fit(_resampled, *inputs, check=given["check"], given=Given())
    result = replace(result, fit=fit)
    if given["check"]:
        _warn_of_doubts(result)
    return result
