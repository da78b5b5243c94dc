"""Tables for people to read, as aligned text and as HTML."""

import html
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

_MOST_ROWS = 30


def _cell(value: Any) -> str:
    if not isinstance(value, numbers.Real):
        return str(value)
    number = float(value)
    if number != number:
        return "-"
    if number.is_integer() and abs(number) < 1e9:
        return str(int(number))
    return f"{number:.4f}" if 1e-3 <= abs(number) < 1e6 else f"{number:.3e}"


def _one_line(label: object) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(label))


class Grid(NamedTuple):
    """A titled table. A column that is too short is left blank at the end."""

    title: str
    rows: Sequence[object]
    columns: Mapping[str, Any]

    def cells(self) -> list[list[str]]:
        """The header, then the rows, each led by its label."""
        body = [
            [_one_line(label), *(_cell(c[i]) if i < len(c) else "" for c in self.columns.values())]
            for i, label in enumerate(self.rows[:_MOST_ROWS])
        ]
        return [["", *map(_one_line, self.columns)], *body]

    def caption(self) -> str:
        cut = f" (first {_MOST_ROWS} of {len(self.rows)} rows)" * (len(self.rows) > _MOST_ROWS)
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
