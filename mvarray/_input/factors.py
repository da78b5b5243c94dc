"""Columns of text or categories, as one indicator column for each group but the first."""

import dataclasses
from typing import Any

import numpy as np

from .._backend import require_memory
from .arrays import Argument
from .labels import Axis, Labels, Levels, listed


def with_used_levels(given: Argument) -> Argument:
    """Drop the categories that no row has, so that a later row cannot pass for the first."""
    if not given.labels.levels:
        return given
    values = given.values.copy()
    levels = list(given.labels.levels)
    for place, declared in enumerate(levels):
        if declared is not None:
            is_present = ~np.isnan(values[:, place])
            used, values[is_present, place] = np.unique(
                values[is_present, place], return_inverse=True
            )
            levels[place] = Levels(
                tuple(declared.values[int(code)] for code in used), ordered=False
            )
    return given._replace(
        values=values, labels=dataclasses.replace(given.labels, levels=(*levels,))
    )


def as_indicators(given: Argument, fitted: Labels) -> Argument:
    """Turn each factor into indicator columns. A gap is NaN in each of its column's indicators."""
    if not fitted.levels:
        return given
    names = given.labels.columns.values if given.labels.columns else range(len(fitted.levels))
    read = given.labels.levels
    if len(read) != len(fitted.levels):
        raise ValueError(
            f"{given.name} must have the {len(fitted.levels)} fitted columns, with their groups as "
            "they were given to the fit."
        )
    require_room(given, [len(levels.values) if levels else 1 for levels in fitted.levels], names)
    blocks: list[Any] = []
    sources: list[int] = []
    for place, (levels, found) in enumerate(zip(fitted.levels, read, strict=True)):
        column = given.values[:, place, None]
        if levels is not None and found is not None:
            if new := found.values[len(levels.values) :]:
                raise ValueError(
                    f"Column {names[place]!r} of {given.name} holds {listed(new)}, which the fit "
                    "never saw, so the effect is unknown. Drop those rows, or fit again with some."
                )
            others = np.arange(1, max(2, len(levels.values)))
            column = np.where(np.isnan(column), np.nan, column == others)
        blocks.append(column)
        sources += [place] * column.shape[1]
    values = np.hstack(blocks)
    if all(fitted.levels) and not np.isnan(values).any():
        # A small integer type leaves the choice of float type to the data.
        values = values.astype(np.int8)
    columns = Axis(tuple(names[place] for place in sources))
    labels = dataclasses.replace(given.labels, columns=columns, levels=())
    epsilons = tuple(given.epsilons[place] for place in sources) if len(given.epsilons) > 1 else ()
    return Argument(given.name, values, labels, is_native=False, epsilons=epsilons)


def require_room(given: Argument, widths: list[int], names: Any) -> None:
    """Refuse factors whose indicators cannot fit.

    The indicators are held twice as floats, and then decomposed.
    """
    n, width = len(given.values), sum(widths)
    widest = int(np.argmax(widths))
    require_memory(
        given.values,
        8 * (3 * n * width + 5 * min(n, width) * width),
        f"Making indicators of the {widths[widest]:,} groups in column {names[widest]!r} of "
        f"{given.name}",
        "Leave it out, or merge its groups. If it is a quantity, convert it to floats.",
    )
