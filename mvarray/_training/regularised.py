"""Rows centred, and the spectrum of their covariance matrix plus eps I."""

from typing import NamedTuple

from .. import _backend as backend
from .._backend import Array, column_sums, cross, detach, epsilon, namespace
from .._linalg.dense import widened_spectrum
from .._linalg.elementary import diagonal, safe_divisor
from .._linalg.rounding import own_variances

_ROUNDINGS = 4  # that an eigenvalue may hold


class Regularised(NamedTuple):
    """All in units of `unit`, in which no square overflows."""

    rows: Array  # centred
    unit: Array
    matrix: Array  # C + eps I


def regularised(x: Array, eps: float, axis: int | tuple[int, int]) -> Regularised:
    """The unit is the largest entry along `axis`: one for each column, or one for all."""
    xp = namespace(x)
    n, p = x.shape[-2:]
    rows = x - detach(x[..., :1, :])  # so that a constant column is exactly 0
    rows -= column_sums(rows, 1 / n)[..., None, :]
    size = xp.max(xp.abs(detach(rows)), axis=axis, keepdims=True)
    unit = xp.maximum(size, eps**0.5) if eps else safe_divisor(size)
    rows = rows / unit
    ridge = backend.eye(p, x) * (eps**0.5 / unit) ** 2
    return Regularised(rows, unit, cross(rows, rows) / (n - 1) + ridge)


def without_nan(matrix: Array) -> Array:
    """Clear NaN from a matrix for a decomposition, which might raise.

    The NaN in the rows still reaches the result.
    """
    return namespace(matrix).where(matrix == matrix, matrix, 0.0)


def whitening(matrix: Array) -> Array:
    """W with W'MW = I, for an M whose columns have their own units.

    An eigenvalue that rounding has hidden is raised to that rounding, so it never divides by 0.
    """
    xp = namespace(matrix)
    values, axes = xp.linalg.eigh(without_nan(matrix))
    values = xp.maximum(values, _ROUNDINGS * epsilon(matrix) * values[..., -1:])
    return axes / xp.sqrt(safe_divisor(values))[..., None, :]


def graded_spectrum(matrix: Array) -> tuple[Array, Array]:
    """The axes and the roots of the eigenvalues, raised likewise, where columns share a unit."""
    xp = namespace(matrix)
    matrix = without_nan(matrix)
    values, axes, floor = widened_spectrum(matrix)
    of_entries = _ROUNDINGS * epsilon(matrix) * own_variances(diagonal(matrix), axes)
    return axes, xp.sqrt(xp.maximum(values, xp.maximum(floor, of_entries)))
