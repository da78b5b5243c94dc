"""Rows with gaps left out, for `missing="drop"`. They get weight 0, so no shape changes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _backend as backend
from .._backend import Array, cast, compiled, namespace, replace
from .._errors import WrongKindError
from .._input import values
from .._input.arrays import Argument
from .._input.readers.columns import Column
from .._linalg.elementary import count_true
from .._tables.table import Table
from .rules import Missing


class Dropped(NamedTuple):
    table: Table
    is_complete: Array  # (..., n, 1)
    count: Array


@compiled
def complete_rows(table: Table) -> Array:
    xp = namespace(table.like)
    return ~xp.any(xp.isnan(table.joined(table.parts)), axis=-1, keepdims=True)


def without_gaps(table: Table) -> Dropped:
    is_complete = complete_rows(table)
    if not backend.known_true(is_complete):
        weights = cast(is_complete, table.like.dtype)
        table = replace(
            table, weights=weights if table.weights is None else table.weights * weights
        )
    count = count_true(~is_complete[..., 0])
    return Dropped(table, is_complete, np.asarray(count) if np.isscalar(count) else count)


def complete_places(is_complete: Array) -> Any:
    """Read the mask (..., n, 1) of the complete rows, for a method that shuffles only those."""
    if backend.sight(is_complete) < backend.Sight.AFTER_A_WAIT:
        raise WrongKindError(
            'Under a trace, missing="drop" cannot change how many rows are shuffled. Drop the rows '
            "with gaps before the trace."
        )
    members = backend.to_host(is_complete).reshape(-1, is_complete.shape[-2])
    if (members != members[0]).any():
        raise ValueError(
            "The batch members have gaps in different rows, but share their permutations. Test "
            "each by itself."
        )
    return members[0]


def blanked(scores: Array, is_complete: Array) -> Array:
    """Put NaN in the scores (..., n, k) of the rows that were dropped."""
    return None if scores is None else namespace(scores).where(is_complete, scores, float("nan"))


def only_complete_rows(table: Table, data: Argument, missing: Missing) -> Table:
    """Take the rows with gaps out of a table, for a method that cannot give them weight 0."""
    dropped = without_gaps(table)
    kept = np.flatnonzero(complete_places(dropped.is_complete))
    refuse_too_few_left(table, [data], (0,) * len(table.shape[:-2]), missing)
    values.refuse_infinite(data, dropped.table.weights)  # Its rows still have their own numbers.
    places = backend.index_array(kept, table.like)
    return replace(table, parts=(namespace(places).take(table.parts[0], places, axis=-2),))


def rows_with_gaps(rows: Array) -> Any:
    """Mark on the host the rows (n,) that have a gap in any batch member."""
    has_gap = backend.to_host(namespace(rows).any(rows != rows, axis=-1))
    return has_gap.reshape(-1, has_gap.shape[-1]).any(axis=0)


def as_column(name: str, has_gap: Any) -> tuple[str, Column]:
    """Describe a table's gaps as a column, so that its rows are dropped along with the design's."""
    return name, Column(name, "float", np.where(has_gap, np.nan, 0.0), "f")


def refuse_too_few_left(
    table: Table, sets: Sequence[Argument], member: tuple[int, ...], missing: Missing
) -> None:
    """Raise if a batch member has fewer than two complete rows."""
    is_complete = backend.to_host(complete_rows(table))[member]
    if is_complete.sum() > 1:
        return
    gaps = {
        f"{argument.labels.describe_column(place)} of {argument.name}": count
        for argument, part in zip(sets, table.parts, strict=True)
        for place, count in enumerate(np.isnan(backend.to_host(part)[member]).sum(axis=0))
    }
    fill = 'pass missing="mean"' if "mean" in missing.offered else "fill them in"
    raise ValueError(
        f'missing="drop" leaves {is_complete.sum()} of the {len(is_complete)} rows'
        f"{values.in_member(member)}. The most gaps are in {max(gaps, key=gaps.__getitem__)}. "
        f"Leave out such columns, or {fill}."
    )
