"""Varimax and promax: rotations that make loadings easier to read."""

from typing import Any

from .._backend import Array, amended, detach, entry, namespace
from .._fitting.checks import Checks, fitted
from .._input import arrays, options, values
from .._linalg.elementary import all_finite, axis_signs, nonzero, safe_sqrt, zero_unless
from . import criteria
from .result import RotationResult


def _fit(checks: Checks, loadings: Array, normalize: bool, power: float | None) -> RotationResult:
    xp = namespace(loadings)
    checks.require(all_finite(loadings, 2), "values")
    loadings = zero_unless(checks.ok, loadings)
    a = loadings / nonzero(detach(xp.max(xp.abs(loadings), axis=(-2, -1), keepdims=True)))
    lengths = nonzero(safe_sqrt(xp.sum(a * a, axis=-1, keepdims=True)))
    rotation, converged = criteria.varimax(a / lengths if normalize else a)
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
    return RotationResult(loadings @ rotation, rotation, checks.ok)


@entry
def varimax(loadings: Array, normalize: bool = True, *, check: bool = True) -> RotationResult:
    """The orthogonal rotation that maximises the variance of the squared loadings (..., p, k).

    With `normalize`, each variable counts equally (Kaiser's normalisation).

    Examples
    --------
    >>> import mvarray as mv
    >>> abs(mv.varimax([[0.8, 0.6], [-0.6, 0.8]]).loadings).round(6)
    array([[1., 0.],
           [0., 1.]])
    """
    return _rotate(loadings, options.flag(normalize, "normalize"), None, check)


@entry
def promax(loadings: Array, power: float = 4, *, check: bool = True) -> RotationResult:
    """Varimax, then the oblique rotation that best fits its loadings raised to `power`."""
    return _rotate(loadings, True, options.number_in(power, "power", 1), check)


def _rotate(loadings: Any, normalize: bool, power: float | None, check: bool) -> RotationResult:
    argument = arrays.as_matrix(loadings, "loadings")
    arrays.require_rows(argument, 1)
    explain = {"values": lambda _: values.refuse_non_finite(argument)}
    result = fitted(_fit, arrays.floating(argument), normalize, power, check=check, explain=explain)
    return amended(result, _labels=argument.labels)
