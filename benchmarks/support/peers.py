"""Peers that are a few lines in the backend's own library."""

from typing import Any

import numpy as np
import scipy.linalg


def centred_svd(xp: Any, x: Any) -> tuple[Any, Any, Any]:
    u, s, vt = xp.linalg.svd(x - x.mean(axis=-2, keepdims=True), full_matrices=False)
    return s, u * s[..., None, :], vt


def genotypes_by_hand(x: np.ndarray, k: int, scale: bool) -> tuple[Any, Any, Any]:
    """In float32, with only the leading pairs of the rows' cross-product."""
    z = x.astype("float32")
    z -= z.mean(axis=0)
    if scale:
        deviations = np.sqrt(np.einsum("ij,ij->j", z, z) / (len(z) - 1))
        z /= np.where(deviations > 0, deviations, 1)
    values, left = scipy.linalg.eigh(z @ z.T, subset_by_index=(len(z) - k, len(z) - 1))
    values, left = np.sqrt(values[::-1]), left[:, ::-1]
    return values, left * values, z.T @ left / values
