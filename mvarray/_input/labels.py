"""The names of rows and columns, which travel beside the arrays.

They are hashable, so that `jit` can hold them fixed.
"""

import dataclasses
import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np


@dataclasses.dataclass(frozen=True)
class Axis:
    """The labels along one axis of a frame."""

    values: Sequence[Hashable]  # a tuple, a range or a `Product`
    names: tuple[Hashable, ...] = (None,)  # of the index's levels

    def __getitem__(self, span: slice) -> "Axis":
        return Axis(self.values[span], self.names)

    @property
    def is_positions(self) -> bool:
        """Whether the labels are only 0, 1, 2, ..."""
        return all(type(label) is int and label == i for i, label in enumerate(self.values))


@dataclasses.dataclass(frozen=True)
class Product(Sequence[Any]):
    """The labels of a grid's cells, row by row, without a tuple for each."""

    factors: tuple[Sequence[Hashable], ...]

    def __len__(self) -> int:
        return math.prod(map(len, self.factors))

    def __iter__(self) -> Iterator[Any]:
        return itertools.product(*self.factors)

    def __getitem__(self, index: Any) -> Any:
        chosen = range(len(self))[index]
        if isinstance(chosen, range):
            return tuple(self[i] for i in chosen)
        place = np.unravel_index(chosen, [len(factor) for factor in self.factors])
        return tuple(factor[i] for factor, i in zip(self.factors, place, strict=True))


@dataclasses.dataclass(frozen=True)
class Coordinate:
    """One of a field's coordinates. Times are held as whole numbers."""

    name: Hashable
    dims: tuple[Hashable, ...]
    dtype: str
    values: tuple[Hashable, ...]  # the labels in one flat tuple
    attributes: tuple[tuple[str, Hashable], ...]


@dataclasses.dataclass(frozen=True)
class Dimensions:
    """How the rows and columns of a table came from an xarray field."""

    sample: Hashable
    variables: tuple[Hashable, ...]
    axes: tuple[Axis, ...]  # along each of `variables`; without names if it has no coordinate
    coordinates: tuple[Coordinate, ...]
    chosen: bool  # whether the user named `sample`


@dataclasses.dataclass(frozen=True)
class Levels:
    """The categories of a column that is held as their positions."""

    values: tuple[Hashable, ...]
    ordered: bool


@dataclasses.dataclass(frozen=True)
class Labels:
    rows: Axis | None = None
    columns: Axis | None = None
    library: str | None = None  # of the frame that they came from
    dimensions: Dimensions | None = None
    levels: tuple[Levels | None, ...] = ()  # one for each column, if any holds categories

    def describe_column(self, column: int) -> str:
        if self.columns is None:
            return f"column {column}"
        return f"column {self.columns.values[column]!r}"

    def describe_row(self, row: int) -> str:
        if self.rows is None or repr(self.rows.values[row]) == repr(row):
            return f"row {row}"
        return f"row {row} ({self.rows.values[row]!r})"


UNLABELLED = Labels()


def shown(value: Any) -> str:
    """Give the `repr` of something that a user passed, cut short enough for a message."""
    text = " ".join(repr(value).split()) if not isinstance(value, str) else repr(value)
    return text if len(text) <= 80 else f"{text[:50]} ... {text[-20:]}"


def listed(names: Sequence[Any], most: int = 10) -> str:
    text = ", ".join(shown(name) for name in names[:most])
    return text if len(names) <= most else f"{text} and {len(names) - most} more"
