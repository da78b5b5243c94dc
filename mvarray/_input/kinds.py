"""What a column of metadata is: a quantity, categories or dates, and which cells are gaps.

A column's type decides. Where its cells make another reading likelier, that is warned of.
"""

import collections
import datetime
import decimal
import numbers
import re
from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np

from .._errors import warn

_PRINTED_GAPS = ("nan", "<NA>", "NaT")  # `.astype(str)` makes these of a gap.
_TYPED_GAPS = ("", "-", "?", "na", "n/a", "#n/a", "n.a.", "n.d.", "bdl", "nan", "null", "missing")
_NUMBER = re.compile(r"\s*[-+\N{MINUS SIGN}]?(\d+([.,]\d+)*\.?|\.\d+)([eE][-+]?\d+)?\s*%?\s*")
_THOUSANDS = re.compile(r"\D?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_DATE = re.compile(r"\s*(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4})([ T].*)?")
_QIIME_TYPES = ("numeric", "categorical")  # A `#q2:types` row has these cells.
_MANY_GROUPS = 8
_MANY_IDS = 12


def is_gap(item: Any) -> bool:
    if isinstance(item, str):
        return item in _PRINTED_GAPS
    if isinstance(item, (float, np.floating, np.datetime64, np.timedelta64, decimal.Decimal)):
        return bool(item != item)
    return item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType")


def is_number(item: Any) -> bool:
    """Tell whether an item is a number or a gap."""
    is_real = isinstance(item, (numbers.Real, decimal.Decimal, np.bool_))
    return (is_real and not isinstance(item, np.timedelta64)) or is_gap(item)


def is_date(item: Any) -> bool:
    """Tell whether an item is a date or a span of time."""
    dates = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)
    return isinstance(item, dates) or type(item).__module__.startswith("cftime")


def kind_of(items: Sequence[Any]) -> Literal["b", "i", "f", "O"]:
    """Give NumPy's letter for objects that are all booleans, integers or numbers, or else "O"."""
    present = {type(item): item for item in items if not is_gap(item)}.values()
    if all(isinstance(item, (bool, np.bool_)) for item in present):
        return "b"
    if not all(map(is_number, present)):
        return "O"
    return "i" if all(isinstance(item, numbers.Integral) for item in present) else "f"


def looks_numeric(item: Any) -> bool:
    return bool(_NUMBER.fullmatch(item)) if isinstance(item, str) else is_number(item)


def conversion(items: Sequence[Any], column: str) -> str | None:
    """Write the pandas code that makes floats of a column of numbers that are written as text.

    This gives None unless it must first remove marks, such as those in "2,092.4", "0,5" or "12%".
    """
    texts = [item for item in items if isinstance(item, str) and looks_numeric(item)]
    changes = [("%", "")] * any("%" in text for text in texts)
    changes += [("\N{MINUS SIGN}", "-")] * any("\N{MINUS SIGN}" in text for text in texts)
    if with_commas := [text for text in texts if "," in text]:
        are_thousands = all(_THOUSANDS.fullmatch(text.strip(" %")) for text in with_commas)
        changes += [(",", "")] if are_thousands else [(".", ""), (",", ".")]
    steps = "".join(f'.str.replace("{old}", "{new}")' for old, new in changes)
    return f'pandas.to_numeric({column}.astype(str){steps}, errors="coerce")' if steps else None


def _looks_measured(values: Sequence[Hashable]) -> bool:
    """Tell whether values look like measurements.

    Groups are few, or repeated alike. Measurements are many, and some occur only once.
    """
    counts = list(collections.Counter(values).values())
    return len(counts) >= _MANY_GROUPS - 2 and 3 * counts.count(1) >= len(counts)


def _numbers_groups(values: Sequence[float]) -> bool:
    """Tell whether whole numbers run 0, 1, 2, ... or 1, 2, 3, ..., with few left out."""
    return min(values) in (0, 1) and len(set(values)) >= 0.75 * max(values)


def _looks_like_gap(item: Any, levels: Sequence[Any]) -> bool:
    if not isinstance(item, str) or item.strip().casefold() not in _TYPED_GAPS:
        return False
    # Among short codes, NA may be North America, Na sodium, and - the opposite of +.
    is_among_codes = all(len(str(level)) <= 2 and not looks_numeric(level) for level in levels)
    return not (is_among_codes and item.strip() in ("NA", "Na", "-"))


