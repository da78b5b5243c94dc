"""The leading eigenpairs of data or of a matrix, by any solver, with their derivatives."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from .._backend import Array, detach, is_differentiated, transpose
from . import dense, krylov
from .dense import Spectrum
from .eigen_derivative import (
    Factors,
    Solver,
    by_eigenvectors,
    by_iteration,
    by_left_vectors,
    differentiable_eigenpairs,
)
from .elementary import all_finite, count_true, safe_sqrt
from .table import Standardised


class Eigenpairs(NamedTuple):
    values: Array  # (..., k), descending
    vectors: Array  # (..., size, k)
    known: Spectrum  # with all the values that the solver found, as constants
    converged: Array
    images: Array = None  # Z vectors, as constants, if the solver came by them anyway

    @property
    def rank(self) -> Array:
        return count_true(self.known.values > self.floor)

    @property
    def floor(self) -> Array:
        return self.known.floor


def _leading(spectrum: Spectrum, k: int, factors: Factors | None, solver: Solver) -> Eigenpairs:
    values, vectors = spectrum.values[..., :k], spectrum.vectors[..., :k]
    # JAX's solvers fail by returning NaN.
    converged = all_finite(spectrum.values, 1)
    if factors is not None:
        rest = Spectrum(spectrum.values[..., k:], spectrum.vectors[..., k:], spectrum.floor)
        values, vectors = differentiable_eigenpairs(values, vectors, factors, rest, solver)
    return Eigenpairs(values, vectors, spectrum, converged)


def of_matrix(matrix: Array, k: int) -> Eigenpairs:
    factors = (matrix,) if is_differentiated(matrix) else None
    return _leading(dense.symmetric_spectrum(detach(matrix)), k, factors, by_eigenvectors)


def of_tall(z: Standardised, gram: Array, k: int, solver: str) -> Eigenpairs:
    """Of gram = Z'Z, with the accuracy of an SVD of Z."""
    if solver == "svd":
        spectrum = dense.root_spectrum(detach(z).triangular_factor())
    else:
        spectrum = dense.refined_spectrum(detach(z), detach(gram), k)
    return _leading(spectrum, k, (gram,) if is_differentiated(gram) else None, by_eigenvectors)


def of_wide(z: Standardised, k: int, solver: str) -> Eigenpairs:
    """Of Z'Z, without forming it."""
    whole = z.whole()
    spectrum, vectors = (dense.wide_svd if solver == "svd" else dense.wide_eigh)(whole, k)
    pairs = _leading(spectrum, k, None, by_left_vectors)._replace(vectors=vectors)
    if not is_differentiated(z):
        lengths = safe_sqrt(pairs.values)[..., None, :]
        return pairs._replace(images=spectrum.vectors[..., :k] * lengths)
    discarded = transpose(whole) @ spectrum.vectors[..., k:]
    rest = Spectrum(spectrum.values[..., k:], discarded, spectrum.floor)
    values, vectors = differentiable_eigenpairs(
        pairs.values, vectors, z.gram_factors(), rest, by_left_vectors
    )
    return pairs._replace(values=values, vectors=vectors)


def of_large(z: Any, k: int, most_products: int | None) -> Eigenpairs:
    """Of Z'Z, from products with it alone."""
    *batch, _, p = z.table.shape
    operator = krylov.Operator(detach(z).gram_times, (*batch,), p, detach(z.centring.total), True)
    factors = z.gram_factors if is_differentiated(z) else None
    quick = None
    if (offset := z.offset_norm()) is not None:
        multiply = functools.partial(z.gram_times, centre_first=False)
        quick = operator._replace(multiply=multiply, offset=offset)
    return of_operator(
        operator, k, factors, most_products=most_products, narrow=z.table.is_sparse, quick=quick
    )


def of_operator(
    operator: krylov.Operator, k: int, factors: Callable[[], Factors] | None, **options: Any
) -> Eigenpairs:
    """Of an operator on constants. If `factors` is given, it builds the differentiable matrix."""
    ritz = krylov.leading_eigenpairs(operator, k, **options)
    pairs = _leading(ritz.spectrum, k, factors() if factors else None, by_iteration)
    # The values past the first k have not converged.
    known = ritz.spectrum._replace(values=ritz.spectrum.values[..., :k])
    return pairs._replace(known=known, converged=ritz.converged & pairs.converged)
