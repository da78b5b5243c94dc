"""Numbers, nested sequences of them, and objects that say how to become a NumPy array."""

import dataclasses
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._backend import Array, is_numpy, library
from ..._backend.calls import entered
from ..._errors import WrongKindError
from . import frames
from .request import Reading, Request

_PROTOCOLS = ("__array__", "__array_interface__", "__array_struct__", "__float__")
_HOLDERS = {
    "Dataset": 'Pass one of its variables, as {name}["name"]; or all of them, as '
    '{name}.to_stacked_array("feature", ["time"]) if "time" holds the observations.',
    "DataTree": 'Pass one of its variables, as {name}["name"].',
    "File": 'Pass one of its arrays, as {name}["name"].',
    "Group": 'Pass one of its arrays, as {name}["name"].',
    "Moments": "Use mv.pca_from_covariance({name}), or mv.cca_from_covariance({name}, n_x).",
    "PCAResult": "Pass one of its arrays, such as {name}.scores.",
    "PCoAResult": "Pass one of its arrays, such as {name}.coordinates.",
    "dict": "Pass pandas.DataFrame({name}).",
    "generator": "Pass list({name}), or give each chunk to mv.Moments.",
    "str": "If it names a file, read that first.",
}


def _is_readable(x: Any) -> bool:
    if isinstance(x, (str, bytes, Mapping)) or type(x).__name__ == "Dataset":
        return False
    if isinstance(x, Sequence) or any(hasattr(type(x), name) for name in _PROTOCOLS):
        return True
    if hasattr(x, "__array_interface__"):
        return True
    try:  # NumPy would follow for ever an object whose items are of its own kind.
        return len(x) == 0 or (type(x[0]) is not type(x) and _is_readable(x[0]))
    except Exception:
        return False


def _stacked(x: Any, name: str) -> Array | None:
    """Stack a list of a library's arrays, on their device and with their derivatives."""
    if not isinstance(x, (list, tuple)) or not x:
        return None
    is_nested = isinstance(x[0], (list, tuple))
    if is_nested and _stacked(x[0], name) is None:
        return None
    items: list[Array] = [_stacked(item, name) for item in x] if is_nested else list(x)
    lib = library(items[0])
    if lib.name is None or is_numpy(items[0]) or lib.is_sparse or lib.is_chunked:
        return None
    if any(library(item) is not lib for item in items):
        return None
    if len(shapes := {tuple(item.shape) for item in items}) > 1:
        raise ValueError(f"{name} is not rectangular: it holds the shapes {sorted(shapes)}.")
    return lib.namespace(entered(items[0])).stack(items)


def read(x: Any, request: Request) -> Reading:
    name = request.name
    pandas = sys.modules.get("pandas")
    if (stacked := _stacked(x, name)) is not None:
        return Reading(stacked)
    if pandas and isinstance(x, pandas.Categorical) and request.categories == "all":
        reading = frames.read(pandas.Series(x), request)
        return reading._replace(labels=dataclasses.replace(reading.labels, rows=None))
    if not _is_readable(x):
        remedy = _HOLDERS.get(type(x).__name__, "Pass its numbers as an array or a data frame.")
        raise WrongKindError(
            f"{name} is a {type(x).__name__}, which mvarray cannot read. {remedy.format(name=name)}"
        )
    if isinstance(x, (list, tuple)) and x:
        if any(np.ma.is_masked(row) for row in x):
            return Reading(np.ma.asarray(np.ma.stack(x)))
        if pandas and all(isinstance(row, pandas.Series) for row in x):
            reading = frames.read(pandas.DataFrame(x).reset_index(drop=True), request)
            return reading._replace(labels=dataclasses.replace(reading.labels, rows=None))
        if not isinstance(x[0], (str, bytes, type(None))) and not _is_readable(x[0]):
            raise WrongKindError(f"{name} holds {type(x[0]).__name__} objects, not numbers.")
    try:
        values = np.asanyarray(x)  # This keeps a mask.
        is_mixed = values.dtype.kind == "U" and request.categories == "all"
        return Reading(np.array(x, dtype=object) if is_mixed else values)  # Numbers stay numbers.
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from error
