"""Names beside points, placed by textalloc so that none covers another."""

import importlib.util
import textwrap
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes

from .._errors import import_optional
from ._common import PLAIN_TEXT

_SIZE = 8  # The size is in points.
_LONGEST_LINE = 60  # This counts characters.
_MOST_PLACED = 150  # More could not all be legible, and would take minutes to place.


def write_names(
    ax: Axes,
    spots: Any,
    names: Sequence[Hashable],
    colours: Sequence[str],
    *,
    arrows: int = 0,
    optional: int = 0,
) -> list[bool]:
    """Write each name near its spot.

    Earlier names get the better places, and a thin line leads from each to its spot.

    The first `arrows` spots are tips of arrows from the origin. The first `optional` names are
    left out if there is no room for them. Gives which were written.
    """
    texts = [
        textwrap.fill(str(name), _LONGEST_LINE, replace_whitespace=False) or " " for name in names
    ]
    style: dict[str, Any] = PLAIN_TEXT | {
        "path_effects": [patheffects.withStroke(linewidth=2, foreground="white")]
    }
    places: list[Any] = [None] * len(texts)
    if 0 < len(texts) <= _MOST_PLACED and importlib.util.find_spec("textalloc"):
        places = _allocated(ax, spots, texts, arrows)
    else:
        optional = 0
    for i, (spot, text, colour, place) in enumerate(
        zip(spots, texts, colours, places, strict=True)
    ):
        if place is not None:
            corner, leader = place
            ax.text(
                corner[0],
                corner[1],
                text,
                size=_SIZE,
                color=colour,
                va="bottom",
                in_layout=False,
                **style,
            )
            ax.plot(*leader, color=colour, linewidth=0.8, linestyle=":", scalex=False, scaley=False)
        elif i >= optional:
            side = "right" if spot[0] > np.mean(ax.get_xlim()) else "left"
            ax.text(
                spot[0],
                spot[1],
                text,
                size=_SIZE,
                color=colour,
                ha=side,
                va="bottom",
                in_layout=False,
                **style,
            )
    return [place is not None or i >= optional for i, place in enumerate(places)]


def _allocated(ax: Axes, spots: Any, texts: list[str], arrows: int) -> list[Any]:
    """Give each text's lower left corner and the line to it, or None if it found no room."""
    textalloc = import_optional("textalloc", extra="plot", purpose="Placing names")
    clear_of_arrows = {
        "x_lines": [[0, x] for x in spots[:arrows, 0]],
        "y_lines": [[0, y] for y in spots[:arrows, 1]],
    }
    # Each try gives up something for room.
    for care in ({**(clear_of_arrows if arrows else {}), "avoid_label_lines_overlap": True}, {}):
        with np.errstate(all="ignore"):
            _, _, written, _ = textalloc.allocate(
                ax,
                *spots.T,
                texts,
                x_scatter=spots[:, 0],
                y_scatter=spots[:, 1],
                textsize=_SIZE,
                margin=0.005,
                min_distance=0.008,
                max_distance=0.35,
                nbr_candidates=1000,
                draw_lines=False,
                draw_all=False,
                auto_ha=False,
                **care,
                **PLAIN_TEXT,
            )
        places = [
            None if text is None else _place(ax, text, spot)
            for text, spot in zip(written, spots, strict=True)
        ]
        if all(places):
            break
    return places


def _place(ax: Axes, text: Any, spot: Any) -> tuple[Any, Any]:
    low, high = ax.transData.inverted().transform(text.get_window_extent().get_points())
    text.remove()
    return low, np.column_stack([spot, np.clip(spot, low, high)])
