"""QR and SVD of a whole batch at once, for a library whose own would loop over the members."""

import math
from typing import Any

from .operations import eye, namespace, zeros
from .types import Array

LARGEST_JACOBI = 32  # This is the longest side of cuSOLVER's batched SVD, and of an accurate one.


def is_large(x: Array) -> bool:
    """Tell whether a few launches for each column beat cuSOLVER calls for each member."""
    return bool(math.prod(x.shape[:-2]) > max(8, min(x.shape[-2:]) // 2))


def _reflect(v: Array, x: Array) -> None:
    x -= v[..., :, None] * (v[..., None, :] @ x)


def qr(x: Array, mode: str) -> Any:
    """Factor each matrix by Householder's reflections, one column at a time.

    Mode "r" gives R alone.
    """
    xp = namespace(x)
    *batch, m, n = x.shape
    r = xp.astype(x, x.dtype, copy=True)
    size = min(m, n)
    mirrors = []
    for j in range(size):
        largest = xp.max(xp.abs(r[..., j:, j]), axis=-1, keepdims=True)
        # Scaling keeps the squares from underflowing.
        v = r[..., j:, j] / (largest + (largest == 0))
        length = xp.sqrt(xp.sum(v * v, axis=-1, keepdims=True))
        v[..., :1] += xp.copysign(length, v[..., :1])
        mirrors.append(v / xp.sqrt(length * xp.abs(v[..., :1]) + (largest == 0)))
        _reflect(mirrors[-1], r[..., j:, j:])
    r = xp.triu(r[..., :size, :])
    if mode == "r":
        return r
    q = zeros((*batch, m, size), x)
    q[..., :size, :] = eye(size, x)
    for j in reversed(range(size)):
        _reflect(mirrors[j], q[..., j:, j:])
    return q, r


def svd(x: Array) -> tuple[Array, Array, Array]:
    """Give the thin SVD of a batch, which the library batches only up to `LARGEST_JACOBI`."""
    xp = namespace(x)
    flip = xp.matrix_transpose
    n = x.shape[-1]
    if x.shape[-2] < n:
        left, values, right = svd(flip(x))
        return flip(right), values, flip(left)
    q, r = qr(x, "reduced")
    if n <= LARGEST_JACOBI:
        left, values, right = xp.linalg.svd(r, full_matrices=False)
        return q @ left, values, right
    # [[0, R], [R', 0]] has the eigenvalues +-s and the eigenvectors (u, +-v). Near zero those
    # mix, which QR undoes at no cost to the residual.
    joint = zeros((*x.shape[:-2], 2 * n, 2 * n), x)
    joint[..., :n, n:] = r
    joint[..., n:, :n] = flip(r)
    values, vectors = (xp.flip(part[..., n:], axis=-1) for part in xp.linalg.eigh(joint))
    halves, lengths = qr(xp.stack([vectors[..., :n, :], vectors[..., n:, :]]), "reduced")
    left, right = xp.where(xp.linalg.diagonal(lengths)[..., None, :] < 0, -halves, halves)
    return q @ left, xp.maximum(values, 0.0), flip(right)
