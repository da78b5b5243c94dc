"""Variables as arrows: among the rows, or in the circle of correlations."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from .._backend import is_array, to_host
from .._cca.result import CCAResult
from .._input import options
from .._pca.result import PCAResult
from .._pca.result.arrows import ArrowsResult
from .._pcoa.result import PCoAResult
from .._results.result import names_along
from .._rotation.result import RotationResult
from ._common import axes_or_new, chosen_components, frame, one_fit, title
from ._named_points import named_points
from ._names import write_names
from ._points import Styling
from ._scores import draw_rows, rows_in

_MOST_ARROWS = 15
_STRONGEST = 10  # of more variables than that, if they were fitted to the axes
_MOST_LETTERS = 240  # in all their names
_MOST_IN_A_CIRCLE = 50  # where no points compete for the room
_MOST_LETTERS_IN_A_CIRCLE = 400
_LEAST_ANGLE = np.radians(12)
_LEAST_LENGTH = 0.1  # of the longest; a shorter arrow is all head


def _choose_arrows(
    tips: Any, names: Sequence[Hashable], top: int | None, has_room: bool
) -> tuple[list[int], bool]:
    """The variables to draw, and whether one may still be left out if its name finds no place."""
    lengths = np.hypot(*tips.T)
    order: list[int] = np.argsort(-lengths, kind="stable")[: np.isfinite(lengths).sum()].tolist()
    if top is not None:
        return order[: options.at_least(top, "top", 1)], False
    most = _MOST_IN_A_CIRCLE if has_room else _MOST_ARROWS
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
    """The first of them, and then each that no earlier choice lies near."""
    angles = np.arctan2(tips[:, 1], tips[:, 0])
    chosen: list[int] = []
    while len(order) and len(chosen) < _MOST_ARROWS:
        chosen.append(int(order[0]))
        order = order[np.cos(angles[order] - angles[order[0]]) < np.cos(_LEAST_ANGLE)]
    return chosen


def _draw_arrows(
    ax: Axes,
    tips: Any,
    names: Sequence[Hashable],
    colours: Sequence[str],
    top: int | None,
    named: Any = ((), ()),
    has_room: bool = False,
) -> None:
    """`named` holds other points and their names, which must share the room."""
    chosen, is_optional = _choose_arrows(tips, names, top, has_room)
    spots, others = named
    ax.update_datalim(np.vstack([tips[chosen] * 1.15, [0, 0]]))
    ax.autoscale_view()
    # Now, so that the layout leaves room for it before names are placed.
    if is_optional or len(chosen) < len(tips):
        ax.set_title(f"{len(chosen)} of {len(tips):,} variables", loc="right", size="small")
    written = write_names(
        ax,
        np.vstack([tips[chosen], *spots]),
        [*(names[i] for i in chosen), *others],
        [*(colours[i] for i in chosen), *["0.4"] * len(others)],
        arrows=len(chosen),
        optional=len(chosen) * is_optional,
    )
    shown = [i for i, is_written in zip(chosen, written, strict=False) if is_written]
    for i in shown:
        arrow = {"arrowstyle": "-|>", "color": colours[i], "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", tuple(tips[i]), (0, 0), arrowprops=arrow, zorder=3.5)
    if len(shown) < len(tips):
        ax.set_title(f"{len(shown)} of {len(tips):,} variables", loc="right", size="small")
    elif is_optional:
        ax.set_title("", loc="right")


def _on_coordinates(fit: Any, variables: Any, chosen: list[int]) -> tuple[Any, Any]:
    """Give the arrows as vegan draws them.

    Each points the way in which its variable rises fastest, and is as long as its multiple
    correlation.
    """
    if variables is None:
        raise ValueError(
            "biplot needs a PCAResult, or else variables=: a PCoA has none of its own. Pass the "
            "table, or other variables on the same points."
        )
    if not isinstance(variables, ArrowsResult):
        variables = fit.arrows(to_host(variables) if is_array(variables) else variables)
    arrows = one_fit(variables, "variables", ArrowsResult)
    directions = arrows.coefficients[:, chosen]
    lengths = np.hypot(*directions.T)[:, None]
    fits = np.sqrt(arrows._explained[:, chosen].sum(axis=1, keepdims=True).clip(0))
    return directions / np.where(lengths > 0, lengths, 1) * fits, arrows._labels.columns


def biplot(
    result: PCAResult | PCoAResult | RotationResult,
    ax: Axes | None = None,
    *,
    groups: Any = None,
    color: Any = None,
    labels: Any = None,
    components: Sequence[int] = (0, 1),
    top: int | None = None,
    variables: Any = None,
    shapes: Any = None,
    size: Any = None,
    ellipses: float | None = None,
    new: Any = None,
) -> Axes:
    """Draw the scores, with each variable's loadings as an arrow.

    One factor stretches all the arrows.

    Parameters
    ----------
    result : PCAResult, PCoAResult or RotationResult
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
    components : two ints
        The components to draw, counted from 0.
    top : int, optional
        Draw only this many of the longest arrows. By default all are drawn if they stay legible,
        and otherwise the longest in each direction; of many `variables`, the ten strongest.
    variables : (n, p) array or data frame, or the result of `arrows`
        For a PCoA, or in place of a PCA's loadings. Each arrow points the way in which its variable
        rises fastest, and its length is the variable's multiple correlation with the axes.
    shapes : vector, series or dictionary, optional
        A second grouping, shown by the markers.
    size : float, or one for each row, optional
        The markers' area, in square points.
    ellipses : float, optional
        Draw the ellipse that holds this share, such as 0.95, of a normal distribution with each
        group's mean and covariance.
    new : rows as for the fit's `transform`, optional
        Drawn as crosses over the fitted ones. For both sides of a CCA, a pair (x, y).

    Returns
    -------
    Axes
        The axes that were drawn on.

    See Also
    --------
    scores : The rows on two components.
    correlation_circle : The variables' correlations with two components.

    References
    ----------
    .. [1] Gabriel, K. R. (1971). The biplot graphic display of matrices with application to
       principal component analysis. Biometrika 58.

    Examples
    --------
    >>> import numpy as np
    >>> import mvarray as mv
    >>> x = np.random.default_rng(0).normal(size=(60, 4)) * [4, 3, 2, 1]
    >>> ax = mv.plot.biplot(mv.pca(x, scale=True), top=3)
    """
    fit = one_fit(result, "biplot", PCAResult, PCoAResult, RotationResult)
    chosen = chosen_components(fit, components)
    of_distances = isinstance(fit, PCoAResult)
    if of_distances or (variables is not None and isinstance(fit, PCAResult)):
        tips, axis = _on_coordinates(fit, variables, chosen)
    elif variables is not None:
        raise ValueError(
            "variables is for a PCoA or a PCA. A rotated fit draws its loadings, so leave it out."
        )
    else:
        tips = fit.loadings[:, chosen]
        axis = fit._layout().fields["loadings"].axis
    ax, points = draw_rows(
        ax, fit, chosen, ["", ""], Styling(groups, color, shapes, size, ellipses), new
    )
    # To the bulk of the points, so that one outlier cannot send the arrows far beyond them.
    reach = np.nanquantile(np.hypot(*points.T), 0.98) or 1
    tips = tips * (0.9 * reach / (np.nanmax(np.hypot(*tips.T)) or 1))
    named = named_points(points, rows_in(fit, len(points)), labels)
    if top is None and variables is not None and len(tips) > _MOST_ARROWS:
        top = _STRONGEST  # their lengths are correlations, so a short one is only noise
    _draw_arrows(ax, tips, names_along(axis, len(tips), "x"), ["0.1"] * len(tips), top, named)
    return ax


def _y_on_x_variates(fit: Any) -> Any:
    """The y variables' correlations with the x variates, so that both sets lie in one plane."""
    if fit.y_cross_loadings is None:  # a ridge fit from a file of version 1; near enough to draw
        return fit.y_loadings * fit.correlations
    return fit.y_cross_loadings


