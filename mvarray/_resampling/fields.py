"""The fields of a fit that have intervals, and how each is had."""

from typing import Any, NamedTuple

from .._cca.result import PER_VARIABLE, CCAResult
from . import intervals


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
