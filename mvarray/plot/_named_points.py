"""Which of the points to name."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from .._input import kinds, options, row_values
from .._input.labels import listed
from .._input.row_values import Points

_MOST_OUTLIERS = 10


def _outliers(points: Any) -> Any:
    """Find the farthest few beyond a normal 97.5% ellipse with the points' median and MAD."""
    deviations = abs(points - np.nanmedian(points, axis=0))
    spread = 1.4826 * np.nanmedian(deviations, axis=0)
    spread = np.where(spread > 0, spread, np.nanstd(points, axis=0))
    squares = np.nan_to_num(((deviations / np.where(spread > 0, spread, 1)) ** 2).sum(axis=1))
    farthest = np.argsort(-squares)[:_MOST_OUTLIERS]
    return farthest[squares[farthest] > -2 * np.log(0.025)]


def named_points(points: Any, rows: Points, labels: Any) -> tuple[Any, list[Hashable]]:
    n = len(points)
    labels_of_rows = rows.labels
    if labels is None or labels is False:
        return points[:0], []
    if labels is True or isinstance(labels, str):
        which = "all" if labels is True else options.one_of(labels, "labels", ("all", "outliers"))
        named = range(n) if which == "all" else _outliers(points)
        names = labels_of_rows.rows.values if labels_of_rows.rows else range(n)
    else:
        if isinstance(labels, Mapping):  # A mapping may name only some.
            labels = dict.fromkeys(
                labels_of_rows.rows.values if labels_of_rows.rows else range(n)
            ) | dict(labels)
            if len(labels) > n:
                raise ValueError(
                    f"labels names {listed(list(labels)[n:])}, which the fit's rows lack."
                )
        names = row_values.as_column(labels, "labels", rows).items
        named = [i for i, name in enumerate(names) if not kinds.is_gap(name) and name != ""]
    named = [i for i in named if np.isfinite(points[i]).all()]
    return points[named], [names[i] for i in named]
