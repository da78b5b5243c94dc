"""Gaps filled with their columns' means, for the methods that take `missing=`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _backend as backend
from .._backend import (
    Array,
    beside,
    cast,
    column_sums,
    known_true,
    namespace,
    replace,
)
from .._input import values
from .._input.arrays import Argument
from .._linalg.elementary import count_true, safe_divisor
from .._tables.table import Table


class Filled(NamedTuple):
    table: Table  # of one part. A row that has no values has weight 0
    observed: Array  # the cells that take part
    means: Array
    empty: Array  # the columns that have no values, and are now 0
    share: Array  # of the other columns' cells that were filled


def mean_filled(table: Table) -> Filled:
    """Join the parts of a table, and give each gap the mean of its column's values."""
    filled = _mean_filled(table)
    whole = replace(filled.table, is_hosted=table.is_hosted)
    return Filled(whole, filled.observed, *table.small(filled[2:]))


@beside
def _mean_filled(table: Table) -> Filled:
    xp = namespace(table.like)
    x = table.joined(table.parts)
    observed, weights = _taking_part(x, table.weights)
    seen = cast(observed, x.dtype)
    counts = column_sums(seen if weights is None else seen * weights)
    empty = counts == 0
    means = _observed_means(x, observed, weights, counts)
    gaps = xp.sum(cast(~observed & ~empty[..., None, :], x.dtype), axis=-1, keepdims=True)
    rows = float(x.shape[-2]) if weights is None else xp.sum(weights, axis=(-2, -1))
    cells = rows * cast(count_true(~empty), x.dtype)
    share = xp.sum(gaps if weights is None else gaps * weights, axis=(-2, -1)) / safe_divisor(cells)
    whole = Table(
        table.like, (xp.where(observed, x, means[..., None, :]),), weights, table.epsilons
    )
    return Filled(whole, observed, means, empty, share)


def _taking_part(x: Array, weights: Array | None) -> tuple[Array, Array | None]:
    """Mark the cells that take part, and give weight 0 to each row that has no values."""
    xp = namespace(x)
    observed = ~xp.isnan(x)
    has_values = xp.any(observed, axis=-1, keepdims=True)
    if weights is None:
        return observed, None if known_true(has_values) else cast(has_values, x.dtype)
    return observed & (weights > 0), weights * cast(has_values, x.dtype)


def _observed_means(x: Array, observed: Array, weights: Array | None, counts: Array) -> Array:
    xp = namespace(x)
    means = xp.zeros_like(counts)
    for _ in range(2):  # The second round takes out the first's rounding.
        rest = xp.where(observed, x - means[..., None, :], 0.0)
        means = means + column_sums(rest if weights is None else rest * weights) / safe_divisor(
            counts
        )
    return means


@beside
def blanked_variables(matrix: Array, empty: Array) -> Array:
    """Put NaN in the rows of a matrix (..., p, k) whose variables (..., p) are `empty`."""
    return namespace(matrix).where(empty[..., None], namespace(matrix).nan, matrix)


def refuse_empty_rows(table: Table, sets: Sequence[Argument], member: tuple[int, ...]) -> None:
    """Raise if some rows of a batch member have no values, where it has too few observations."""
    has_values = np.logical_or.reduce(
        np.broadcast_arrays(*(~np.isnan(backend.to_host(s.values)).all(axis=-1) for s in sets))
    )
    rows = np.broadcast_to(has_values, table.shape[:-1])[member]
    if not rows.all():
        raise ValueError(
            f"Only {rows.sum()} of the {len(rows)} rows{values.in_member(member)} "
            f"{'has' if rows.sum() == 1 else 'have'} any value, which leaves no variance to "
            "analyse. Add rows that have values."
        )


def refuse_fills(
    share: Array, rule: str, purpose: str, remedy: str = "", *, traced: bool = False
) -> None:
    """Raise if any gap was filled; and, with `traced`, if that cannot be known."""
    was_filled = backend.read(namespace(share).any(share > 0))
    if was_filled or (traced and was_filled is None):
        raise ValueError(
            f'{purpose} does not hold once missing="{rule}" has filled gaps: the fills are not '
            f"data, and depend on the fit. {remedy or 'Use the complete rows alone'}."
        )
