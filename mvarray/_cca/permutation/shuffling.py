"""Which rows a CCA's permutation test shuffles, and how they may move."""

import math
from typing import Any, NamedTuple

import numpy as np

from ... import _backend as backend
from ..._backend import namespace, replace
from ..._errors import warn
from ..._fitting import permuting
from ..._fitting import units as grouped
from ..._gaps import dropping
from ..._input import arrays, row_values
from ..._stats.permutations import Permutations, Units
from ..ridges import Grid
from ..sets import Sets
from .exchangeable import Cells


class Shuffling(NamedTuple):
    permutations: Permutations
    of_samples: bool  # whether they move the samples themselves, and not Huh and Jhun's rows
    strata: Units | None
    cells: Cells | None = None  # if they may have to be turned, as exchangeable.py says


def shuffled_rows(sets: Sets, units: Any, strata: Any) -> tuple[Sets, dict[str, Any]]:
    """Give the sets without the rows that are dropped, and each row's unit and stratum if given."""
    points = sets.points._replace(missing=sets.missing.rule)
    groupings = grouped.as_groupings(points, units=units, strata=strata)
    gaps = []
    if sets.dropped:
        gaps = [dropping.as_column("x", ~dropping.complete_places(sets.dropped.is_complete))]
    kept = row_values.complete_rows([*groupings.items(), *gaps], points)
    table = replace(sets.table, weights=None)
    if kept is not None:
        places = backend.index_array(kept, table.like)
        parts = tuple(namespace(part).take(part, places, axis=-2) for part in table.parts)
        table = replace(table, parts=parts)
        given = [
            argument._replace(
                values=part, labels=points._replace(labels=argument.labels).among(kept).labels
            )
            for argument, part in zip(sets.arguments, parts, strict=True)
        ]
        sets = sets._replace(arguments=given)
    return sets._replace(table=table, dropped=None), grouped.codes_of(groupings, kept)


def shuffling_of(
    sets: Sets, groups: dict[str, Any], permutations: Any, seed: Any, grid: Grid
) -> Shuffling:
    like = sets.table.like
    n, width = sets.table.shape[-2:]
    units, strata = groups.get("units"), groups.get("strata")
    least = n - 1 - (width - sum(sets.widths)) if sets.has_covariates and not groups else None
    orders = permuting.as_permutations(
        permutations, seed, n, like, strata, least, len(grid) * min(sets.widths)
    )
    cells = None
    has_ridge = any(map(any, grid))
    if units is not None:
        grouped.require_count(permutations)
        classes = grouped.exchangeable_classes(units, strata)
        grouped.require_exchanges(classes)
        _warn_of_few_arrangements(classes)
        orders = grouped.of_whole_units(orders, units, classes, like)
        if sets.has_covariates:
            codes = grouped.crossed(classes[units], grouped.gathered(units, backend.HOST).place)
            cells = Cells(grouped.gathered(codes, like, units), grouped.gathered(units, like))
    elif strata is not None:
        grouped.require_moving(strata)
        _warn_of_few_arrangements(strata)
        if sets.has_covariates and has_ridge and permuting.is_count(permutations):
            cells = Cells(grouped.gathered(strata, like), grouped.gathered(np.arange(n), like))
    of_samples = bool(groups)
    if not permuting.is_count(permutations):
        of_samples = arrays.as_argument(permutations, "permutations").values.shape[1] == n
    return Shuffling(
        orders, of_samples, None if strata is None else grouped.gathered(strata, like), cells
    )


def _warn_of_few_arrangements(classes: Any) -> None:
    count = math.prod(math.factorial(min(size, 4)) for size in np.bincount(classes).tolist())
    if count < grouped.FEWEST_ARRANGEMENTS:
        warn(
            f"The units and strata leave only {count} arrangements: too few for a p-value to reach "
            f"0.05. {grouped.MORE_UNITS}"
        )
