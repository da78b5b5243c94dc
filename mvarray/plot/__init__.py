"""Plots of results, with matplotlib. Each draws on `ax`, or on a new figure, and returns it.

Components are counted from 0, as they are in the arrays.
"""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._backend import Array, to_host
from .._cca.result import CCAResult
from .._distances.matrix import distances
from .._errors import import_optional
from .._input import arrays, dissimilarities, frames, options
from .._input.labels import Labels
from .._pca.result import PCAResult
from .._pcoa.result import PCoAResult
from .._results.result import names_along, to_numpy

if not TYPE_CHECKING:
    import_optional("matplotlib", extra="plot", purpose="mvarray.plot")

from matplotlib import pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.patches import Circle

__all__ = ["biplot", "correlation_circle", "scores", "scree", "shepard"]

AnyResult = PCAResult | CCAResult | PCoAResult

_PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # "$" in a name is a dollar
_MARKERS = "osD^vP*X"
_MOST_PAIRS = 50_000


def _one_fit(result: Any, purpose: str, *kinds: type) -> Any:
    if not isinstance(result, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"{purpose} needs a {wanted}, not {type(result).__name__}.")
    fit: Any = to_numpy(result)  # type: ignore[type-var]
    if fit.ok.ndim:
        raise ValueError(f"{purpose} draws one fit, but this is a batch of shape {fit.ok.shape}.")
    if not fit.ok:
        raise ValueError(f"{purpose} has nothing to draw: the fit's ok is False.")
    return fit


def _axes(ax: Axes | None) -> Axes:
    return pyplot.subplots(layout="constrained")[1] if ax is None else ax


def _pair(fit: Any, components: Sequence[int]) -> list[int]:
    k = len(fit.proportion)
    chosen = [options.whole_number(c, "components") for c in components]
    if len(chosen) != 2 or not all(0 <= c < k for c in chosen):
        raise ValueError(
            f"components must be two numbers from 0 to {k - 1}, as the fit has {k} "
            f"component{'s' * (k > 1)}, not {tuple(components)}."
        )
    return chosen


def _title(fit: Any, component: int, side: str = "") -> str:
    return f"{side} {fit._layout()[0]}{component + 1} ({fit.proportion[component]:.1%})".strip()


def _frame(ax: Axes, x_title: str, y_title: str) -> None:
    ax.set(xlabel=x_title, ylabel=y_title)
    ax.set_aspect("equal", adjustable="datalim")
    for line in (ax.axhline, ax.axvline):
        line(0, color="0.85", linewidth=0.8, zorder=0)