def warn_of_typed_gaps(items: Sequence[Any], described: str) -> bool:
    """Warn if text that is to be read as groups has gaps typed into it. Say whether it warned."""
    levels = list(dict.fromkeys(item for item in items if not is_gap(item)))
    for level in levels:
        if _looks_like_gap(level, levels):
            warn(
                f"{described} holds {level!r} at row {list(items).index(level)}, which looks like "
                "a gap but counts as a group. Make it NaN, as with na_values= when reading the "
                "file; or, if it is a group, pass the column as a categorical."
            )
            return True
    return False


def warn_if_not_groups(items: Sequence[Any], described: str) -> bool:
    """Warn if items are read as categories only for their type. Say whether it warned."""
    present = [(row, item) for row, item in enumerate(items) if not is_gap(item)]
    numeric = [item for _, item in present if looks_numeric(item)]
    odd = [(row, item) for row, item in present if not looks_numeric(item)]
    dates = [item for _, item in odd if isinstance(item, str) and _DATE.fullmatch(item)]
    if not present:
        return False
    if all(is_date(item) for _, item in present) or _looks_measured(dates):
        warn(
            f"{described} holds dates, such as {present[0][1]!r} at row {present[0][0]}, and each "
            "counts as a group. For a quantity, pass the days since the first, as floats; for "
            "groups, pass the column as a categorical."
        )
    elif _is_spoilt_quantity(numeric, [item for _, item in odd]):
        with_marks = [(row, item) for row, item in present if re.search("[,%]", str(item))]
        row, cell = (odd or with_marks or present)[0]
        code = conversion(items, "column") or 'pandas.to_numeric(column, errors="coerce")'
        warn(
            f"{described} looks like a quantity, but holds the text {cell!r} at row {row}, so each "
            "value counts as a group. For a quantity, convert it to floats, as with "
            f"{code}.astype(float); for groups, pass the column as a categorical."
        )
    else:
        return warn_of_typed_gaps(items, described)
    return True


def _is_spoilt_quantity(numeric: Sequence[Any], odd: Sequence[Any]) -> bool:
    """Tell whether numbers with these other cells among them are measurements, not groups."""
    if len(numeric) <= len(odd) or _QIIME_TYPES[1] in odd:
        return False
    if _looks_measured(numeric) or _QIIME_TYPES[0] in odd:
        return True
    has_fractions = any(re.search(r"[.,]\d*[1-9]", str(item)) for item in numeric)
    is_stray = bool(odd) and len(set(odd)) == len(odd) and len(numeric) >= 5 * len(odd)
    are_many = len(set(numeric)) >= _MANY_GROUPS
    are_unrepeated = bool(odd) and 3 * len(set(numeric)) > 2 * len(numeric)
    return is_stray or (has_fractions and (are_many or are_unrepeated))


def warn_of_lone_vector(items: Sequence[Any], kind: str, name: str) -> None:
    """Warn if a vector's type may mislead.

    Whole numbers and dates are taken as groups, and floats as a covariate.
    """
    values = [item for item in items if not is_gap(item)]
    count = len(set(values))
    if kind == "f":
        is_whole = all(float(value).is_integer() for value in values)
        if is_whole and 3 <= count <= len(values) / 3 and _numbers_groups(values):
            warn(
                f"{name} holds floats, so it is one covariate, but its {count} values look like "
                "the codes of groups. For groups, convert it to int; for a covariate, pass "
                f'{{"x": {name}}}.'
            )
    elif kind in "iumM" and count >= _MANY_GROUPS:
        is_numbering = kind in "iu" and _numbers_groups(values)
        if not is_numbering and (len(values) < 3 * count or _looks_measured(values)):
            warn(
                f"{name} holds {'whole numbers' if kind in 'iu' else 'dates'}, so it is {count} "
                f"groups, but values such as {values[0]!r} look like a quantity. For a covariate, "
                "convert it to floats; for groups, to text."
            )


def warn_of_ids(items: Sequence[Any], described: str) -> None:
    """Warn if text that is to be compared between rows looks like ids, which would tell nothing."""
    present = [item for item in items if not is_gap(item)]
    if len(present) >= _MANY_IDS and len(set(present)) == len(present):
        warn(
            f"{described} looks like ids, such as {present[0]!r}: no two rows share a value, so it "
            "only pushes them all apart. Move it to the index, or drop it; to keep it, pass the "
            "column as a categorical."
        )
