"""Block elimination of a symmetric matrix: W'AW = diag(pivots), for a block triangular W.

It costs a fraction of `eigh`, and answers two questions. By Sylvester's law of inertia, A has as
many positive eigenvalues as positive pivots. And if all are positive, W / sqrt(pivots) whitens A,
as the inverse of Cholesky's factor does. Unlike Cholesky's method, it never fails.
"""

import contextlib

import numpy as np

from .. import _backend as backend
from .._backend import (
    Array,
    Sight,
    beside,
    epsilon,
    is_numpy,
    known_true,
    library,
    namespace,
    sight,
    transpose,
)
from .elementary import count_true, diagonal, divide_where, reciprocal, safe_sqrt, scaled_both_ways

_LEAST_BLOCK = 48  # No smaller block is given to `eigh`.
_MOST_BLOCKS = 12
_MOST_BLOCKS_ON_A_DEVICE = 4  # Each costs a dozen launches, or their compilation.


def _pivots_of(block: Array) -> tuple[Array, Array]:
    """Give pivots d and a matrix W with W'AW = diag(d), for one block A on the diagonal."""
    xp = namespace(block)
    if sight(block) is Sight.FREELY and block.ndim == 2:
        # Cholesky's method is several times as quick, and here its failure is free to see.
        with contextlib.suppress(np.linalg.LinAlgError):
            lower = xp.linalg.cholesky(block)
            roots = diagonal(lower)
            if known_true(roots * roots > epsilon(block) ** 0.5):
                return roots * roots, transpose(xp.linalg.inv(lower)) * roots
    with backend.reading(False):  # No block's status is worth a wait.
        values, vectors = xp.linalg.eigh(block)
    return values, vectors


def eliminated(matrix: Array, basis: Array = None) -> tuple[Array, Array]:
    """Give the pivots, and `basis` times W if that is given.

    The diagonal must be about 1 in size.
    """
    xp = namespace(matrix)
    blocks = _MOST_BLOCKS if is_numpy(matrix) else _MOST_BLOCKS_ON_A_DEVICE
    size = max(_LEAST_BLOCK, -(-matrix.shape[-1] // blocks))
    pivots, columns = [], []
    while True:
        size = min(size, matrix.shape[-1])
        values, vectors = _pivots_of(matrix[..., :size, :size])
        pivots.append(values)
        if basis is not None:
            columns.append(basis[..., :size] @ vectors)
        if size == matrix.shape[-1]:
            return xp.concat(pivots, axis=-1), xp.concat(columns, axis=-1) if columns else None
        coupling = transpose(vectors) @ matrix[..., :size, size:]
        slopes = coupling * divide_where(xp.abs(values) > epsilon(values), -1.0, values)[..., None]
        schur_complement = transpose(coupling) @ slopes
        schur_complement += matrix[..., size:, size:]
        matrix = schur_complement
        if basis is not None:
            basis = basis[..., size:] + columns[-1] @ slopes


@beside
def count_above(matrix: Array, floors: Array) -> Array:
    """Count the independent directions v whose variance v'Av exceeds sum_i v_i^2 floors_i."""
    xp = namespace(matrix)
    squares = diagonal(matrix)
    factors = reciprocal(safe_sqrt(xp.abs(squares) + xp.abs(floors)))
    lowered = xp.where(factors > 0, floors * factors * factors, 1.0)
    scaled = scaled_both_ways(matrix, factors)
    return count_true(eliminated(library(scaled).products.add_to_diagonal(scaled, -lowered))[0] > 0)
