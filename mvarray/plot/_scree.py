"""The scree plot."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from .._cca.result import CCAResult
from .._pca.parallel import ParallelAnalysisResult
from .._pca.result import PCAResult
from .._pcoa.result import PCoAResult
from ._common import axes_or_new, one_fit


def scree(
    result: PCAResult | CCAResult | PCoAResult | ParallelAnalysisResult,
    ax: Axes | None = None,
    *,
    thresholds: ParallelAnalysisResult | None = None,
) -> Axes:
    """Each component's share as a bar, and their running total as a line. Returns the axes.

    A CCA shows its correlations, and a PCoA with `spectrum=True` every eigenvalue, negative ones
    included. A parallel analysis shows its eigenvalues and thresholds; given as `thresholds`,
    it adds those to the plot of a PCA of the same data.
    """
    fit = one_fit(result, "scree", PCAResult, CCAResult, PCoAResult, ParallelAnalysisResult)
    limits = None if thresholds is None else _limits(fit, thresholds)
    ax = axes_or_new(ax)
    if isinstance(fit, CCAResult):
        ax.bar(_numbers(fit.correlations), fit.correlations)
        ax.set(xlabel="Pair", ylabel="Canonical correlation", ylim=(0, 1))
    elif isinstance(fit, ParallelAnalysisResult):
        ax.bar(_numbers(fit.eigenvalues), fit.eigenvalues, label="data")
        ax.set(xlabel="Component", ylabel="Eigenvalue")
        limits = fit.thresholds
    else:
        shares = fit.proportion
        if getattr(fit, "spectrum", None) is not None and fit.spectrum.sum() > 0:
            shares = fit.spectrum / fit.spectrum.sum()
        ax.bar(_numbers(shares), shares, label="each")
        ax.plot(_numbers(shares), np.cumsum(shares), ".-", color="C1", label="cumulative")
        ax.set(xlabel="Component", ylabel="Share explained")
        ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    if limits is not None:
        ax.plot(_numbers(limits), limits, ".--", color="C3", label="threshold from shuffled data")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    if not isinstance(fit, CCAResult):
        ax.legend()
    return ax


def _numbers(values: Any) -> Any:
    return np.arange(1, len(values) + 1)


def _limits(fit: Any, thresholds: Any) -> Any:
    """As shares of the total."""
    parallel = one_fit(thresholds, "thresholds", ParallelAnalysisResult)
    k = len(fit.eigenvalues)
    total = parallel.eigenvalues.sum()
    if not isinstance(fit, PCAResult) or not np.isclose(fit.total_variance, total, rtol=1e-3):
        raise ValueError(
            "thresholds is not from the data and scaling of this fit. Give mv.pca and "
            "mv.parallel_analysis the same x and scale."
        )
    return parallel.thresholds[:k] / total
