"""What rounding does to a cross-product G = Z'Z.

It turns G into G + E, which moves the variance along a vector v by v'Ev. An entry that passes
through m roundings errs by at most m eps d_i d_j / 2, where d is the root of G's diagonal (Higham,
Accuracy and Stability of Numerical Algorithms, chapter 3). Terms that vary round up as often as
down, and stay far below that. In a column with few values the same term rounds the same way again
and again, and comes near it. G alone cannot tell these apart, so certificates ask the data.
"""

import functools

import numpy as np

from .. import _backend as backend
from .._backend import Array, column_products, epsilon, namespace

PROBES = 12
# Twelve probes fall four times short of a vector's length with a chance of 3 in a million.
_PROBE_MARGIN = 4


def sum_floor(side: int, like: Array) -> float:
    """The share of a direction's own variances that may be only the rounding of the sums."""
    return 256 * max(1.0, float(side**0.5) / 4) * epsilon(like)


def own_variances(squares: Array, vectors: Array) -> Array:
    """Give the variance (..., m) of what each vector is made of, which is sum_i v_i^2 G_ii."""
    return (squares[..., None, :] @ (vectors * vectors))[..., 0, :]


@functools.lru_cache(maxsize=8)
def _normal(size: int) -> np.ndarray:
    return np.random.default_rng(1).standard_normal((size, PROBES))


def probes(like: Array) -> Array:
    """Random vectors as long as the columns of `like`, the same for every batch member."""
    *batch, size, _ = like.shape
    noise = backend.constant(_normal(size), like)
    return namespace(like).broadcast_to(noise, (*batch, size, PROBES))


def lengths_from_probes(products: Array) -> Array:
    """Bounds on the lengths of vectors, from their products with the probes: a column each.

    Such a product is normal, with the length as its standard deviation (Halko, Martinsson and
    Tropp, 2011, section 4.3).
    """
    return _PROBE_MARGIN * namespace(products).sqrt(column_products(products, products) / PROBES)


def norm_from_probes(products: Array) -> Array:
    """Bound the Frobenius norm (..., 1) of a matrix M, from g'Mh for all probes g and h."""
    xp = namespace(products)
    return _PROBE_MARGIN * xp.sqrt(xp.mean(products * products, axis=(-2, -1)))[..., None]
