"""A set's whitening W, for which W'MW = I within its rank.

M = (1 - ridge) C + ridge I, where C is the set's correlation matrix.
"""

from typing import NamedTuple

from ... import _backend as backend
from ..._backend import Array, cast, epsilon, library, namespace, transpose
from ..dense import thin_svd, widened_spectrum
from ..elementary import count_true, diagonal, divide_where, for_each, safe_sqrt
from ..elimination import eliminated
from ..rounding import eigh_floor, own_variances, sum_floor, svd_rounding

DEFAULT_TOL = 2.0**-26


class Whitening(NamedTuple):
    matrix: Array  # W, with zeros in the columns that are not `kept`
    axes: Array  # orthonormal columns that span the same space, likewise
    kept: Array
    rank: Array
    whole: Array  # whether `tol` dropped nothing that is clearly more than rounding


def _inverse_root(values: Array, kept: Array, ridge: Array) -> Array:
    ridge = for_each(ridge, 1)
    return divide_where(kept, 1.0, safe_sqrt((1 - ridge) * values**2 + ridge))


def _within_rank(values: Array, axes: Array, noise: Array, ridge: Array, tol: float) -> Whitening:
    """Make a whitening from the set's singular values, each of which may hold this much `noise`."""
    xp = namespace(values)
    kept = values > xp.maximum(noise, tol * values[..., :1])
    whole = xp.all(kept | (values <= 20 * noise), axis=-1) | (ridge > 0)
    inverse_root = _inverse_root(values, kept, ridge)
    axes = axes * cast(kept, axes.dtype)[..., None, :]
    return Whitening(axes * inverse_root[..., None, :], axes, kept, count_true(kept), whole)


def _varying(rounding: Array) -> tuple[Array, Array]:
    """Mark the columns that vary by more than their rounding, and set that of others to 0."""
    return (rounding > 0) & (rounding < 1), namespace(rounding).where(rounding < 1, rounding, 0.0)


def from_root(root: Array, rounding: Array, ridge: Array, tol: float) -> tuple[Array, Whitening]:
    """Whiten by the SVD of R, where C = R'R.

    This also gives RW, more accurately than the product would.
    """
    xp = namespace(root)
    varies, rounding = _varying(rounding)
    left, values, axes = thin_svd(xp.where(varies[..., None, :], root, 0.0))
    noise = svd_rounding(root) * values[..., :1] + xp.sqrt(own_variances(rounding, axes))
    whitening = _within_rank(values, axes, noise, ridge, tol)
    # This is NaN if the SVD failed.
    shrunken = values * _inverse_root(values, whitening.kept, ridge)
    return left * shrunken[..., None, :], whitening


def from_matrix(matrix: Array, rounding: Array, ridge: Array, tol: float) -> Whitening:
    """Whiten by `eigh` of C, where there is no data to go back to."""
    xp = namespace(matrix)
    side = matrix.shape[-1]
    varies, rounding = _varying(rounding)
    matrix = xp.where(varies[..., None] & varies[..., None, :], matrix, 0.0)
    values, axes, floor = widened_spectrum(matrix)
    of_entries = xp.minimum(eigh_floor(matrix, values[..., :1]), sum_floor(side, matrix))
    noise = xp.sqrt(floor + of_entries + own_variances(rounding, axes))
    whitening = _within_rank(safe_sqrt(values), axes, noise, ridge, tol)
    # `eigh` errs by eps times the largest value, which a Newton step takes out of the small ones.
    w = whitening.matrix
    whitened = transpose(w) @ ((1 - ridge) * (matrix @ w) + ridge * w)
    return whitening._replace(matrix=1.5 * w - 0.5 * (w @ whitened))


def by_elimination(matrix: Array, ridge: Array) -> Whitening:
    """Whiten by block elimination, as Cholesky's factor would.

    Only constant columns are expected to lack rank.
    """
    xp = namespace(matrix)
    ridge = for_each(ridge, 2)
    varies = diagonal(matrix) > 0
    identity = backend.eye(matrix.shape[-1], matrix)
    axes = identity * cast(varies, matrix.dtype)[..., None]
    metric = (1 - ridge) * matrix + (identity - (1 - ridge) * axes)
    wide = backend.cast_floats((metric, axes), library(matrix).widest_float(matrix))
    pivots, w = backend.cast_floats(eliminated(*wide), matrix.dtype)
    # A lost pivot leaves a huge column, which the certificate sees.
    w = w / xp.sqrt(xp.maximum(pivots, epsilon(matrix)))[..., None, :]
    return Whitening(w, axes, varies, count_true(varies), xp.ones_like(varies[..., 0]))


def by_cholesky(matrix: Array) -> tuple[Array, Array]:
    """Give L and its inverse, where a matrix of full rank is L L'.

    The inverse whitens the variables in their order, each against those before it.
    """
    xp = namespace(matrix)
    factor = xp.linalg.cholesky(matrix)
    return factor, xp.linalg.inv(factor)
