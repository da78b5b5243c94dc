"""Matrices as coloured cells: a grid of similarities, or many loadings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, colors
from matplotlib.axes import Axes

from .._backend import detach, to_host
from .._input import arrays
from ._common import PLAIN_TEXT, axes_or_new

_MOST_NAMES = 40  # This many fit along a side.
_MOST_WRITTEN = 12  # With up to this many columns, the cells have room for their numbers.


def draw_cells(
    ax: Axes,
    values: Any,
    names: tuple[Sequence[Any], Sequence[Any]],
    shades: str,
    limits: tuple[float, float],
    quantity: str,
) -> None:
    """Draw a matrix with its first row on top, and `names` for its rows and its columns."""
    scale = colors.Normalize(*limits)
    image = ax.imshow(values, cmap=shades, norm=scale, aspect="auto", interpolation="nearest")
    ax.figure.colorbar(image, ax=ax).set_label(quantity, **PLAIN_TEXT)
    for axis, along in zip((ax.yaxis, ax.xaxis), names, strict=True):
        places = range(0, len(along), -(-len(along) // _MOST_NAMES))
        texts = [str(along[i]) for i in places]
        is_crowded = (
            axis is ax.xaxis
            and len(texts) * max(len(line) for text in texts for line in text.splitlines() or [""])
            > 60
        )
        style: dict[str, Any] = {"size": "small" if len(texts) > 15 else "medium", **PLAIN_TEXT}
        axis.set_ticks(places, texts, rotation=90 * is_crowded, **style)
    ax.grid(False)
    if values.shape[1] > _MOST_WRITTEN or len(values) > 30:
        return
    for (i, j), value in np.ndenumerate(values):
        is_dark = np.dot(colormaps[shades](scale(value))[:3], [0.3, 0.59, 0.11]) < 0.5
        if np.isfinite(value):
            text = f"{value:z.2f}" if max(map(abs, limits)) < 100 else f"{value:.3g}"
            ax.text(j, i, text, ha="center", va="center", size=7, color="w" if is_dark else "k")


def similarity(grid: Any, ax: Axes | None = None, *, title: str = "Similarity") -> Axes:
    """Draw a grid of similarities as a heat map.

    Parameters
    ----------
    grid : (len(xs), len(ys)) array or data frame
        What `mv.similarity` gave. With `labelled=True` it brings the tables' names.
    ax : Axes, optional
        Where to draw. By default a new figure is made.
    title : str
        The title of the colour bar, such as the method's name.

    Returns
    -------
    Axes
        The axes that were drawn on.

    See Also
    --------
    loadings : The loadings as bars, lines or cells.

    Examples
    --------
    >>> import numpy as np
    >>> import mvarray as mv
    >>> layers = list(np.random.default_rng(0).normal(size=(4, 200, 8)).cumsum(axis=0))
    >>> ax = mv.plot.similarity(mv.similarity(layers), title="CKA")
    """
    given = arrays.as_matrix(grid, "grid")
    values = to_host(detach(given.values))
    if values.ndim > 2:
        raise ValueError(
            f"similarity draws one grid, but this is a batch of shape {values.shape[:-2]}."
        )
    rows, columns = (
        axis.values if axis else range(count)
        for axis, count in zip((given.labels.rows, given.labels.columns), values.shape, strict=True)
    )
    ax = axes_or_new(ax)
    lowest = min(0.0, float(np.nan_to_num(values).min()))
    draw_cells(ax, values, (rows, columns), "viridis", (lowest, 1), title)
    return ax
