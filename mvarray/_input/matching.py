"""Two inputs that carry labels are matched by them, or refused."""

import collections
from collections.abc import Hashable, Sequence

from .labels import Axis, Labels, listed


def _key(label: Hashable) -> Hashable:
    return label if (label == label) is True else repr(label)  # missing labels match each other


def _same(a: Sequence[Hashable], b: Sequence[Hashable]) -> bool:
    return a is b or (len(a) == len(b) and list(map(_key, a)) == list(map(_key, b)))


def positions(
    given: Sequence[Hashable], wanted: Axis, name: str, kind: str = "fitted column"
) -> list[int] | None:
    """Where each wanted label is among the given ones; None if they are already the same."""
    if _same(given, wanted.values):
        return None
    keys = [*map(_key, given)]
    sought = [*map(_key, wanted.values)]
    if set(keys).isdisjoint(sought):  # a file's header turns numbers into text
        keys = [*map(str, keys)]
        sought = [*map(str, sought)]
    counts = collections.Counter(keys)
    asked = collections.Counter(sought)
    remedy = "pass an array to match by position"
    if missing := [
        label for label, key in zip(wanted.values, sought, strict=True) if not counts[key]
    ]:
        raise ValueError(
            f"{name} lacks the {kind}{'s' * (len(missing) > 1)} {listed(missing)}. "
            f"They are matched by label; {remedy}."
        )
    if repeated := [key for key in asked if max(counts[key], asked[key]) > 1]:
        raise ValueError(
            f"There is more than one {kind.split()[-1]} named {listed(repeated)}, so {name} cannot "
            f"be matched by name. Give each its own name, keep the same order, or {remedy}."
        )
    place = {key: i for i, key in enumerate(keys)}
    return [place[key] for key in sought]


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


def require_same_rows(a: Labels, a_name: str, b: Labels, b_name: str) -> None:
    """Rows are paired by position, which is right only if their labels agree."""
    if a.rows is None or b.rows is None or a.rows.values == b.rows.values:
        return
    align = f"{b_name}.loc[{a_name}.index]"
    if "xarray" in (a.library, b.library):
        align = f"xarray.align({a_name}, {b_name})"
    for row, (first, second) in enumerate(zip(a.rows.values, b.rows.values, strict=False)):
        if _key(first) != _key(second):
            raise ValueError(
                f"{a_name} and {b_name} have different indexes: row {row} is {first!r} in "
                f"{a_name} and {second!r} in {b_name}. Align them, as with "
                f"{align}, or pass arrays to pair the rows by position."
            )
