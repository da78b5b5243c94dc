"""Correlations between matching columns."""

from .._backend import Array, column_products, column_sums, compiled, detach, namespace
from .._linalg.elementary import safe_divisor, safe_sqrt, unit_interval


def _unit_columns(x: Array, counted: Array) -> Array:
    xp = namespace(x)
    pivot = xp.max(xp.where(counted > 0, detach(x), -xp.inf), axis=-2, keepdims=True)
    x = xp.where(counted > 0, x - pivot, 0.0)  # A constant column becomes exactly 0.
    x = (x - (column_sums(x) / column_sums(counted))[..., None, :]) * counted
    x = x / safe_divisor(xp.max(xp.abs(detach(x)), axis=-2, keepdims=True))
    return x / safe_divisor(safe_sqrt(column_products(x, x)))[..., None, :]


@compiled
def paired_correlations(a: Array, b: Array, counted: Array = None) -> Array:
    """Correlate each column of `a` with the same one of `b`. Give 0 where either is constant.

    `counted` is (..., n, 1), with 1 for the rows that take part and 0 for the others.
    """
    xp = namespace(a)
    counted = xp.ones_like(a[..., :1]) if counted is None else counted
    a, b = xp.broadcast_arrays(_unit_columns(a, counted), _unit_columns(b, counted))
    return unit_interval(column_products(a, b))
