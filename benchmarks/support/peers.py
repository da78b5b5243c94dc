"""Peers that are a few lines in the backend's own library."""

from typing import Any

import numpy as np
import scipy.linalg


def by_hand(xp: Any, x: Any, k: int) -> tuple[Any, Any, Any]:
    """Centre, multiply, `eigh` and project: singular values, scores and axes."""
    z = x - x.mean(0)
    values, vectors = xp.linalg.eigh(z.T @ z)
    axes = xp.flip(vectors[:, -k:], (1,))
    return xp.flip(values[-k:], (0,)) ** 0.5, z @ axes, axes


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


def cca_by_hand(xp: Any, x: Any, y: Any, k: int) -> tuple[Any, Any, Any]:
    """Whiten by Cholesky's factors, and take an SVD: the correlations and both sets' variates."""
    x, y = x - x.mean(0), y - y.mean(0)
    lower_x, lower_y = xp.linalg.cholesky(x.T @ x), xp.linalg.cholesky(y.T @ y)
    whitened = xp.linalg.solve(lower_x, xp.linalg.solve(lower_y, y.T @ x).T)
    left, values, right = xp.linalg.svd(whitened, full_matrices=False)
    a, b = xp.linalg.solve(lower_x.T, left[:, :k]), xp.linalg.solve(lower_y.T, right[:k].T)
    return values[:k], x @ a, y @ b
