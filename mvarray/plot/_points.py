"""Points, coloured by group or by a number, with their markers, sizes and ellipses."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, colors, dates
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.patches import Ellipse

from .._errors import WrongKindError, warn
from .._input import kinds, options, row_values
from .._input.readers.columns import Column, as_floats
from .._input.row_values import Points
from ._common import PLAIN_TEXT, palette
from ._legend import Entry, draw_legend

_MARKERS = "osD^vP*X<>ph"
_MANY = 20_000  # From here points are drawn small, and as pixels even in a PDF.
_SHADES = 48
_MISSING = "0.75"
_NEW: dict[str, Any] = {"marker": "x", "color": "k"}


class Styling(NamedTuple):
    """The options for the points, as the user gave them to `scores` or `biplot`."""

    groups: Any
    color: Any
    shapes: Any
    size: Any
    ellipses: Any
    mean_ellipses: Any


class _Split(NamedTuple):
    """The points of a plot, split by how each is drawn."""

    codes: Any
    entries: list[Entry]


def _name_of(given: Any) -> str:
    name = getattr(given, "name", None)
    return "" if name is None else str(name)


def _by_group(groups: Any, rows: Points, markers_too: bool) -> _Split:
    """Style the groups in the categories' order, or else sorted, whatever the rows' order is."""
    codes, names = row_values.sorted_codes(row_values.as_column(groups, "groups", rows))
    colours = palette()
    entries = []
    for i, name in enumerate(names):
        marker = _MARKERS[i // len(colours) % len(_MARKERS)] if markers_too else "o"
        entries.append(Entry(str(name), {"color": colours[i % len(colours)], "marker": marker}))
    if len(names) > len(colours) and not markers_too:
        warn(f"With shapes, {len(names)} groups must share {len(colours)} colours.", UserWarning)
    return _with_missing(codes, entries, {"color": _MISSING, "marker": "X"})


def _by_shape(shapes: Any, rows: Points) -> _Split:
    codes, names = row_values.sorted_codes(row_values.as_column(shapes, "shapes", rows))
    if len(names) > len(_MARKERS):
        raise ValueError(
            f"shapes has {len(names)} groups, but there are only {len(_MARKERS)} markers. Pass it "
            "as groups= instead."
        )
    entries = [
        Entry(str(name), {"color": "0.3", "marker": _MARKERS[i]}) for i, name in enumerate(names)
    ]
    return _with_missing(codes, entries, {"color": "0.3", "marker": "."})


def _with_missing(codes: Any, entries: list[Entry], look: dict[str, Any]) -> _Split:
    if (codes >= 0).all():
        return _Split(codes, entries)
    return _Split(np.where(codes < 0, len(entries), codes), [*entries, Entry("missing", look)])


def _quantity(column: Column) -> tuple[Any, bool]:
    """Give a column's values as floats, and whether they are dates. Spans of time are in days."""
    if column.kind in "biuf":
        return as_floats(column.items), False
    present = [(row, item) for row, item in enumerate(column.items) if not kinds.is_gap(item)]
    if odd := [(row, item) for row, item in present if not kinds.is_date(item)]:
        row, item = next(((r, i) for r, i in odd if not kinds.looks_numeric(i)), odd[0])
        raise WrongKindError(
            f"color must hold numbers or dates, but row {row} is {item!r}. Convert it, or for "
            "text or categories pass groups= instead."
        )
    rows, items = zip(*present, strict=True)
    values = np.full(len(column.items), np.nan)
    is_span = "timedelta" in type(items[0]).__name__.lower()
    values[list(rows)] = (
        np.array(items, "timedelta64[us]") / np.timedelta64(1, "D")
        if is_span
        else dates.date2num(items)
    )
    return values, not is_span


def _colour_bar(ax: Axes, values: Any, are_dates: bool, title: str) -> ScalarMappable:
    known = np.ma.masked_invalid(values)
    shades = colormaps["viridis"].with_extremes(bad=_MISSING)
    scale = ScalarMappable(colors.Normalize(known.min(), known.max()), shades)
    bar = ax.figure.colorbar(scale, ax=ax)
    bar.set_label(title, **PLAIN_TEXT)
    if are_dates:
        bar.locator = dates.AutoDateLocator()
        bar.formatter = dates.ConciseDateFormatter(bar.locator)
    return scale


def _sizes(size: Any, rows: Points) -> Any:
    if size is None:
        size = np.clip(18 * (1000 / rows.n) ** 0.5, 1, 18)
    if not hasattr(size, "__len__"):
        return np.full(rows.n, options.number_in(size, "size", 0))
    column = row_values.as_column(size, "size", rows)
    if column.kind not in "iuf" or not (as_floats(column.items) >= 0).all():
        raise ValueError("size must be one number, or one for each row, and none may be negative.")
    return as_floats(column.items)


