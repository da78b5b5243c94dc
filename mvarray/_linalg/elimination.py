"""Block elimination of a symmetric matrix: W'AW = diag(pivots), for a block triangular W.

It costs a fraction of `eigh`, and answers two questions. By Sylvester's law of inertia, A has as
many positive eigenvalues as positive pivots. And if all are positive, W / sqrt(pivots) whitens A,
as the inverse of Cholesky's factor does. Unlike Cholesky's method, it never fails.
"""

from .. import _backend as backend
from .._backend import Array, epsilon, namespace, transpose
from .elementary import count_true, diagonal, divide_where, reciprocal, safe_sqrt, scaled_both_ways

_LEAST_BLOCK = 48  # for `eigh`
_MOST_BLOCKS = 12


def eliminated(matrix: Array, basis: Array = None) -> tuple[Array, Array]:
    """The pivots, and `basis` times W if that is given. The diagonal must be about 1 in size."""
    xp = namespace(matrix)
    size = max(_LEAST_BLOCK, -(-matrix.shape[-1] // _MOST_BLOCKS))
    pivots, columns = [], []
    while True:
        size = min(size, matrix.shape[-1])
        with backend.reading(False):  # no block's status is worth a wait
            values, vectors = xp.linalg.eigh(matrix[..., :size, :size])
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


def count_above(matrix: Array, floors: Array) -> Array:
    """In how many independent directions v the variance v'Av exceeds sum_i v_i^2 floors_i."""
    xp = namespace(matrix)
    squares = diagonal(matrix)
    factors = reciprocal(safe_sqrt(squares + floors))
    lowered = xp.where(squares > 0, floors * factors * factors, 1.0)
    scaled = scaled_both_ways(matrix, factors)
    scaled -= backend.eye(matrix.shape[-1], matrix) * lowered[..., None]
    return count_true(eliminated(scaled)[0] > 0)
