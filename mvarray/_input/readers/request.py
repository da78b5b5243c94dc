"""What a reader is asked for, and what it gives back."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from ..._backend import Array, Stored
from ..labels import UNLABELLED, Axis, Labels, Levels
from ..matching import positions


class Request(NamedTuple):
    name: str
    wanted: Labels = UNLABELLED  # a fit's: only its columns are read, in its order
    lazy: bool = False  # the method can work on chunks
    allow_sparse: bool = False
    sample_dim: Hashable = None
    offers_sample_dim: bool = False  # whether the public function has that argument
    stays_lazy: bool = False  # a field on Dask is not brought to the host
    gaps: bool = False  # masked entries are read as NaN
    categories: Literal["none", "ordered", "all"] = "none"  # which of them are read as positions
    hints: Mapping[Hashable, Levels] = {}  # the categories that a paired frame declares


class Reading(NamedTuple):
    values: Array
    labels: Labels = UNLABELLED
    epsilons: tuple[float, ...] = ()  # of the columns as stored, or one for them all


def index_axis(index: Any) -> Axis:
    """Give the labels of a pandas index."""
    if type(index).__name__ == "RangeIndex":
        return Axis(range(index.start, index.stop, index.step), tuple(index.names))
    return Axis(tuple(index.tolist()), tuple(index.names))


def wanted_columns(values: Array, columns: Axis, request: Request) -> tuple[Array, Axis]:
    wanted = request.wanted.columns
    if wanted is None or (order := positions(columns.values, wanted, request.name)) is None:
        return values, columns
    if type(values) is not Stored:
        return values[..., order], wanted
    shape = (values.shape[0], len(order))
    return dataclasses.replace(
        values, read=lambda rows: values.read(rows)[:, order], shape=shape
    ), wanted


def unmasked(x: Any, request: Request, first_row: int = 0) -> Any:
    if not np.ma.is_masked(x):
        return x if type(x) in (np.ndarray, np.memmap) else np.asarray(x)
    if request.gaps and x.dtype.kind in "biuf":
        return np.asarray(x.astype(x.dtype if x.dtype.kind == "f" else float).filled(np.nan))
    place = np.argwhere(np.ma.getmaskarray(x))[0]
    place[:1] += first_row
    raise ValueError(
        f"{request.name} has masked entries, the first at {place.tolist()}. Fill them or drop "
        'their rows; mv.pca and mv.cca can also fill them, with missing="mean".'
    )
