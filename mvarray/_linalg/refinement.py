"""The fallback for a cross-product G = Z'Z: a second pass over Z, in G's rough axes.

Rotated to those axes, Z has a nearly diagonal cross-product. Each entry of that errs only relative
to its own row and column, which leaves small eigenvalues as accurate as large ones (Demmel and
Veselic, 1992). It needs only sums over rows, so it serves chunked and sharded data too.
"""

from collections.abc import Callable

from .. import _backend as backend
from .._backend import Array, compiled, namespace, transpose
from . import graded
from .dense import (
    Spectrum,
    nearly_diagonal_root,
    root_spectrum,
    symmetric_spectrum,
    widened_spectrum,
)
from .elementary import diagonal, reciprocal, safe_sqrt, scaled_both_ways
from .rounding import eigh_floor, is_clearly_indefinite, own_variances, promised_accuracy, sum_floor

Rotated = Callable[[Array], Array]  # It gives (ZV)'(ZV) for a V.


def _correlations(gram: Array) -> tuple[Array, Spectrum]:
    norms = safe_sqrt(diagonal(gram))
    return norms, symmetric_spectrum(scaled_both_ways(gram, reciprocal(norms)))


def accurate_root(gram: Array, rotated_gram: Rotated) -> Array:
    """Give a root of gram = Z'Z that is good to the rounding of each column of Z."""
    rotation, inverse = _rough_rotation(gram)
    return _turned_back(rotated_gram(rotation), inverse)


@compiled
def _rough_rotation(gram: Array) -> tuple[Array, Array]:
    """Give the matrix that turns Z to the rough axes of its correlations, and its inverse."""
    norms, (_, basis, _) = _correlations(gram)
    # The axes are orthogonal only to some eps, which would mix each column into the others.
    # A Newton step makes their transpose their inverse.
    inverse = transpose(basis)
    inverse = inverse + (backend.eye(basis.shape[-1], basis) - inverse @ basis) @ inverse
    return basis * reciprocal(norms)[..., None], inverse * norms[..., None, :]


@compiled
def _turned_back(rotated_gram: Array, inverse: Array) -> Array:
    return nearly_diagonal_root(rotated_gram) @ inverse


def covariance_spectrum(matrix: Array, k: int) -> tuple[Spectrum, Array]:
    """Give the spectrum of a given covariance matrix, and whether that is clearly indefinite.

    With no data to go back to, the correlations still hold what small units hide from `eigh`.
    """
    xp = namespace(matrix)
    side = matrix.shape[-1]
    values, vectors, solver_floor = widened_spectrum(matrix)
    indefinite = is_clearly_indefinite(matrix, values)
    of_columns = own_variances(diagonal(matrix), vectors)
    of_entries = xp.minimum(
        eigh_floor(matrix, xp.minimum(values[..., :1], of_columns * side)),
        sum_floor(side, matrix) * of_columns,
    )
    first = Spectrum(values, vectors, solver_floor + of_entries)
    is_graded = graded.is_graded(safe_sqrt(diagonal(matrix)))[..., 0]
    is_fine = solver_floor < promised_accuracy(matrix) * values[..., k - 1 : k]
    wanted = is_graded & ~is_fine[..., 0] & ~indefinite

    def from_correlations() -> Spectrum:
        norms, correlations = _correlations(matrix)
        second = root_spectrum(correlations.root * norms[..., None, :])
        better = (wanted & ~is_clearly_indefinite(matrix, correlations.values))[..., None]
        return Spectrum(*map(xp.where, (better, better[..., None], better), second, first))

    return backend.when(wanted, from_correlations, first), indefinite
