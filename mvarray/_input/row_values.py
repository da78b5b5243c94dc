"""Values that describe the rows of something else: groups, designs, strata and colours."""

import dataclasses
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _backend as backend
from .._backend import is_numpy
from .._errors import WrongKindError, warn
from . import kinds, readers
from .labels import Axis, Labels, Levels
from .matching import row_positions
from .readers import columns, frames
from .readers.columns import Column


class Points(NamedTuple):
    """The rows of the data, which a design or a grouping describes."""

    labels: Labels
    n: int
    of_distances: bool = False  # which lose their labels easily
    missing: str | None = None  # "raise" or "drop", if the public function has that argument

    @property
    def drop_remedy(self) -> str:
        return '; missing="drop" does that' * (self.missing == "raise")

    def among(self, kept: Sequence[int] | None) -> "Points":
        """Keep only these rows. If they had no labels, they keep their numbers."""
        if kept is None:
            return self
        rows = self.labels.rows or Axis(range(self.n))
        rows = Axis(tuple(rows.values[i] for i in kept), rows.names)
        labels = dataclasses.replace(self.labels, rows=rows, dimensions=None)
        return self._replace(labels=labels, n=len(kept))


def row_order(given: Axis | None, points: Points, name: str) -> list[int] | None:
    """Find each of the points among the given rows, or -1. Give None to pair them by position."""
    if given is None:
        return None
    if points.labels.rows is not None:
        return _by_label(given, points.labels, points, name)
    if points.of_distances and not given.is_positions:
        warn(
            f"{name} has labels but the distances have none, so they are paired by position. To "
            "match by label, pass the table itself with metric=, or mv.distances(x, labelled=True)."
        )
    return None


def _by_label(given: Axis, labels: Labels, points: Points, name: str) -> list[int] | None:
    may_lack = points.missing == "drop"
    return row_positions(given, labels, name, remedy=points.drop_remedy, may_lack=may_lack)


def _plain_item(item: Any) -> Any:
    """Make a label a Python value. Loaders give arrays without axes, which compare by identity."""
    if kinds.is_date(item) or item is np.ma.masked:  # `item()` would make numbers of these.
        return item
    return backend.to_host(item).item() if backend.is_array(item) and item.ndim == 0 else item


def _plain_column(x: Any, name: str) -> Column:
    if backend.is_array(x) and not is_numpy(x):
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
    # This is pandas' own array of categories.
    if hasattr(x, "categories") and hasattr(x, "to_list"):
        return Column(name, "category", list(x), "O", Levels(tuple(x.categories), x.ordered))
    items = (
        x.tolist()
        if isinstance(x, np.ndarray) and x.dtype.kind not in "mM"
        else list(readers.fields.host_values(x) if readers.fields.reads(x) else x)
    )
    items = [_plain_item(item) for item in items]
    present = [item for item in items if not kinds.is_gap(item)]
    if not all(isinstance(item, Hashable) for item in present):
        raise WrongKindError(f"{name} must hold one value a row, but holds lists.")
    is_time = getattr(getattr(x, "dtype", None), "kind", "O") in "mM"
    return Column(name, "object", items, x.dtype.kind if is_time else "O")


class Described(NamedTuple):
    """A column as it was given, and where each point is in it."""

    whole: Column
    order: list[int] | None

    def in_order(self, name: str, points: Points) -> Column:
        """Give one item for each point. Objects that are all numbers become numbers."""
        column = self.whole
        if self.order is not None:
            column = column._replace(
                items=[column.items[i] if i >= 0 else None for i in self.order]
            )
        if len(column.items) != points.n:
            raise ValueError(
                f"{name} has {len(column.items)} labels, but there are {points.n} rows."
                + " If the table has one sample a column, transpose it." * points.of_distances
            )
        if column.kind == "O" and column.levels is None:
            column = column._replace(kind=kinds.kind_of(column.items))
        if column.kind == "f":
            column = column._replace(items=columns.as_floats(column.items))
        return column


def as_described(x: Any, name: str, points: Points) -> Described:
    """Read a column from a vector, a series, or a dictionary keyed by the points' labels."""
    if isinstance(x, Described):
        return x
    if isinstance(x, Mapping):
        labels = points.labels if points.labels.rows else Labels(Axis(range(points.n)))
        order = _by_label(
            Axis(tuple(x), labels.rows.names if labels.rows else ()), labels, points, name
        )
        return Described(_plain_column(list(x.values()), name), order)
    order = row_order(readers.row_labels(x).rows, points, name)
    is_series = not isinstance(x, (list, tuple)) and not backend.is_array(x) and frames.is_series(x)
    return Described(frames.columns_of(x, name)[0] if is_series else _plain_column(x, name), order)


def as_column(x: Any, name: str, points: Points) -> Column:
    return as_described(x, name, points).in_order(name, points)


