"""Varimax and promax: rotations that make loadings easier to read."""

from collections.abc import Callable
from typing import Any, overload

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
from .._fitting.checks import Checks, Fault
from .._fitting.running import Explanations, run_fit
from .._input import arrays, options, values
from .._input.labels import UNLABELLED
from .._linalg.elementary import all_finite, axis_signs, safe_divisor, safe_sqrt, zero_unless
from .._pca.result import PCAResult
from .._pca.result.projections import whitening_of
from .._results.moving import copied
from . import criteria
from .result import RotationResult, with_shares


def _fit(
    checks: Checks, loadings: Array, normalize: bool, power: float | None, empty: Array = None
) -> RotationResult:
    """`empty` marks the variables that had no values."""
    xp = namespace(loadings)
    p = backend.full((1, 1), loadings.shape[-2], loadings)
    if empty is not None:
        loadings = xp.where(empty, 0.0, loadings)
        p = p - xp.sum(backend.cast(empty, p.dtype), axis=-2, keepdims=True)
    checks.rule_out(Fault.VALUES, all_finite(loadings, 2))
    loadings = zero_unless(checks.ok, loadings)
    a = loadings / safe_divisor(detach(xp.max(xp.abs(loadings), axis=(-2, -1), keepdims=True)))
    lengths = safe_divisor(safe_sqrt(xp.sum(a * a, axis=-1, keepdims=True)))
    rotation, converged = criteria.varimax(a / lengths if normalize else a, p)
    if power is not None:
        oblique, dependent = criteria.promax(a @ rotation, power)
        rotation = rotation @ oblique
        checks.require(
            ~dependent,
            "The columns of loadings{member} are linearly dependent, so promax is undefined. "
            "Leave out the null components.",
        )
    checks.converged(converged, "varimax")
    rotation = rotation * axis_signs(a @ rotation)
    rotated = loadings @ rotation if empty is None else xp.where(empty, xp.nan, loadings @ rotation)
    return RotationResult(rotated, rotation, checks.ok)


def _fit_components(
    checks: Checks, pca: PCAResult, normalize: bool, power: float | None
) -> RotationResult:
    """Data is whitened scores times loadings', so the scores turn by the inverse transpose."""
    xp = namespace(pca.mean)
    whitening = whitening_of(pca)
    checks.require(pca.ok, "The fit{member} has no loadings: its ok is False.")
    empty = xp.isnan(pca.mean)[..., None] if pca._may_have_empty_columns else None
    result = _fit(checks, pca.loadings, normalize, power, empty)
    checks.warn_unless(
        xp.all(whitening != 0, axis=-1),
        "The fit has null components{member}, so the rotated scores do not have variance 1. "
        "Rotate fit.truncate(fit.rank).",
    )
    identity = backend.eye(whitening.shape[-1], whitening)
    rotation = xp.where(checks.ok[..., None, None], result.rotation, identity)
    turn = rotation if power is None else transpose(xp.linalg.inv(rotation))
    weights = whitening[..., None] * turn
    result = replace(
        result,
        component_correlations=transpose(turn) @ turn,
        _weights=weights,
    )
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
    return _rotate(loadings, options.flag(normalize, "normalize"), None, check)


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
    return _rotate(loadings, True, options.number_in(power, "power", 1), check)


def _rotate(loadings: Any, normalize: bool, power: float | None, check: bool) -> RotationResult:
    if isinstance(loadings, PCAResult):
        source = loadings
        pca = replace(source, _labels=UNLABELLED, scores=None, _correlation=None)
        pca = replace(pca, _ranked=None, _weights=None)
        result = _run(_fit_components, pca, source.loadings, normalize, power, check, {})
        unused = dict.fromkeys(("scores", "loadings", "_correlation"))
        scores = None if source.scores is None else _turned(source.scores, result._weights)
        return replace(result, scores=scores, _pca=copied(replace(source, **unused)))
    argument = arrays.as_matrix(loadings, "loadings")
    arrays.require_rows(argument, 1)
    explain = {Fault.VALUES: lambda _: values.refuse_non_finite(argument)}
    matrix = arrays.floating(argument)
    result = _run(_fit, matrix, matrix, normalize, power, check, explain)
    return replace(result, _labels=argument.labels)


def _run(
    fit: Callable[..., RotationResult],
    given: Any,
    loadings: Array,
    normalize: bool,
    power: float | None,
    check: bool,
    explain: Explanations,
) -> RotationResult:
    is_hostable = loadings.ndim == 2 and backend.is_for_host(loadings)
    inputs = given, normalize, power
    return run_fit(fit, *inputs, check=check, explain=explain, is_hostable=is_hostable)


@compiled
def _turned(scores: Array, weights: Array) -> Array:
    return scores @ weights
