"""Loadings against their variables."""

import datetime
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from .._cca.result import CCAResult
from .._input import options
from .._input.labels import Axis
from .._pca.result import PCAResult
from .._resampling.bootstrap_result import BootstrapResult
from .._resampling.fields import loadings_in
from .._results.result import names_along
from .._rotation.result import RotationResult
from ._common import (
    INTERVAL,
    PLAIN_TEXT,
    axes_or_new,
    chosen_components,
    count_of,
    fit_and_bootstrap,
    say_which_matrix,
    title,
)
from ._heat_map import draw_cells

_MOST_BARS = 30
_MOST_LEGIBLE = 60  # More bars than this, of more than three components, are drawn as cells.
_MOST_ROTATED = 12  # Up to this many components are all drawn by default.
_MOST_ROWS = 40  # This counts rows of cells.
_NUMBERED = re.compile(r"([^\d.-]*)(-?\d+(?:\.\d+)?)(.*)")


def _places(axis: Axis | None, p: int) -> Any:
    """Place the variables along a line, such as a spectrum. Give None if they have no order."""
    if axis is None or axis.is_positions:
        return np.arange(p) if p > _MOST_BARS else None
    labels = list(axis.values)
    if all(isinstance(label, datetime.date) for label in labels):
        return np.array(labels)
    parts = [_NUMBERED.fullmatch(str(label).strip()) for label in labels]
    words = {(part[1], part[3]) if part else None for part in parts}
    if None in words or len(words) > 1:
        return None
    # A few names such as Q1, Q2, ... are those of items. Many, such as 900nm, 902nm, ... are not.
    if words != {("", "")} and p <= _MOST_BARS:
        return None
    return np.array([float(part[2]) for part in parts if part])


def loadings(
    result: PCAResult | CCAResult | RotationResult | BootstrapResult,
    ax: Axes | None = None,
    *,
    components: Sequence[int] | int | None = None,
    sort: bool | None = None,
) -> Axes:
    """Draw the loadings of some components.

    Variables that are labelled by numbers or dates, as wavelengths are, get a line for each
    component, and so do more than 30 without labels. Others get bars, and of more than 30 the
    largest are drawn. Where more than three components would make over 60 bars, the loadings are
    a table of coloured cells instead, with the variables grouped by their largest.

    Parameters
    ----------
    result : PCAResult, CCAResult, RotationResult or BootstrapResult
        One fit. A CCA shows both sets, x above y. A bootstrap adds its 95% intervals.
    ax : Axes, optional
        Where to draw. By default a new figure is made.
    components : int or ints, optional
        The components to draw, counted from 0. By default the first three are drawn, or all of a
        rotation's, since those have no order.
    sort : bool, optional
        True orders the bars by the first component, and False keeps the columns' order. By default
        they are sorted unless every name starts with a number, as "3 Mo" does.

    Returns
    -------
    Axes
        The axes that were drawn on.

    See Also
    --------
    biplot : The rows and the variables together.
    correlation_circle : The variables' correlations with two components.

    Examples
    --------
    >>> import numpy as np
    >>> import mvarray as mv
    >>> x = np.random.default_rng(0).normal(size=(60, 4)) * [4, 3, 2, 1]
    >>> ax = mv.plot.loadings(mv.pca(x), components=[0, 1])
    """
    fit, resampled = fit_and_bootstrap(result, "loadings", PCAResult, CCAResult, RotationResult)
    shows_all = isinstance(fit, RotationResult) and count_of(fit) <= _MOST_ROTATED
    is_cut = components is None and count_of(fit) > 3 and not shows_all
    if components is None:
        components = range(3 if is_cut else count_of(fit))
    chosen = chosen_components(fit, components, is_pair=False)
    names = [title(fit, component) for component in chosen]
    sets = [_set_of(fit, resampled, field, chosen) for field in loadings_in(fit)]
    ax = axes_or_new(ax)
    places = _places(sets[0].axis, len(sets[0].names)) if len(sets) == 1 else None
    say_which_matrix(ax, fit, "The pattern")
    is_crowded = len(chosen) > 3 and len(chosen) * len(sets[0].names) > _MOST_LEGIBLE
    if places is None and is_crowded and len(sets) == 1 and resampled is None:
        _draw_table(ax, sets[0], names, sort)
        return ax
    if places is None:
        _draw_bars(ax, sets, names, sort)
    else:
        _draw_lines(ax, sets[0], names, places)
    heading = f"3 of {count_of(fit)} components" if is_cut else None
    ax.legend(
        title=heading, loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0, frameon=False
    )
    return ax


