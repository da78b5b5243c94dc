"""The Shepard diagram."""

import numpy as np
from matplotlib.axes import Axes

from .._backend import Array, to_host
from .._distances.matrix import distances
from .._input import arrays, dissimilarities, matching
from .._pca.result import PCAResult
from .._pcoa.result import PCoAResult
from ._common import axes_or_new, one_fit, rows_of

_MOST_PAIRS = 50_000


def shepard(result: PCoAResult | PCAResult, d: Array, ax: Axes | None = None) -> Axes:
    """Draw the distances in the kept axes against the given ones.

    Beyond 50,000 pairs, those among evenly spaced points are drawn, and the title says so.

    Parameters
    ----------
    result : PCoAResult or PCAResult
        One fit.
    d : (n, n) array, or vector in SciPy's `pdist` order
        The given distances.
    ax : Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.

    See Also
    --------
    scores : The rows on two components.

    Examples
    --------
    >>> import numpy as np
    >>> import mvarray as mv
    >>> x = np.random.default_rng(0).normal(size=(60, 4)) * [4, 3, 2, 1]
    >>> d = mv.distances(x, metric="cityblock")
    >>> ax = mv.plot.shepard(mv.pcoa(d), d)
    """
    fit = one_fit(result, "shepard", PCoAResult, PCAResult)
    points = rows_of(fit, "coordinates" if isinstance(fit, PCoAResult) else "scores")
    argument, _ = dissimilarities.as_distances(d)
    matching.require_same_rows(fit._labels, "the fit", argument.labels, "d")
    given = to_host(arrays.floating(argument))
    n = len(points)
    if given.shape != (n, n):
        raise ValueError(f"d has shape {given.shape}, but the fit has {n} points.")
    step = int(np.ceil(n / (2 * _MOST_PAIRS) ** 0.5))
    shown = np.flatnonzero(~np.isnan(points).any(axis=1))[::step]  # A dropped row has no scores.
    given = given[np.ix_(shown, shown)]
    fitted = distances(points[shown])
    pairs = np.triu_indices(len(given), 1)
    ax = axes_or_new(ax)
    alpha = float(np.clip(30 / len(given), 0.1, 0.8))
    ax.scatter(given[pairs], fitted[pairs], s=8, alpha=alpha, linewidths=0)
    ax.axline((0, 0), slope=1, color="0.3", linewidth=0.8)
    kept = f"{points.shape[1]} {'axis' if points.shape[1] == 1 else 'axes'}"
    ax.set(xlabel="Given distance", ylabel=f"Distance on {kept} ({fit.proportion.sum():.1%})")
    reach = 1.03 * max(np.nanmax(given), np.nanmax(fitted)) or 1
    ax.set(xlim=(0, reach), ylim=(0, reach), aspect="equal")
    if step > 1:
        ax.set_title(f"Pairs among {len(given)} of {n} points")
    return ax
