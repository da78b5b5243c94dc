"""The rows on two components."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from .._cca.result import CCAResult
from .._input import options
from .._pca.result import PCAResult
from .._pcoa.result import PCoAResult
from .._rotation.result import RotationResult
from ._common import axes_or_new, chosen_pair, frame, one_fit, rows_of, title
from ._names import write_names
from ._points import draw_points, named_points


def draw_rows(
    ax: Axes | None, fit: Any, chosen: list[int], sides: list[str], groups: Any, color: Any
) -> tuple[Axes, Any]:
    plain = "coordinates" if isinstance(fit, PCoAResult) else "scores"
    pairs = list(zip(sides, chosen, strict=True))
    points = np.column_stack([rows_of(fit, f"{s}_scores" if s else plain)[:, c] for s, c in pairs])
    ax = axes_or_new(ax)
    draw_points(ax, points, fit._layout().labels, groups, color, isinstance(fit, PCoAResult))
    frame(ax, *(title(fit, c, s) for s, c in pairs))
    return ax, points


def scores(
    result: PCAResult | CCAResult | PCoAResult | RotationResult,
    ax: Axes | None = None,
    *,
    groups: Any = None,
    color: Any = None,
    labels: Any = None,
    components: Sequence[int] | None = None,
    side: Literal["x", "y", "both"] = "both",
) -> Axes:
    """The rows on two components.

    Parameters
    ----------
    result
        One fit, with its scores.
    ax : Axes, optional
        By default a new figure's.
    groups : vector, series or dictionary, optional
        Each row's group, for a colour and a legend. Labelled rows are matched by label.
    color : vector, series or dictionary, optional
        A number for each row, for a colour with its bar.
    labels : True, "all", "outliers", or names given as `groups` is
        Name the points. "outliers" names the farthest ten at most, of those outside the 97.5%
        ellipse of the bulk.
    components : two ints, optional
        By default the first two; for a CCA, the first pair.
    side : "both", "x" or "y"
        For a CCA: an x variate against a y variate, or two variates of one set.

    Returns
    -------
    Axes
    """
    fit = one_fit(result, "scores", PCAResult, CCAResult, PCoAResult, RotationResult)
    sides = ["", ""]
    if isinstance(fit, CCAResult):
        side = options.one_of(side, "side", ("x", "y", "both"))
        sides = ["x", "y"] if side == "both" else [side, side]
    chosen = chosen_pair(fit, components or ((0, 0) if sides == ["x", "y"] else (0, 1)))
    ax, points = draw_rows(ax, fit, chosen, sides, groups, color)
    spots, names = named_points(points, fit._layout().labels, labels, isinstance(fit, PCoAResult))
    write_names(ax, spots, names, ["0.25"] * len(names))
    return ax
