"""JAX's array functions, with those replaced that are too coarse or compile to too many kernels."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .batched import LARGEST_JACOBI
from .jax_programs import current_form
from .primitives import Array, Namespace

_LARGEST_PLAIN_LOOP = 2**14  # entries


def _svd(x: Array, full_matrices: bool = False) -> Any:
    """The thin SVD. On CUDA the default is Jacobi's method, which is too coarse on a long side."""

    def by(algorithm: Any) -> Callable[[Array], Any]:
        return lambda x: tuple(lax.linalg.svd(x, full_matrices=False, algorithm=algorithm))

    if max(x.shape[-2:]) <= LARGEST_JACOBI:
        return by(None)(x)
    return lax.platform_dependent(x, cuda=by(lax.linalg.SvdAlgorithm.QR), default=by(None))


def _diagonal(matrix: Array) -> Array:
    """As a slice, which fuses with its neighbours. JAX's own is a gather, compiled by itself."""
    *batch, rows, columns = matrix.shape
    if current_form.get() != "values":
        return jnp.linalg.diagonal(matrix)
    flat = matrix.reshape(*batch, rows * columns)
    return lax.slice_in_dim(flat, 0, min(rows, columns) * columns, columns + 1, len(batch))


def _is_small_on_a_cpu(x: Array) -> bool:
    is_small = x.ndim > 0 and type(x.size) is int and 0 < x.size <= _LARGEST_PLAIN_LOOP
    return is_small and current_form.get() == "values" and jax.default_backend() == "cpu"


def _in_one_loop(x: Array, combine: Any, start: Any, axis: Any, keepdims: bool) -> Array:
    """A reduction as one kernel, together with the steps that lead to it.

    On a CPU, XLA compiles three for one over more than 32 entries, unless it has two operands.
    """
    axes = np.lib.array_utils.normalize_axis_tuple(range(x.ndim) if axis is None else axis, x.ndim)
    start = np.asarray(start, x.dtype)
    pair = lax.reduce((x, x), (start, start), lambda a, b: (*map(combine, a, b),), axes)
    result, _ = lax.optimization_barrier(pair)  # or the unused one would be dropped
    return jnp.expand_dims(result, axes) if keepdims else result


def _reduction(usual: Callable[..., Array], combine: Any, start: Any, kind: Any) -> Any:
    """For one whose result, for this kind of type, does not depend on the order."""

    def reduce(x: Array, axis: Any = None, keepdims: bool = False, **options: Any) -> Array:
        keeps_type = options.get("dtype", x.dtype) == x.dtype
        if keeps_type and jnp.isdtype(x.dtype, kind) and _is_small_on_a_cpu(x):
            return _in_one_loop(x, combine, start, axis, keepdims)
        return usual(x, axis=axis, keepdims=keepdims, **options)

    return reduce


_max = _reduction(jnp.max, lax.max, -np.inf, "real floating")


def _vector_norm(x: Array, ord: Any = 2, axis: Any = None) -> Array:
    """The sum of magnitudes is only ever a bound, which a running sum's drift does not spoil."""
    if ord == np.inf:
        return _max(jnp.abs(x), axis=axis)
    if ord != 1 or not _is_small_on_a_cpu(x):
        return jnp.linalg.vector_norm(x, ord=ord, axis=axis)
    return _in_one_loop(jnp.abs(x), lax.add, 0, axis, False)


def _matrix_norm(x: Array, ord: Any = "fro") -> Array:
    if ord != np.inf:
        return jnp.linalg.matrix_norm(x, ord=ord)
    return _max(_vector_norm(x, 1, -1), axis=-1)


NAMESPACE = Namespace(
    jnp,
    all=_reduction(jnp.all, lax.bitwise_and, True, "bool"),
    any=_reduction(jnp.any, lax.bitwise_or, False, "bool"),
    max=_max,
    min=_reduction(jnp.min, lax.min, np.inf, "real floating"),
    sum=_reduction(jnp.sum, lax.add, 0, jnp.int32),
    linalg=Namespace(
        jnp.linalg,
        diagonal=_diagonal,
        matrix_norm=_matrix_norm,
        svd=_svd,
        svdvals=lambda x: _svd(x)[1],
        vector_norm=_vector_norm,
    ),
)
