"""Jacobi's eigenvalue and singular value methods, in the precision of their input.

cuSOLVER's batched routines are of this family, whose rounding is not LAPACK's. These are
textbook versions with cuSOLVER's default tolerance, not copies of its arithmetic.
"""

import numpy as np

_MOST_SWEEPS = 100


def _rounds(n):
    """Sets of disjoint pairs that hold every pair once, as in a round-robin tournament."""
    first, second = np.triu_indices(n, 1)
    return [(first[m], second[m]) for r in range(n) if (m := (first + second) % n == r).any()]


def _rotation(aii, ajj, aij):
    """The cosine and sine that annihilate aij, as (batch, 1, pairs)."""
    with np.errstate(all="ignore"):
        cotangent = (ajj - aii) / (2 * aij)
        tangent = np.copysign(1, cotangent) / (abs(cotangent) + np.hypot(1, cotangent))
    tangent = np.where(aij == 0, 0, tangent)[:, None, :]
    cosine = 1 / np.hypot(1, tangent)
    return cosine, tangent * cosine


def _turn(x, i, j, cosine, sine):
    left, right = x[..., i], x[..., j]
    x[..., i], x[..., j] = cosine * left - sine * right, sine * left + cosine * right


def _identities(a):
    return np.tile(np.eye(a.shape[-1], dtype=a.dtype), (len(a), 1, 1))


def eigh(a):
    """Ascending eigenvalues, and eigenvectors, of a batch of symmetric matrices."""
    a, vectors, n = a.copy(), _identities(a), a.shape[-1]
    goal = np.finfo(a.dtype).eps * np.linalg.norm(a.astype(float), axis=(1, 2))
    for _ in range(_MOST_SWEEPS):
        active = np.linalg.norm(a * (1 - np.eye(n)), axis=(1, 2)) > goal
        if not active.any():
            break
        for i, j in _rounds(n):
            rotation = _rotation(a[:, i, i], a[:, j, j], a[:, i, j] * active[:, None])
            for x in (a, a.mT, vectors):
                _turn(x, i, j, *rotation)
            a[:, i, j] = a[:, j, i] = a[:, i, j] * ~active[:, None]
    values = np.diagonal(a, 0, 1, 2)
    order = np.argsort(values)
    return np.take_along_axis(values, order, 1), np.take_along_axis(vectors, order[:, None], 2)


def svd(a):
    """The full U, the singular values and V of a batch, by rotating columns until orthogonal."""
    if a.shape[-2] < a.shape[-1]:
        return svd(a.mT)[::-1]
    a, right, eps = a.copy(), _identities(a), np.finfo(a.dtype).eps
    for _ in range(30):
        turned = False
        for i, j in _rounds(a.shape[-1]):
            u, v = a[..., i].astype(float), a[..., j].astype(float)  # squares may underflow
            uu, vv, uv = (u * u).sum(1), (v * v).sum(1), (u * v).sum(1)
            uv *= abs(uv) > eps * np.sqrt(uu * vv)
            turned |= uv.any()
            rotation = [part.astype(a.dtype) for part in _rotation(uu, vv, uv)]
            for x in (a, right):
                _turn(x, i, j, *rotation)
        if not turned:
            break
    values = np.linalg.norm(a.astype(float), axis=1)
    order = np.argsort(-values)
    a, right = (np.take_along_axis(x, order[:, None], 2) for x in (a, right))
    left, r = np.linalg.qr(a, mode="complete")
    left[..., : a.shape[-1]] *= np.where(np.diagonal(r, 0, 1, 2) < 0, -1, 1)[:, None]
    return left, np.take_along_axis(values, order, 1), right
