"""The scree plot."""

from typing import Any

import numpy as np
from matplotlib import ticker, transforms
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._cca.result import CCAResult
from .._input import options
from .._pca.result import PCAResult
from .._pca.variants.parallel import ParallelAnalysisResult
from .._pcoa.result import PCoAResult
from .._resampling.bootstrap_result import BootstrapResult
from ._common import INTERVAL, axes_or_new, fit_and_bootstrap, one_fit


def scree(
    result: PCAResult | CCAResult | PCoAResult | ParallelAnalysisResult | BootstrapResult,
    ax: Axes | None = None,
    *,
    thresholds: ParallelAnalysisResult | None = None,
    log: bool = False,
    cumulative: bool = True,
    eigenvalues: bool = False,
) -> Axes:
    """Draw each component's share as a bar.

    Parameters
    ----------
    result : PCAResult, CCAResult, PCoAResult, ParallelAnalysisResult or BootstrapResult
        A CCA shows its correlations or, with a ridge, its criterion. A PCoA with `spectrum=True`
        shows every eigenvalue, negative ones included. A parallel analysis shows its eigenvalues,
        its thresholds and how many it keeps. A bootstrap adds its 95% intervals.
    ax : Axes, optional
        Where to draw. By default a new figure is made.
    thresholds : ParallelAnalysisResult, optional
        Its thresholds are added to the plot of a PCA of the same data.
    log : bool
        Make the bars' axis logarithmic.
    cumulative : bool
        Draw the shares' running total, against an axis of its own on the right.
    eigenvalues : bool
        For a PCA or a PCoA, draw the eigenvalues and not their shares. Those of a correlation
        matrix get a line at 1, which is Kaiser's rule.

    Returns
    -------
    Axes
        The axes that were drawn on.

    See Also
    --------
    scores : The rows on two components.
    loadings : The loadings as bars or lines.

    Examples
    --------
    >>> import numpy as np
    >>> import mvarray as mv
    >>> x = np.random.default_rng(0).normal(size=(60, 4)) * [4, 3, 2, 1]
    >>> ax = mv.plot.scree(mv.pca(x), thresholds=mv.parallel_analysis(x))
    """
    kinds = PCAResult, CCAResult, PCoAResult, ParallelAnalysisResult
    fit, resampled = fit_and_bootstrap(result, "scree", *kinds)
    log = options.flag(log, "log")
    cumulative = options.flag(cumulative, "cumulative")
    eigenvalues = options.flag(eigenvalues, "eigenvalues")
    if eigenvalues and isinstance(fit, CCAResult):
        raise ValueError("A CCA's scree plot shows its correlations, so leave eigenvalues out.")
    parallel = (
        None if thresholds is None else one_fit(thresholds, "thresholds", ParallelAnalysisResult)
    )
    limits = None if parallel is None else _limits(fit, parallel)
    ax = axes_or_new(ax)
    are_shares = isinstance(fit, (PCAResult, PCoAResult))
    if isinstance(fit, CCAResult):
        is_shrunken = any(fit._has_ridge) and fit.criterion is not None
        heights = fit.criterion if is_shrunken else fit.correlations
        ax.set(xlabel="Pair", ylabel="Ridge criterion" if is_shrunken else "Canonical correlation")
    elif are_shares:
        has_spectrum = getattr(fit, "spectrum", None) is not None and fit.spectrum.sum() > 0
        heights = fit.spectrum / fit.spectrum.sum() if has_spectrum else fit.proportion
        ax.set(xlabel="Component", ylabel="Eigenvalue" if eigenvalues else "Share explained")
        shares = heights
        if eigenvalues:
            heights = fit.spectrum if has_spectrum else fit.eigenvalues
            limits = None if parallel is None else parallel.thresholds[: len(heights)]
    else:
        heights = fit.eigenvalues
        parallel = fit
        limits = fit.thresholds
        ax.set(xlabel="Component", ylabel="Eigenvalue")
    ax.bar(_numbers(heights), heights, label="each" if are_shares else "data")
    top = heights.max()
    if resampled is not None:
        low, high = resampled.interval(
            "eigenvalues" if eigenvalues else "proportion" if are_shares else "criterion"
        )
        ax.vlines(_numbers(heights), low, high, **INTERVAL)
        top = max(top, high[np.isfinite(high)].max(initial=0))
    if log:
        _make_logarithmic(ax, heights)
    elif isinstance(fit, CCAResult):
        ax.set_ylim(0, max(1, 1.05 * top * is_shrunken))
    if eigenvalues and getattr(fit, "_matrix", "covariance") != "covariance":
        ax.axhline(1, color="0.3", linestyle="--", linewidth=0.8, label="eigenvalue 1")
    if are_shares and not eigenvalues:
        ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    if are_shares and cumulative:
        _draw_total(ax, np.cumsum(shares))
    if parallel is not None and limits is not None:
        ax.plot(_numbers(limits), limits, ".--", color="C3", label="threshold from shuffled data")
        kept = int(parallel.n_components)
        ax.axvline(kept + 0.5, color="0.3", linestyle=":", label=f"keep {kept}")
    count = len(heights)
    ticks = ticker.MaxNLocator(12, integer=True, steps=[1, 2, 5, 10]).tick_values(0, count)
    ax.set(xticks=sorted({1, *(t for t in ticks if 1 <= t <= count)}), xlim=(0.4, count + 0.6))
    if ax.lines:
        ax.legend(loc="center right")
    return ax


def _make_logarithmic(ax: Axes, heights: Any) -> None:
    """Make the axis logarithmic.

    Rounding would stretch the axis, and negative eigenvalues need one of their own.
    """
    least = 100 * np.finfo(heights.dtype).eps * heights.max()
    if heights.min() < -least:
        ax.set_yscale("symlog", linthresh=abs(heights[abs(heights) > least]).min())
    elif least > 0:
        ax.set(yscale="log", ylim=(heights[heights > least].min() / 2, 1.5 * heights.max()))


def _draw_total(ax: Axes, totals: Any) -> None:
    right = ax.twinx()
    top = 1.05 * max(1, totals.max())
    low, high = ax.get_ylim()
    # This leaves room for one zero.
    bottom = top * min(0, low) / high if ax.get_yscale() == "linear" else 0
    ticks = ticker.MaxNLocator(6).tick_values(0, top)
    right.set(ylabel="Cumulative share", yticks=[t for t in ticks if t >= 0], ylim=(bottom, top))
    right.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    right.grid(False)
    on_right = transforms.blended_transform_factory(ax.transData, right.transData)
    style: dict[str, Any] = {"color": "C1", "marker": "." if len(totals) <= 60 else ""}
    ax.add_line(Line2D(_numbers(totals), totals, label="cumulative", transform=on_right, **style))
    ax.figure.sca(ax)


def _numbers(values: Any) -> Any:
    return np.arange(1, len(values) + 1)


def _limits(fit: Any, parallel: Any) -> Any:
    """Give the thresholds of a parallel analysis as shares of the total."""
    k = len(fit.eigenvalues)
    total = parallel.eigenvalues.sum()
    if not isinstance(fit, PCAResult) or not np.isclose(fit.total_variance, total, rtol=1e-3):
        raise ValueError(
            "thresholds is not from the data and scaling of this fit. Give mv.pca and "
            "mv.parallel_analysis the same x and scale."
        )
    return parallel.thresholds[:k] / total
