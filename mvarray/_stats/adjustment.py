"""P-values adjusted for the number of tests, as by R's `p.adjust`."""

from .._backend import Array, cast, namespace
from .._linalg.elementary import at_most


def adjusted(pvalues: Array, method: str) -> Array:
    """Adjust p-values along the last axis.

    The method is "holm" (1979), "fdr" (Benjamini and Hochberg, 1995) or "bonferroni".
    """
    xp = namespace(pvalues)
    m = pvalues.shape[-1]
    if method == "bonferroni":
        return at_most(pvalues * m, 1.0)
    # Entry [i, j] says whether p_j >= p_i.
    is_at_least = pvalues[..., None, :] >= pvalues[..., :, None]
    is_at_most = pvalues[..., None, :] <= pvalues[..., :, None]
    if method == "holm":
        adjusted = pvalues * xp.sum(cast(is_at_least, pvalues.dtype), axis=-1)
        return at_most(xp.max(xp.where(is_at_most, adjusted[..., None, :], 0.0), axis=-1), 1.0)
    adjusted = pvalues * m / xp.sum(cast(is_at_most, pvalues.dtype), axis=-1)
    return xp.min(xp.where(is_at_least, adjusted[..., None, :], 1.0), axis=-1)
