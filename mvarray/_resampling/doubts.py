"""The signs that a bootstrap's intervals do not cover. docs/bootstrap.md maps where they do."""

from typing import NamedTuple

from .._backend import Array
from .._input.labels import listed
from .._results.result import numbered

LEAST_STABILITY = 0.8
FEWEST_UNITS = 20
# These are in standard errors. Reflection takes out more of a correlation's bias than of others'.
MOST_BIAS = {"eigenvalues": 0.5, "correlations": 2.25, "correlations with a ridge": 1.0}


class Evidence(NamedTuple):
    stability: Array
    n_failed: Array
    n_perfect: Array
    units: Array  # None in an older file
    bias: Array  # (..., k): of the eigenvalues or correlations, in standard errors
    resamples: int
    kind: str  # what those values are, as a key of `MOST_BIAS`


def doubts(evidence: Evidence) -> list[str]:
    """List the doubts about one fit, whose figures are on the host."""
    stability, n_failed, n_perfect, units, bias, count, kind = evidence
    prefix = "PC" if kind == "eigenvalues" else "CV"
    names = numbered(prefix, len(stability))
    unstable = [
        name for name, value in zip(names, stability, strict=True) if value < LEAST_STABILITY
    ]
    biased = [name for name, value in zip(names, bias, strict=True) if value > MOST_BIAS[kind]]
    found = []
    if n_failed:
        found.append(
            f"{n_failed} of the {count} resamples gave no fit, as when too few rows are drawn. The "
            "intervals leave them out, and may be too narrow."
        )
    if n_perfect:
        found.append(
            f"{n_perfect} of the {count} resamples have a correlation of 1. A resample holds only "
            "63% of the distinct rows, too few for these variables, so the intervals do not hold. "
            "Use a ridge, or fewer variables."
        )
    elif biased := [name for name in biased if name not in unstable]:
        found.append(
            f"The fit of {listed(biased)} follows the noise: its resamples lie well above it, "
            "as when the variables are many for the rows. Its intervals are too "
            "high or too narrow, and its stability says little. Use more rows or fewer variables"
            + ", or judge it by mv.cca_cross_validate" * (prefix == "CV")
            + "."
        )
    if units is not None and units.round() < FEWEST_UNITS:
        found.append(
            f"There are in effect only {units:.0f} rows or units to draw from. With fewer than "
            f"{FEWEST_UNITS}, the intervals are too narrow, and cover far less often than they "
            "say. Use more."
        )
    if unstable:
        found.append(
            f"The stability of {listed(unstable)} is below {LEAST_STABILITY:g}: such a component "
            "often changes places with another, and its loadings mean little by themselves. Keep "
            "fewer components, or read those together."
        )
    return found
