"""Whether the fast solver's eigenpairs of Gower's matrix B keep the promise of accuracy.

One more product with B has measured each residual B v - l v, of length c. As in the certificate of
a PCA, that moves the eigenvalue by at most 2 c^2 / (gap + sqrt(gap^2 + 4 c^2)) (Li and Li, 2005),
and turns the axis by c / gap (Davis and Kahan, 1970). NaN fails every inequality.
"""

from typing import NamedTuple

from .. import _backend as backend
from .._backend import Array, namespace
from .._linalg.elementary import moved_by, promised_accuracy


class Evidence(NamedTuple):
    values: Array  # the k that are kept, and then lower bounds for any more
    quotients: Array  # (..., k): v'Bv
    residuals: Array  # (..., k): their lengths
    rounding: Array  # (..., 1): of a product with B, which no solver can beat


def is_accurate(evidence: Evidence) -> Array:
    values, quotients, residuals, rounding = evidence
    xp = namespace(values)
    k = residuals.shape[-1]
    kept = values[..., :k]
    is_other = backend.arange(k, values)[:, None] != backend.arange(values.shape[-1], values)
    distances = xp.abs(kept[..., None] - values[..., None, :])
    gaps = xp.min(xp.where(is_other, distances, xp.inf), axis=-1)
    errors = xp.abs(quotients - kept) + moved_by(residuals, gaps)
    accuracy = promised_accuracy(values)
    has_values = errors <= xp.maximum(2 * accuracy * xp.abs(kept), rounding)
    has_axes = residuals <= xp.maximum(max(1e-8, accuracy / 10) * xp.abs(kept), rounding)
    return xp.all(has_values & has_axes, axis=-1)
