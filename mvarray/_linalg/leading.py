"""The leading eigenpairs of a matrix or an operator, with their derivatives."""

from typing import NamedTuple

from .._backend import Array, detach, is_differentiated
from . import dense
from .dense import Spectrum
from .eigen_derivative import (
    Factors,
    Solver,
    by_eigenvectors,
    differentiable_eigenpairs,
)
from .elementary import all_finite, signed


class Eigenpairs(NamedTuple):
    values: Array  # (..., k), descending
    vectors: Array  # (..., size, k)
    known: Spectrum  # all the pairs found, as constants. Lanczos's are rough after the k-th
    converged: Array

    def signed(self) -> "Eigenpairs":
        """Give the same pairs, with the largest entry of each vector positive."""
        return self._replace(vectors=signed(self.vectors))


def of_spectrum(
    spectrum: Spectrum, k: int, factors: Factors | None, solver: Solver = by_eigenvectors
) -> Eigenpairs:
    """Give the first k pairs, as functions of the `factors` whose product has that spectrum."""
    values = spectrum.values[..., :k]
    vectors = spectrum.vectors[..., :k]
    converged = all_finite(spectrum.values, 1)  # JAX's solvers fail by returning NaN.
    if is_differentiated(factors):
        rest = spectrum.after(k)
        values, vectors = differentiable_eigenpairs(values, vectors, factors or (), rest, solver)
    return Eigenpairs(values, vectors, spectrum, converged)


def of_matrix(matrix: Array, k: int) -> Eigenpairs:
    return of_spectrum(dense.symmetric_spectrum(detach(matrix)), k, (matrix,))
