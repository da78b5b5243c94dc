"""Loadings against their variables."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._input import options
from .._input.labels import Axis
from .._pca.result import PCAResult
from .._results.result import names_along
from .._rotation.result import RotationResult
from ._common import PLAIN_TEXT, axes_or_new, chosen_components, count_of, one_fit, title

_MOST_BARS = 30
_NUMBERED = re.compile(r"([^\d.-]*)(-?\d+(?:\.\d+)?)(.*)")


def _places(axis: Axis | None, p: int) -> Any:
    """Where the variables lie along a line, such as a spectrum; None if they have no order."""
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
    result: PCAResult | RotationResult,
    ax: Axes | None = None,
    *,
    components: Sequence[int] | int | None = None,
    sort: bool | None = None,
) -> Axes:
    """The loadings of some components, by default the first three. Returns the axes.

    Variables that are labelled by numbers or dates, as wavelengths are, get a line for each
    component, and so do more than 30 without labels. Others get bars, and of more than 30 the
    largest are drawn. `sort` orders the bars by the first component, and False keeps the columns'
    order. By default they are sorted unless every name starts with a number, as "3 Mo" does.
    """
    fit = one_fit(result, "loadings", PCAResult, RotationResult)
    is_cut = components is None and count_of(fit) > 3
    if components is None:
        components = range(min(3, count_of(fit)))
    chosen = chosen_components(fit, components, is_pair=False)
    along = fit._layout().fields["loadings"]
    if along.labels.dimensions is not None and len(along.labels.dimensions.variables) > 1:
        raise ValueError(
            "These loadings are maps. Draw them with "
            'fit.to_xarray("loadings").plot(col="component").'
        )
    matrix = fit.loadings[:, chosen]
    names = [title(fit, component) for component in chosen]
    ax = axes_or_new(ax)
    places = _places(along.axis, len(matrix))
    if places is None:
        variables = names_along(along.axis, len(matrix), "x")
        if sort is None:
            sort = not all(str(name).strip()[:1].isdigit() for name in variables)
        _draw_bars(ax, matrix, variables, names, options.flag(sort, "sort"))
    else:
        order = np.argsort(places, kind="stable")
        for column, name in zip(matrix[order].T, names, strict=True):
            ax.plot(places[order], column, label=name)
        ax.axhline(0, color="0.85", linewidth=0.8, zorder=0)
        quantity = along.axis.names[0] if along.axis and along.axis.names else None
        ax.set_xlabel("Variable" if quantity is None else str(quantity), **PLAIN_TEXT)
        ax.set_ylabel("Loading")
    heading = f"3 of {count_of(fit)} components" if is_cut else None
    ax.legend(
        title=heading, loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0, frameon=False
    )
    return ax


def _draw_bars(
    ax: Axes, matrix: Any, variables: Sequence[Any], names: list[str], sort: bool
) -> None:
    sizes = abs(matrix).max(axis=1)
    shown = np.argsort(-sizes, kind="stable")[: min(_MOST_BARS, np.isfinite(sizes).sum())]
    shown = shown[np.argsort(matrix[shown, 0] if sort else -shown, kind="stable")]
    height = 0.8 / len(names)
    rows = np.arange(len(shown))
    for i, name in enumerate(names):
        ax.barh(rows + 0.4 - (i + 0.5) * height, matrix[shown, i], height, label=name)
    size = "small" if len(shown) > 15 else "medium"
    ax.set_yticks(rows, [str(variables[i]) for i in shown], size=size, **PLAIN_TEXT)
    ax.set(xlabel="Loading", ylim=(-0.6, len(shown) - 0.4))
    if len(shown) < len(matrix):
        ax.set_title(f"{len(shown)} of {len(matrix):,} variables", loc="right", size="small")
