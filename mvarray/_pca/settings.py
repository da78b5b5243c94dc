"""The options of a PCA, once they have been read."""

from typing import Any, NamedTuple

from .._backend import Array


class PCASettings(NamedTuple):
    k: int
    center: bool = True
    scale: Any = False  # False, True, "range", or an array of divisors
    ddof: float = 1.0
    scores: bool = True
    keep_stats: bool = False  # for an estimator that may be given more rows
    missing: str = "raise"
    column_weights: Array = None
    solver: str = "auto"
    fallback: bool = True
    has_room_for_gram: bool = True  # on the short side, with its decomposition
    has_room_for_copy: bool = True  # of wide data, beside that
