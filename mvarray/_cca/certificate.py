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

from .. import _backend as backend
from .._backend import Array, epsilon, namespace
from .._linalg.elementary import moved_by, promised_accuracy


class Evidence(NamedTuple):
    claimed: Array  # all the values, descending
    values: Array  # (..., m): a'Cxy b, for a and b scaled to a'Ma = b'Mb = 1
    residuals: Array  # (..., m): their lengths
    shortfalls: Array  # (..., m): 1 less each correlation
    defects: Array  # (..., k): the largest entry in each column of a'Ma - I and b'Mb - I
    is_live: Array  # (..., m): within both ranks
    drift: Array  # (..., 1)
    weakness: Array  # (..., 1): the variance that counts as none, over the least that was counted


def inequalities(evidence: Evidence) -> dict[str, Array]:
    """Whether each holds, under the words for its failure."""
    claimed, values, residuals, shortfalls, defects, is_live, drift, weakness = evidence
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

    return {
        "a set may have lost rank": weakness[..., 0] < 0.5,
        "the pairs that were not measured may be off": drift[..., 0] < 100 * accuracy,
        "a set's variates are correlated": of_kept(defects <= accuracy),
        "a pair may be off": of_kept(residuals <= accuracy),
        "a correlation may be off": of_kept(errors <= allowed[..., :m]),
        "a correlation may be 1": of_kept(shortfalls > 8 * errors + 64 * eps),
        "a later pair may be stronger": xp.all(is_leading, axis=-1) | ~is_live[..., k - 1],
    }


def passes_weyl_bound(shortfalls: Array, roundings: Array, weakness: Array) -> Array:
    """Whether the correlations are accurate and clear of 1, without asking the data.

    No singular value moves by more than the norm of its matrix's error. In whatever order the sums
    were made, that norm is at most so many `roundings`, once the whitening has magnified them.
    """
    xp = namespace(shortfalls)
    error = roundings * epsilon(shortfalls)
    is_clear = xp.min(shortfalls, axis=-1, keepdims=True) > 1000 * error
    return ((error < promised_accuracy(shortfalls)) & is_clear & (weakness < 0.5))[..., 0]
