"""What the plots share: the fit on the host, and the axes' titles."""

from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes

from .._cca.result import CCAResult
from .._input import options
from .._rda.result import RDAResult
from .._resampling.bootstrap_result import BootstrapResult
from .._results.result import on_host
from .._rotation.result import RotationResult

PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # "$" in a name is a dollar.
INTERVAL: dict[str, Any] = {"color": "0.1", "linewidth": 1.2}


def one_fit(result: Any, purpose: str, *kinds: type) -> Any:
    if not isinstance(result, kinds):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"{purpose} needs a {wanted}, not {type(result).__name__}.")
    fit = on_host(result)
    if fit.ok.ndim:
        raise ValueError(f"{purpose} draws one fit, but this is a batch of shape {fit.ok.shape}.")
    if not fit.ok:
        raise ValueError(f"{purpose} has nothing to draw: the fit's ok is False.")
    return fit


def fit_and_bootstrap(result: Any, purpose: str, *kinds: type) -> tuple[Any, Any]:
    """Give the fit, and the result too if it is a bootstrap of that fit."""
    fit = one_fit(result, purpose, *kinds, BootstrapResult)
    return (fit.fit, fit) if isinstance(fit, BootstrapResult) else (fit, None)


def axes_or_new(ax: Axes | None) -> Axes:
    return pyplot.subplots(layout="constrained")[1] if ax is None else ax


def count_of(fit: Any) -> int:
    """Count the axes that can be drawn. An RDA's residual axes follow its constrained ones."""
    if isinstance(fit, RDAResult):
        return len(fit.eigenvalues) + len(fit.residual_eigenvalues)
    return len(fit.rotation if isinstance(fit, RotationResult) else fit.proportion)


def chosen_components(fit: Any, components: Any, *, is_pair: bool = True) -> list[int]:
    k = count_of(fit)
    given = components if np.iterable(components) else [components]
    numbers = [options.whole_number(c, "components") for c in given]
    if not numbers or (is_pair and len(numbers) != 2) or not all(0 <= c < k for c in numbers):
        raise ValueError(
            f"components must be {'two ' * is_pair}numbers from 0 to {k - 1}, as the fit has {k} "
            f"component{'s' * (k > 1)}, not {tuple(numbers)}."
        )
    return numbers


def palette() -> list[Any]:
    return list(pyplot.rcParams["axes.prop_cycle"].by_key().get("color", ["C0"]))


def title(fit: Any, component: int, side: str = "") -> str:
    if isinstance(fit, RDAResult) and (later := component - len(fit.eigenvalues)) >= 0:
        share = fit.residual_eigenvalues[later] / fit.total_inertia
        return f"Residual {fit._prefixes[1]}{later + 1} ({share:.1%})"
    name = f"{side} {fit._layout().prefix}{component + 1}".strip()
    if isinstance(fit, CCAResult):
        return name
    if not isinstance(fit, RotationResult):
        return f"{name} ({fit.proportion[component]:.1%})"
    # Correlated components share their variance, so it cannot be dealt out among them.
    if fit._pca is None or fit._is_oblique:
        return name
    return f"{name} ({fit.proportion[component]:.1%})"


def say_which_matrix(ax: Axes, fit: Any, matrix: str) -> None:
    """Say whether a plot of an oblique rotation shows its pattern or its structure."""
    if isinstance(fit, RotationResult) and fit._is_oblique:
        ax.set_title(matrix, loc="left", size="small")


def frame(ax: Axes, x_title: str, y_title: str) -> None:
    ax.set(xlabel=x_title, ylabel=y_title)
    ax.set_aspect("equal", adjustable="datalim")
    for line in (ax.axhline, ax.axvline):
        line(0, color="0.85", linewidth=0.8, zorder=0)


def rows_of(fit: Any, field: str) -> Any:
    if isinstance(fit, RDAResult):
        return np.hstack([fit.scores, fit.residual_scores])
    if getattr(fit, field) is None:
        is_bare = isinstance(fit, RotationResult) and fit._pca is None
        remedy = "Rotate the fit itself" if is_bare else "Fit the data again with scores=True"
        raise ValueError(f"This result has no scores. {remedy}.")
    return getattr(fit, field)
