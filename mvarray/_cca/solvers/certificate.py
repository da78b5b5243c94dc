"""Whether the fast solver's canonical pairs keep the promise of accuracy.

The solver worked on a computed correlation matrix, whose rounding the whitenings W magnify. A pass
over the data has since measured m pairs: k to be kept, and spare ones. With the true matrices,

    Wx' (Cxy b - r Mx a)    and    Wy' (Cyx a - r My b)

are the residuals of a singular triple of the whitened problem. So a true value lies within their
length c of r. It lies within 2 c^2 / (gap + sqrt(gap^2 + 4 c^2)) of the pair's measured value
(Li and Li, 2005), and the pair is turned by about c / gap (Wedin, 1972). The lengths are bounded by
the variates' covariances with random probes. The probes' own covariances bound the whitened error
in every other direction, which is the `drift`.

NaN fails every inequality.
"""

from typing import NamedTuple

from ... import _backend as backend
from ..._backend import Array, epsilon, namespace
from ..._linalg.elementary import moved_by
from ..._linalg.rounding import promised_accuracy

DRIFT = "the pairs that were not measured may be off"
PERFECT = "a correlation may be 1"


class Shrunken(NamedTuple):
    """With a ridge, a pair's correlation is its value over its variates' standard deviations."""

    spreads: Array  # (..., m): the products of both variates' deviations
    is_resolved: Array  # (..., m): whether both stand clear of the rounding of their variables
    shifts: Array  # (..., m): the share by which its couplings to other pairs may move it


class Evidence(NamedTuple):
    claimed: Array  # all the values, descending
    values: Array  # (..., m): a'Cxy b, for a and b scaled to a'Ma = b'Mb = 1
    residuals: Array  # (..., m): their lengths
    shortfalls: Array  # (..., m): 1 less each correlation
    defects: Array  # (..., k): the largest entry in each column of a'Ma - I and b'Mb - I
    is_live: Array  # (..., m): within both ranks
    drift: Array  # (..., 1)
    shrunken: Shrunken | None = None


def inequalities(evidence: Evidence) -> dict[str, Array]:
    """Tell whether each holds, under the words for its failure."""
    claimed, values, residuals, shortfalls, defects, is_live, drift, shrunken = evidence
    xp = namespace(claimed)
    m = values.shape[-1]
    k = defects.shape[-1]
    accuracy = promised_accuracy(claimed)
    eps = epsilon(claimed)

    is_other = backend.arange(m, values)[:, None] != backend.arange(claimed.shape[-1], values)
    distances = xp.abs(claimed[..., :m, None] - claimed[..., None, :])
    gaps = xp.min(xp.where(is_other, distances, 1.0), axis=-1)
    errors = xp.abs(values - claimed[..., :m]) + moved_by(residuals, gaps)
    allowed = xp.maximum(accuracy * claimed, 100 * eps * xp.maximum(claimed[..., :1], 1.0))

    later = (claimed[..., :m] + errors)[..., k:] if k < m else errors[..., :0]
    if m < claimed.shape[-1]:
        later = xp.concat([later, claimed[..., m : m + 1] + drift], axis=-1)
    is_leading = later <= (claimed + allowed)[..., k - 1 : k]

    def of_kept(holds: Array) -> Array:
        return xp.all(holds[..., :k] | ~is_live[..., :k], axis=-1)

    is_steady = residuals <= accuracy
    if shrunken is not None:
        is_steady = residuals <= accuracy * shrunken.spreads
        is_steady = is_steady & shrunken.is_resolved & (shrunken.shifts <= accuracy / 2)
    return {
        DRIFT: drift[..., 0] < 100 * accuracy,
        "a set's variates are correlated": of_kept(defects <= accuracy),
        "a pair may be off": of_kept(is_steady),
        "a correlation may be off": of_kept(errors <= allowed[..., :m]),
        PERFECT: of_kept(shortfalls > 8 * errors + 64 * eps),
        "a later pair may be stronger": xp.all(is_leading, axis=-1) | ~is_live[..., k - 1],
    }


def passes_weyl_bound(shortfalls: Array, roundings: Array) -> Array:
    """Tell whether the correlations are accurate and clear of 1, without asking the data.

    No singular value moves by more than the norm of its matrix's error. In whatever order the sums
    were made, that norm is at most so many `roundings`, once the whitening has magnified them.
    """
    least = namespace(shortfalls).min(shortfalls, axis=-1)
    return is_within_promise(roundings) & (least > 1000 * roundings[..., 0] * epsilon(least))


def is_within_promise(roundings: Array) -> Array:
    return roundings[..., 0] * epsilon(roundings) < promised_accuracy(roundings)
