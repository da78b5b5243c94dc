"""Rows with gaps left out, for `missing="drop"`. They get weight 0, so no shape changes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _backend as backend
from .._backend import Array, cast, compiled, namespace, replace
from .._errors import WrongKindError
from .._input import values
from .._input.arrays import Argument
from .._linalg.elementary import count_true
from .._tables.table import Table
from .checks import Fault
from .running import Explanations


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
    return None if scores is None else namespace(scores).where(is_complete, scores, float("nan"))


def explaining_dropped(
    dropped: Dropped, sets: Sequence[Argument], others: Explanations
) -> Explanations:
    """The error for too few rows, where it is the gaps that left too few."""

    def refuse(too_few: Array) -> None:
        member = values.first_true(too_few) or ()
        is_complete = backend.to_host(dropped.is_complete)[member]
        if is_complete.sum() > 1:
            others[Fault.COUNT](too_few)
        gaps = {
            f"{own.labels.describe_column(place)} of {own.name}": count
            for own, part in zip(sets, dropped.table.parts, strict=True)
            for place, count in enumerate(np.isnan(backend.to_host(part)[member]).sum(axis=0))
        }
        raise ValueError(
            f'missing="drop" leaves {is_complete.sum()} of the {len(is_complete)} rows'
            f"{values.in_member(member)}. The most gaps are in {max(gaps, key=gaps.__getitem__)}. "
            'Leave out such columns, or pass missing="mean".'
        )

    return {**others, Fault.COUNT: refuse}
