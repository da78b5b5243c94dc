"""JAX's array functions, with those replaced that are too coarse or slow to compile."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax

from ...batched import LARGEST_JACOBI
from ...standard import Namespace
from ...types import Array
from .programs import current_form


def _svd(x: Array, full_matrices: bool = False) -> Any:
    """Give the thin SVD.

    On CUDA the default is Jacobi's method, which is too coarse on a long side.
    """

    def by(algorithm: Any) -> Callable[[Array], Any]:
        return lambda x: tuple(lax.linalg.svd(x, full_matrices=False, algorithm=algorithm))

    if max(x.shape[-2:]) <= LARGEST_JACOBI:
        return by(None)(x)
    return lax.platform_dependent(x, cuda=by(lax.linalg.SvdAlgorithm.QR), default=by(None))


def _diagonal(matrix: Array) -> Array:
    """Take the diagonal as a slice, which fuses with its neighbours.

    JAX's own is a gather, which is compiled by itself.
    """
    *batch, rows, columns = matrix.shape
    if current_form.get() != "values":
        return jnp.linalg.diagonal(matrix)
    flat = matrix.reshape(*batch, rows * columns)
    return lax.slice_in_dim(flat, 0, min(rows, columns) * columns, columns + 1, len(batch))


NAMESPACE = Namespace(
    jnp, linalg=Namespace(jnp.linalg, diagonal=_diagonal, svd=_svd, svdvals=lambda x: _svd(x)[1])
)
