"""Canonical pairs of two sets of variables, from their whitenings.

With M = (1 - ridge) C + ridge I for each set, a pair (a, b) and its value r solve

    Cxy b = r Mx a,        Cyx a = r My b,        a' Mx a = b' My b = 1.

If W whitens each M, the values are the singular values of Wx' Cxy Wy, and a and b are Wx and Wy
times its singular vectors (Hotelling, 1936; Bjorck and Golub, 1973).
"""

from collections.abc import Callable
from typing import NamedTuple

from .. import _backend as backend
from .._backend import Array, cast, column_products, library, namespace, transpose
from .._input import options
from .._linalg.elementary import diagonal, reciprocal, safe_sqrt
from .._linalg.whitening.within_rank import Whitening
from .ridges import Ridges, is_given


class CCASettings(NamedTuple):
    p: int  # the number of x variables
    k: int
    ridge: Ridges
    tol: float

    @property
    def has_ridge(self) -> bool:
        return any(map(is_given, self.ridge))


def count_of_pairs(n_components: object, p: int, q: int) -> int:
    reason = f"the sets have {p} and {q} variables"
    return options.count_up_to(n_components, "n_components", min(p, q), reason)


class Pairs(NamedTuple):
    """All the canonical pairs that there are. Those past the smaller rank are zero."""

    values: Array  # descending; the correlations, if there is no ridge
    a: Array
    b: Array
    x: Whitening
    y: Whitening


class Variates(NamedTuple):
    """For each pair, what is known of its variates U = Xa and V = Yb."""

    x_variances: Array
    y_variances: Array
    correlations: Array
    shortfalls: Array  # 1 less the correlations, without cancellation; 0 if only rounding is left


class Blocks(NamedTuple):
    xx_a: Array
    yx_a: Array
    xy_b: Array
    yy_b: Array


class Solution(NamedTuple):
    """The pairs as constants. Their derivative is attached afterwards."""

    pairs: Pairs
    variates: Variates
    blocks: Blocks  # for the first k pairs
    scores: tuple[Array, Array] | None = None  # U and V for the same, if they were had on the way


def blocks_times(multiply: Callable[[Array], Array], a: Array, b: Array) -> Blocks:
    """Multiply each of the four blocks of a joint matrix by the vectors that fit it."""
    xp = namespace(a)
    p, k = a.shape[-2:]
    upper = [a, xp.zeros_like(a)]
    lower = [xp.zeros_like(b), b]
    image = multiply(xp.concat([xp.concat(upper, axis=-1), xp.concat(lower, axis=-1)], axis=-2))
    return Blocks(image[..., :p, :k], image[..., p:, :k], image[..., :p, k:], image[..., p:, k:])


def of_singular_vectors(
    x: Whitening, y: Whitening, values: Array, left: Array, right: Array
) -> Pairs:
    xp = namespace(values)
    places = backend.arange(values.shape[-1], values, xp.int32)
    live = cast(places < xp.minimum(x.rank, y.rank)[..., None], values.dtype)
    a = x.matrix @ (left * live[..., None, :])
    b = y.matrix @ (right * live[..., None, :])
    return Pairs(values * live, a, b, x, y)


def variates_from(matrix: Array, pairs: Pairs, has_ridge: bool) -> Variates:
    """Work out the variates' variances and correlations from the joint correlation matrix."""
    values, a, b, _, _ = pairs
    xp = namespace(values)
    p = a.shape[-2]
    if not has_ridge:
        return Variates(xp.ones_like(values), xp.ones_like(values), values, 1 - values)
    x_variances = column_products(a, matrix[..., :p, :p] @ a)
    y_variances = column_products(b, matrix[..., p:, p:] @ b)
    correlations = values * reciprocal(safe_sqrt(x_variances) * safe_sqrt(y_variances))
    return Variates(x_variances, y_variances, correlations, 1 - correlations)


def _within_rank(whitening: Whitening, vectors: Array) -> Array:
    """Bring back, by QR, any vector of a zero correlation that has strayed past the rank."""
    xp = namespace(vectors)
    kept = whitening.kept[..., None]
    # It fills in from the first rows, so those must be the kept ones.
    order = xp.broadcast_to(xp.argsort(cast(~kept, xp.int32), axis=-2, stable=True), vectors.shape)
    q, r = xp.linalg.qr(xp.take_along_axis(xp.where(kept, vectors, 0.0), order, axis=-2))
    q = xp.where(diagonal(r)[..., None, :] < 0, -q, q)
    return xp.take_along_axis(q, xp.argsort(order, axis=-2), axis=-2)


def careful_pairs(x: Whitening, y: Whitening, whitened: Array) -> Pairs:
    """Find the pairs from the whitened cross-covariance Wx' Cxy Wy, for sets of any rank."""
    left, values, right = namespace(whitened).linalg.svd(whitened, full_matrices=False)
    right = transpose(right)

    def brought_back() -> tuple[Array, Array]:
        first = _within_rank(x, left)
        return first, _within_rank(y, library(right).control.after(first, right))

    lacks_rank = (x.rank < x.axes.shape[-1]) | (y.rank < y.axes.shape[-1])
    return of_singular_vectors(x, y, values, *backend.when(lacks_rank, brought_back, (left, right)))