def _scatter(ax: Axes, points: Any, groups: Any, labels: Labels) -> None:
    style: dict[str, Any] = {"s": 18, "alpha": 0.8, "linewidths": 0}
    if groups is None:
        ax.scatter(*points.T, **style)
        return
    frames.require_same_rows(labels, "the fit", frames.row_labels(groups), "groups")
    marks = list(groups) if isinstance(groups, (list, tuple)) else to_host(groups).tolist()
    if len(marks) != len(points):
        raise ValueError(f"groups has {len(marks)} labels, but there are {len(points)} rows.")
    rows_of: dict[str, list[int]] = {}
    for row, mark in enumerate(marks):
        rows_of.setdefault(str(mark), []).append(row)
    colours = max(1, len(pyplot.rcParams["axes.prop_cycle"]))
    handles = [
        ax.scatter(*points[rows].T, marker=_MARKERS[i // colours % len(_MARKERS)], **style)
        for i, rows in enumerate(rows_of.values())
    ]
    # Set afterwards, since a legend would parse the names, and skip those that start with "_".
    legend = ax.legend(handles, [" "] * len(handles), ncols=1 + len(handles) // 16)
    for text, name in zip(legend.get_texts(), rows_of, strict=True):
        text.set(text=name, **_PLAIN_TEXT)


def _arrows(ax: Axes, tips: Any, names: Sequence[Hashable], colour: str) -> None:
    reach = abs(tips).max() or 1
    line, letter = 0.1 * reach, 0.045 * reach  # about what small text takes on a usual figure
    taken: list[tuple[float, float, float]] = []
    for i in np.argsort(tips[:, 1]):
        (x, y), name = tips[i], str(names[i])
        arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", (x, y), (0, 0), arrowprops=arrow)
        left, right = sorted([x, x + np.copysign(letter * (len(name) + 1), x)])
        # Lift a name that would cover a lower one, but never far from its arrow.
        below = [height + line for a, b, height in taken if a < right and left < b]
        height = min(max([y, *below]), y + 2 * line)
        taken.append((left, right, height))
        side = "left" if x >= 0 else "right"
        ax.text(x, height, name, color=colour, ha=side, va="center", size="small", **_PLAIN_TEXT)
        ax.update_datalim([(left, height - line), (right, height + line)])
    ax.autoscale_view()


def _points(fit: Any, field: str) -> Any:
    if getattr(fit, field) is None:
        raise ValueError("This result has no scores. Fit the data again with scores=True.")
    return getattr(fit, field)


def scree(result: AnyResult, ax: Axes | None = None) -> Axes:
    """Each component's share as a bar, and their running total as a line.

    A PCoA with `spectrum=True` shows every eigenvalue, negative ones included.
    """
    fit = _one_fit(result, "scree", PCAResult, CCAResult, PCoAResult)
    shares, ax = fit.proportion, _axes(ax)
    if getattr(fit, "spectrum", None) is not None and fit.spectrum.sum() > 0:
        shares = fit.spectrum / fit.spectrum.sum()
    numbers = np.arange(1, len(shares) + 1)
    ax.bar(numbers, shares, label="each")
    ax.plot(numbers, np.cumsum(shares), ".-", color="C1", label="cumulative")
    ax.set(xlabel="Component", ylabel="Share explained")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    ax.legend()
    return ax


def scores(
    result: AnyResult,
    ax: Axes | None = None,
    *,
    groups: Any = None,
    components: Sequence[int] | None = None,
    side: Literal["x", "y", "both"] = "both",
) -> Axes:
    """The rows on two components (by default the first two), coloured by `groups`.

    For a CCA, `side="both"` draws an x variate against a y variate (by default the first pair),
    and "x" or "y" draws two variates of that set.
    """
    fit = _one_fit(result, "scores", PCAResult, CCAResult, PCoAResult)
    sides = ["", ""]
    if isinstance(fit, CCAResult):
        side = options.one_of(side, "side", ("x", "y", "both"))
        sides = ["x", "y"] if side == "both" else [side, side]
    chosen = _pair(fit, components or ((0, 0) if sides == ["x", "y"] else (0, 1)))
    plain = "coordinates" if isinstance(fit, PCoAResult) else "scores"
    columns = [
        _points(fit, f"{s}_scores" if s else plain)[:, c]
        for s, c in zip(sides, chosen, strict=True)
    ]
    ax = _axes(ax)
    _scatter(ax, np.column_stack(columns), groups, fit._layout()[1])
    _frame(ax, *(_title(fit, c, s) for s, c in zip(sides, chosen, strict=True)))
    return ax


def biplot(
    result: PCAResult,
    ax: Axes | None = None,
    *,
    groups: Any = None,
    components: Sequence[int] = (0, 1),
) -> Axes:
    """The scores, with each variable's loadings as an arrow. One factor stretches all arrows."""
    fit = _one_fit(result, "biplot", PCAResult)
    chosen = _pair(fit, components)
    ax = scores(fit, ax, groups=groups, components=chosen)
    tips = fit.loadings[:, chosen]
    stretch = 0.8 * np.nanmax(abs(fit.scores[:, chosen])) / (abs(tips).max() or 1)
    _arrows(ax, tips * stretch, names_along(fit._labels.columns, len(tips), "x"), "0.15")
    return ax


def correlation_circle(
    result: PCAResult | CCAResult, ax: Axes | None = None, *, components: Sequence[int] = (0, 1)
) -> Axes:
    """Each variable's correlations with two components; for a CCA, with its own set's variates."""
    fit = _one_fit(result, "correlation_circle", PCAResult, CCAResult)
    chosen, ax = _pair(fit, components), _axes(ax)
    if isinstance(fit, CCAResult):
        sets = [(fit.x_loadings, fit._x_labels, "x"), (fit.y_loadings, fit._y_labels, "y")]
    else:
        sets = [(fit.correlations, fit._labels, "x")]
    ax.add_patch(Circle((0, 0), 1, fill=False, color="0.6"))
    for (matrix, labels, prefix), colour in zip(sets, ("C0", "C3"), strict=False):
        _arrows(ax, matrix[:, chosen], names_along(labels.columns, len(matrix), prefix), colour)
    _frame(ax, *(_title(fit, c) for c in chosen))
    return ax


def shepard(result: PCoAResult | PCAResult, d: Array, ax: Axes | None = None) -> Axes:
    """Distances in the kept axes against the given distances `d`, square or as from `pdist`.

    Beyond 50,000 pairs, those among evenly spaced points are drawn, and the title says so.
    """
    fit = _one_fit(result, "shepard", PCoAResult, PCAResult)
    points = _points(fit, "coordinates" if isinstance(fit, PCoAResult) else "scores")
    argument, _ = dissimilarities.as_distances(d)
    frames.require_same_rows(fit._labels, "the fit", argument.labels, "d")
    given, n = to_host(arrays.floating(argument)), len(points)
    if given.shape != (n, n):
        raise ValueError(f"d has shape {given.shape}, but the fit has {n} points.")
    step = int(np.ceil(n / (2 * _MOST_PAIRS) ** 0.5))
    given, fitted = given[::step, ::step], distances(points[::step])
    pairs, ax = np.triu_indices(len(given), 1), _axes(ax)
    alpha = float(np.clip(30 / len(given), 0.1, 0.8))
    ax.scatter(given[pairs], fitted[pairs], s=8, alpha=alpha, linewidths=0)
    ax.axline((0, 0), slope=1, color="0.3", linewidth=0.8)
    kept = f"{points.shape[1]} {'axis' if points.shape[1] == 1 else 'axes'}"
    ax.set(xlabel="Given distance", ylabel=f"Distance on {kept} ({fit.proportion.sum():.1%})")
    ax.set_aspect("equal", adjustable="datalim")
    if step > 1:
        ax.set_title(f"Pairs among {len(given)} of {n} points")
    return ax
