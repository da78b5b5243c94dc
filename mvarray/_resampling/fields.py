"""The fields of a fit that have intervals, and how each is had."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .._backend import Array
from .._cca.result import PER_VARIABLE, CCAResult
from . import intervals
from .intervals import Ends


class Field(NamedTuple):
    reflected: intervals.Reflection | None = None
    has_sign: bool = False  # it is (variables, k), and turns with its component


_OF_PCA = {
    "eigenvalues": Field(intervals.on_log_scale),
    "singular_values": Field(intervals.on_log_scale),
    "proportion": Field(intervals.as_share),
    "cumulative_proportion": Field(intervals.as_share),
    **dict.fromkeys(("eigenvectors", "loadings", "correlations"), Field(has_sign=True)),
}
_OF_CCA = {
    "correlations": Field(intervals.as_correlation),
    "criterion": Field(intervals.as_correlation),
    "eigenvalues": Field(intervals.as_canonical_eigenvalue),
    "proportion": Field(intervals.as_share),
    **{f"{side}_proportion": Field() for side in "xy"},
    **{f"{side}_redundancy": Field(intervals.as_share) for side in "xy"},
    **{f"{side}_{name}": Field(has_sign=True) for name in PER_VARIABLE for side in "xy"},
}


def fields_of(fit: Any) -> dict[str, Field]:
    """List a fit's fields that have intervals, in the order in which they are stored."""
    if not isinstance(fit, CCAResult):
        return _OF_PCA
    # With a ridge, the criterion may exceed 1.
    return (
        _OF_CCA | {"criterion": Field(intervals.on_log_scale)} if any(fit._has_ridge) else _OF_CCA
    )


def loadings_in(fit: Any) -> tuple[str, ...]:
    return ("x_loadings", "y_loadings") if isinstance(fit, CCAResult) else ("loadings",)


def interval_of(fit: Any, field: str, resampled: Callable[[str], Array], level: float) -> Ends:
    """Give a field's interval, within what is possible. `resampled` gives any field's values."""
    is_pca = not isinstance(fit, CCAResult)
    if is_pca and field in ("eigenvalues", "singular_values") and _has_fixed_total(fit):
        shares = interval_of(fit, "proportion", resampled, level)
        power = 1.0 if field == "eigenvalues" else 0.5
        return intervals.in_proportion(getattr(fit, field), fit.proportion, shares, power)
    reflection = fields_of(fit)[field].reflected
    ends = intervals.interval(getattr(fit, field), resampled(field), level, reflection)
    if is_pca and field.endswith("proportion"):
        return intervals.of_sorted_shares(ends, fit.mean.shape[-1], field != "proportion")
    return ends


def _has_fixed_total(fit: Any) -> bool:
    """Tell whether the eigenvalues have the same sum in every sample, as with correlations."""
    return bool(fit._matrix == "correlation" and fit._centred)
