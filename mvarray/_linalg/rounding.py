"""How large rounding errors are, and so what counts as zero.

There is one rule for rank: a value is zero unless it exceeds all the rounding that it may hold.
That comes from storing the data, from the sums over its rows, and from the decomposition.

Rounding turns a cross-product G = Z'Z into G + E, which moves the variance along a vector v by
v'Ev. An entry that passes through m roundings errs by at most m eps d_i d_j / 2, where d is the
root of G's diagonal (Higham, Accuracy and Stability of Numerical Algorithms, chapter 3). Terms that
vary round up as often as down, and stay far below that. In a column with few values the same term
rounds the same way again and again, and comes near it. G alone cannot tell these apart, so
certificates ask the data.
"""

from .. import _backend as backend
from .._backend import Array, detach, epsilon, is_double, namespace
from .elementary import at_least, at_most

_SVD_ROUNDINGS = 50


def promised_accuracy(like: Array) -> float:
    """Give the relative error that a singular value may have."""
    return 1e-10 if is_double(like) else 1e-4


def promised_floor(like: Array) -> float:
    """Give the share of the largest singular value below which nothing is promised."""
    return 100 * epsilon(like)


def formula_rounding(like: Array) -> float:
    """Give the relative error of a value that comes from a sum, or from a short formula."""
    return 16 * epsilon(like)


def product_rounding(like: Array) -> float:
    """Give the relative error of a value that has passed through several matrix products."""
    return 64 * epsilon(like)


def svd_rounding(like: Array) -> float:
    """Give the error of an SVD's singular values, as a share of the largest."""
    return _SVD_ROUNDINGS * epsilon(like)


def svd_reach(like: Array) -> float:
    """Give the share of the largest value down to which an error of eps is within the promise."""
    return epsilon(like) / promised_accuracy(like)


def svd_floor(values: Array) -> Array:
    """Give the floor (..., 1) of squared singular values that have an SVD's accuracy."""
    return svd_rounding(values) ** 2 * values[..., :1]


def eigh_floor(matrix: Array, norm: Array) -> Array:
    """Give the floor of the eigenvalues of a matrix with this norm."""
    return max(8.0, matrix.shape[-1] ** 0.5) * epsilon(matrix) * norm


def is_clearly_indefinite(matrix: Array, values: Array) -> Array:
    """Tell whether the last of its descending eigenvalues is further below 0 than rounding goes."""
    return values[..., -1] < -100 * eigh_floor(matrix, values[..., 0])


def sum_floor(side: int, like: Array) -> float:
    """Give the share of a direction's own variances that may be only the rounding of the sums."""
    return 256 * max(1.0, float(side**0.5) / 4) * epsilon(like)


def own_variances(squares: Array, vectors: Array) -> Array:
    """Give the variance (..., m) of what each vector is made of, which is sum_i v_i^2 G_ii."""
    return (squares[..., None, :] @ (vectors * vectors))[..., 0, :]


def stored_rounding(
    offset: Array, squares: Array, epsilons: tuple[float, ...] | Array, n: int | None = None
) -> Array:
    """Give each column's variance below which a component may be the rounding of stored data.

    Far from the origin that rounding is coarse, and would hide an exact collinearity.
    """
    p = squares.shape[-1]
    squares = detach(squares)
    if isinstance(epsilons, tuple):
        epsilons = backend.constant(epsilons, squares) if epsilons else None
    eps = epsilon(squares) if epsilons is None else at_least(detach(epsilons), epsilon(squares))
    widest = 1 + (1 if n is None else p / n) ** 0.5  # Noise spreads its singular values this far.
    offset = detach(offset)
    variance = (offset * offset + squares) * (0.4 * widest * eps) ** 2
    if epsilons is not None:  # The columns may have been worked on in float32 too.
        variance = variance + squares * (_SVD_ROUNDINGS * at_most(detach(epsilons), 2.0**-23)) ** 2
    return namespace(squares).minimum(variance, 1.1 * squares)  # A constant column has none.
