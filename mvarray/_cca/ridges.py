"""The ridge of each set. One that is not exactly the number 0 is an array, so it may be traced."""

import contextlib
import math
import numbers
from collections.abc import Iterable
from typing import Any, TypeAlias

from .. import _backend as backend
from .._backend import Array, namespace
from .._errors import WrongKindError
from .._fitting.checks import Checks
from .._input import options, scalars
from .._input.labels import shown

Ridge: TypeAlias = float | Array | tuple[float | Array, float | Array]  # as it is given
Ridges: TypeAlias = tuple[Any, Any]
Grid: TypeAlias = tuple[tuple[float, float], ...]


def is_given(ridge: Any) -> bool:
    """Tell whether a set may have a ridge. A traced one may still turn out to be 0."""
    return not (isinstance(ridge, float) and ridge == 0)


def _as_pair(ridge: Any) -> Ridges:
    pair = _spread(ridge)
    for value in pair:
        if isinstance(value, numbers.Real) and 1 < float(value) < math.inf:
            raise ValueError(
                f"ridge must be from 0 to 1, not {value:g}: it is the identity's share in the "
                "shrunken matrix. For a penalty lambda that is added to the correlation matrix, "
                f"pass lambda / (1 + lambda), as in ridge={float(value) / (1 + float(value)):.6g}."
            )
    return pair


def _spread(ridge: Any) -> Ridges:
    if not (isinstance(ridge, (tuple, list)) or getattr(ridge, "ndim", None)):
        return ridge, ridge
    if (ridge.shape[0] if backend.is_array(ridge) else len(ridge)) != 2:
        raise ValueError(f"ridge must be one number or a pair, not {shown(ridge)}.")
    return (ridge[0, ...], ridge[1, ...]) if backend.is_array(ridge) else (*ridge,)


def as_numbers(ridge: Any) -> tuple[float, float]:
    """Read both ridges as numbers, for a method that must fix them before any tracing."""
    x_ridge, y_ridge = (options.number_in(value, "ridge", 0, 1) for value in _as_pair(ridge))
    return x_ridge, y_ridge


def as_grid(ridges: Any) -> Grid:
    """Read the ridges that are to be tried, each as a pair of numbers."""
    with contextlib.suppress(TypeError):  # A traced one is refused below.
        ridges = backend.to_host(ridges).tolist() if backend.is_array(ridges) else ridges
    if not isinstance(ridges, Iterable) or isinstance(ridges, str):
        raise WrongKindError(
            f"ridges must list numbers or pairs, such as [0.01, 0.1, 1], not {shown(ridges)}."
        )
    if not (grid := tuple(map(as_numbers, ridges))):
        raise ValueError("ridges is empty. List at least one, as in [0.01, 0.1, 1].")
    return grid


def as_ridges(ridge: Any, like: Array) -> Ridges:
    x_ridge, y_ridge = (
        backend.full((), value, like) if isinstance(value, float) and value else value
        for value in (scalars.as_share(value, "ridge", like) for value in _as_pair(ridge))
    )
    return x_ridge, y_ridge


def checked(checks: Checks, ridges: Ridges, batch: tuple[int, ...]) -> Ridges:
    """Require each ridge to lie from 0 to 1.

    A bad value that could not be seen before spoils the fit, but reaches no decomposition.
    """

    def usable(ridge: Array) -> Array:
        xp = namespace(ridge)
        is_valid = scalars.is_share(ridge)
        checks.require(xp.broadcast_to(is_valid, batch), "ridge must be from 0 to 1.")
        return xp.where(is_valid, ridge, 1.0)

    x_ridge, y_ridge = (usable(ridge) if is_given(ridge) else ridge for ridge in ridges)
    return x_ridge, y_ridge


def side_by_side(ridges: Ridges, mean: Array) -> Array:
    """Stack both ridges as (..., 2), which is how a result stores them."""
    zero = namespace(mean).zeros_like(mean[..., 0])
    return namespace(mean).stack([zero + ridge for ridge in ridges], axis=-1)
