"""Single columns that are not plain numbers: objects, text and categories."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._errors import WrongKindError, warn
from .. import kinds
from ..kinds import is_gap, is_number
from ..labels import Levels, listed, shown
from .request import Request

_MARKUP = re.compile(
    r"\x1b\[[\d;]*m|</?[a-z]+>|\*\*(?=\w)|(?<=\w)\*\*"
)  # a terminal's, HTML, Markdown


class Column(NamedTuple):
    name: Hashable
    dtype: object  # as its library describes it
    items: Any  # floats with NaN for gaps, or else a list with None for them
    kind: str  # NumPy's letter, with "O" for text, categories and other objects
    levels: Levels | None = None  # the categories that its type declares

    def coded(self, known: Levels | None = None) -> tuple[Any, Levels]:
        """Give each item's position among the levels, which any new ones join. A gap gets NaN."""
        known = known or self.levels or Levels((), False)
        place = {level: i for i, level in enumerate(known.values)}
        items = self.items.tolist() if isinstance(self.items, np.ndarray) else self.items
        codes = [np.nan if is_gap(item) else place.setdefault(item, len(place)) for item in items]
        if self.levels is None and len(place) > len(known.values):
            _warn_of_misspellings(tuple(place), self.name)
        return np.array(codes, dtype=float), Levels(tuple(place), known.ordered)


def _warn_of_misspellings(levels: Sequence[Hashable], name: Hashable) -> None:
    first: dict[str, str] = {}
    for level in (str(level) for level in levels if isinstance(level, str)):
        plain = _MARKUP.sub("", unicodedata.normalize("NFKC", level))
        plain = " ".join(plain.split()).rstrip(".")
        # In short codes, such as the genotypes AA and Aa, case has a meaning.
        twin = first.setdefault(plain.casefold() if len(plain) > 2 else plain, level)
        if twin != level:
            where = "" if name is None else f" in {name!r}"
            return warn(
                f"{twin!a} and {level!a}{where} look alike, but count as two groups. Spell them "
                "the same or, if they do differ, pass the column as a categorical.",
                UserWarning,
            )


def as_floats(items: Any) -> Any:
    if isinstance(items, np.ndarray) and items.dtype.kind == "f":
        return items
    return np.array([np.nan if is_gap(item) else float(item) for item in items], dtype=float)


def _reads_as_number(item: Any) -> bool:
    try:
        return is_gap(item) or float(item) is not None
    except (TypeError, ValueError):
        return False


def days_remedy(column: Column, name: str) -> str:
    """Say how to make a quantity of a frame's column of dates or spans of time."""
    entry = f"{name}[{column.name!r}]"
    span = entry if column.kind == "m" else f"({entry} - {entry}.min())"
    return f"count days, as with {span}.dt.total_seconds() / 86400"


def _not_numeric(column: Column, name: str) -> Exception:
    odd = next(((row, v) for row, v in enumerate(column.items) if not _reads_as_number(v)), None)
    example = "" if odd is None else f" (row {odd[0]} is {shown(odd[1])})"
    remedy = "convert it to numbers"
    if column.kind in "mM":
        remedy = days_remedy(column, name)
    elif odd and isinstance(odd[1], (list, tuple, np.ndarray)):
        remedy = f"analyse its vectors, as {name}[{column.name!r}]"
    elif 2 * sum(map(kinds.looks_numeric, column.items)) > len(column.items) and (
        code := kinds.conversion(column.items, f"{name}[{column.name!r}]")
    ):
        remedy = f"convert its text to numbers, as with {code}"
    elif column.levels or 2 * sum(map(_reads_as_number, column.items)) <= len(column.items):
        remedy = f"make indicators of its groups, as with pandas.get_dummies({name}, dtype=float)"
    return WrongKindError(
        f"Column {column.name!r} of {name} holds {column.dtype} values{example}, not real numbers. "
        f"Drop it, move it to the index, or {remedy}."
    )


def _as_numbers(
    column: Column, known: Levels | None, request: Request
) -> tuple[Any, Levels | None]:
    if known is None and column.levels is None and (hint := request.hints.get(column.name)):
        is_open = column.kind == "O" or hint.values or all(map(is_gap, column.items))
        known = hint if is_open else None
    declared = known or column.levels
    if declared is None and column.kind in "biuf":
        return as_floats(column.items), None
    if declared is None and column.kind == "O" and all(map(is_number, column.items)):
        return as_floats(column.items), None
    is_ordered = declared is not None and declared.ordered
    is_first = request.wanted.columns is None and not request.wanted.levels
    if known is None and not (
        (request.categories == "all" and column.kind == "O" and is_first)
        or (request.categories == "ordered" and is_ordered)
    ):
        raise _not_numeric(column, request.name)
    if is_first and column.levels is None and not (known and known.values):
        described = f"Column {column.name!r} of {request.name}"
        if not kinds.warn_if_not_groups(column.items, described):
            kinds.warn_of_ids(column.items, described)
    codes, levels = column.coded(known)
    if known is not None and known.ordered and levels != known:
        raise ValueError(
            f"Column {column.name!r} of {request.name} holds "
            f"{listed(levels.values[len(known.values) :])}, "
            f"which has no place in the order {listed(known.values)}. Drop those rows."
        )
    return codes, levels


def as_numbers(
    columns: Sequence[Column], request: Request
) -> tuple[Any, tuple[Levels | None, ...]]:
    known = request.wanted.levels or (None,) * len(columns)
    values, levels = zip(
        *(_as_numbers(c, k, request) for c, k in zip(columns, known, strict=False)), strict=True
    )
    return np.column_stack(values), levels if any(levels) else ()


def of_objects(x: Any) -> list[Column]:
    """Split a NumPy matrix of objects or text into its columns."""
    return [Column(i, x.dtype, items, "O") for i, items in enumerate(x.T.tolist())]


def refuse_rows_of_text(columns: Sequence[Column], name: str, rows: Sequence[Hashable]) -> None:
    """Raise if a few rows hold all the text, as a transposed table's taxonomy does."""
    if len(columns) < 3 or any(column.kind != "O" or column.levels for column in columns):
        return
    is_text = np.array([[not _reads_as_number(item) for item in c.items] for c in columns])
    of_text = np.flatnonzero(is_text.mean(axis=0) > 0.5)
    if not 0 < len(of_text) < len(rows) / 2 or np.delete(is_text, of_text, axis=1).any():
        return
    labels = [rows[i] for i in of_text.tolist()]
    example = columns[int(is_text[:, of_text[0]].argmax())].items[of_text[0]]
    raise WrongKindError(
        f"Row {listed(labels)} of {name} holds text, such as {shown(example)}, so no column holds "
        f"only numbers. Pass {name}.drop(index={labels!r}).astype(float)."
    )
