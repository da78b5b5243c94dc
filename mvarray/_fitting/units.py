"""Units and strata: sets of rows that move together, and sets that rows stay within."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import _backend as backend
from .._backend import Array, replace
from .._input import row_values
from .._input.readers.columns import Column
from .._input.row_values import Points
from .._stats.permutations import Permutations, Units
from . import permuting

FEWEST_ARRANGEMENTS = 20  # A p-value of 0.05 needs this many.
MORE_UNITS = "Use more units, or the same number of samples from each."


def as_groupings(points: Points, **given: Any) -> dict[str, Column]:
    """Read each grouping that is not None, and match it to the points by label."""
    return {
        name: row_values.as_groups(x, name, points) for name, x in given.items() if x is not None
    }


def codes_of(groupings: Mapping[str, Column], kept: Sequence[int] | None) -> dict[str, Any]:
    """Number each kept point's group as 0, 1, and so on."""
    return {
        name: row_values.group_codes(row_values.among(column, kept))[0]
        for name, column in groupings.items()
    }


def as_units(units: Any, points: Points) -> Any:
    """Read each point's unit, which none may lack. If none are given, each point is a unit."""
    groupings = as_groupings(points, units=units)
    if groupings:
        row_values.complete_rows(groupings.items(), points)
    return codes_of(groupings, None).get("units", np.arange(points.n))


def crossed(*codes: Any) -> Any:
    """Number each combination of groups that occurs.

    Any grouping may be None, and if all are, so is the result.
    """
    given = [grouping for grouping in codes if grouping is not None]
    if len(given) < 2:
        return given[0] if given else None
    return np.unique(np.column_stack(given), axis=0, return_inverse=True)[1].ravel()


def require_moving(strata: Any) -> None:
    if strata is not None and strata.max() + 1 == len(strata):
        raise ValueError(
            "Each point is a stratum by itself, so there is nothing to permute. Give points that "
            "may change places the same stratum, or leave strata out."
        )


def require_count(permutations: Any) -> None:
    if not permuting.is_count(permutations):
        raise ValueError(
            "With units, permutations must be a count, since whole units are drawn. Pass one."
        )


def exchangeable_classes(units: Any, strata: Any, hint: str = "") -> Any:
    """Number the units so that those of one size and stratum share a code."""
    first = np.unique(units, return_index=True)[1]
    if strata is not None and (strata != strata[first][units]).any():
        raise ValueError(
            "A unit lies in more than one stratum, so whole units cannot change places within "
            f"strata. Leave strata out{hint}."
        )
    return crossed(np.bincount(units), None if strata is None else strata[first])


def require_exchanges(classes: Any) -> None:
    if len(np.unique(classes)) == len(classes):
        raise ValueError(
            "No two units have the same size and stratum, so there is nothing to permute. "
            + MORE_UNITS
        )


def gathered(codes: Any, like: Array, order: Any = None) -> Units:
    """List the rows of each unit or stratum, on the device of `like`. Any `order` sorts each's."""
    sizes = np.bincount(codes)
    starts = np.cumsum(sizes) - sizes
    rows = np.lexsort((codes,) if order is None else (order, codes))
    place = np.argsort(rows) - starts[codes]
    return Units(*(backend.index_array(part, like) for part in (codes, place, rows, starts)))


def of_whole_units(of_rows: Permutations, units: Any, classes: Any, like: Array) -> Permutations:
    """Give permutations from the same seeds, in which each unit changes places within its class."""
    return replace(of_rows, strata=backend.index_array(classes, like), units=gathered(units, like))
