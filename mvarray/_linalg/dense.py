"""Dense eigensolvers for Z'Z and for symmetric matrices."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .._backend import Array, column_products, epsilon, library, namespace, surely, transpose, when
from . import graded
from .elementary import (
    diagonal,
    divide_where,
    nonzero,
    promised_accuracy,
    safe_sqrt,
    scaled_both_ways,
)

Rotated = Callable[[Array], Array]  # (ZV)'(ZV), for a given V


class Spectrum(NamedTuple):
    values: Array  # descending
    vectors: Array
    floor: Array  # one for each value, or one for all: at or below it, a value may be only rounding

    def with_own_floors(self) -> "Spectrum":
        return self._replace(
            floor=namespace(self.floor).broadcast_to(self.floor, self.values.shape)
        )

    @property
    def root(self) -> Array:
        """R with R'R equal to the matrix, less the rounding that would hide a lost rank."""
        values = namespace(self.values).where(self.values <= self.floor, 0.0, self.values)
        return safe_sqrt(values)[..., None] * transpose(self.vectors)

    @property
    def clearly_indefinite(self) -> Array:
        return self.values[..., -1] < -100 * self.floor[..., 0]


def svd_floor(values: Array) -> Array:
    """The floor of squared singular values that have an SVD's accuracy."""
    return (graded.ROUNDING * epsilon(values)) ** 2 * values[..., :1]


def eigh_floor(matrix: Array, norm: Array) -> Array:
    """The floor of the eigenvalues of a matrix with this norm."""
    return max(8.0, matrix.shape[-1] ** 0.5) * epsilon(matrix) * norm


def symmetric_spectrum(matrix: Array) -> Spectrum:
    xp = namespace(matrix)
    values, vectors = xp.linalg.eigh(matrix)
    norm = xp.maximum(values[..., -1:], -values[..., :1])
    return Spectrum(xp.flip(values, axis=-1), xp.flip(vectors, axis=-1), eigh_floor(matrix, norm))


def _norms(x: Array) -> Array:
    return safe_sqrt(column_products(x, x))


def root_spectrum(root: Array) -> Spectrum:
    """The spectrum of root'root, each value to the rounding of the columns that it is made of."""
    _, values, right = namespace(root).linalg.svd(root, full_matrices=False)
    svd, floor = graded.refined(root, _norms(root), None, values, transpose(right))
    return Spectrum(svd.values**2, svd.right, floor**2)


def nearly_diagonal_root(gram: Array) -> Array:
    """A root of a nearly diagonal cross-product, with its small values kept accurate.

    Scaled to a unit diagonal, the matrix is well enough conditioned for `eigh` to give one.
    """
    xp = namespace(gram)
    squares = diagonal(gram)
    least = epsilon(gram) * xp.max(squares, axis=-1, keepdims=True)
    norms = xp.sqrt(nonzero(xp.maximum(squares, least)))
    values, vectors = xp.linalg.eigh(scaled_both_ways(gram, 1 / norms))
    return safe_sqrt(values)[..., None] * transpose(vectors) * norms[..., None, :]


def too_coarse(gram: Array, spectrum: Spectrum, k: int, excess: Any = None) -> Array:
    """Whether rounding in a cross-product may have spoilt any of its first k eigenvalues.

    `eigh` errs by a few eps times the largest. Each entry's sum errs by a larger multiple of its
    own size, which reaches an eigenvalue through the variables that its vector is made of.
    """
    values = spectrum.values
    allowed = 2 * promised_accuracy(gram) / epsilon(gram)
    largest = values[..., :1] if excess is None else values[..., :1] + excess
    if library(gram).on_host:
        at_worst = largest * ((8 + 64) / allowed) > values[..., k - 1 : k]
        if surely(~at_worst):
            return at_worst
    own_size = (diagonal(gram)[..., None, :] @ spectrum.vectors[..., :k] ** 2)[..., 0, :]
    return largest / 8 + own_size > values[..., :k] * (allowed / 64)


def _second_pass(norms: Array, basis: Array, rotated_gram: Rotated) -> Array:
    """A root of Z'Z, good to the rounding of each column, from rough axes of its correlations.

    Rotated to those axes, Z has a nearly diagonal cross-product.
    """
    rotation = basis * divide_where(norms > 0, 1.0, norms)[..., None]
    return nearly_diagonal_root(rotated_gram(rotation)) @ (transpose(basis) * norms[..., None, :])


