"""Compiling for JAX. Imported only once a JAX array has been seen."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from .arrays import Array, is_array
from .control import is_tracer
from .progress import progress_wanted

R = TypeVar("R")


def full_precision() -> Any:
    """Without this, float32 products are TF32 on a GPU and bfloat16 on a TPU."""
    return jax.default_matmul_precision("highest")


def _call(function: Callable[..., R], structure: Any, fixed: Sequence[Any], arrays: Any) -> R:
    leaves = [
        option if array is None else array for option, array in zip(fixed, arrays, strict=True)
    ]
    args, kwargs = jax.tree.unflatten(structure, leaves)
    with full_precision():
        return function(*args, **kwargs)


def _explicitly_sharded(arrays: Sequence[Array]) -> Array | None:
    """The largest array on a mesh with explicit axes, as `jax.make_mesh` makes them."""
    found = [
        array
        for array in arrays
        if array is not None and AxisType.Explicit in jax.typeof(array).sharding.mesh.axis_types
    ]
    return max(found, key=lambda a: (any(jax.typeof(a).sharding.spec), a.size), default=None)


def _with_automatic_axes(call: Callable[[Any], R], arrays: Any, data: Array) -> R:
    """Explicit axes refuse a product over sharded rows, so let the compiler place the work."""
    sharding = jax.typeof(data).sharding

    def placement(output: Any) -> NamedSharding:
        has_rows = output.ndim >= data.ndim - 1 > 0 and (
            output.shape[: data.ndim - 1] == data.shape[:-1]
        )
        return NamedSharding(sharding.mesh, PartitionSpec(*sharding.spec[:-1] if has_rows else ()))

    shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), arrays)
    with jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())):
        placements = jax.tree.map(placement, jax.eval_shape(call, shapes))
    with jax.sharding.use_abstract_mesh(sharding.mesh):
        result: R = jax.sharding.auto_axes(call, out_sharding=placements)(arrays)
    return result


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _program(function: Callable[..., R], structure: Any, fixed: Sequence[Any], arrays: Any) -> R:
    call = functools.partial(_call, function, structure, fixed)
    data = _explicitly_sharded(arrays)
    return call(arrays) if data is None else _with_automatic_axes(call, arrays, data)


def run(function: Callable[..., R], args: Any, kwargs: Any) -> R:
    """`function(*args, **kwargs)`, compiled once for each set of shapes and options."""
    leaves, structure = jax.tree.flatten((args, kwargs))
    arrays = [leaf if is_array(leaf) else None for leaf in leaves]
    fixed = tuple(None if is_array(leaf) else leaf for leaf in leaves)
    # A bar needs a Python loop to count.
    stepwise = (
        progress_wanted()
        and not any(map(is_tracer, arrays))
        and _explicitly_sharded(arrays) is None
    )
    result: R = (_call if stepwise else _program)(function, structure, fixed, arrays)
    return result


def map_blocks(function: Callable[..., Array], arrays: Sequence[Array], rows: int) -> Array:
    """`function` of blocks of rows, in a loop that stores nothing for the backward pass."""
    n = arrays[0].shape[-2]
    count = -(-n // rows)
    rows = -(-n // count)

    def stacked(x: Array) -> Array:
        padding = [(0, 0)] * (x.ndim - 2) + [(0, count * rows - n), (0, 0)]
        blocks = jnp.pad(x, padding, mode="edge").reshape(*x.shape[:-2], count, rows, x.shape[-1])
        return jnp.moveaxis(blocks, -3, 0)

    out = jax.lax.map(jax.checkpoint(lambda blocks: function(*blocks)), tuple(map(stacked, arrays)))
    out = jnp.moveaxis(out, 0, -3)
    return out.reshape(*out.shape[:-3], count * rows, out.shape[-1])[..., :n, :]


def attach(solution: Any, inputs: Any, constants: Any, rule: Callable[..., Any]) -> Any:
    """See `derivatives.attach_derivative`."""

    solved = jax.custom_jvp(lambda solution, inputs, constants: solution)

    def tangent(primals: Any, tangents: Any) -> Any:
        _, inputs, constants = primals
        solution = solved(*primals)  # differentiable again, which gives higher derivatives
        with full_precision():  # a rule is traced late, outside the call that attached it
            return solution, rule(solution, inputs, tangents[1], constants)

    solved.defjvp(tangent)
    return solved(solution, inputs, constants)
