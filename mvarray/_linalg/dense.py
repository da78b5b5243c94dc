"""Dense eigensolvers for Z'Z and for symmetric matrices."""

from collections.abc import Callable
from typing import NamedTuple

from .._backend import Array, epsilon, library, namespace, surely, transpose, when
from .elementary import at_least, diagonal, nonzero, promised_accuracy, safe_sqrt, scaled_both_ways


class Spectrum(NamedTuple):
    values: Array  # descending
    vectors: Array
    floor: Array  # (..., 1): a value at or below this cannot be told from zero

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
    return (50 * epsilon(values)) ** 2 * values[..., :1]


def symmetric_spectrum(matrix: Array) -> Spectrum:
    xp = namespace(matrix)
    values, vectors = xp.linalg.eigh(matrix)
    norm = xp.maximum(values[..., -1:], -values[..., :1])
    floor = max(8.0, matrix.shape[-1] ** 0.5) * epsilon(matrix) * norm
    return Spectrum(xp.flip(values, axis=-1), xp.flip(vectors, axis=-1), floor)


def root_spectrum(root: Array) -> Spectrum:
    """The spectrum of root'root, from the SVD of the root."""
    _, singular_values, right = namespace(root).linalg.svd(root, full_matrices=False)
    values = singular_values**2
    return Spectrum(values, transpose(right), svd_floor(values))


def graded_spectrum(gram: Array) -> Spectrum:
    """The spectrum of a nearly diagonal cross-product, with its small values kept accurate.

    Scaled to a unit diagonal, the matrix is well enough conditioned for `eigh` to give a root.
    """
    xp = namespace(gram)
    squares = diagonal(gram)
    least = epsilon(gram) * xp.max(squares, axis=-1, keepdims=True)
    norms = xp.sqrt(nonzero(xp.maximum(squares, least)))
    values, vectors = xp.linalg.eigh(scaled_both_ways(gram, 1 / norms))
    return root_spectrum(safe_sqrt(values)[..., None] * transpose(vectors) * norms[..., None, :])


def _too_coarse(gram: Array, spectrum: Spectrum, k: int) -> Array:
    """Whether rounding in a cross-product may have spoilt any of its first k eigenvalues.

    `eigh` errs by a few eps times the largest. Each entry's sum errs by a larger multiple of its
    own size, which reaches an eigenvalue through the variables that its vector is made of.
    """
    values, allowed = spectrum.values, 2 * promised_accuracy(gram) / epsilon(gram)
    if library(gram).on_host:
        at_worst = values[..., :1] * ((8 + 64) / allowed) > values[..., k - 1 : k]
        if surely(~at_worst):
            return at_worst
    own_size = (diagonal(gram)[..., None, :] @ spectrum.vectors[..., :k] ** 2)[..., 0, :]
    return values[..., :1] / 8 + own_size > values[..., :k] * (allowed / 64)


def refined_spectrum(gram: Array, rotated_gram: Callable[[Array], Array], k: int) -> Spectrum:
    """The spectrum of gram = Z'Z, refined by (ZV)'(ZV) if its first k values need it."""
    first = symmetric_spectrum(gram)

    def refine() -> Spectrum:
        second = graded_spectrum(rotated_gram(first.vectors))
        return second._replace(vectors=first.vectors @ second.vectors)

    return when(_too_coarse(gram, first, k), refine, first)


def thin_svd(x: Array, k: int | None = None) -> tuple[Array, Array, Array]:
    """U, the singular values and the first k columns of V, for an x that may be very wide.

    QR goes first, which is faster, and keeps long sides away from cuSOLVER's SVD.
    """
    xp = namespace(x)
    if x.shape[-2] >= x.shape[-1]:
        left, singular_values, right = xp.linalg.svd(x, full_matrices=False)
        return left, singular_values, transpose(right)[..., :k]
    q, r = xp.linalg.qr(transpose(x))
    inner, singular_values, left = xp.linalg.svd(r, full_matrices=False)
    return transpose(left), singular_values, q @ inner[..., :k]


def wide_svd(z: Array, k: int) -> tuple[Spectrum, Array]:
    """The spectrum of ZZ', and the first k axes of a wide Z."""
    left, singular_values, axes = thin_svd(z, k)
    values = singular_values**2
    return Spectrum(values, left, svd_floor(values)), axes


def wide_eigh(
    gram: Array, z_times: Callable[[Array], Array], whole: Callable[[], Array], k: int
) -> tuple[Spectrum, Array]:
    """The same from gram = ZZ' and products with Z', or by `wide_svd` if that is too coarse."""
    spectrum = symmetric_spectrum(gram)
    values = spectrum.values[..., :k]
    left = spectrum.vectors[..., :k] / safe_sqrt(nonzero(at_least(values, 0.0)))[..., None, :]
    # A null axis cannot be had from the rows at all.
    needed = _too_coarse(gram, spectrum, k) | (values[..., -1:] <= 0)
    return library(gram).branch(
        needed, lambda: wide_svd(whole(), k), lambda: (spectrum, z_times(left))
    )
