"""Peers that are a few lines in the backend's own library."""

from typing import Any


def by_hand(xp: Any, x: Any, k: int) -> tuple[Any, Any, Any]:
    """Centre, multiply, `eigh` and project: singular values, scores and axes."""
    z = x - x.mean(0)
    values, vectors = xp.linalg.eigh(z.T @ z)
    axes = xp.flip(vectors[:, -k:], (1,))
    return xp.flip(values[-k:], (0,)) ** 0.5, z @ axes, axes


def centred_svd(xp: Any, x: Any) -> tuple[Any, Any, Any]:
    u, s, vt = xp.linalg.svd(x - x.mean(axis=-2, keepdims=True), full_matrices=False)
    return s, u * s[..., None, :], vt
