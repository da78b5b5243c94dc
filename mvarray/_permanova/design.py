"""A design as orthonormal bases of its terms. It is small, and is worked on the host."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from .._errors import WrongKindError
from .._input import row_values
from .._input.labels import Labels
from .._input.readers.columns import Column

_LEAST_SIZE = 1e-7  # of what is new in a column of length 1, as in R's `lm`


class Design(NamedTuple):
    names: tuple[Hashable, ...]
    df: tuple[int, ...]
    rank: int
    basis: Any  # (n, m), whose first `rank` columns span the whole model
    members: Any  # (m, terms + 1): which columns make up each term, and the whole model
    groups: Any  # each row's, if the design is one factor; else None


def groups_of(column: Column, name: str, points: Labels) -> tuple[Any, tuple[Hashable, ...]]:
    codes, groups = row_values.group_codes(column, name, points)
    if len(groups) == 1:
        raise ValueError(
            f"{name} has only one group, {groups[0]!r}, so there is nothing to compare. Drop it, "
            "or add points from another group."
        )
    return codes, groups


def indicators(codes: Any) -> Any:
    return (codes[:, None] == np.arange(codes.max() + 1)).astype(float)


def _columns(column: Column, name: str, points: Labels) -> Any:
    if column.kind != "f":
        return indicators(groups_of(column, name, points)[0])
    row_values.refuse_gaps(column, name, points)
    values = np.array(column.items, dtype=float)
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        raise ValueError(
            f"{name} is infinite at {points.describe_row(row)}. Correct it, or drop that point."
        )
    if (values == values[0]).all():
        raise ValueError(f"{name} is constant, so it can explain nothing. Drop it.")
    return (values - values[0])[:, None] / abs(values - values[0]).max()


def new_directions(columns: Any, known: list[Any]) -> Any:
    """An orthonormal basis of what the centred columns add to the known bases."""
    columns = columns - columns.mean(axis=0)
    columns = columns / np.linalg.norm(columns, axis=0)
    for _ in range(2):  # the second round takes out the first's rounding
        columns = columns - columns.mean(axis=0)
        for basis in known:
            columns = columns - basis @ (basis.T @ columns)
    left, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, sizes > _LEAST_SIZE]


def _in_turn(terms: list[Any]) -> list[Any]:
    bases: list[Any] = []
    for term in terms:
        bases.append(new_directions(term, bases))
    return bases


def _read(design: Any, points: Labels, n: int) -> list[tuple[Column, str]]:
    """Each term, with what an error should call it."""
    columns = row_values.as_columns(design, "design", points, n)
    if columns is None:
        column = row_values.as_column(design, "design", points, n, of_distances=True)
        is_named = isinstance(getattr(design, "name", None), str) and design.name
        return [
            (
                column._replace(
                    name=design.name if is_named else "x" if column.kind == "f" else "groups"
                ),
                "design",
            )
        ]
    if not columns:
        raise ValueError("design has no columns. Give it one for each term.")
    for column in columns:
        if column.kind in "iumM":
            held = "whole numbers" if column.kind in "iu" else "dates or times"
            raise WrongKindError(
                f"Column {column.name!r} of design holds {held}, which could be groups or a "
                "quantity. Convert it to text or categories for groups, as with .astype(str), or "
                "to floats for a covariate, as with .astype(float)."
            )
    return [(column, f"Column {column.name!r} of design") for column in columns]


def as_design(design: Any, points: Labels, n: int, by: str) -> Design:
    read = _read(design, points, n)
    terms = [_columns(column, name, points) for column, name in read]
    bases = tested = _in_turn(terms)
    if by == "margin":
        tested = [
            _in_turn([*terms[:t], *terms[t + 1 :], term])[-1] for t, term in enumerate(terms[:-1])
        ]
        tested.append(bases[-1])
    for (_, name), basis in zip(read, tested, strict=True):
        if basis.shape[1] == 0:
            others, remedy = (
                ("earlier", "put it before them")
                if by == "terms"
                else ("other", 'use by="terms" with it first')
            )
            raise ValueError(
                f"{name} is wholly explained by the {others} terms. Drop it, or {remedy}."
            )
    rank = sum(basis.shape[1] for basis in bases)
    if rank >= n - 1:
        raise ValueError(
            f"design leaves no residual degrees of freedom: its terms take all {n - 1} that {n} "
            "points have. Use fewer terms or groups; a column of ids is no term."
        )
    blocks = [*bases, *(b for b in tested if not any(b is own for own in bases))]
    owner = np.repeat(np.arange(len(blocks)), [b.shape[1] for b in blocks])
    members = [owner == next(i for i, b in enumerate(blocks) if b is basis) for basis in tested]
    is_one_factor = len(terms) == 1 and read[0][0].kind != "f"
    return Design(
        tuple(column.name for column, _ in read),
        tuple(basis.shape[1] for basis in tested),
        rank,
        np.hstack(blocks),
        np.column_stack([*members, owner < len(bases)]).astype(float),
        terms[0].argmax(axis=1) if is_one_factor else None,
    )
