"""Each row's fold."""

from typing import Any

import numpy as np

from .._fitting import permuting
from .._fitting import units as grouped
from .._input import options, row_values
from .._input.row_values import Points

FEWEST_ROWS = 3  # of a fold. Two always correlate perfectly


def _drawn(count: int, units: Any, seed: int) -> Any:
    """The units are shuffled, and dealt out in turn from the largest down."""
    sizes = np.bincount(units)
    shuffled = np.random.default_rng(seed).permutation(len(sizes))
    in_turn = shuffled[np.argsort(-sizes[shuffled], kind="stable")]
    return (np.argsort(in_turn) % count)[units]


def as_folds(folds: Any, units: Any, seed: Any, points: Points) -> Any:
    """Number each row's fold from 0, given a count of folds or each row's label."""
    kind = "rows" if units is None else "units"
    units = grouped.as_units(units, points)
    seed = options.at_least(seed, "seed", 0)
    if permuting.is_count(folds) and not hasattr(folds, "__len__"):
        count = options.at_least(folds, "folds", 2)
        if count > units.max() + 1:
            raise ValueError(
                f"There are {units.max() + 1} {kind}, too few for {count} folds. Use fewer folds."
            )
        codes = _drawn(count, units, seed)
    else:
        given = row_values.as_groups(folds, "folds", points)
        row_values.complete_rows([("folds", given)], points)
        codes, names = row_values.sorted_codes(given)
        if len(names) < 2:
            raise ValueError("folds puts every row in one fold. Give it at least two.")
        if grouped.crossed(units, codes).max() > units.max():
            raise ValueError(
                "folds splits a unit, whose rows would then help to predict each other. Pass a "
                "count, or give each unit's rows one fold."
            )
    if (least := np.bincount(codes).min()) < FEWEST_ROWS:
        raise ValueError(
            f"A fold has {least} of the {points.n} rows, too few: its correlations need at least "
            f"{FEWEST_ROWS}. Use fewer folds."
        )
    return codes
