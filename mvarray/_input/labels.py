"""The names of rows and columns, which travel beside the arrays."""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any


@dataclasses.dataclass(frozen=True)
class Axis:
    """The labels along one axis of a frame. Hashable, so that `jit` can hold it fixed."""

    values: Sequence[Hashable]  # a tuple or a range
    names: tuple[Hashable, ...] = (None,)  # of the index's levels

    def __getitem__(self, span: slice) -> "Axis":
        return Axis(self.values[span], self.names)


@dataclasses.dataclass(frozen=True)
class Labels:
    rows: Axis | None = None
    columns: Axis | None = None
    library: str | None = None  # of the frame that they came from

    def describe_column(self, column: int) -> str:
        if self.columns is None:
            return f"column {column}"
        return f"column {self.columns.values[column]!r}"

    def describe_row(self, row: int) -> str:
        if self.rows is None or repr(self.rows.values[row]) == repr(row):
            return f"row {row}"
        return f"row {row} ({self.rows.values[row]!r})"


UNLABELLED = Labels()


def listed(names: Sequence[Any], most: int = 10) -> str:
    shown = ", ".join(repr(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"
