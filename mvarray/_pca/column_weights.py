"""Weights for the variables, such as the areas of a grid's cells."""

from typing import Any

from .. import _backend as backend
from .._backend import Array, compiled, namespace
from .._input.arrays import Argument
from .._linalg.rounding import promised_floor
from .._tables.chunked import table_of
from .._tables.table import Table

# A weight that was found in float32, such as the cosine of 90 degrees, errs by this much.
_ROUNDING = 4 * 2.0**-23


@compiled
def without_rounding(weights: Array) -> Array:
    """Set to 0 the weights that are negative by rounding, or too small for any axis to resolve."""
    xp = namespace(weights)
    largest = xp.max(xp.where(xp.isfinite(weights), weights, 0.0), axis=-1, keepdims=True)
    is_zero = (weights >= -_ROUNDING * largest) & (
        weights <= promised_floor(weights) ** 2 * largest
    )
    return xp.where(is_zero, 0.0, weights)


def masked(data: Argument, table: Table, weights: Array, is_gap: bool) -> tuple[Argument, Table]:
    """Put NaN or else 0 in the columns of weight 0, which may hold anything.

    Sparse data and files stay as they are, since this makes a copy.
    """
    is_copied = not table.is_sparse and (table.is_in_memory or table.is_lazy)
    if not is_copied or backend.known_true(weights > 0):
        return data, table
    rows = _with_filler(table, weights, is_gap)
    whole: Any = table_of(table.like, (rows,), table.weights)
    return data._replace(values=rows), backend.replace(whole, epsilons=table.epsilons)


@compiled
def _with_filler(table: Table, weights: Array, is_gap: bool) -> Array:
    counts = (weights != 0)[..., None, :]
    filler = float("nan") if is_gap else 0.0
    return table.map(lambda block, _: namespace(block).where(counts, block, filler))
