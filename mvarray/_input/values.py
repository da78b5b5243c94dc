"""Finding and naming a bad value, once a fit has shown that there is one.

A fit notices bad values in its own small results, so good data costs no extra pass. Only the
way to an error message looks at the data again.
"""

import operator
from typing import NoReturn

import numpy as np

from .. import _backend as backend
from .._backend import Array, library, to_host
from .._tables.chunked import table_of
from .._tables.table import Table
from .arrays import Argument, with_batch, working_type
from .labels import UNLABELLED, Labels


def first_true(mask: Array) -> tuple[int, ...] | None:
    mask = to_host(mask)
    if not mask.any():
        return None
    return tuple(int(i) for i in np.unravel_index(np.argmax(mask), mask.shape))


def entry_name(name: str, place: tuple[int, ...]) -> str:
    return f"{name}[{', '.join(map(str, place))}]" if place else name


def in_member(place: tuple[int, ...] | None) -> str:
    if not place:
        return ""
    return f" in batch member {place[0] if len(place) == 1 else place}"


@backend.compiled
def _row_means(table: Table) -> Array:
    zero = backend.zeros(table.shape[-1:], table.like)
    return table.project(zero, zero, zero[:, None] + 1 / table.shape[-1])


def _first_bad_entry(values: Array, weights: Array | None) -> tuple[tuple[int, ...], float] | None:
    table = table_of(working_type(Argument("", values)), (backend.detach(values),))
    bad = ~np.isfinite(to_host(_row_means(table)))
    found = first_true(bad if weights is None else bad & (to_host(weights) > 0))
    if found is None:
        return None
    *member, i, _ = found
    rows = with_batch(table.parts[0], (bad if weights is None else weights).shape[:-2])
    row = to_host(rows[(*member, slice(i, i + 1), slice(None))])[0]
    column = int(np.argmin(np.isfinite(row)))
    return (*member, i, column), float(row[column])


def _is_empty(values: Array, column: int) -> bool:
    table = table_of(working_type(Argument("", values)), (backend.detach(values),))
    xp = backend.namespace(table.like)
    empty = table.reduce(lambda block, _: xp.all(xp.isnan(block[..., column])), operator.and_)
    return table.shape[-2] > 1 and bool(to_host(empty))


def refuse_non_finite(
    argument: Argument, weights: Array = None, remedy: str = "", *, offered: tuple[str, ...] = ()
) -> None:
    """Raise for the first NaN or inf outside the rows of weight 0, if there is one.

    `offered` lists the rules for gaps that the public function takes.
    """
    values = argument.values
    found = _first_bad_entry(values, weights)
    if found is None:
        return
    place, value = found
    labels = argument.labels
    what = "missing (NaN)" if np.isnan(value) else f"infinite ({value})"
    if _is_empty(values, place[-1]):
        remedy = "that column is empty, so drop it"
        remedy += ', or pass missing="mean" to skip it' if "mean" in offered else ""
    elif offered and not np.isnan(value):
        remedy = "correct it, or drop the row"
    raise ValueError(
        f"{entry_name(argument.name, place[len(place) - values.ndim :])} is {what}, at "
        f"{labels.describe_row(place[-2])}, {labels.describe_column(place[-1])}"
        f"{in_member(place[:-2])}. Every value must be finite: "
        f"{remedy or 'fill it in or drop the row'}."
    )


def refuse_unless(
    good: Array, values: Array, name: str, rule: str, of_columns: Labels = UNLABELLED
) -> None:
    """Raise for the first entry that is not `good`, if there is one."""
    place = first_true(~good)
    if place is None:
        return
    column = "" if of_columns.columns is None else f", for {of_columns.describe_column(place[-1])}"
    value = to_host(values)[place]
    raise ValueError(f"{entry_name(name, place)} is {value:g}{column}, but {rule}.")


def refuse_weights(column: Array | None) -> None:
    if column is not None:
        weights = to_host(column)[..., 0]
        rule = "weights are frequencies, and must be finite and not negative"
        refuse_unless((weights >= 0) & (weights < np.inf), weights, "weights", rule)


def refuse_infinite(argument: Argument, weights: Array = None) -> None:
    """Raise for an infinite value in an argument that is in memory, and whose NaN are gaps."""
    xp = backend.namespace(argument.values)
    x = argument.values
    filled = argument._replace(values=xp.where(xp.isnan(x), xp.zeros_like(x), x))
    refuse_non_finite(filled, weights, "make it NaN if it stands for a gap")


def count_of(table: Table) -> Array:
    """Give the number of observations in each batch member, on the host."""
    if table.weights is None:
        return np.full(table.shape[:-2], table.shape[-2])
    return to_host(table.weights).sum(axis=(-2, -1))


def refuse_too_few(too_few: Array, count: Array, ddof: float = 1) -> NoReturn:
    member = first_true(too_few) or ()
    if to_host(count)[member] == 0:
        raise ValueError(f"There are no observations{in_member(member)}: every weight is zero.")
    raise ValueError(
        f"The observations{in_member(member)} number {to_host(count)[member]:g} (weights are "
        f"frequencies, so this is their sum), and must exceed {ddof:g}. Scale the weights "
        "to sum to the number of observations, or, in mv.pca, pass ddof=0."
    )


@backend.compiled
def has_non_finite(result: Array) -> Array:
    """Tell whether any entry may be NaN or infinite.

    A sum that overflows says so too, so whoever asks must go on to look for the entry.
    """
    xp = backend.namespace(result)
    return xp.isnan(xp.sum(result) * 0)


def checked_rows(
    result: Array, argument: Argument, check: bool, fill: str = "fill it in", *, drops: bool = False
) -> Array:
    """Give `result` back, unless NaN or inf in a row of `argument` has reached it.

    If the fit `drops` rows with gaps, those may stay NaN.
    """
    lib = library(argument.values)
    if check and not library(result).is_lazy and backend.read(has_non_finite(result)):
        if not drops:
            refuse_non_finite(argument, remedy=f"{fill}, drop the row, or pass check=False for NaN")
        elif not (lib.is_sparse or lib.is_chunked):
            refuse_infinite(argument)
    return result
