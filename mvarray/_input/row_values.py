"""Values that describe the rows of something else: groups, designs, strata and colours."""

import decimal
import numbers
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from .. import _backend as backend
from .._errors import WrongKindError, warn
from . import readers
from .labels import Axis, Labels, Levels
from .matching import positions
from .readers import columns, frames
from .readers.columns import Column


def row_order(
    given: Axis | None, points: Labels, name: str, *, of_distances: bool
) -> list[int] | None:
    """Where each of the points is among the given rows; None to pair them by position."""
    if given is None:
        return None
    if points.rows is not None:
        return positions(given.values, points.rows, name, "row")
    if of_distances and not given.is_positions:
        warn(
            f"{name} has labels but the distances have none, so they are paired by position. To "
            "match by label, pass the table itself with metric=, or mv.distances(x, labelled=True)."
        )
    return None


def _plain_item(item: Any) -> Any:
    """A data loader gives labels as arrays without axes, which compare by identity."""
    is_boxed = backend.is_array(item) and not isinstance(item, np.generic) and item.ndim == 0
    return backend.to_host(item).item() if is_boxed else item


def _plain_column(x: Any, name: str) -> Column:
    if backend.is_array(x) and not backend.library(x).on_host:
        try:
            x = backend.to_host(x)
        except TypeError as error:
            raise WrongKindError(
                f"{name} is read on the host, so it must be fixed before tracing."
            ) from error
    if (
        isinstance(x, (str, bytes))
        or not hasattr(x, "__len__")
        or len(getattr(x, "shape", "1")) != 1
    ):
        shape = f" of shape {x.shape}" if hasattr(x, "shape") else ""
        raise WrongKindError(
            f"{name} must hold one value a row, but is a {type(x).__name__}{shape}."
        )
    if hasattr(x, "categories") and hasattr(x, "to_list"):  # pandas' own array of categories
        return Column(name, "category", list(x), "O", Levels(tuple(x.categories), x.ordered))
    items = (
        x.tolist()
        if isinstance(x, np.ndarray) and x.dtype.kind not in "mM"
        else list(x.values if readers.fields.reads(x) else x)
    )
    items = [_plain_item(item) for item in items]
    present = [item for item in items if not columns.is_gap(item)]
    if not all(isinstance(item, Hashable) for item in present):
        raise WrongKindError(f"{name} must hold one value a row, but holds lists.")
    return Column(name, "object", items, "O")


def _typed(column: Column) -> Column:
    """Objects that are all numbers, as numbers."""
    if column.kind != "O" or column.levels is not None:
        return column
    kinds = {type(item) for item in column.items if not columns.is_gap(item)}
    for kind, classes in (
        ("b", (bool, np.bool_)),
        ("i", (int, np.integer)),
        ("f", (numbers.Real, decimal.Decimal)),
    ):
        if all(issubclass(own, classes) for own in kinds):
            return column._replace(
                kind=kind, items=column.items if kind != "f" else columns.as_floats(column.items)
            )
    return column


def as_column(x: Any, name: str, points: Labels, n: int, *, of_distances: bool = False) -> Column:
    """From a vector, a series, or a dictionary keyed by the points' labels."""
    if isinstance(x, Mapping):
        order = positions(list(x), points.rows or Axis(range(n)), name, "row")
        column = _plain_column(list(x.values()), name)
    else:
        order = row_order(readers.row_labels(x).rows, points, name, of_distances=of_distances)
        is_series = (
            not isinstance(x, (list, tuple)) and not backend.is_array(x) and frames.is_series(x)
        )
        column = frames.columns_of(x, name)[0] if is_series else _plain_column(x, name)
    return in_order(column, order, name, n)


def in_order(column: Column, order: list[int] | None, name: str, n: int) -> Column:
    if order is not None:
        column = column._replace(items=[column.items[i] for i in order])
    if len(column.items) != n:
        raise ValueError(f"{name} has {len(column.items)} labels, but there are {n} rows.")
    return _typed(column)


def as_columns(x: Any, name: str, points: Labels, n: int) -> list[Column] | None:
    """From a frame, or a dictionary of vectors; None for anything else."""
    if isinstance(x, Mapping):
        if not any(
            (hasattr(v, "__len__") and not isinstance(v, (str, tuple)))
            or (isinstance(v, tuple) and len(v) == n)
            for v in x.values()
        ):
            return None
        return [
            as_column(v, f"{name}[{key!r}]", points, n, of_distances=True)._replace(name=key)
            for key, v in x.items()
        ]
    if (
        isinstance(x, (list, tuple))
        or backend.is_array(x)
        or not frames.reads(x)
        or frames.is_series(x)
    ):
        return None
    order = row_order(readers.row_labels(x).rows, points, name, of_distances=True)
    return [in_order(column, order, name, n) for column in frames.columns_of(x, name)]


def refuse_gaps(column: Column, name: str, points: Labels) -> None:
    for row, item in enumerate(column.items):
        if columns.is_gap(item):
            raise ValueError(
                f"{name} is missing at {points.describe_row(row)}. Give it a value, or drop that "
                "point from the data as well."
            )


def group_codes(column: Column, name: str, points: Labels) -> tuple[Any, tuple[Hashable, ...]]:
    """Each row's group as 0, 1, ..., and the groups that occur."""
    refuse_gaps(column, name, points)
    codes, levels = column.coded()
    used, codes = np.unique(codes.astype(int), return_inverse=True)
    return codes, tuple(levels.values[i] for i in used)
