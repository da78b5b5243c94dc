"""Tables for people to read, as aligned text and as HTML."""

import html
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

MOST_ROWS = 30


_ON_A_LOG_SCALE = ("eigenvalue", "std. deviation", "threshold")  # Their small values matter too.


def pvalue_text(p: float) -> str:
    return "-" if p != p else "<0.0001" if p < 1e-4 else f"{p:.4f}"


def _formatted(header: str, column: Any) -> list[str]:
    """Write a column's numbers in one format, which is chosen for the whole column."""
    if len(column) and isinstance(column[0], str):
        return [*map(_one_line, column)]
    if np.ma.is_masked(column):
        cells = _formatted(header, column.data)
        return ["" if is_blank else cell for cell, is_blank in zip(cells, column.mask, strict=True)]
    numbers = [float(value) for value in column]
    sizes = [abs(number) for number in numbers if 0 < abs(number) < math.inf] or [1.0]
    if header.endswith("p-value"):
        return [*map(pvalue_text, numbers)]
    least = min(sizes) if header in _ON_A_LOG_SCALE else max(sizes)
    style = "z.4f" if least >= 1e-3 and max(sizes) < 1e6 else "z.3e"
    if header.startswith("df") and all(size.is_integer() for size in sizes):
        style = ".0f"
    return ["-" if number != number else format(number, style) for number in numbers]


def _one_line(label: object) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(label))


def dropped_note(count: int) -> list[str]:
    points = "1 point was" if count == 1 else f"{count} points were"
    return [f"{points} dropped for gaps in the metadata."] if count else []


def dropped_rows_note(count: Any) -> list[str]:
    rows = "1 row was" if count == 1 else f"{count} rows were"
    return [f"{rows} dropped for gaps."] if count else []


class Grid(NamedTuple):
    """A titled table. Masked entries are blank, and so is the end of a column that is short."""

    title: str
    rows: Sequence[object]
    columns: Mapping[str, Any]
    most_rows: int = MOST_ROWS

    def cells(self) -> list[list[str]]:
        """Give the header and then the rows, each led by its label."""
        columns = [_formatted(header, c[: self.most_rows]) for header, c in self.columns.items()]
        body = [
            [_one_line(label), *(c[i] if i < len(c) else "" for c in columns)]
            for i, label in enumerate(self.rows[: self.most_rows])
        ]
        return [["", *map(_one_line, self.columns)], *body]

    def caption(self) -> str:
        count = len(self.rows)
        return self.title + f" (first {self.most_rows} of {count} rows)" * (count > self.most_rows)

    def text(self) -> str:
        cells = self.cells()
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in cells
        ]
        return "\n".join([self.caption(), *lines])

    def html(self) -> str:
        header, *body = [[html.escape(cell) for cell in row] for row in self.cells()]
        head = "".join(f"<th>{cell}</th>" for cell in header)
        rows = "".join(
            f"<tr><th>{label}</th>{''.join(f'<td>{cell}</td>' for cell in rest)}</tr>"
            for label, *rest in body
        )
        return (
            f"<table><caption>{html.escape(self.caption())}</caption>"
            f"<thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>"
        )


class Summary:
    """What `summary()` returns. It prints as text, and a notebook shows it as HTML."""

    def __init__(self, sections: Sequence[str | Grid]) -> None:
        self._sections = tuple(sections)

    def __repr__(self) -> str:
        return "\n\n".join(s if isinstance(s, str) else s.text() for s in self._sections)

    def _repr_html_(self) -> str:
        parts = (
            f"<p>{html.escape(s)}</p>" if isinstance(s, str) else s.html() for s in self._sections
        )
        # These classes keep a notebook from typesetting a label such as "$ per $" as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
