"""The careful route for a cross-product G = Z'Z: a second pass over Z, in G's rough axes.

Rotated to those axes, Z has a nearly diagonal cross-product. Each entry of that errs only relative
to its own row and column, which leaves small eigenvalues as accurate as large ones (Demmel and
Veselic, 1992). It needs only sums over rows, so it serves chunked and sharded data too.
"""

from collections.abc import Callable
from typing import TypeVar

from .. import _backend as backend
from .. import _costs as costs
from .._backend import Array, column_products, epsilon, library, namespace, transpose
from . import cross_product, graded
from .cross_product import Product
from .dense import (
    Spectrum,
    eigh_floor,
    is_clearly_indefinite,
    nearly_diagonal_root,
    root_spectrum,
    symmetric_spectrum,
)
from .elementary import (
    diagonal,
    promised_accuracy,
    reciprocal,
    safe_divisor,
    safe_sqrt,
    scaled_both_ways,
)
from .guard import ALWAYS, Guard

T = TypeVar("T")
Rotated = Callable[[Array], Array]  # (ZV)'(ZV), for a given V
RotatedWithImage = Callable[[Array], tuple[Array, Array]]  # that, and Z'ZV


def _correlations(gram: Array) -> tuple[Array, Spectrum]:
    norms = safe_sqrt(diagonal(gram))
    return norms, symmetric_spectrum(scaled_both_ways(gram, reciprocal(norms)))


def accurate_root(norms: Array, basis: Array, rotated_gram: Rotated) -> Array:
    """A root of Z'Z, good to the rounding of each column, from rough axes of its correlations."""
    rotation = basis * reciprocal(norms)[..., None]
    # The axes are orthogonal only to some eps, which would mix each column into the others.
    # A Newton step makes their transpose their inverse.
    inverse = transpose(basis)
    inverse = inverse + (backend.eye(basis.shape[-1], basis) - inverse @ basis) @ inverse
    return nearly_diagonal_root(rotated_gram(rotation)) @ (inverse * norms[..., None, :])


def whole_spectrum(gram: Array, rotated_gram: Rotated) -> Spectrum:
    """Every eigenpair of gram = Z'Z, to the accuracy of an SVD of Z."""
    norms, correlations = _correlations(gram)
    return root_spectrum(accurate_root(norms, correlations.vectors, rotated_gram))


def leading_or_else(
    product: Product,
    rotated: RotatedWithImage,
    otherwise: Callable[[], T],
    finish: Callable[[Spectrum], T],
) -> T:
    """`finish` of the kept pairs refined by a narrow pass, if that pays and proves enough."""
    side = product.matrix.shape[-1]
    width = product.k + cross_product.spare_count(product.k)
    if side < max(2 * width, costs.PARTIAL_REFINEMENT_LEAST_SIDE):
        return otherwise()
    product = cross_product.with_solver_rounding(product)
    matrix, (values, vectors, floor), k, *_ = product
    xp = namespace(matrix)

    # A Ritz vector errs by its residual over the gap to the values outside the basis, and its
    # value by the square of that (Parlett, The Symmetric Eigenvalue Problem, 11.7).
    bias = cross_product.worst_bias(matrix, vectors[..., width:])
    outside = xp.max(values[..., width:] + floor[..., width:] + bias, axis=-1, keepdims=True)
    largest_turn = promised_accuracy(matrix) ** 0.75
    smallest = (epsilon(matrix) / promised_accuracy(matrix)) ** 2 * values[..., :1]
    is_hopeful = (values[..., k - 1 : k] > xp.maximum(outside, smallest))[..., 0]
    if ALWAYS.refutes(is_hopeful):
        return otherwise()

    basis = vectors[..., :width]
    small, image = rotated(basis)
    _, roots, turn = xp.linalg.svd(nearly_diagonal_root(small), full_matrices=False)
    residuals = (image - basis @ small) @ transpose(turn[..., :k, :])
    residuals = residuals / safe_divisor(
        values[..., None, k - 1 : k]
    )  # so that no square underflows
    lengths = xp.sqrt(column_products(residuals, residuals)) * values[..., k - 1 : k]
    is_enough = xp.all(lengths < largest_turn * (roots[..., :k] ** 2 - outside), axis=-1)
    later = cross_product.with_floors_of_sums(product).noise_floor[..., k:]
    refined = Spectrum(
        xp.concat([roots**2, values[..., width:]], axis=-1),
        xp.concat([basis @ transpose(turn), vectors[..., width:]], axis=-1),
        xp.concat([xp.zeros_like(floor[..., :k]), later], axis=-1),
    )
    return library(matrix).branch(~(is_hopeful & is_enough), otherwise, lambda: finish(refined))


def covariance_spectrum(guard: Guard, matrix: Array, k: int) -> tuple[Spectrum, Array]:
    """The spectrum of a given covariance matrix, and whether that is clearly indefinite.

    With no data to go back to, the correlations still hold what small units hide from `eigh`.
    """
    xp = namespace(matrix)
    side = matrix.shape[-1]
    product = cross_product.with_solver_rounding(cross_product.decomposed(matrix, k, terms=0))
    values, vectors, _ = product.spectrum
    indefinite = is_clearly_indefinite(matrix, values)
    own = cross_product.own_variances(matrix, vectors)
    of_entries = xp.minimum(eigh_floor(matrix, values[..., :1]), eigh_floor(matrix, own * side))
    floor = product.spectrum.noise_floor + of_entries
    first = Spectrum(values, vectors, floor)
    is_graded = graded.is_graded(safe_sqrt(diagonal(matrix)))[..., 0]
    is_fine = product.solver_error < promised_accuracy(matrix) * values[..., k - 1 : k]
    wanted = is_graded & ~is_fine[..., 0] & ~indefinite

    def from_correlations() -> Spectrum:
        norms, correlations = _correlations(matrix)
        second = root_spectrum(correlations.root * norms[..., None, :])
        better = (wanted & ~is_clearly_indefinite(matrix, correlations.values))[..., None]
        return Spectrum(*map(xp.where, (better, better[..., None], better), second, first))

    return guard.unless(~wanted, from_correlations, first), indefinite