def _scatter(
    ax: Axes, points: Any, sizes: Any, colours: _Split, shapes: _Split, values: Any
) -> None:
    """Draw many points a share at a time, so that the last kind does not hide the others."""
    n = len(points)
    count = len(colours.entries) * len(shapes.entries)
    layers = int(np.clip(n // _MANY, 1, 1 + 500 // count))
    alpha = np.clip((3000 / n) ** 0.3, 0.3, 0.8)
    style: dict[str, Any] = {"alpha": alpha, "linewidths": 0, "rasterized": n > _MANY}
    codes = colours.codes * len(shapes.entries) + shapes.codes
    for layer in range(layers):
        some = np.arange(layer, n, layers)
        for code in np.random.default_rng(layer).permutation(count) if layers > 1 else range(count):
            if len(rows := some[codes[some] == code]):
                colour, shape = divmod(code, len(shapes.entries))
                look = dict(colours.entries[colour].look)
                if marker := shapes.entries[shape].look.get("marker"):
                    look["marker"] = marker
                if "cmap" in look:
                    look["c"] = values[rows]
                # One size for all is far quicker.
                size = sizes[rows] if np.ptp(sizes[rows]) else sizes[rows[0]]
                ax.scatter(points[rows, 0], points[rows, 1], s=size, **look, **style)


def _draw_ellipse(ax: Axes, points: Any, level: float, entry: Entry, is_of_mean: bool) -> None:
    """Draw the ellipse that holds this share of a normal distribution fitted to the points.

    That of the mean is Hotelling's confidence region, and is shaded.
    """
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) < 3:
        return warn(f"The group {entry.text!r} has too few points for an ellipse.", UserWarning)
    variances, axes = np.linalg.eigh(np.cov(points.T))
    n = len(points)
    # With 2 degrees of freedom, the quantiles of chi-square and of F have closed forms.
    chi_square = -2 * np.log1p(-level)
    square = (n - 1) / n * np.expm1(chi_square / (n - 2)) if is_of_mean else chi_square
    height, width = 2 * np.sqrt(square * variances.clip(0))
    angle = np.degrees(np.arctan2(axes[1, 1], axes[0, 1]))
    colour = entry.look.get("color", "0.3")
    centre = tuple(points.mean(axis=0))
    look: dict[str, Any] = {"alpha": 0.25, "zorder": 0.5} if is_of_mean else {"fill": False}
    ax.add_patch(Ellipse(centre, width, height, angle=angle, color=colour, **look))
    ax.autoscale_view()


def draw_points(ax: Axes, points: Any, rows: Points, styling: Styling, new: Any = None) -> None:
    groups, color, shapes, size, ellipses, mean_ellipses = styling
    if groups is not None and color is not None:
        raise ValueError(
            "groups and color both colour the points. Pass one, and the other as shapes=."
        )
    alike = _Split(np.zeros(rows.n, int), [Entry("", {})])
    by_group = alike if groups is None else _by_group(groups, rows, shapes is None)
    by_shape = alike if shapes is None else _by_shape(shapes, rows)
    colours = by_group
    values = None
    if color is not None:
        values, are_dates = _quantity(row_values.as_column(color, "color", rows))
        scale = _colour_bar(ax, values, are_dates, _name_of(color))
        look = {"cmap": scale.cmap, "norm": scale.norm, "plotnonfinite": True}
        colours = _Split(alike.codes, [Entry("", look)])
        if (
            rows.n > _MANY
        ):  # A colour for each point takes ten times as long to draw as one for many.
            codes = np.ma.filled(
                np.round(np.ma.asarray(scale.norm(np.ma.masked_invalid(values))) * (_SHADES - 1)),
                -1,
            )
            shades = [Entry("", {"color": c}) for c in scale.cmap(np.linspace(0, 1, _SHADES))]
            colours = _with_missing(codes.astype(int), shades, {"color": _MISSING})
    elif groups is None and shapes is not None:
        colours = _Split(alike.codes, [Entry("", {"color": palette()[0]})])
    _scatter(ax, points, _sizes(size, rows), colours, by_shape, values)

    for name, given in (("ellipses", ellipses), ("mean_ellipses", mean_ellipses)):
        if given is None or given is False:
            continue
        level = 0.95 if given is True else options.chance(given, name)
        for code, entry in enumerate(by_group.entries):
            if entry.look.get("color") != _MISSING:
                _draw_ellipse(ax, points[by_group.codes == code], level, entry, name != "ellipses")

    entries = [] if groups is None else list(by_group.entries)
    if shapes is not None:
        entries += [Entry(_name_of(shapes), {})] * bool(entries) + by_shape.entries
    if new is not None:
        ax.scatter(new[:, 0], new[:, 1], s=30, linewidths=1.2, zorder=2.2, **_NEW)
        entries.append(Entry("new", _NEW))
    draw_legend(
        ax, entries, _name_of(shapes if groups is None else groups), has_bar=color is not None
    )
