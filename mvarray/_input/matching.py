"""Two inputs that carry labels are matched by them, or refused with the likely cause."""

import collections
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from .._errors import warn
from .labels import Axis, Coordinate, Labels, listed

_BY_POSITION = "pass an array to match by position"


def _key(label: Hashable, of_float: Callable[[float], Hashable] = float) -> Hashable:
    if isinstance(label, tuple):
        return tuple(_key(part, of_float) for part in label)
    if (label == label) is not True:
        return repr(label)  # Missing labels match each other.
    return of_float(label) if isinstance(label, float) else label


def _single(value: float) -> float:
    with np.errstate(over="ignore"):
        return float(np.float32(value))


def _keys(a: Sequence[Hashable], b: Sequence[Hashable]) -> tuple[list[Hashable], list[Hashable]]:
    """Give the keys by which two axes are compared.

    Storage rounds coordinates, and a file's header turns numbers into text.
    """
    exact = [*map(_key, a)], [*map(_key, b)]
    if set(exact[1]) <= set(exact[0]):
        return exact
    single = [_key(label, _single) for label in a], [_key(label, _single) for label in b]
    rounded = single
    if single[0] != exact[0] and single[1] != exact[1]:  # Neither was stored in float32.
        first, second = ([_key(label, lambda v: round(v, 11)) for label in s] for s in (a, b))
        rounded = first, second
    if all(len(set(new)) == len(set(old)) for new, old in zip(rounded, exact, strict=True)):
        exact = rounded
    if set(exact[0]).isdisjoint(exact[1]):
        return [*map(str, a)], [*map(str, b)]
    return exact


def positions(
    given: Sequence[Hashable],
    wanted: Axis,
    name: str,
    kind: str = "fitted column",
    *,
    hint: str = "",
    may_lack: bool = False,
) -> list[int] | None:
    """Find each wanted label among the given ones. Give None if they are already the same.

    `hint` is the caller's remedy for labels that are lacking. If some `may_lack`, they get -1.
    """
    if given is wanted.values or given == wanted.values:
        return None
    keys, sought = _keys(given, wanted.values)
    if keys == sought:
        return None
    counts = collections.Counter(keys)
    asked = collections.Counter(sought)
    if lacking := [v for v, key in zip(wanted.values, sought, strict=True) if not counts[key]]:
        cause = _misspelling([v for v, k in zip(given, keys, strict=True) if not asked[k]], lacking)
        if cause or not may_lack or len(lacking) == len(sought):
            if not cause and len(lacking) == len(sought) == len(keys):
                cause = f"If they are the same {kind.split()[-1]}s in order, {_BY_POSITION}."
                cause = f"{hint} {cause}".strip()
            raise ValueError(
                f"{name} lacks the {kind}{'s' * (len(lacking) > 1)} {listed(lacking)}. "
                f"They are matched by label. {cause or hint}".strip()
            )
    if repeated := [key for key in asked if max(counts[key], asked[key]) > 1]:
        raise ValueError(
            f"There is more than one {kind.split()[-1]} named {listed(repeated)}, so {name} cannot "
            f"be matched by name. Give each its own name, keep the same order, or {_BY_POSITION}."
        )
    place = {key: i for i, key in enumerate(keys)}
    return [place.get(key, -1) for key in sought]


def _misspelling(spare: Sequence[Hashable], lacking: Sequence[Hashable]) -> str:
    """Name the cause, if a label that is lacking is among the spare ones in another form."""
    causes: dict[str, Callable[[str], str]] = {
        "stray spaces. Strip both sets of labels, as with .rename(str.strip)": str.strip,
        "case. Put both in one, as with .rename(str.lower)": lambda s: s.strip().lower(),
        "leading zeros. Read both sets of labels as text": lambda s: s.strip().lstrip("0"),
    }
    for cause, plain in causes.items():
        twins = {plain(str(label)): label for label in spare}
        for label in lacking:
            if (twin := twins.get(plain(str(label)))) is not None:
                cause = (
                    "type. Make both text, as with .rename(str)"
                    if str(twin) == str(label)
                    else cause
                )
                return f"It has {twin!r} for {label!r}, which differs only in {cause}."
    return ""


def _are_row_numbers(axis: Axis, other: Axis) -> bool:
    """Tell whether `axis` looks like a frame's default index, and `other` like real ids."""
    if axis.names != (None,) or not axis.is_positions or other.is_positions:
        return False
    from_one = all(label == i + 1 for i, label in enumerate(other.values))
    return from_one or other.names != (None,) or isinstance(other.values[0], str)


