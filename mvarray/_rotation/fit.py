"""Varimax, promax and oblimin: rotations that make loadings easier to read."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, overload

from .. import _backend as backend
from .._backend import (
    Array,
    ArrayT,
    Data,
    InputT,
    compiled,
    detach,
    entry,
    namespace,
    replace,
    transpose,
)
from .._fitting import size
from .._fitting.checks import Checks, Fault
from .._fitting.diagnosis import Given
from .._fitting.running import run_fit
from .._input import arrays, options
from .._input.labels import UNLABELLED
from .._linalg.elementary import all_finite, axis_signs, safe_divisor, safe_sqrt, zero_unless
from .._pca.result import PCAResult
from .._pca.result.projections import whitening_of
from .._results.moving import copied
from . import criteria
from .oblimin import oblimin as direct_oblimin
from .result import RotationResult, with_shares


class _Method(NamedTuple):
    name: str
    normalize: bool
    power: float = 0.0  # of promax


def _independent(checks: Checks, loadings: Array, method: _Method) -> Array:
    loadings, holds = criteria.independent(loadings)
    checks.require(
        holds,
        f"The columns of loadings{{member}} are linearly dependent, so {method.name} is undefined. "
        "Leave out the null components.",
    )
    return loadings


def _fit(checks: Checks, loadings: Array, method: _Method, empty: Array = None) -> RotationResult:
    """Rotate the loadings. `empty` marks the variables that had no values."""
    xp = namespace(loadings)
    p = backend.full((1, 1), loadings.shape[-2], loadings)
    if empty is not None:
        loadings = xp.where(empty, 0.0, loadings)
        p = p - xp.sum(backend.cast(empty, p.dtype), axis=-2, keepdims=True)
    checks.rule_out(Fault.VALUES, all_finite(loadings, 2))
    loadings = zero_unless(checks.ok, loadings)
    a = loadings / safe_divisor(detach(xp.max(xp.abs(loadings), axis=(-2, -1), keepdims=True)))
    lengths = safe_divisor(safe_sqrt(xp.sum(a * a, axis=-1, keepdims=True)))
    weighted = a / lengths if method.normalize else a
    if method.name == "oblimin":
        rotation, converged = direct_oblimin(_independent(checks, weighted, method))
    else:
        rotation, converged = criteria.varimax(weighted, p)
    if method.name == "promax":
        rotation = rotation @ criteria.promax(
            _independent(checks, a @ rotation, method), method.power
        )
    checks.converged(converged, "oblimin" if method.name == "oblimin" else "varimax")
    rotation = xp.where(
        checks.ok[..., None, None], rotation * axis_signs(a @ rotation), backend.eye(a.shape[-1], a)
    )
    rotated = loadings @ rotation if empty is None else xp.where(empty, xp.nan, loadings @ rotation)
    # Data is whitened scores times loadings', so the scores turn by the inverse transpose.
    turn = rotation if method.name == "varimax" else transpose(xp.linalg.inv(rotation))
    return RotationResult(
        rotated,
        rotation,
        checks.ok,
        component_correlations=transpose(turn) @ turn,
        structure=rotated @ (transpose(turn) @ turn),
        _weights=turn,
        _method=method.name,
    )


def _fit_components(checks: Checks, pca: PCAResult, method: _Method) -> RotationResult:
    xp = namespace(pca.mean)
    whitening = whitening_of(pca)
    checks.require(pca.ok, "The fit{member} has no loadings: its ok is False.")
    empty = xp.isnan(pca.mean)[..., None] if pca._may_have_empty_columns else None
    result = _fit(checks, pca.loadings, method, empty)
    checks.warn_unless(
        xp.all(whitening != 0, axis=-1),
        "The fit has null components{member}, so the rotated scores do not have variance 1. "
        "Rotate fit.truncate(fit.rank).",
    )
    turn = result._weights
    structure = pca.correlations @ (backend.cast(whitening != 0, turn.dtype)[..., None] * turn)
    result = replace(result, structure=structure, _weights=whitening[..., None] * turn)
    return with_shares(result, pca)


@overload
def varimax(
    loadings: PCAResult[ArrayT], normalize: bool = ..., *, check: bool = ...
) -> RotationResult[ArrayT]: ...
@overload
def varimax(
    loadings: Data[InputT], normalize: bool = ..., *, check: bool = ...
) -> RotationResult[InputT]: ...
@entry
def varimax(loadings: Any, normalize: bool = True, *, check: bool = True) -> RotationResult:
    """Find the orthogonal rotation that maximises the variance of the squared loadings.

    Parameters
    ----------
    loadings : PCAResult, or (..., p, k) array or data frame
        The loadings to rotate. A fit also brings its labels and scores.
    normalize : bool
        Let each variable count equally (Kaiser's normalisation).
    check : bool
        Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

    Returns
    -------
    RotationResult
        The rotated `loadings` and the `rotation`. For a fit, also `scores`, `proportion` and
        `communalities`.

    See Also
    --------
    promax : An oblique rotation of the loadings.
    oblimin : Another, which is usual for questionnaires.
    pca : Principal components of a table.

    References
    ----------
    .. [1] Kaiser, H. F. (1958). The varimax criterion for analytic rotation in factor analysis.
       Psychometrika 23.

    Examples
    --------
    >>> import mvarray as mv
    >>> abs(mv.varimax([[0.8, 0.6], [-0.6, 0.8]]).loadings).round(6)
    array([[1., 0.],
           [0., 1.]])
    """
    return _rotate(loadings, _Method("varimax", options.flag(normalize, "normalize")), check)


@overload
def promax(
    loadings: PCAResult[ArrayT], power: float = ..., *, check: bool = ...
) -> RotationResult[ArrayT]: ...
@overload
def promax(
    loadings: Data[InputT], power: float = ..., *, check: bool = ...
) -> RotationResult[InputT]: ...
@entry
def promax(loadings: Any, power: float = 4, *, check: bool = True) -> RotationResult:
    """Rotate by varimax, and then obliquely to best fit those loadings raised to `power`.

    Parameters
    ----------
    loadings : PCAResult, or (..., p, k) array or data frame
        The loadings to rotate. A fit also brings its labels and scores.
    power : float
        A higher one gives simpler loadings, and components that are more correlated.
    check : bool
        Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

    Returns
    -------
    RotationResult
        The rotated `loadings` and the `rotation`. For a fit, also `scores` and their
        `component_correlations`.

    See Also
    --------
    varimax : An orthogonal rotation of the loadings.
    pca : Principal components of a table.

    References
    ----------
    .. [1] Hendrickson, A. E. and White, P. O. (1964). Promax: a quick method for rotation to
       oblique simple structure. British Journal of Statistical Psychology 17.

    Examples
    --------
    >>> import numpy as np
    >>> import mvarray as mv
    >>> x = np.random.default_rng(0).normal(size=(60, 4)) * [4, 3, 2, 1]
    >>> mv.promax(mv.pca(x, 2)).component_correlations.diagonal().round(6)
    array([1., 1.])
    """
    return _rotate(loadings, _Method("promax", True, options.number_in(power, "power", 1)), check)


@overload
def oblimin(
    loadings: PCAResult[ArrayT], *, normalize: bool = ..., check: bool = ...
) -> RotationResult[ArrayT]: ...
@overload
def oblimin(
    loadings: Data[InputT], *, normalize: bool = ..., check: bool = ...
) -> RotationResult[InputT]: ...
@entry
def oblimin(loadings: Any, *, normalize: bool = False, check: bool = True) -> RotationResult:
    """Find the oblique rotation that minimises the products of each variable's squared loadings.

    This is direct oblimin with gamma = 0, as in SPSS and in R's GPArotation.

    Parameters
    ----------
    loadings : PCAResult, or (..., p, k) array or data frame
        The loadings to rotate. A fit also brings its labels and scores.
    normalize : bool
        Let each variable count equally (Kaiser's normalisation), as SPSS does and R does not.
    check : bool
        Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

    Returns
    -------
    RotationResult
        The pattern as `loadings`, the `structure`, and the `component_correlations`.

    See Also
    --------
    varimax : An orthogonal rotation of the loadings.
    promax : Another oblique one.

    References
    ----------
    .. [1] Jennrich, R. I. and Sampson, P. F. (1966). Rotation for simple loadings.
       Psychometrika 31.
    .. [2] Jennrich, R. I. (2002). A simple general method for oblique rotation. Psychometrika 67.

    Examples
    --------
    >>> import mvarray as mv
    >>> found = mv.oblimin([[0.8, 0.4], [0.6, 0.3], [0.8, -0.4], [0.4, -0.2]])
    >>> float(abs(found.component_correlations[0, 1]).round(6))
    0.6
    """
    return _rotate(loadings, _Method("oblimin", options.flag(normalize, "normalize")), check)


def _rotate(loadings: Any, method: _Method, check: bool) -> RotationResult:
    if isinstance(loadings, PCAResult):
        source = loadings
        pca = replace(source, _labels=UNLABELLED, scores=None, _correlation=None)
        pca = replace(pca, _ranked=None, _weights=None)
        result = _run(_fit_components, pca, source.loadings, method, check, Given())
        unused = dict.fromkeys(("scores", "loadings", "_correlation"))
        scores = None if source.scores is None else _turned(source.scores, result._weights)
        return replace(result, scores=scores, _pca=copied(replace(source, **unused)))
    argument = arrays.as_matrix(loadings, "loadings")
    arrays.require_rows(argument, 1)
    matrix = arrays.floating(argument)
    entries = 6 * math.prod(matrix.shape[-2:]) + 2 * size.of_eigh(matrix.shape[-1])
    remedy = "Give it one variable a row, and a few components as columns."
    size.require_room(matrix, matrix.shape, entries, "A rotation", remedy)
    result = _run(_fit, matrix, matrix, method, check, Given(sets=[argument]))
    return replace(result, _labels=argument.labels, _weights=None)


def _run(
    fit: Callable[..., RotationResult],
    source: Any,
    loadings: Array,
    method: _Method,
    check: bool,
    given: Given,
) -> RotationResult:
    is_hostable = loadings.ndim == 2 and backend.is_for_host(loadings)
    return run_fit(fit, source, method, check=check, given=given, is_hostable=is_hostable)


@compiled
def _turned(scores: Array, weights: Array) -> Array:
    return scores @ weights
