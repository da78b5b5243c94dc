"""Points, coloured by group or by a number, and which of them to name."""

import numbers
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps, colors, pyplot
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D

from .._errors import WrongKindError, warn
from .._input import kinds, options, row_values
from .._input.labels import Labels, listed
from .._input.readers import columns
from .._input.row_values import Points
from ._common import PLAIN_TEXT

_MARKERS = "osD^vP*X"
_MANY = 20_000  # from here points are drawn small, and as pixels even in a PDF
_MOST_GROUPS = 80
_LEGEND_ROWS = 20
_MOST_OUTLIERS = 10
_SHADES = 48
_MISSING = "0.75"


def _style(n: int) -> dict[str, Any]:
    size = np.clip(18 * (1000 / n) ** 0.5, 1, 18)
    alpha = np.clip((3000 / n) ** 0.3, 0.3, 0.8)
    return {"s": size, "alpha": alpha, "linewidths": 0, "rasterized": n > _MANY}


def draw_points(
    ax: Axes, points: Any, labels: Labels, groups: Any, color: Any, of_distances: bool
) -> None:
    if groups is not None and color is not None:
        raise ValueError("groups and color both colour the points. Pass one of them.")
    if groups is None and color is None:
        ax.scatter(*points.T, **_style(len(points)))
        return
    name, given = ("groups", groups) if color is None else ("color", color)
    column = row_values.as_column(given, name, Points(labels, len(points), of_distances))
    title = getattr(given, "name", None)
    (_by_group if color is None else _by_number)(
        ax, points, column, "" if title is None else str(title)
    )


def _by_number(ax: Axes, points: Any, column: columns.Column, title: str) -> None:
    if column.kind not in "biuf":
        raise WrongKindError(
            "color must hold numbers. For text or categories, pass groups= instead."
        )
    values = columns.as_floats(column.items)
    palette = colormaps["viridis"].with_extremes(bad=_MISSING)
    if len(points) <= _MANY:
        scale: Any = ax.scatter(
            points[:, 0],
            points[:, 1],
            c=values,
            cmap=palette,
            plotnonfinite=True,
            **_style(len(points)),
        )
    else:  # a colour for each point takes ten times as long to draw as one for many
        known = np.ma.masked_invalid(values)
        scale = ScalarMappable(colors.Normalize(known.min(), known.max()), palette)
        shades = np.ma.filled(np.round(scale.norm(known) * (_SHADES - 1)), _SHADES)
        looks: list[dict[str, Any]] = [
            {"color": palette(shade / (_SHADES - 1))} for shade in range(_SHADES)
        ]
        _in_layers(ax, points, shades, [*looks, {"color": _MISSING}])
    bar = ax.figure.colorbar(scale, ax=ax)
    bar.solids.set_alpha(1)  # type: ignore[union-attr]
    bar.set_label(title, **PLAIN_TEXT)


def _in_layers(ax: Axes, points: Any, codes: Any, looks: list[dict[str, Any]]) -> None:
    """Many points are drawn a share at a time, so that the last kind does not hide the others."""
    layers = int(np.clip(len(points) // _MANY, 1, 1 + 500 // len(looks)))
    style = _style(len(points))
    for layer in range(layers):
        order = (
            np.random.default_rng(layer).permutation(len(looks))
            if layers > 1
            else range(len(looks))
        )
        some = points[layer::layers]
        their_codes = codes[layer::layers]
        for code in order:
            if (rows := their_codes == code).any():
                ax.scatter(some[rows, 0], some[rows, 1], **looks[code], **style)


def _by_group(ax: Axes, points: Any, column: columns.Column, title: str) -> None:
    """In the categories' own order; numbers ascending; anything else as it first occurs."""
    codes, levels = column.coded()
    used = np.unique(codes[~np.isnan(codes)]).astype(int).tolist()
    if column.levels is None and all(isinstance(level, numbers.Real) for level in levels.values):
        used.sort(key=list[Any](levels.values).__getitem__)
    entries = [str(levels.values[code]) for code in used]
    places = np.full(len(levels.values) + 1, len(used))
    places[used] = range(len(used))
    palette = pyplot.rcParams["axes.prop_cycle"].by_key().get("color", ["C0"])
    looks = [
        {"color": palette[i % len(palette)], "marker": _MARKERS[i // len(palette) % len(_MARKERS)]}
        for i in range(len(used))
    ]
    if np.isnan(codes).any():
        entries = [*entries, "missing"]
        looks = [*looks, {"color": _MISSING, "marker": "X"}]
    _in_layers(ax, points, places[np.nan_to_num(codes, nan=-1).astype(int)], looks)
    handles = [Line2D([], [], markersize=5, linestyle="", **look) for look in looks]
    if len(entries) > _MOST_GROUPS:
        warn(
            f"{len(entries)} groups are too many for a legend, so there is none. For a quantity, "
            "pass color=.",
            UserWarning,
        )
        return
    # Names are set afterwards, since a legend would parse them, and skip any that start with "_".
    legend = ax.legend(
        handles,
        [" "] * len(handles),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        borderaxespad=0,
        frameon=False,
        ncols=-(-len(handles) // _LEGEND_ROWS),
        fontsize="small" if len(handles) > 10 else None,
        columnspacing=0.8,
        handletextpad=0.2,
    )
    for text, name in zip(legend.get_texts(), entries, strict=True):
        text.set(text=name, **PLAIN_TEXT)
    if title:
        legend.get_title().set(**PLAIN_TEXT)
        legend.set_title(title)


def _outliers(points: Any) -> Any:
    """The farthest few beyond the 97.5% ellipse of a normal cloud with the same median and MAD."""
    deviations = abs(points - np.nanmedian(points, axis=0))
    spread = 1.4826 * np.nanmedian(deviations, axis=0)
    spread = np.where(spread > 0, spread, np.nanstd(points, axis=0))
    squares = np.nan_to_num(((deviations / np.where(spread > 0, spread, 1)) ** 2).sum(axis=1))
    farthest = np.argsort(-squares)[:_MOST_OUTLIERS]
    return farthest[squares[farthest] > -2 * np.log(0.025)]


def named_points(
    points: Any, own: Labels, labels: Any, of_distances: bool
) -> tuple[Any, list[Hashable]]:
    n = len(points)
    if labels is None or labels is False:
        return points[:0], []
    if labels is True or isinstance(labels, str):
        which = "all" if labels is True else options.one_of(labels, "labels", ("all", "outliers"))
        rows = range(n) if which == "all" else _outliers(points)
        names = own.rows.values if own.rows else range(n)
    else:
        if isinstance(labels, Mapping):  # which may name only some
            labels = dict.fromkeys(own.rows.values if own.rows else range(n)) | dict(labels)
            if len(labels) > n:
                raise ValueError(
                    f"labels names {listed(list(labels)[n:])}, which the fit's rows lack."
                )
        names = row_values.as_column(labels, "labels", Points(own, n, of_distances)).items
        rows = [i for i, name in enumerate(names) if not kinds.is_gap(name) and name != ""]
    rows = [i for i in rows if np.isfinite(points[i]).all()]
    return points[rows], [names[i] for i in rows]
