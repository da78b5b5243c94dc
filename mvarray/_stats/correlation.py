"""Correlations between matching columns."""

from .._backend import Array, column_products, column_sums, compiled, detach, namespace
from .._linalg.elementary import safe_divisor, safe_sqrt, unit_interval


def _unit_columns(x: Array) -> Array:
    xp = namespace(x)
    x = x - detach(x[..., :1, :])  # so that a constant column is exactly 0
    x = x - column_sums(x, 1 / x.shape[-2])[..., None, :]
    x = x / safe_divisor(xp.max(xp.abs(detach(x)), axis=-2, keepdims=True))
    return x / safe_divisor(safe_sqrt(column_products(x, x)))[..., None, :]


@compiled
def paired_correlations(a: Array, b: Array) -> Array:
    """Of each column of `a` with the same one of `b`; 0 where either is constant."""
    return unit_interval(
        column_products(*namespace(a).broadcast_arrays(*map(_unit_columns, (a, b))))
    )
