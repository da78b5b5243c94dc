"""Variables as arrows: among the rows, or in the circle of correlations."""

import itertools
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from .._backend import is_array, to_host
from .._cca.result import CCAResult
from .._errors import warn
from .._pca.result import PCAResult
from .._pca.result.arrows import ArrowsResult
from .._pcoa.result import PCoAResult
from .._rda.result import RDAResult
from .._results.result import names_along
from .._rotation.result import RotationResult
from ._common import axes_or_new, chosen_components, frame, one_fit, say_which_matrix, title
from ._drawing_arrows import DESIGN, MOST_ARROWS, STRONGEST, draw_arrows
from ._points import Styling
from ._scores import draw_rows, names_of_rows

_MOST_SPECIES = 8


def _fitted(fit: Any, variables: Any) -> Any:
    if not isinstance(variables, ArrowsResult):
        variables = fit.arrows(to_host(variables) if is_array(variables) else variables)
    return one_fit(variables, "variables", ArrowsResult)


def _centroids(result: Any, centroids: Any, chosen: list[int]) -> tuple[Any, Any]:
    """Give the places and the names of the levels of any factors."""
    return (centroids[:, chosen], result._levels) if result._levels else ((), ())


def _stretched(tips: Any, points: Any, share: float = 0.9) -> Any:
    """Stretch arrows to the bulk of the points, so that one outlier cannot send them far."""
    reach = np.nanquantile(np.hypot(*points.T), 0.98) or 1
    return tips * (share * reach / (np.nan_to_num(np.hypot(*tips.T)).max(initial=0) or 1))


def _draw_triplot(ax: Axes, fit: Any, chosen: list[int], points: Any, named: Any, top: Any) -> None:
    """Draw the points, the variables and the design.

    The design is uncorrelated with the residual axes, so it has zeros on those.
    """
    correlations, centroids = (
        np.pad(matrix, [(0, 0), (0, 2)]) for matrix in (fit.correlations, fit.centroids)
    )
    quantities = np.flatnonzero(fit._is_numeric)
    tips = _stretched(correlations[quantities][:, chosen], points)
    names, colours = [fit._columns[i] for i in quantities], [DESIGN] * len(tips)
    marked = _centroids(fit, centroids, chosen)
    if fit.eigenvectors is None:
        return draw_arrows(ax, tips, names, colours, top, named, marked=marked)
    variances = np.append(fit.eigenvalues, fit.residual_eigenvalues).clip(0)
    loadings = np.hstack([fit.eigenvectors, fit._residual_axes]) * np.sqrt(variances)
    species = _stretched(loadings[:, chosen], points, 0.75)
    names = [*names_along(fit._labels.columns, len(species), "y"), *names]
    colours = ["0.45"] * len(species) + colours
    both, top = np.vstack([species, tips]), _MOST_SPECIES if top is None else top
    return draw_arrows(ax, both, names, colours, top, named, marked=marked, always=len(tips))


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
    arrows = _fitted(fit, variables)
    directions = arrows.coefficients[:, chosen]
    lengths = np.hypot(*directions.T)[:, None]
    fits = np.sqrt(arrows._explained[:, chosen].sum(axis=1, keepdims=True).clip(0))
    return directions / np.where(lengths > 0, lengths, 1) * fits, arrows


