"""Spectra of symmetric matrices, and of cross-products from their roots."""

from typing import NamedTuple

from .. import _backend as backend
from .._backend import Array, column_products, epsilon, library, namespace, transpose, zeros
from . import graded
from .elementary import (
    diagonal,
    safe_divisor,
    safe_sqrt,
    scaled_both_ways,
)
from .rounding import eigh_floor, product_rounding

_LEAST_SQUARED = 128  # With fewer columns, an SVD costs little anyway.
# Some libraries' QR adds up a column in one running sum, which drifts over more rows.
_LONGEST_QR = 512


class Spectrum(NamedTuple):
    values: Array  # descending
    vectors: Array
    noise_floor: Array  # for each value, or for all: up to this, a value may be only rounding

    def first(self, count: int) -> "Spectrum":
        return Spectrum(
            self.values[..., :count], self.vectors[..., :count], self.noise_floor[..., :1]
        )

    def after(self, count: int) -> "Spectrum":
        return Spectrum(
            self.values[..., count:], self.vectors[..., count:], self.noise_floor[..., :1]
        )

    @property
    def root(self) -> Array:
        """R with R'R equal to the matrix, less the rounding that would hide a lost rank."""
        values = namespace(self.values).where(self.values <= self.noise_floor, 0.0, self.values)
        return safe_sqrt(values)[..., None] * transpose(self.vectors)


def symmetric_spectrum(matrix: Array) -> Spectrum:
    xp = namespace(matrix)
    values, vectors = xp.linalg.eigh(matrix)
    norm = xp.maximum(values[..., -1:], -values[..., :1])
    return Spectrum(xp.flip(values, axis=-1), xp.flip(vectors, axis=-1), eigh_floor(matrix, norm))


def widened_spectrum(matrix: Array) -> Spectrum:
    """Find the spectrum in float64 if the library has it.

    `eigh` errs by eps times the largest value.
    """
    wide = backend.cast(matrix, library(matrix).widest_float(matrix))
    return Spectrum(*(backend.cast(part, matrix.dtype) for part in symmetric_spectrum(wide)))


def _norms(x: Array) -> Array:
    return safe_sqrt(column_products(x, x))


def root_spectrum(root: Array) -> Spectrum:
    """Give the spectrum of root'root, each value to the rounding of its own columns."""
    _, values, right = namespace(root).linalg.svd(root, full_matrices=False)
    svd, floor = graded.refined(root, _norms(root), None, values, transpose(right))
    return Spectrum(svd.values**2, svd.right, floor**2)


def nearly_diagonal_root(gram: Array) -> Array:
    """Give a root of a nearly diagonal cross-product, with its small values kept accurate.

    Scaled to a unit diagonal, the matrix is well enough conditioned for `eigh` to give one.
    """
    xp = namespace(gram)
    squares = diagonal(gram)
    least = epsilon(gram) * xp.max(squares, axis=-1, keepdims=True)
    norms = xp.sqrt(safe_divisor(xp.maximum(squares, least)))
    values, vectors = xp.linalg.eigh(scaled_both_ways(gram, 1 / norms))
    return safe_sqrt(values)[..., None] * transpose(vectors) * norms[..., None, :]


