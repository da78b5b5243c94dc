"""Which rows a CCA's permutation test shuffles, and how they may move."""

import math
from typing import Any, NamedTuple

import numpy as np

from ... import _backend as backend
from ..._backend import Sight, namespace, replace, sight
from ..._errors import WrongKindError, warn
from ..._fitting import permuting
from ..._fitting import units as grouped
from ..._input import arrays, row_values
from ..._input.readers.columns import Column
from ..._stats.permutations import Permutations, Units
from ..sets import Sets


class Shuffling(NamedTuple):
    permutations: Permutations
    of_samples: bool  # whether they move the samples themselves, and not Huh and Jhun's rows
    strata: Units | None


def _gaps_of(sets: Sets) -> Column:
    """With NaN for each row that has a gap in the data."""
    assert sets.dropped is not None
    mask = sets.dropped.is_complete
    if sight(mask) < Sight.AFTER_A_WAIT:
        raise WrongKindError(
            'Under a trace, missing="drop" cannot change how many rows are shuffled. Drop the rows '
            "with gaps before the trace."
        )
    members = backend.to_host(mask).reshape(-1, mask.shape[-2])
    if (members != members[0]).any():
        raise ValueError(
            "The batch members have gaps in different rows, but share their permutations. Test "
            "each by itself."
        )
    return Column("x", "float", np.where(members[0], 0.0, np.nan), "f")


def shuffled_rows(sets: Sets, units: Any, strata: Any) -> tuple[Sets, dict[str, Any]]:
    """The sets without any rows that are dropped; and each row's unit and stratum, if given."""
    points = sets.points._replace(missing=sets.missing)
    groupings = grouped.as_groupings(points, units=units, strata=strata)
    gaps = [("x", _gaps_of(sets))] if sets.dropped else []
    kept = row_values.complete_rows([*groupings.items(), *gaps], points)
    table = replace(sets.table, weights=None)
    if kept is not None:
        places = backend.index_array(kept, table.like)
        parts = tuple(namespace(part).take(part, places, axis=-2) for part in table.parts)
        table = replace(table, parts=parts)
        given = [
            own._replace(values=part, labels=points._replace(labels=own.labels).among(kept).labels)
            for own, part in zip(sets.arguments, parts, strict=True)
        ]
        sets = sets._replace(arguments=given)
    return sets._replace(table=table, dropped=None), grouped.codes_of(groupings, kept)


def shuffling_of(sets: Sets, groups: dict[str, Any], permutations: Any, seed: Any) -> Shuffling:
    like = sets.table.like
    n, width = sets.table.shape[-2:]
    units, strata = groups.get("units"), groups.get("strata")
    least = n - 1 - (width - sum(sets.widths)) if sets.has_covariates and not groups else None
    orders = permuting.as_permutations(permutations, seed, n, like, strata, least, min(sets.widths))
    if units is not None:
        grouped.require_count(permutations)
        classes = grouped.exchangeable_classes(units, strata)
        grouped.require_exchanges(classes)
        _warn_of_few_arrangements(classes)
        orders = grouped.of_whole_units(orders, units, classes, like)
    elif strata is not None:
        grouped.require_moving(strata)
        _warn_of_few_arrangements(strata)
    of_samples = bool(groups)
    if not permuting.is_count(permutations):
        of_samples = arrays.as_argument(permutations, "permutations").values.shape[1] == n
    return Shuffling(orders, of_samples, None if strata is None else grouped.gathered(strata, like))


def _warn_of_few_arrangements(classes: Any) -> None:
    count = math.prod(math.factorial(min(size, 4)) for size in np.bincount(classes).tolist())
    if count < grouped.FEWEST_ARRANGEMENTS:
        warn(
            f"The units and strata leave only {count} arrangements: too few for a p-value to reach "
            f"0.05. {grouped.MORE_UNITS}"
        )
