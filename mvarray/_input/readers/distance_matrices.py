"""scikit-bio's `DistanceMatrix` and its relatives."""

from typing import Any

import numpy as np

from ..labels import Axis, Labels
from .request import Reading, Request, wanted_columns


def reads(x: object) -> bool:
    return hasattr(x, "ids") and hasattr(x, "redundant_form")


def read(x: Any, request: Request) -> Reading:
    ids = Axis(tuple(x.ids))
    values, columns = wanted_columns(np.asarray(x.redundant_form()), ids, request)
    return Reading(values, Labels(ids, columns))
