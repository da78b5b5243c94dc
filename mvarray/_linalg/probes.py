"""Random vectors whose products with a matrix bound its size, at the cost of a few columns."""

import functools

import numpy as np

from .. import _backend as backend
from .._backend import Array, column_products, namespace

PROBES = 12
# Twelve probes fall four times short of a vector's length with a chance of 3 in a million.
_PROBE_MARGIN = 4


@functools.lru_cache(maxsize=8)
def _normal(size: int) -> np.ndarray:
    return np.random.default_rng(1).standard_normal((size, PROBES))


def random_probes(like: Array) -> Array:
    """Give random vectors as long as the columns of `like`, the same for every batch member."""
    *batch, size, _ = like.shape
    noise = backend.constant(_normal(size), like)
    return namespace(like).broadcast_to(noise, (*batch, size, PROBES))


def lengths_from_probes(products: Array) -> Array:
    """Bound the lengths of vectors, from their products with the probes: a column each.

    Such a product is normal, with the length as its standard deviation (Halko, Martinsson and
    Tropp, 2011, section 4.3).
    """
    return _PROBE_MARGIN * namespace(products).sqrt(column_products(products, products) / PROBES)


def norm_from_probes(products: Array) -> Array:
    """Bound the Frobenius norm (..., 1) of a matrix M, from g'Mh for all probes g and h."""
    xp = namespace(products)
    return _PROBE_MARGIN * xp.sqrt(xp.mean(products * products, axis=(-2, -1)))[..., None]
