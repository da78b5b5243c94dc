"""Tables for people to read, as aligned text and as HTML."""

import html
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

MOST_ROWS = 30


_ON_A_LOG_SCALE = ("eigenvalue", "std. deviation", "threshold")  # their small values matter too


def _formatted(header: str, column: Any) -> list[str]:
    """In one format, chosen for the whole column."""
    numbers = [float(value) for value in column]
    sizes = [abs(number) for number in numbers if 0 < abs(number) < math.inf] or [1.0]
    if header == "p-value":
        return ["-" if p != p else "<0.0001" if p < 1e-4 else f"{p:.4f}" for p in numbers]
    least = min(sizes) if header in _ON_A_LOG_SCALE else max(sizes)
    style = "z.4f" if least >= 1e-3 and max(sizes) < 1e6 else "z.3e"
    if header.startswith("df") and all(size.is_integer() for size in sizes):
        style = ".0f"
    return ["-" if number != number else format(number, style) for number in numbers]


def _one_line(label: object) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(label))


class Grid(NamedTuple):
    """A titled table. A column that is too short is left blank at the end."""

    title: str
    rows: Sequence[object]
    columns: Mapping[str, Any]

    def cells(self) -> list[list[str]]:
        """The header, then the rows, each led by its label."""
        columns = [_formatted(header, c[:MOST_ROWS]) for header, c in self.columns.items()]
        body = [
            [_one_line(label), *(c[i] if i < len(c) else "" for c in columns)]
            for i, label in enumerate(self.rows[:MOST_ROWS])
        ]
        return [["", *map(_one_line, self.columns)], *body]

    def caption(self) -> str:
        cut = f" (first {MOST_ROWS} of {len(self.rows)} rows)" * (len(self.rows) > MOST_ROWS)
        return self.title + cut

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
