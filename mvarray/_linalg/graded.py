"""An SVD whose small singular values are as accurate as the columns that they are made of.

A library's SVD errs by eps times the largest singular value, which swamps columns in small
units. It does settle the values within a factor `svd_reach` of the largest. So those are set aside,
and the rest are found again at their own scale, level by level (compare Drmac and Veselic, 2008,
who reach this accuracy by Jacobi's method, which the array libraries do not offer).
"""

import math
from typing import Any, NamedTuple

from .. import _backend as backend
from .._backend import Array, cast, library, namespace, transpose
from .elementary import diagonal, divide_where, safe_divisor
from .rounding import promised_accuracy, svd_reach, svd_rounding

_MOST_LEVELS = 10
_UNREAD_LEVELS = 2


class Svd(NamedTuple):
    left: Array  # None if it is not wanted
    values: Array
    right: Array  # one vector a column
    top: Array  # (..., 1): the largest value of the last level


def least_positive(norms: Array) -> Array:
    xp = namespace(norms)
    return xp.min(xp.where(norms > 0, norms, xp.inf), axis=-1, keepdims=True)


def is_graded(norms: Array) -> Array:
    """Tell whether the columns differ in size by enough for one floor not to serve them all."""
    return 8 * least_positive(norms) < namespace(norms).max(norms, axis=-1, keepdims=True)


def _levels(values: Array, norms: Array) -> Array:
    """Count the levels that it takes to come down to the smallest column."""
    xp = namespace(norms)
    reach = svd_reach(norms)
    span = xp.log(least_positive(norms) / xp.max(norms, axis=-1, keepdims=True)) / math.log(reach)
    wanted = is_graded(norms) & (values[..., -1:] < reach * values[..., :1])
    levels = xp.where(wanted, xp.where(span < _MOST_LEVELS, xp.ceil(span), _MOST_LEVELS), 0.0)
    return cast(xp.max(levels), xp.int32)


def _next_level(x: Array, svd: Svd) -> Svd:
    xp = namespace(x)
    identity = backend.eye(svd.values.shape[-1], x)
    is_open = svd.values <= svd_reach(x) * svd.top
    among_open = is_open[..., :, None] & is_open[..., None, :]
    t = library(x).products.triangular_factor(x @ svd.right)

    # Take out of each open vector what it still holds of the settled ones.
    across = ~is_open[..., :, None] & is_open[..., None, :]
    turn = divide_where(across, t, safe_divisor(diagonal(t))[..., None])
    # A larger turn is only noise.
    turn = xp.where(xp.abs(turn) < 100 * promised_accuracy(x), turn, 0.0)
    right = svd.right + svd.right @ (transpose(turn) - turn)

    # The settled part stands in as 2 I, above all of the open part.
    rest = xp.where(among_open, t, 0.0)
    size = safe_divisor(xp.max(xp.abs(rest), axis=(-2, -1), keepdims=True))
    size = size * safe_divisor(xp.sqrt(xp.sum((rest / size) ** 2, axis=(-2, -1), keepdims=True)))
    _, values, inner = xp.linalg.svd(xp.where(among_open, rest / size, 2 * identity))
    right = right @ xp.where(among_open, transpose(inner), identity)
    last_settled = xp.min(xp.where(is_open, xp.inf, svd.values), axis=-1, keepdims=True)
    values = xp.where(is_open, xp.minimum(values * size[..., 0], last_settled), svd.values)
    left = None if svd.left is None else x @ right / safe_divisor(values)[..., None, :]
    return Svd(left, values, right, xp.max(xp.where(is_open, values, 0.0), axis=-1, keepdims=True))


def refined(x: Array, norms: Array, left: Any, values: Array, right: Array) -> tuple[Svd, Array]:
    """Refine a thin SVD of x, and give the size at or below which each value is only rounding."""
    xp = namespace(x)
    start = Svd(left, values, right, values[..., :1])
    levels = _levels(values, norms)
    svd = library(x).control.repeat(
        lambda _, last: _next_level(x, last), start, levels, _UNREAD_LEVELS
    )
    if svd is start:
        return svd, xp.broadcast_to(svd_rounding(x) * svd.top, values.shape)
    own_size = xp.sqrt((norms[..., None, :] ** 2 @ svd.right**2)[..., 0, :])
    of_columns = xp.maximum(own_size, least_positive(norms)) * x.shape[-1] ** 0.5
    return svd, svd_rounding(x) * xp.minimum(xp.maximum(of_columns, svd.top), values[..., :1])