class _Set(NamedTuple):
    axis: Axis | None
    names: Sequence[Any]
    values: Any  # (1 or 3, variables, components): the loadings, and any interval's ends


def _set_of(fit: Any, resampled: Any, field: str, chosen: list[int]) -> _Set:
    along = fit._layout().fields[field]
    if along.labels.dimensions is not None and len(along.labels.dimensions.variables) > 1:
        raise ValueError(
            "These loadings are maps. Draw them with "
            f'fit.to_xarray("{field}").plot(col="component").'
        )
    values = np.stack([getattr(fit, field), *(resampled.interval(field) if resampled else ())])
    names = names_along(along.axis, values.shape[1], "xy"[field[0] == "y"])
    return _Set(along.axis, names, values[..., chosen])


def _draw_lines(ax: Axes, variables: _Set, names: list[str], places: Any) -> None:
    order = np.argsort(places, kind="stable")
    for (column, *ends), name in zip(
        variables.values[:, order].transpose(2, 0, 1), names, strict=True
    ):
        (line,) = ax.plot(places[order], column, label=name)
        if ends:
            ax.fill_between(places[order], *ends, color=line.get_color(), alpha=0.25, linewidth=0)
    ax.axhline(0, color="0.85", linewidth=0.8, zorder=0)
    quantity = variables.axis.names[0] if variables.axis and variables.axis.names else None
    ax.set_xlabel("Variable" if quantity is None else str(quantity), **PLAIN_TEXT)
    ax.set_ylabel("Loading")


def _shown(variables: _Set, most: int, sort: bool | None) -> Any:
    """Choose the variables to show, from the bottom up."""
    if sort is None:
        sort = not all(str(name).strip()[:1].isdigit() for name in variables.names)
    matrix = variables.values[0]
    sizes = abs(matrix).max(axis=1)
    shown = np.argsort(-sizes, kind="stable")[: min(most, np.isfinite(sizes).sum())]
    return shown[
        np.argsort(matrix[shown, 0] if options.flag(sort, "sort") else -shown, kind="stable")
    ]


def _draw_table(ax: Axes, variables: _Set, names: list[str], sort: bool | None) -> None:
    shown = _shown(variables, _MOST_ROWS, False)[::-1]
    matrix = variables.values[0]
    if sort is None or options.flag(sort, "sort"):
        sizes = abs(matrix[shown])
        shown = shown[np.lexsort((-sizes.max(axis=1), sizes.argmax(axis=1)))]
    limit = abs(matrix[shown]).max() or 1
    rows, columns = [variables.names[i] for i in shown], [name.replace(" ", "\n") for name in names]
    draw_cells(ax, matrix[shown], (rows, columns), "RdBu_r", (-limit, limit), "Loading")
    if len(shown) < len(matrix):
        ax.set_title(f"{len(shown)} of {len(matrix):,} variables", loc="right", size="small")


def _draw_bars(ax: Axes, sets: list[_Set], names: list[str], sort: bool | None) -> None:
    total = sum(len(group.names) for group in sets)
    least = _MOST_BARS // len(sets)
    upward = [
        (group, _shown(group, max(least, _MOST_BARS - (total - len(group.names))), sort))
        for group in reversed(sets)
    ]
    values = np.concatenate([group.values[:, shown] for group, shown in upward], axis=1)
    labels = [str(group.names[i]) for group, shown in upward for i in shown]
    height = 0.8 / len(names)
    rows = np.arange(len(labels))
    for i, name in enumerate(names):
        centres = rows + 0.4 - (i + 0.5) * height
        ax.barh(centres, values[0, :, i], height, label=name)
        if len(values) > 1:
            ax.hlines(centres, values[1, :, i], values[2, :, i], **INTERVAL)
    ax.set_yticks(rows, labels, size="small" if len(labels) > 15 else "medium", **PLAIN_TEXT)
    ax.set(xlabel="Loading", ylim=(-0.6, len(labels) - 0.4))
    if len(sets) == 2:
        border = len(upward[0][1]) - 0.5
        ax.axhline(border, color="0.6", linewidth=0.8)
        for side, lift, edge in (("x", 0.1, "bottom"), ("y", -0.1, "top")):
            where = ax.get_yaxis_transform()
            ax.text(1.01, border + lift, f"{side} set", transform=where, va=edge, color="0.4")
    if len(labels) < total:
        ax.set_title(f"{len(labels)} of {total:,} variables", loc="right", size="small")
