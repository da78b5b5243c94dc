"""How far each group's points lie from its centre."""

import numpy as np
from matplotlib.axes import Axes

from .._input.labels import Levels
from .._input.readers.columns import Column
from .._input.row_values import sorted_codes
from .._permanova.result import PermdispResult
from ._common import PLAIN_TEXT, axes_or_new, one_fit, palette


def dispersion(result: PermdispResult, ax: Axes | None = None) -> Axes:
    """Draw a box plot of each group's distances from its centre, with the points.

    The groups have the order and the colours that `scores` gives them.

    Parameters
    ----------
    result : PermdispResult
        What `mv.permdisp` gave.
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
    >>> groups = np.repeat(["a", "b", "c"], 10)
    >>> x = np.random.default_rng(0).normal(size=(30, 4))
    >>> ax = mv.plot.dispersion(mv.permdisp(x, groups, metric="euclidean"))
    """
    fit = one_fit(result, "dispersion", PermdispResult)
    if fit._codes is None:
        raise ValueError("This result was saved without its points' groups. Run mv.permdisp again.")
    levels = Levels(fit._groups, False) if fit._has_order else None
    codes, names = sorted_codes(
        Column("groups", "", [fit._groups[i] for i in fit._codes], "O", levels)
    )
    ax = axes_or_new(ax)
    groups = [fit.distances[codes == code] for code in range(len(names))]
    ax.boxplot(
        groups,
        positions=range(len(names)),
        widths=0.6,
        showfliers=False,
        medianprops={"color": "k"},
    )
    colours = palette()
    for place, distances in enumerate(groups):
        jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(distances))
        colour = colours[place % len(colours)]
        ax.scatter(place + jitter, np.sort(distances), s=18, color=colour, alpha=0.8, linewidths=0)
    is_crowded = sum(len(str(name)) + 2 for name in names) > 60
    ax.set_xticks(range(len(names)), [*map(str, names)], rotation=90 * is_crowded, **PLAIN_TEXT)
    ax.set(ylabel=f"Distance from the group's {fit._center}", ylim=(0, None))
    ax.set_title(f"F = {fit.statistic:.2f}, p = {fit.pvalue:.3g}", loc="right", size="small")
    return ax