def correlation_circle(
    result: PCAResult | CCAResult | RotationResult,
    ax: Axes | None = None,
    *,
    components: Sequence[int] = (0, 1),
    top: int | None = None,
) -> Axes:
    """Draw each variable's correlations with two components.

    For a CCA, the components are two x variates.

    Parameters
    ----------
    result : PCAResult, CCAResult or RotationResult
        One fit.
    ax : Axes, optional
        Where to draw. By default a new figure is made.
    components : two ints
        The components to draw, counted from 0.
    top : int, optional
        Draw only this many of the longest arrows. By default all are drawn if they stay legible.

    Returns
    -------
    Axes
        The axes that were drawn on.

    See Also
    --------
    biplot : The rows and the variables together.
    loadings : The loadings as bars or lines.

    Examples
    --------
    >>> import numpy as np
    >>> import mvarray as mv
    >>> x = np.random.default_rng(0).normal(size=(60, 4)) * [4, 3, 2, 1]
    >>> ax = mv.plot.correlation_circle(mv.pca(x, scale=True), components=(0, 2))
    """
    fit = one_fit(result, "correlation_circle", PCAResult, CCAResult, RotationResult)
    chosen = chosen_components(fit, components)
    if isinstance(fit, CCAResult):
        sets = [
            (fit.x_loadings, fit._x_labels, "x", "C0"),
            (_y_on_x_variates(fit), fit._y_labels, "y", "C3"),
        ]
    elif isinstance(fit, PCAResult):
        sets = [(fit.correlations, fit._labels, "x", "C0")]
    elif fit._pca is None:
        raise ValueError("Loadings alone do not give correlations. Rotate the fit itself.")
    else:
        turn = fit._weights * fit._pca._deviations[:, None]
        sets = [(fit._pca.correlations @ turn, fit._pca._labels, "x", "C0")]
    ax = axes_or_new(ax)
    ax.add_patch(Circle((0, 0), 1, fill=False, color="0.6"))
    frame(ax, *(title(fit, c, "x" * isinstance(fit, CCAResult)) for c in chosen))
    if isinstance(fit, CCAResult):
        keys = [
            Line2D([], [], color=colour, label=f"{name} variables") for *_, name, colour in sets
        ]
        ax.legend(handles=keys, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    _draw_arrows(
        ax,
        np.vstack([matrix[:, chosen] for matrix, *_ in sets]),
        [name for m, own, prefix, _ in sets for name in names_along(own.columns, len(m), prefix)],
        [colour for matrix, *_, colour in sets for _ in matrix],
        top,
        has_room=True,
    )
    return ax