def as_groups(x: Any, name: str, points: Points) -> Column:
    """Read a column as groups, whatever its type."""
    column = as_column(x, name, points)
    if column.kind == "O" and column.levels is None:
        kinds.warn_of_typed_gaps(column.items, name)
    return column


def has_labels(x: Any) -> bool:
    return isinstance(x, Mapping) or readers.row_labels(x).rows is not None


def _is_table(x: Any, points: Points) -> bool:
    """Tell whether it is a frame, or a dictionary of vectors."""
    if isinstance(x, Mapping):
        return any(
            (hasattr(v, "__len__") and not isinstance(v, (str, tuple)))
            or (isinstance(v, tuple) and len(v) == points.n)
            for v in x.values()
        )
    is_plain = isinstance(x, (list, tuple)) or backend.is_array(x)
    return not is_plain and frames.reads(x) and not frames.is_series(x)


def id_column(x: Any, name: str, points: Points) -> Described | None:
    """Find the column that names a table's rows, by its holding most of the points' ids."""
    rows = points.labels.rows
    if rows is None or rows.is_positions or not _is_table(x, points) or frames.is_pandas(x):
        return None
    ids = set(map(str, rows.values))
    for key, given in x.items() if isinstance(x, Mapping) else frames.lists_of(x, name).items():
        if has_labels(given) or isinstance(given, str) or not hasattr(given, "__len__"):
            continue
        if backend.is_array(given) and not is_numpy(given):
            continue
        texts = [str(item) for item in given]
        if 2 * len(ids.intersection(texts)) > max(len(ids), min(len(texts), 2 * len(ids) - 1)):
            column = _plain_column(given, name)._replace(name=key)
            axis = Axis(tuple(column.items), (key,))
            return Described(column, _by_label(axis, points.labels, points, name))
    return None


def as_columns(
    x: Any, name: str, points: Points, only: Sequence[str] | None = None
) -> list[Described] | None:
    """Read the columns of a frame or a dictionary of vectors, or `only` some.

    Give None for anything else.
    """
    if not _is_table(x, points):
        return None
    ids = id_column(x, name, points)
    if isinstance(x, Mapping):
        read = []
        for key, v in x.items():
            if only is None or str(key) in only:
                column, order = as_described(v, f"{name}[{key!r}]", points)
                order = ids.order if ids and not has_labels(v) else order
                read.append(Described(column._replace(name=key), order))
    else:
        order = ids.order if ids else row_order(readers.row_labels(x).rows, points, name)
        read = [Described(column, order) for column in frames.columns_of(x, name, only)]
    return [one for one in read if only or not ids or one.whole.name != ids.whole.name]


def complete_rows(given: Iterable[tuple[str, Column]], points: Points) -> list[int] | None:
    """List the points that have a value in every column, or give None if all do.

    Any other point is dropped or refused, as `points.missing` says.
    """
    is_complete = np.ones(points.n, bool)
    for name, column in given:
        is_complete &= np.array([not kinds.is_gap(item) for item in column.items], dtype=bool)
        if points.missing != "drop" and not is_complete.all():
            raise ValueError(
                f"{name} is missing at {points.labels.describe_row(int(is_complete.argmin()))}. "
                f"Give it a value, or drop that point from the data as well{points.drop_remedy}."
            )
    if (left := int(is_complete.sum())) < min(3, points.n):
        raise ValueError(
            f'missing="drop" leaves {left} of the {points.n} points, which is too few. Leave '
            "out the columns with the most gaps."
        )
    return None if is_complete.all() else np.flatnonzero(is_complete).tolist()


def among(column: Column, kept: Sequence[int] | None) -> Column:
    return column if kept is None else column._replace(items=[column.items[i] for i in kept])


def group_codes(column: Column) -> tuple[Any, tuple[Hashable, ...]]:
    """Number each row's group from 0, and list the groups that occur. There may be no gaps."""
    codes, levels = column.coded()
    used, codes = np.unique(codes.astype(int), return_inverse=True)
    return codes, tuple(levels.values[i] for i in used)


def sorted_codes(column: Column) -> tuple[Any, tuple[Hashable, ...]]:
    """Code the groups in the categories' own order, or else in sorted order. A gap gets -1."""
    codes, levels = column.coded()
    used = np.unique(codes[~np.isnan(codes)]).astype(int).tolist()
    if column.levels is None:
        names = list[Any](levels.values)
        try:
            used = sorted(used, key=names.__getitem__)
        except TypeError:  # The items have mixed types.
            used = sorted(used, key=lambda code: repr(names[code]))
    places = np.full(len(levels.values) + 1, -1)
    places[used] = range(len(used))
    return places[np.nan_to_num(codes, nan=-1).astype(int)], tuple(levels.values[i] for i in used)
