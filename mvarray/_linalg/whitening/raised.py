"""Whitenings that keep every direction, by raising each variance to at least its rounding."""

from typing import NamedTuple

from ... import _backend as backend
from ..._backend import Array, epsilon, library, namespace, transpose
from ..dense import widened_spectrum
from ..elementary import diagonal, reciprocal, safe_divisor, safe_sqrt, scaled_both_ways
from ..graded import least_positive
from ..rounding import own_variances, promised_accuracy

_ROUNDINGS = 4  # An eigenvalue may hold this many.


class InverseRoot(NamedTuple):
    matrix: Array  # (..., p, p)
    axes: Array  # (..., p, p): the eigenvectors of M
    deviations: Array  # (..., p): the roots of its eigenvalues


def along_axes(matrix: Array) -> Array:
    """Whiten onto the principal axes of a matrix (..., p, p) whose columns share one unit."""
    axes, deviations = _raised_spectrum(matrix)
    return axes / deviations


def inverse_root(matrix: Array) -> InverseRoot:
    """Give the symmetric whitening M^(-1/2), however much the columns differ in size."""
    xp = namespace(matrix)
    matrix = without_nan(matrix)
    variances = diagonal(matrix)
    error = float(xp.finfo(_widest(matrix)).eps) * xp.max(variances, axis=-1, keepdims=True)
    is_graded = 4 * error > promised_accuracy(matrix) * least_positive(variances)
    return library(matrix).control.branch(
        is_graded, lambda: _by_turning(matrix), lambda: _by_eigenvectors(matrix)
    )


def without_nan(matrix: Array) -> Array:
    """Clear NaN from a matrix for a decomposition, which might raise.

    The NaN in the rows still reaches the result.
    """
    return namespace(matrix).where(matrix == matrix, matrix, 0.0)


def _raised_spectrum(matrix: Array) -> tuple[Array, Array]:
    """Give the axes (..., p, p) and their deviations (..., 1, p), where each column has its unit.

    An eigenvalue that rounding has hidden is raised to that rounding, so none is 0.
    """
    xp = namespace(matrix)
    variances, axes = xp.linalg.eigh(without_nan(matrix))
    variances = xp.maximum(variances, _ROUNDINGS * epsilon(matrix) * variances[..., -1:])
    return axes, xp.sqrt(safe_divisor(variances))[..., None, :]


def _by_eigenvectors(matrix: Array) -> InverseRoot:
    """Take the root of each eigenvalue, where the columns are alike in size."""
    xp = namespace(matrix)
    values, axes, floor = widened_spectrum(matrix)
    of_entries = _ROUNDINGS * epsilon(matrix) * own_variances(diagonal(matrix), axes)
    deviations = xp.sqrt(xp.maximum(values, xp.maximum(floor, of_entries)))
    w = (axes * reciprocal(deviations)[..., None, :]) @ transpose(axes)
    return InverseRoot(w, axes, deviations)


def _by_turning(matrix: Array) -> InverseRoot:
    """Whiten the columns in their own units, where `eigh` would lose the small ones.

    That gives a root with R'R = M. If R = P S V', then W = inv(R) P V'. The turn P V' is orthogonal
    whatever its rounding, so the rows are white.
    """
    xp = namespace(matrix)
    sizes = safe_divisor(safe_sqrt(diagonal(matrix)))
    axes, deviations = _raised_spectrum(scaled_both_ways(matrix, 1 / sizes))
    root = backend.cast(transpose(axes * deviations * sizes[..., None]), _widest(matrix))
    order = xp.broadcast_to(xp.argsort(-sizes, axis=-1)[..., None, :], root.shape)
    # An SVD keeps small columns more accurate if they come last.
    left, values, right = xp.linalg.svd(xp.take_along_axis(root, order, axis=-1))
    right = xp.take_along_axis(right, xp.argsort(order, axis=-1), axis=-1)
    turn, values, right = backend.cast_floats((left @ right, values, right), matrix.dtype)
    least = xp.min(deviations[..., 0, :1] * sizes, axis=-1, keepdims=True)
    w = axes / deviations / sizes[..., None] @ turn
    return InverseRoot(w, transpose(right), xp.maximum(values, least))


def _widest(matrix: Array) -> object:
    return library(matrix).widest_float(matrix)
