"""Rows centred, and their covariance matrix plus eps I."""

from typing import NamedTuple

from .. import _backend as backend
from .._backend import Array, column_sums, cross, detach, namespace
from .._fitting.checks import Checks, Fault
from .._fitting.diagnosis import Given
from .._fitting.running import settled
from .._linalg.elementary import safe_divisor
from .._tables.table import Table

_HEADROOM = 16  # Rows are first divided by this, so that no difference of two overflows.


class Regularised(NamedTuple):
    """The rows and their matrix, in units in which no square overflows."""

    rows: Array  # (..., n, p), centred. Those of weight 0 are 0
    factors: Array  # (..., 1, p), by which the data was multiplied
    matrix: Array  # C + eps I
    shares: Array | float  # each row's weight, over the covariances' divisor


def regularised(x: Array, weights: Array | None, eps: float, spread: float) -> Regularised:
    """Centre the rows, whose weights are (..., n, 1), and form their matrix.

    Columns share one unit, but for any that is more than `spread` times smaller than the largest.
    Bad weights, or too few rows, give NaN.
    """
    xp = namespace(x)
    n, p = x.shape[-2:]
    rows = x / _HEADROOM
    # One row is subtracted first, so that a constant column is exactly 0.
    if weights is None:
        rows = rows - detach(rows[..., :1, :])
        rows -= column_sums(rows, 1 / n)[..., None, :]
        shares = 1 / (n - 1)
    else:
        heaviest = xp.broadcast_to(xp.argmax(weights, axis=-2, keepdims=True), x[..., :1, :].shape)
        pivot = xp.take_along_axis(detach(rows), heaviest, axis=-2)
        rows = xp.where(weights > 0, rows - pivot, 0.0)
        total = xp.sum(xp.where(weights >= 0, weights, xp.nan), axis=-2, keepdims=True)
        total = xp.where((total > 1 + 1e-5) & (total < xp.inf), total, xp.nan)
        mean = column_sums(rows * (weights / total))[..., None, :]
        rows = xp.where(weights > 0, rows - mean, 0 * total)
        shares = weights / (total - 1)
    least = eps**0.5 / _HEADROOM
    sizes = xp.maximum(xp.max(xp.abs(detach(rows)), axis=-2, keepdims=True), least)
    largest = xp.max(sizes, axis=-1, keepdims=True)
    units = safe_divisor(xp.where(sizes > 0, xp.minimum(sizes * spread, largest), largest))
    rows = rows / units
    products = cross(rows, rows) * shares if weights is None else cross(rows * shares, rows)
    ridge = backend.eye(p, x) * (least / units) ** 2
    return Regularised(rows, 1 / units / _HEADROOM, products + ridge, shares)


def require_enough_weight(table: Table) -> None:
    """Raise for bad weights, or for a mask that leaves too few rows, if the weights can be seen."""
    if table.weights is None or backend.sight(table.weights) < backend.Sight.AFTER_A_WAIT:
        return
    xp = namespace(table.weights)
    weights = detach(table.weights)
    checks = Checks()
    checks.rule_out(Fault.VALUES, xp.all((weights >= 0) & (weights < xp.inf), axis=(-2, -1)))
    checks.rule_out(Fault.COUNT, xp.sum(weights, axis=(-2, -1)) > 1 + 1e-5)
    settled(checks, (), Given(table))