def row_positions(
    given: Axis, points: Labels, name: str, *, remedy: str = "", may_lack: bool = False
) -> list[int] | None:
    """Find each of the points among the rows of their metadata. `remedy` is for a few gaps."""
    assert points.rows is not None
    texts = set(map(str, given.values))
    hint = f"Add those rows, or drop those points from the data{remedy}."
    if not texts:
        hint = "It has no rows at all."
    elif texts.isdisjoint(map(str, points.rows.values)):
        hint = (
            f"None of its own, such as {given.values[0]!r}, is among them. Check that its "
            "index holds the ids. If the table of data has one sample a column, transpose it."
        )
        if points.columns is not None and not texts.isdisjoint(map(str, points.columns.values)):
            raise ValueError(
                f"{name} has the labels of the table's columns, not of its rows. The table must "
                "have one sample a row: transpose it, as with x.T."
            )
    if _are_row_numbers(given, points.rows):
        hint = f"{name} has only row numbers. Make its ids the index, as with index_col=0."
        may_lack = may_lack and not texts.isdisjoint(map(str, points.rows.values))
    order = positions(given.values, points.rows, name, "row", hint=hint, may_lack=may_lack)
    is_default = list(points.rows.values) == [str(i) for i in range(len(points.rows.values))]
    if (
        is_default
        and order not in (None, [*range(len(order or ()))])
        and type(given.values[0]) is int
    ):
        warn(
            f"The data's ids '0', '1', '2', ... look like scikit-bio's defaults, but {name} was "
            "matched to them by its index, which is in another order. To pair the rows by "
            f"position, pass {name}.reset_index(drop=True); to keep this, {name}.rename(index=str)."
        )
    for numbered, other, which in ((given, points.rows, name), (points.rows, given, "the data")):
        if (
            order is not None
            and order != list(range(len(order)))
            and _are_row_numbers(numbered, other)
        ):
            warn(
                f"The ids {listed(other.values, 3)} were matched to the row numbers 0, 1, 2, ... "
                f"of {which}, which are seldom ids. Make its ids the index, as with index_col=0; "
                "or, "
                'if they are, name the index, as with .rename_axis("id").'
            )
    return order


def require_square_order(labels: Labels, name: str) -> None:
    if labels.rows and labels.columns:
        down = list(labels.rows.values)
        across = list(labels.columns.values)
        as_text = [*map(str, down)], [*map(str, across)]
        if as_text[0] != as_text[1] and set(as_text[0]) == set(as_text[1]):
            remedy = f"{name}.loc[{name}.columns]"
            if set(down) != set(across):
                remedy = f"{name}.rename(index=str, columns=str).pipe(lambda d: d.loc[d.columns])"
            raise ValueError(f"{name} has its rows and columns in different orders. Use {remedy}.")


def differ(a: Coordinate, b: Coordinate) -> bool:
    """Tell whether two coordinates on the same dimensions do, by more than their storage would."""
    if a.values == b.values or len(a.values) != len(b.values):
        return False
    types = np.dtype(a.dtype), np.dtype(b.dtype)
    first, second = (np.array(c.values, dtype=c.dtype) for c in (a, b))
    if all(dtype.kind in "mM" for dtype in types):
        return not np.array_equal(first, second, equal_nan=True)
    if any(dtype.kind != "f" for dtype in types):
        return [*map(_key, a.values)] != [*map(_key, b.values)]
    rounding = max(float(np.finfo(dtype).eps) for dtype in types)
    size = np.abs(np.nan_to_num(first)).max()
    return not np.allclose(first, second, rtol=rounding, atol=1e-13 * size, equal_nan=True)


def _on_samples(labels: Labels) -> dict[Any, Coordinate]:
    dimensions = labels.dimensions
    if dimensions is None:
        return {}
    return {c.name: c for c in dimensions.coordinates if c.dims == (dimensions.sample,)}


def require_same_rows(a: Labels, a_name: str, b: Labels, b_name: str) -> None:
    """Raise unless the rows' labels agree, since rows are paired by position."""
    if a.rows is None or b.rows is None:
        theirs = _on_samples(b)
        for name, coordinate in _on_samples(a).items():
            if name in theirs and differ(coordinate, theirs[name]):
                raise ValueError(
                    f"{a_name} and {b_name} differ in the coordinate {name!r}. Put their rows in "
                    f"one order; or, to pair them as they stand, pass {b_name}.drop_vars({name!r})."
                )
        return
    if a.rows.values == b.rows.values:
        return
    keys = _keys(a.rows.values, b.rows.values)
    for row, (first, second) in enumerate(zip(*keys, strict=False)):
        if first != second:
            raise ValueError(
                f"{a_name} and {b_name} have different indexes: row {row} is "
                f"{a.rows.values[row]!r} in {a_name} and {b.rows.values[row]!r} in {b_name}. "
                + (
                    _misspelling(*_unshared(b.rows, a.rows, keys[1], keys[0]))
                    or _pairing_remedy(a, a_name, b, b_name, *keys)
                )
            )


def _unshared(
    a: Axis, b: Axis, a_keys: Sequence[Hashable], b_keys: Sequence[Hashable]
) -> tuple[list[Hashable], list[Hashable]]:
    shared = set(a_keys) & set(b_keys)
    first, second = (
        [label for label, key in zip(axis.values, keys, strict=True) if key not in shared]
        for axis, keys in ((a, a_keys), (b, b_keys))
    )
    return first, second


def _pairing_remedy(
    a: Labels, a_name: str, b: Labels, b_name: str, first: list[Hashable], second: list[Hashable]
) -> str:
    dim = b.dimensions.sample if b.dimensions else b.rows and b.rows.names[0]
    index = f"{a_name}.index"
    if a.library == "xarray":
        index = f"{a_name}[{a.dimensions.sample if a.dimensions else dim!r}].values"
    select = f"{b_name}.loc[{index}]"
    relabel = f"{b_name}.set_axis({index})"
    if b.library == "xarray":
        select = f"{b_name}.sel({{{dim!r}: {index}}})"
        relabel = f"{b_name}.assign_coords({{{dim!r}: {index}}})"
    if a.library == b.library == "xarray":
        select = f"xarray.align({a_name}, {b_name})"
    if set(first) <= set(second):
        return f"Align them, as with {select}, or pass arrays to pair the rows by position."
    if len(first) == len(second):
        return (
            f"If they are meant to be paired as they stand, as for a lag, pass {relabel}. "
            "If not, keep only the rows that both have."
        )
    return "Keep only the rows that both have, in one order."