def _in_groups(x: Array) -> Array | None:
    """Cut a long matrix into (..., groups, rows, columns), filled up with zeros.

    A short one gives None.
    """
    *batch, n, p = x.shape
    groups = n // max(_LONGEST_QR, 8 * p)
    if groups < 2:
        return None
    xp = namespace(x)
    if n % groups:
        x = xp.concat([x, zeros((*batch, -n % groups, p), x)], axis=-2)
    return xp.reshape(x, (*batch, groups, x.shape[-2] // groups, p))


def _stacked(groups: Array) -> Array:
    *batch, count, rows, p = groups.shape
    return namespace(groups).reshape(groups, (*batch, count * rows, p))


def triangular_factor(x: Array) -> Array:
    """Give R of x = QR. A long x goes by groups of rows (TSQR: Demmel et al., 2012)."""
    shards = library(x).passes.shards(x)  # Only the small factors of the shards travel.
    return _by_groups(x if shards is None else _stacked(_by_groups(shards)))


def _by_groups(x: Array) -> Array:
    groups = _in_groups(x)
    if groups is None:
        return library(x).products.triangular_factor(x)
    return _by_groups(_stacked(library(x).products.triangular_factor(groups)))


def thin_qr(x: Array) -> tuple[Array, Array]:
    """Give Q and R, by groups of rows as `triangular_factor` is."""
    xp = namespace(x)
    groups = _in_groups(x)
    each_q, each_r = xp.linalg.qr(x if groups is None else groups)
    each_r = library(x).control.after(each_q, each_r)  # LAPACK forms Q by a second call, after R.
    if groups is None:
        return each_q, each_r
    q, r = thin_qr(_stacked(each_r))
    return _stacked(each_q @ xp.reshape(q, each_r.shape))[..., : x.shape[-2], :], r


def thin_svd(x: Array) -> tuple[Array, Array, Array]:
    """Give U, the singular values and V, for an x of any shape.

    A long side goes through QR first, which is faster, and keeps it away from cuSOLVER's SVD.
    """
    rows, columns = x.shape[-2:]
    if rows < columns:
        right, singular_values, left = thin_svd(transpose(x))
        return left, singular_values, right
    q, r = thin_qr(x) if rows > max(32, 3 * columns) else (None, x)
    left, singular_values, right = namespace(x).linalg.svd(r, full_matrices=False)
    return left if q is None else q @ left, singular_values, transpose(right)


def quick_svd(x: Array) -> tuple[Array, Array, Array]:
    """Do `thin_svd` in half the time, by `eigh` of x'x, where a wider type has digits to spare."""
    rows, columns = x.shape[-2:]
    if rows < columns:
        right, singular_values, left = quick_svd(transpose(x))
        return left, singular_values, right
    wide = backend.cast(x, library(x).widest_float(x))
    if wide.dtype == x.dtype or columns < _LEAST_SQUARED:
        return thin_svd(x)
    squares, right, _ = symmetric_spectrum(transpose(wide) @ wide)
    values = safe_sqrt(squares)
    left = wide @ (right / safe_divisor(values)[..., None, :])
    return backend.cast_floats((left, values, right), x.dtype)


def orthonormal_basis(x: Array) -> tuple[Array, Array]:
    """Give an orthonormal basis for a long x (..., p, m), and x's least singular value (..., 1).

    `eigh` of x'x is several times quicker than QR. It squares x's condition, so it is used only
    where a wider type is seen to have the digits for that.
    """
    xp = namespace(x)
    wide = backend.cast(x, library(x).widest_float(x))
    if wide.dtype != x.dtype and backend.sight(x) >= backend.Sight.AFTER_A_WAIT:
        squares, right, floor = symmetric_spectrum(transpose(wide) @ wide)
        if backend.known_true(floor < product_rounding(x) * squares):
            values = xp.sqrt(squares)
            basis = wide @ (right / values[..., None, :])
            return backend.cast_floats((basis, values[..., -1:]), x.dtype)
    basis, factor = thin_qr(x)
    least = xp.linalg.svdvals(factor)[..., -1:]
    return library(x).control.after(least, basis), least


def wide_svd(z: Array, k: int) -> tuple[Spectrum, Array]:
    """Give the spectrum of ZZ', and the first k axes of a wide Z."""
    xp = namespace(z)
    norms = _norms(z)
    order = xp.argsort(-norms, axis=-1)  # QR keeps small columns accurate if they come last.
    z = xp.take_along_axis(z, xp.broadcast_to(order[..., None, :], z.shape), axis=-1)
    q, r = thin_qr(transpose(z))
    inner, values, left = xp.linalg.svd(r, full_matrices=False)
    norms = xp.take_along_axis(norms, order, axis=-1)
    svd, floor = graded.refined(z, norms, transpose(left), values, q @ inner)
    axes = transpose(svd.right[..., :k])
    back = xp.broadcast_to(xp.argsort(order, axis=-1)[..., None, :], axes.shape)
    axes = transpose(xp.take_along_axis(axes, back, axis=-1))
    return Spectrum(svd.values**2, svd.left, floor**2), axes