def correlation_root(gram: Array, rotated_gram: Rotated) -> Array:
    """R with R'R = gram = Z'Z, whose diagonal holds ones and zeros, to the accuracy of QR."""
    first = symmetric_spectrum(gram)
    norms = safe_sqrt(diagonal(gram))
    coarse = too_coarse(gram, first, gram.shape[-1])
    return when(coarse, lambda: _second_pass(norms, first.vectors, rotated_gram), first.root)


def _correlations(gram: Array) -> tuple[Array, Spectrum]:
    norms = safe_sqrt(diagonal(gram))
    return norms, symmetric_spectrum(scaled_both_ways(gram, divide_where(norms > 0, 1.0, norms)))


def refined_spectrum(gram: Array, rotated_gram: Rotated, k: int) -> Spectrum:
    """The spectrum of gram = Z'Z, with a second pass over Z if its first k values need one."""
    first = symmetric_spectrum(gram).with_own_floors()

    def refine() -> Spectrum:
        norms, correlations = _correlations(gram)
        return root_spectrum(_second_pass(norms, correlations.vectors, rotated_gram))

    return when(too_coarse(gram, first, k), refine, first)


def covariance_spectrum(matrix: Array, k: int) -> Spectrum:
    """With no data to go back to, the correlations still hold what small units hide from `eigh`."""
    xp = namespace(matrix)
    first = symmetric_spectrum(matrix).with_own_floors()
    uneven = graded.is_graded(safe_sqrt(diagonal(matrix)))
    wanted = xp.any(too_coarse(matrix, first, k), axis=-1, keepdims=True) & uneven

    def refine() -> Spectrum:
        norms, correlations = _correlations(matrix)
        second = root_spectrum(correlations.root * norms[..., None, :])
        better = wanted & ~(first.clearly_indefinite | correlations.clearly_indefinite)[..., None]
        picks = (better, better[..., None], better)
        return Spectrum(*map(xp.where, picks, second, first))

    return when(wanted, refine, first)


def thin_svd(x: Array) -> tuple[Array, Array, Array]:
    """U, the singular values and V, for an x that may be very wide.

    QR goes first, which is faster, and keeps long sides away from cuSOLVER's SVD.
    """
    xp = namespace(x)
    if x.shape[-2] >= x.shape[-1]:
        left, singular_values, right = xp.linalg.svd(x, full_matrices=False)
        return left, singular_values, transpose(right)
    q, r = xp.linalg.qr(transpose(x))
    inner, singular_values, left = xp.linalg.svd(r, full_matrices=False)
    return transpose(left), singular_values, q @ inner


def wide_svd(z: Array, k: int) -> tuple[Spectrum, Array]:
    """The spectrum of ZZ', and the first k axes of a wide Z."""
    xp = namespace(z)
    norms = _norms(z)
    order = xp.argsort(-norms, axis=-1)  # QR keeps small columns accurate if they come last
    z = namespace(z).take_along_axis(z, xp.broadcast_to(order[..., None, :], z.shape), axis=-1)
    svd, floor = graded.refined(z, xp.take_along_axis(norms, order, axis=-1), *thin_svd(z))
    axes = transpose(svd.right[..., :k])
    back = xp.broadcast_to(xp.argsort(order, axis=-1)[..., None, :], axes.shape)
    return Spectrum(svd.values**2, svd.left, floor**2), transpose(
        namespace(z).take_along_axis(axes, back, axis=-1)
    )


class Wide(NamedTuple):
    """A wide Z, as constants."""

    gram: Array  # ZZ'
    transposed_times: Callable[[Array], Array]
    whole: Callable[[], Array]
    excess: Array = None  # what adds to the largest eigenvalue in the rounding of `gram`


def wide_eigh(z: Wide, k: int) -> tuple[Spectrum, Callable[[], Array], Array]:
    """The spectrum of ZZ'; a function for the first k axes; and whether these are too coarse."""
    spectrum = symmetric_spectrum(z.gram)
    values = spectrum.values[..., :k]
    left = spectrum.vectors[..., :k] / nonzero(safe_sqrt(values))[..., None, :]
    # A null axis cannot be had from the rows at all.
    coarse = too_coarse(z.gram, spectrum, k, z.excess) | (values[..., -1:] <= 0)
    return spectrum, lambda: z.transposed_times(left), coarse
