"""One legend, outside the data, whose entries stay plain text."""

from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._errors import warn
from ._common import PLAIN_TEXT

_MOST_ENTRIES = 80
_ROWS = 20


class Entry(NamedTuple):
    text: str
    look: dict[str, Any]  # empty for a heading


def draw_legend(ax: Axes, entries: list[Entry], title: str, *, has_bar: bool = False) -> None:
    if len(entries) > _MOST_ENTRIES:
        warn(
            f"{len(entries)} groups are too many for a legend, so there is none. For a quantity, "
            "pass color=.",
            UserWarning,
        )
    if not 0 < len(entries) <= _MOST_ENTRIES:
        return
    handles = [Line2D([], [], markersize=5, linestyle="", **entry.look) for entry in entries]
    beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
    # Names are set afterwards, since a legend would parse them, and skip any that start with "_".
    legend = ax.legend(
        handles,
        [" "] * len(handles),
        **({} if has_bar else beside),  # A colour bar takes that place.
        borderaxespad=0.5 * has_bar,
        ncols=-(-len(handles) // _ROWS),
        fontsize="small" if len(handles) > 10 else None,
        columnspacing=0.8,
        handletextpad=0.2,
    )
    for text, entry in zip(legend.get_texts(), entries, strict=True):
        text.set(text=entry.text, **PLAIN_TEXT)
    if title:
        legend.get_title().set(**PLAIN_TEXT)
        legend.set_title(title)
