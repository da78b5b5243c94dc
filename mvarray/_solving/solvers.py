"""The fast solvers. Each is a function of an operator and a count, and takes the textbook's steps.

A solver claims that some orthonormal vectors are the leading eigenvectors: the k that are wanted,
and spare ones that part those from the rest. It also gives a ceiling on the rest's eigenvalues.
"""

import functools
from typing import NamedTuple

from .. import _backend as backend
from .._backend import Array, beside, compiled, placed, transpose
from .._linalg import krylov
from .._linalg.dense import Spectrum, widened_spectrum
from .._linalg.elementary import all_finite, widened
from .._linalg.elimination import count_above
from .._linalg.lanczos import Goal, Products, block_width
from .._linalg.operator import Operator, symmetric_times
from .._linalg.probes import PROBES


class Claim(NamedTuple):
    basis: Array  # (..., side, m)
    ceiling: Array  # (..., 1): no direction outside the basis has a larger variance
    found: Spectrum  # all the pairs that were found. An accelerator may hold their vectors
    converged: Array


def basis_size(k: int, side: int) -> int:
    """Count the vectors to claim. All are claimed, if measuring some would take about as long."""
    size = block_width(k + 1) - 1
    return size if size + size // 2 + PROBES + 4 < side else side


def by_eigh(z: Operator, k: int) -> Claim:
    """Find every eigenpair of the formed matrix, so the ceiling is the next eigenvalue."""
    m = basis_size(k, z.side)
    basis, found = _every_pair(z.gram, m)
    basis, values, floor = placed((basis, found.values, found.noise_floor), z.like)
    found = Spectrum(values, found.vectors, floor)
    return Claim(basis, widened(values[..., m:], 1), found, all_finite(values, 1))


@compiled
def _every_pair(gram: Array, m: int) -> tuple[Array, Spectrum]:
    found = widened_spectrum(gram)
    return found.vectors[..., :m], found


def by_lanczos_on_gram(z: Operator, k: int) -> Claim:
    """Find the leading pairs of the formed matrix, and show by a count that none is left out.

    If it does not, or if the spectrum is too flat for Lanczos, `eigh` finds them.
    """
    m = basis_size(k, z.side)
    ritz = krylov.of_gram(functools.partial(formed_times, z), z.like, z.side, k + 1, m + 1)
    values, vectors, _ = ritz.spectrum
    basis = vectors[..., :m]
    ceiling = (values[..., k - 1 : k] + values[..., m:]) / 2

    def is_whole() -> Array:
        count = _count_below(z.gram, basis, values[..., :m], ceiling)
        return ritz.converged & (placed(count, z.like) == z.side)

    def by_every_pair() -> Claim:
        claim = by_eigh(z, k)
        if backend.sight(z.like) > backend.Sight.IN_A_PROGRAM:
            return claim
        return claim._replace(found=claim.found.first(m + 1))  # Both branches need one shape.

    stands = backend.when(ritz.converged, is_whole, ritz.converged)
    return backend.when(~stands, by_every_pair, Claim(basis, ceiling, ritz.spectrum, stands))


def formed_times(z: Operator, vectors: Array) -> Array:
    """Multiply the formed matrix by vectors, which needs no pass."""
    return placed(symmetric_times(z.gram, vectors), z.like)


@beside
def _count_below(gram: Array, basis: Array, values: Array, level: Array) -> Array:
    """Count the eigenvalues below `level`, once those of the basis are made negative.

    If all are, no direction outside the basis has a variance above that level.
    """
    excess = (basis * (2 * values[..., None, :])) @ transpose(basis)
    excess -= gram
    return count_above(excess, -level)


def by_lanczos(z: Operator, k: int, most_products: int | None) -> Claim:
    """Run block Lanczos on passes over the data, which forms no matrix.

    The ceiling is the next Ritz value. That assumes that the random start is not at right angles
    to a leading eigenvector, which holds for any data that was not made from that start.
    """
    goal = Goal.SVD if z.is_cross_product else Goal.MATRIX
    products = Products(z.gram_times, z.usable.shape, z.side, z.like, goal, z.narrow_width(k))
    found, converged, _ = krylov.leading_eigenpairs(products, k, most_products)
    return Claim(found.vectors[..., :k], widened(found.values[..., k:], 1), found, converged)
