"""Which variables to draw as arrows, and the arrows with their names."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._input import options
from ._names import write_names

DESIGN = "#7a1f5c"  # This is the colour of what explains the axes, or is fitted to them.
MOST_ARROWS = 15
STRONGEST = 10  # Only this many are drawn, of variables that were fitted to the axes.
_MOST_LETTERS = 240  # This counts the letters of all their names.
_MOST_IN_A_CIRCLE = 50  # No points compete for the room there.
_MOST_LETTERS_IN_A_CIRCLE = 400
_LEAST_ANGLE = np.radians(12)
_LEAST_LENGTH = 0.1  # An arrow that is shorter than this share of the longest is all head.


def _choose_arrows(
    tips: Any, names: Sequence[Hashable], top: int | None, has_room: bool
) -> tuple[list[int], bool]:
    """Choose the variables to draw, and say if one may be left out when its name has no place."""
    lengths = np.hypot(*tips.T)
    order: list[int] = np.argsort(-lengths, kind="stable")[: np.isfinite(lengths).sum()].tolist()
    if top is not None:
        return order[: options.at_least(top, "top", 1)], False
    most = _MOST_IN_A_CIRCLE if has_room else MOST_ARROWS
    most_letters = _MOST_LETTERS_IN_A_CIRCLE if has_room else _MOST_LETTERS
    if len(order) <= 4 or (
        len(order) <= most and sum(len(str(names[i])) for i in order) <= most_letters
    ):
        return order, False
    visible = [i for i in order if lengths[i] >= _LEAST_LENGTH * lengths[order[0]]]
    apart = _pointing_apart(tips, np.array(visible))
    if has_room and len(order) <= most:
        return list(dict.fromkeys([*apart, *order])), True
    letters = np.cumsum([len(str(names[i])) for i in apart])
    return apart[: max(4, int((letters <= _MOST_LETTERS).sum()))], True


def _pointing_apart(tips: Any, order: Any) -> list[int]:
    """Choose the first tip, and then each that no earlier choice lies near."""
    angles = np.arctan2(tips[:, 1], tips[:, 0])
    chosen: list[int] = []
    while len(order) and len(chosen) < MOST_ARROWS:
        chosen.append(int(order[0]))
        order = order[np.cos(angles[order] - angles[order[0]]) < np.cos(_LEAST_ANGLE)]
    return chosen


def draw_arrows(
    ax: Axes,
    tips: Any,
    names: Sequence[Hashable],
    colours: Sequence[str],
    top: int | None,
    named: Any = ((), ()),
    has_room: bool = False,
    marked: Any = ((), ()),
    always: int = 0,
) -> None:
    """Draw arrows to some of the tips, and to the last `always` in any case.

    `named` holds other points and their names, which must share the room. So does `marked`, for
    the centroids of levels, which are drawn here.
    """
    count = len(tips) - always
    chosen, is_optional = _choose_arrows(tips[:count], names, top, has_room)
    chosen = [*range(count, len(tips)), *chosen]
    is_optional = is_optional and not always
    total = int(np.isfinite(tips[:count]).all(axis=1).sum()) if len(marked[1]) else count
    spots, others = [*marked[0], *named[0]], [*marked[1], *named[1]]
    if len(marked[1]):
        x, y = marked[0].T
        ax.scatter(x, y, marker="D", s=40, color=DESIGN, edgecolors="w", zorder=3.6)
    ax.update_datalim(np.vstack([tips[chosen] * 1.15, [0, 0]]))
    ax.autoscale_view()
    # The title is set now, so that the layout leaves room for it before names are placed.
    if is_optional or len(chosen) - always < total:
        ax.set_title(f"{len(chosen) - always} of {total:,} variables", loc="right", size="small")
    written = write_names(
        ax,
        np.vstack([tips[chosen], *spots]),
        [*(names[i] for i in chosen), *others],
        [*(colours[i] for i in chosen), *[DESIGN] * len(marked[1]), *["0.4"] * len(named[1])],
        arrows=len(chosen),
        optional=len(chosen) * is_optional,
    )
    shown = [i for i, is_written in zip(chosen, written, strict=False) if is_written]
    for i in shown:
        arrow = {"arrowstyle": "-|>", "color": colours[i], "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", tuple(tips[i]), (0, 0), arrowprops=arrow, zorder=3.5)
    if len(shown) - always < total:
        ax.set_title(f"{len(shown) - always} of {total:,} variables", loc="right", size="small")
    elif is_optional:
        ax.set_title("", loc="right")