def biplot(
    result: PCAResult | PCoAResult | RotationResult | RDAResult,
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
    mean_ellipses: float | None = None,
    new: Any = None,
) -> Axes:
    """Draw the scores, with each variable's loadings as an arrow.

    One factor stretches all the arrows. For a redundancy analysis this is the triplot: the samples'
    own scores, the design's correlations as arrows, its levels' centroids, and the strongest
    variables. Its two residual axes follow the constrained ones.

    Parameters
    ----------
    result : PCAResult, PCoAResult, RotationResult or RDAResult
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
        rises fastest, and its length is the variable's multiple correlation with the axes. A
        factor's levels are drawn at their centroids.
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
    fit = one_fit(result, "biplot", PCAResult, PCoAResult, RotationResult, RDAResult)
    chosen = chosen_components(fit, components)
    marked: Any = (), ()
    if isinstance(fit, PCoAResult) or (variables is not None and isinstance(fit, PCAResult)):
        tips, arrows = _on_coordinates(fit, variables, chosen)
        axis, marked = arrows._labels.columns, _centroids(arrows, arrows.centroids, chosen)
    elif variables is not None:
        raise ValueError(
            "variables is for a PCoA or a PCA. A rotated fit draws its loadings, and a redundancy "
            "analysis its design, so leave it out."
        )
    elif not isinstance(fit, RDAResult):
        tips = fit.loadings[:, chosen]
        axis = fit._layout().fields["loadings"].axis
    styling = Styling(groups, color, shapes, size, ellipses, mean_ellipses)
    ax, (points, placed) = draw_rows(ax, fit, chosen, ["", ""], styling, new)
    named = names_of_rows(fit, points, placed, labels, new)
    if isinstance(fit, RDAResult):
        _draw_triplot(ax, fit, chosen, points, named, top)
        return ax
    say_which_matrix(ax, fit, "Arrows: the pattern")
    if top is None and variables is not None and len(tips) > MOST_ARROWS:
        top = STRONGEST  # Their lengths are correlations, so a short one is only noise.
    names, colours = names_along(axis, len(tips), "x"), ["0.1"] * len(tips)
    draw_arrows(ax, _stretched(tips, points), names, colours, top, named, marked=marked)
    return ax


def _y_on_x_variates(fit: Any) -> Any:
    """Correlate the y variables with the x variates, so that both sets lie in one plane."""
    # A ridge fit from a file of version 1 has none. This is near enough to draw.
    if fit.y_cross_loadings is None:
        return fit.y_loadings * fit.correlations
    return fit.y_cross_loadings


def correlation_circle(
    result: PCAResult | CCAResult | PCoAResult | RotationResult,
    ax: Axes | None = None,
    *,
    components: Sequence[int] = (0, 1),
    top: int | None = None,
    variables: Any = None,
) -> Axes:
    """Draw each variable's correlations with two components.

    For a CCA, the components are two x variates.

    Parameters
    ----------
    result : PCAResult, CCAResult, PCoAResult or RotationResult
        One fit. A rotation shows its structure.
    ax : Axes, optional
        Where to draw. By default a new figure is made.
    components : two ints
        The components to draw, counted from 0.
    top : int, optional
        Draw only this many of the longest arrows. By default all are drawn if they stay legible.
    variables : (n, p) array or data frame, or the result of `arrows`
        For a PCA or a PCoA: supplementary variables, which took no part in the fit. Factors among
        them have no correlations, and are drawn by `biplot`.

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
    kinds = PCAResult, CCAResult, PCoAResult, RotationResult
    fit = one_fit(result, "correlation_circle", *kinds)
    chosen = chosen_components(fit, components)
    sets = _correlations_in(fit, variables)
    ax = axes_or_new(ax)
    ax.add_patch(Circle((0, 0), 1, fill=False, color="0.6"))
    frame(ax, *(title(fit, c, "x" * isinstance(fit, CCAResult)) for c in chosen))
    say_which_matrix(ax, fit, "Arrows: the structure")
    if len(sets) > 1:
        keys = [
            Line2D([], [], color=group.colour, label=f"{group.name} variables") for group in sets
        ]
        ax.legend(handles=keys, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    draw_arrows(
        ax,
        np.vstack([group.correlations[:, chosen] for group in sets]),
        [name for group in sets for name in group.variables],
        [group.colour for group in sets for _ in group.variables],
        top,
        has_room=True,
        always=len(sets[-1].variables) * (sets[-1].name == "supplementary" and len(sets) > 1),
    )
    return ax


class _Set(NamedTuple):
    name: str
    colour: str
    correlations: Any
    variables: Sequence[Hashable]


def _correlations_in(fit: Any, variables: Any) -> list[_Set]:
    def of(name: str, colour: str, correlations: Any, labels: Any) -> _Set:
        names = names_along(labels.columns, len(correlations), "y" if name == "y" else "x")
        return _Set(name, colour, correlations, names)

    if variables is not None and not isinstance(fit, (PCAResult, PCoAResult)):
        raise ValueError("variables is for a PCA or a PCoA, so leave it out.")
    if isinstance(fit, CCAResult):
        x = of("x", "C0", fit.x_loadings, fit._x_labels)
        return [x, of("y", "C3", _y_on_x_variates(fit), fit._y_labels)]
    if isinstance(fit, RotationResult):
        if fit._pca is None:
            raise ValueError("Loadings alone do not give correlations. Rotate the fit itself.")
        return [of("active", "C0", fit.structure, fit._pca._labels)]
    sets = [of("active", "C0", fit.correlations, fit._labels)] if isinstance(fit, PCAResult) else []
    if variables is None and not sets:
        raise ValueError("A PCoA has no variables of its own. Pass variables=.")
    if variables is None:
        return sets
    arrows = _fitted(fit, variables)
    if arrows.correlations is None:
        raise ValueError("These arrows were saved without correlations. Pass the variables.")
    added = of("supplementary", DESIGN, arrows.correlations, arrows._labels)
    is_quantity = ~np.isnan(added.correlations[:, 0])
    if not is_quantity.all():
        warn("Factors have no correlations, and are left out. biplot draws their centroids.")
    names = [*itertools.compress(added.variables, is_quantity)]
    return [*sets, added._replace(correlations=added.correlations[is_quantity], variables=names)]
