"""QR and SVD of a whole batch at once, for a library whose own would loop over the members."""

from typing import Any

from .operations import eye, zeros
from .primitives import Array


def _reflect(v: Array, x: Array) -> None:
    x -= v[..., :, None] * (v[..., None, :] @ x)


def qr(xp: Any, x: Array, mode: str) -> Any:
    """By Householder's reflections I - v v', one column at a time. Mode "r" gives R alone."""
    *batch, m, n = x.shape
    r = x.copy()
    size = min(m, n)
    mirrors = []
    for j in range(size):
        largest = xp.max(xp.abs(r[..., j:, j]), axis=-1, keepdims=True)
        v = r[..., j:, j] / (largest + (largest == 0))  # so that no square underflows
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


def svd(xp: Any, x: Array, largest_side: int) -> tuple[Array, Array, Array]:
    """The thin SVD, where the library's is batched only up to `largest_side`."""
    flip = xp.matrix_transpose
    n = x.shape[-1]
    if x.shape[-2] < n:
        left, values, right = svd(xp, flip(x), largest_side)
        return flip(right), values, flip(left)
    q, r = qr(xp, x, "reduced")
    if n <= largest_side:
        left, values, right = xp.linalg.svd(r, full_matrices=False)
        return q @ left, values, right
    # [[0, R], [R', 0]] has the eigenvalues +-s and the eigenvectors (u, +-v). Near zero those
    # mix, which QR undoes at no cost to the residual.
    joint = zeros((*x.shape[:-2], 2 * n, 2 * n), x)
    joint[..., :n, n:] = r
    joint[..., n:, :n] = flip(r)
    values, vectors = (xp.flip(part[..., n:], axis=-1) for part in xp.linalg.eigh(joint))
    halves, lengths = qr(xp, xp.stack([vectors[..., :n, :], vectors[..., n:, :]]), "reduced")
    left, right = xp.where(xp.linalg.diagonal(lengths)[..., None, :] < 0, -halves, halves)
    return q @ left, xp.maximum(values, 0), flip(right)
