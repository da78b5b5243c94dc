"""The fast solver: the textbook, on one cross-product. The driver measures what it finds."""

from typing import NamedTuple

from ..._backend import Array, beside, epsilon, library, namespace, placed, transpose
from ..._linalg.dense import quick_svd
from ..._linalg.rounding import promised_accuracy
from ..._linalg.whitening.within_rank import Whitening, by_elimination
from ..canonical import CCASettings, Pairs, of_singular_vectors
from ..joint import Joint
from ..ridges import is_given


class Claim(NamedTuple):
    pairs: Pairs
    weakness: Array  # (..., 1): the variance that counts as none, over the least that a set has
    magnification: Array  # (..., 1): what the whitening makes of an error of 1 in every entry


def by_whitening(joint: Joint, settings: CCASettings) -> Claim:
    """Whiten each set, and take the SVD of what then relates them."""
    return placed(_by_whitening(joint.z.gram, joint.rounding, settings), joint.z.like)


@beside
def _by_whitening(gram: Array, rounding: Array, settings: CCASettings) -> Claim:
    p, _, ridge, tol = settings
    after = library(gram).control.after
    x = _whitened(gram[..., :p, :p], rounding[..., :p], ridge[0], tol)
    y = _whitened(after(x.whitening.matrix, gram[..., p:, p:]), rounding[..., p:], ridge[1], tol)
    whitened = transpose(x.whitening.matrix) @ gram[..., :p, p:] @ y.whitening.matrix
    left, values, right = quick_svd(after(y.weakness, whitened))
    pairs = of_singular_vectors(x.whitening, y.whitening, values, left, right)
    weakness = namespace(gram).maximum(x.weakness, y.weakness)
    return Claim(pairs, weakness, x.magnification + y.magnification)


class _Whitened(NamedTuple):
    whitening: Whitening
    weakness: Array
    magnification: Array


def _norm(matrix: Array) -> Array:
    """Give the largest row sum (..., 1), which no eigenvalue exceeds."""
    xp = namespace(matrix)
    return xp.max(xp.sum(xp.abs(matrix), axis=-1), axis=-1, keepdims=True)


def _whitened(matrix: Array, rounding: Array, ridge: Array, tol: float) -> _Whitened:
    whitening = by_elimination(matrix, 0.0)
    inverse_norm = _norm(transpose(whitening.matrix) @ whitening.matrix)
    floor = namespace(matrix).max(rounding, axis=-1, keepdims=True) + tol**2 * _norm(matrix)
    # A ridge hides a weak direction from the probes, but not from the pairs that are not measured.
    floor = floor + epsilon(matrix) * (
        1 / (400 * promised_accuracy(matrix)) if is_given(ridge) else 8
    )
    if is_given(ridge):
        whitening = by_elimination(library(matrix).control.after(inverse_norm, matrix), ridge)
    return _Whitened(whitening, floor * inverse_norm, matrix.shape[-1] * inverse_norm)
