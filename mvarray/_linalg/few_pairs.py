"""A few eigenpairs of a stored cross-product, for less than `eigh` takes over them all."""

import functools
from collections.abc import Callable

import numpy as np

from .. import _backend as backend
from .._backend import Array, cast, epsilon, library, namespace, surely
from . import dense, krylov, leading
from .elementary import count_true, diagonal
from .lanczos import Operator, block_width
from .leading import Eigenpairs

_WIDTH = 8
_LEAST_SIZE = 512


def _operator(gram: Array, narrow: int, rounding: float = 0.0) -> Operator:
    multiply = functools.partial(library(gram).symmetric_product, gram)
    size = gram.shape[-1]
    return Operator(multiply, (), size, gram, False, narrow=narrow, rounding=rounding)


def of_gram(gram: Array, k: int, most_products: int | None) -> Eigenpairs:
    """They count as converged only if no second pass over the data is needed."""
    operator = _operator(gram, krylov.narrow_width(gram, k, is_stored=True))
    pairs = leading.of_operator(operator, k, None, most_products)
    coarse = namespace(gram).any(dense.too_coarse(gram, pairs.known, k))
    return pairs._replace(converged=pairs.converged & ~coarse)


def _clear_rank(gram: Array, norm: Array, rounding: Array) -> Array | None:
    """The number of columns that vary, if no eigenvalue but a constant column's is in doubt.

    That holds if the matrix stays positive definite with all its rounding taken off the diagonal.
    """
    xp = namespace(gram)
    varies = diagonal(gram) > 0
    floor = 2 * dense.eigh_floor(gram, norm)
    margin = backend.eye(gram.shape[-1], gram) * xp.where(varies, floor + rounding, -1.0)
    try:
        xp.linalg.cholesky(gram - margin)
    except np.linalg.LinAlgError:
        return None
    return count_true(varies)


def with_rank(gram: Array, k: int, rounding: Callable[[], Array]) -> Eigenpairs | None:
    """All that a fit would learn from `eigh`, and as accurately; None if it takes `eigh` to do so.

    `rounding` gives the variance that storing each column may have added.
    """
    size = gram.shape[-1]
    width = block_width(k + 1)
    if gram.ndim > 2 or size < max(_LEAST_SIZE, 12 * width) or not library(gram).on_host:
        return None
    xp = namespace(gram)
    norm = xp.linalg.matrix_norm(gram)
    if surely((xp.linalg.trace(gram) / norm) ** 2 > size / 4):  # the spectrum is too flat
        return None
    rank = _clear_rank(gram, norm, rounding())
    if rank is None or not surely(rank >= 12 * width):
        return None
    operator = _operator(cast(gram, xp.float64), _WIDTH, epsilon(gram))
    budget = int(0.4 * size / (_WIDTH * width) ** 0.5)  # about half the time of `eigh`
    ritz = krylov.leading_eigenpairs(operator, k + 1, budget)
    spectrum = backend.cast_floats(ritz.spectrum, gram.dtype)
    if not surely(ritz.converged & ~dense.too_coarse(gram, spectrum, k)):
        return None
    pairs = leading.of_spectrum(spectrum, k, None)
    return pairs._replace(following=spectrum.values[k:], rank=rank)
