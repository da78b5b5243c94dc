"""Held-out correlation against the ridge."""

import numpy as np
from matplotlib.axes import Axes

from .._resampling.cross_validation import CrossValidationResult
from ._common import axes_or_new, one_fit


def cross_validation(result: CrossValidationResult, ax: Axes | None = None) -> Axes:
    """Draw each ridge's mean held-out correlation, with its standard error over the folds.

    The best is marked. Where the sets' ridges vary separately, each of y's gets a line against x's.

    Parameters
    ----------
    result : CrossValidationResult
        What `mv.cca_cross_validate` gave.
    ax : Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> import mvarray as mv
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100, 3))
    >>> y = noise + x * [3, 0, 0]  # The sets share one variable.
    >>> ax = mv.plot.cross_validation(mv.cca_cross_validate(x, y, ridges=[0, 0.1, 0.5]))
    """
    found = one_fit(result, "cross_validation", CrossValidationResult)
    table = found._table().columns
    along, across, name = table["x_ridge"], table["y_ridge"], "Ridge of x"
    if (along == across).all():
        across, name = np.zeros_like(along), "Ridge"
    elif np.ptp(along) == 0:
        along, across, name = across, along, "Ridge of y"
    ax = axes_or_new(ax)
    others = np.unique(across)
    for other in others:
        on_line = np.flatnonzero(across == other)
        on_line = on_line[np.argsort(along[on_line], kind="stable")]
        label = f"ridge of y {other:g}" if len(others) > 1 else None
        errors = table["standard_error"][on_line]
        ax.errorbar(
            along[on_line], table["mean"][on_line], errors, marker="o", capsize=3, label=label
        )
    best = int(found.best)
    ring = {"markersize": 13, "fillstyle": "none", "color": "C3", "label": "best"}
    ax.plot(along[best], table["mean"][best], "o", **ring)  # type: ignore[arg-type]
    positive = along[along > 0]
    if positive.size and positive.max() > 20 * positive.min():
        if len(positive) < len(along):  # Zero needs a place too.
            ax.set_xscale("symlog", linthresh=positive.min())
        else:
            ax.set_xscale("log")
    ax.set(xlabel=name, ylabel="Held-out correlation")
    ax.legend(frameon=False)
    return ax
