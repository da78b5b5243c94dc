"""The rows on two components."""

import itertools
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from .._backend import detach, is_array, library, to_host
from .._cca.result import CCAResult
from .._input import options, readers
from .._input.row_values import Points
from .._pca.result import PCAResult
from .._pcoa.result import PCoAResult
from .._rda.result import RDAResult
from .._rotation.result import RotationResult
from ._common import axes_or_new, chosen_components, frame, one_fit, rows_of, title
from ._named_points import named_points
from ._names import write_names
from ._points import Styling, draw_points


def rows_in(fit: Any, count: int) -> Points:
    return Points(fit._layout().labels, count, isinstance(fit, PCoAResult))


def _placed(fit: Any, new: Any, sides: list[str]) -> list[Any]:
    """Give the scores of new rows, for each of the two axes."""

    def on_host(rows: Any) -> Any:
        return to_host(detach(rows)) if is_array(rows) and not library(rows).is_sparse else rows

    if not isinstance(fit, CCAResult):
        return [to_host(fit.transform(on_host(new)))] * 2
    if sides[0] == sides[1]:
        return [to_host(fit.transform(**{sides[0]: on_host(new)})[sides[0] == "y"])] * 2
    if not isinstance(new, (tuple, list)) or len(new) != 2:
        raise ValueError('new must be a pair (x, y) of new rows, or one set with side="x" or "y".')
    return [*map(to_host, fit.transform(*map(on_host, new)))]


def draw_rows(
    ax: Axes | None, fit: Any, chosen: list[int], sides: list[str], styling: Styling, new: Any
) -> tuple[Axes, Any]:
    """Draw the rows and any new ones. Give the places of the fitted ones, and then of the new."""
    if new is not None and isinstance(fit, RDAResult):
        raise ValueError("A redundancy analysis places no new rows, so leave new out.")
    plain = "coordinates" if isinstance(fit, PCoAResult) else "scores"
    pairs = list(zip(sides, chosen, strict=True))
    points = np.column_stack([rows_of(fit, f"{s}_scores" if s else plain)[:, c] for s, c in pairs])
    if new is not None:
        new = np.column_stack(
            [
                np.atleast_2d(scores)[:, c]
                for scores, c in zip(_placed(fit, new, sides), chosen, strict=True)
            ]
        )
    ax = axes_or_new(ax)
    draw_points(ax, points, rows_in(fit, len(points)), styling, new)
    # Only the two variates of one pair have that pair's correlation.
    is_pair = sides == ["x", "y"] and chosen[0] == chosen[1]
    r = f" (r = {fit.correlations[chosen[0]]:.2f})" if is_pair else ""
    frame(ax, *(title(fit, c, s) + r for s, c in pairs))
    return ax, (points, new)


def names_of_rows(
    fit: Any, points: Any, placed: Any, labels: Any, new: Any
) -> tuple[Any, list[Any]]:
    """Choose the points to name. New ones are named too, or would seem to have a neighbour's."""
    spots, names = named_points(points, rows_in(fit, len(points)), labels)
    if placed is None or labels is None or labels is False:
        return spots, names
    if not (labels is True or (isinstance(labels, str) and labels == "all")) and len(placed) > 10:
        return spots, names
    new_rows = readers.row_labels(new[0] if isinstance(new, tuple) else new).rows
    is_named = (
        new_rows is not None and not new_rows.is_positions and len(new_rows.values) == len(placed)
    )
    more = [*new_rows.values] if new_rows and is_named else [f"new {i}" for i in range(len(placed))]
    is_drawn = np.isfinite(placed).all(axis=1)
    return np.vstack([spots, placed[is_drawn]]), [*names, *itertools.compress(more, is_drawn)]


def scores(
    result: PCAResult | CCAResult | PCoAResult | RotationResult | RDAResult,
    ax: Axes | None = None,
    *,
    groups: Any = None,
    color: Any = None,
    labels: Any = None,
    components: Sequence[int] | None = None,
    side: Literal["x", "y", "both"] = "both",
    shapes: Any = None,
    size: Any = None,
    ellipses: float | None = None,
    mean_ellipses: float | None = None,
    new: Any = None,
) -> Axes:
    """Draw the rows on two components.

    Parameters
    ----------
    result : PCAResult, CCAResult, PCoAResult, RotationResult or RDAResult
        One fit, with its scores.
    ax : Axes, optional
        Where to draw. By default a new figure is made.
    groups : vector, series or dictionary, optional
        Each row's group, for a colour and a legend. Labelled rows are matched by label. Groups get
        their colours in the categories' order, or else in sorted order.
    color : vector, series or dictionary, optional
        A number or date for each row, for a colour with its bar.
    labels : True, "all", "outliers", or names given as `groups` is
        Name the points. "outliers" names the farthest ten at most, of those outside the 97.5%
        ellipse of the bulk.
    components : two ints, optional
        By default the first two; for a CCA, the first pair.
    side : one of "both", "x" or "y"
        For a CCA: an x variate against a y variate, or two variates of one set.
    shapes : vector, series or dictionary, optional
        A second grouping, shown by the markers.
    size : float, or one for each row, optional
        The markers' area, in square points.
    ellipses : float, optional
        Draw the ellipse that holds this share, such as 0.95, of a normal distribution with each
        group's mean and covariance.
    mean_ellipses : float, optional
        Shade the region in which each group's mean lies with this confidence, such as 0.95.
    new : rows as for the fit's `transform`, optional
        Drawn as crosses over the fitted ones. For both sides of a CCA, a pair (x, y).

    Returns
    -------
    Axes
        The axes that were drawn on.

    See Also
    --------
    biplot : The rows and the variables together.
    scree : Each component's share.

    Examples
    --------
    >>> import numpy as np
    >>> import mvarray as mv
    >>> x = np.random.default_rng(0).normal(size=(60, 4)) * [4, 3, 2, 1]
    >>> ax = mv.plot.scores(mv.pca(x), groups=np.arange(60) % 2, ellipses=0.95)
    """
    fit = one_fit(result, "scores", PCAResult, CCAResult, PCoAResult, RotationResult, RDAResult)
    sides = ["", ""]
    if isinstance(fit, CCAResult):
        side = options.one_of(side, "side", ("x", "y", "both"))
        sides = ["x", "y"] if side == "both" else [side, side]
    if components is None:
        components = (0, 0) if sides == ["x", "y"] else (0, 1)
    chosen = chosen_components(fit, components)
    ax, (points, placed) = draw_rows(
        ax, fit, chosen, sides, Styling(groups, color, shapes, size, ellipses, mean_ellipses), new
    )
    spots, names = names_of_rows(fit, points, placed, labels, new)
    write_names(ax, spots, names, ["0.25"] * len(names))
    return ax
