"""Each row's fold."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._backend import HOST, Array, cast, index_array, namespace
from .._errors import WrongKindError
from .._fitting import permuting
from .._fitting import units as grouped
from .._input import options, row_values
from .._input.row_values import Points
from .._stats.permutations import Units, inverses, taken

FEWEST_ROWS = 3  # A fold needs this many, since two rows always correlate perfectly.


class Folds(NamedTuple):
    """Folds that were given, or else what it takes to draw them once the gaps are known."""

    n_folds: int
    given: Array = None  # (n,)
    units: Units | None = None
    shuffled: Array = None  # the units

    def of_rows(self, is_complete: Array | None) -> Array:
        """Number each row's fold (..., n). `is_complete` is (..., n, 1), with 0 for a dropped row.

        The shuffled units are dealt out in turn, from those with the most complete rows down.
        """
        if self.units is None:
            return self.given
        xp = namespace(self.shuffled)
        of_row = self.units.of_row
        counted = xp.ones_like(of_row)[:, None] if is_complete is None else is_complete
        sizes = self.units.totals(cast(counted, of_row.dtype))[..., 0]
        by_size = xp.argsort(-taken(sizes, self.shuffled, -1), axis=-1, stable=True)
        turns = inverses(taken(self.shuffled, by_size, -1))
        return cast(taken(turns % self.n_folds, of_row, -1), of_row.dtype)


def as_folds(folds: Any, units: Any, seed: Any, points: Points, like: Array) -> Folds:
    """Read a count of folds, or each row's label."""
    if hasattr(folds, "get_n_splits") or isinstance(folds, Iterator):
        raise WrongKindError(
            f"folds must be a count, or hold each row's fold, but is a {type(folds).__name__}. For "
            f"5 blocks of consecutive rows, pass numpy.arange({points.n}) * 5 // {points.n}. From "
            "a splitter, give the rows of its i-th test set the number i."
        )
    kind = "rows" if units is None else "units"
    units = grouped.as_units(units, points)
    seed = options.at_least(seed, "seed", 0)
    if permuting.is_count(folds) and not hasattr(folds, "__len__"):
        count = options.at_least(folds, "folds", 2)
        if count > units.max() + 1:
            raise ValueError(
                f"There are {units.max() + 1} {kind}, too few for {count} folds. Use fewer folds."
            )
        shuffled = np.random.default_rng(seed).permutation(units.max() + 1)
        codes = Folds(count, None, grouped.gathered(units, HOST), shuffled).of_rows(None)
        found = Folds(count, None, grouped.gathered(units, like), index_array(shuffled, like))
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
        found = Folds(len(names), index_array(codes, like))
    if (least := np.bincount(codes).min()) < FEWEST_ROWS:
        raise ValueError(
            f"A fold has {least} of the {points.n} rows, too few: its correlations need at least "
            f"{FEWEST_ROWS}. Use fewer folds."
        )
    return found
