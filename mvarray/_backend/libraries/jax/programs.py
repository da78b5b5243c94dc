"""A call as one JAX program, and what tracing, `vmap` and `shard_map` ask of it.

Differentiating a loop over rows would cost a data-sized gradient at every step. So a program has
two forms: one for values, and one on whole arrays, which is traced only if a derivative is taken.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import jax.custom_batching
import jax.extend.core
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from ...types import Array

T = TypeVar("T")

# It is "values" or "derivatives".
current_form = contextvars.ContextVar[str | None]("form", default=None)


_shard_axes = contextvars.ContextVar[frozenset[Any]]("shard_axes", default=frozenset())


_program_is_for_cpu = contextvars.ContextVar[bool | None]("program_is_for_cpu", default=None)

_ZERO = np.zeros((), np.int32)
_top_trace = getattr(jax.extend.core, "find_top_trace", None)


def is_tracer(x: Array) -> bool:
    return isinstance(x, jax.core.Tracer)


def is_on_cpu(x: Array) -> bool:
    """Tell whether work on `x` runs on a CPU.

    A traced array has no device. Within our own programs the arguments' is known, and within the
    caller's it is taken to be the default.
    """
    if isinstance(x, jax.Array) and not is_tracer(x):
        return bool(next(iter(x.devices())).platform == "cpu")
    if (known := _program_is_for_cpu.get()) is not None:
        return known
    chosen = jax.config.jax_default_device
    return bool((getattr(chosen, "platform", chosen) or jax.default_backend()) == "cpu")


def is_staging() -> bool:
    """Tell whether operations are being recorded for a program. Asking needs no compilation."""
    if _top_trace is not None and type(_top_trace(())).__name__ == "EvalTrace":
        return False  # No transformation is at work, which is much quicker to see.
    return is_tracer(jax.device_put(_ZERO))


@jax.custom_batching.custom_vmap  # type: ignore[untyped-decorator]
def greatest(x: Array) -> Array:
    """Give the largest entry of `x`, over any `vmap` too, so that its members share a branch.

    Else both sides would run, and two batched LAPACK calls at once can deadlock XLA's threads.
    """
    return jnp.max(x)


@greatest.def_vmap  # type: ignore[untyped-decorator]
def _greatest_of_members(size: int, is_batched: Any, x: Array) -> tuple[Array, bool]:
    return greatest(x), False


@contextlib.contextmanager
def our_settings() -> Iterator[None]:
    """Enter JAX's settings for our work.

    Without the first of them, float32 products are TF32 on a GPU and bfloat16 on a TPU.
    """
    with (
        jax.default_matmul_precision("highest"),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


def _varying_axes(x: Array) -> frozenset[Any]:
    """Give the axes of a `shard_map` along which `x` differs between devices."""
    if not is_tracer(x):
        return frozenset()
    kind = jax.typeof(x)
    manual = getattr(kind, "manual_axis_type", None)
    return frozenset(getattr(kind, "vma", ()) if manual is None else manual.varying)


@contextlib.contextmanager
def sharded_like(arrays: Sequence[Array]) -> Iterator[None]:
    token = _shard_axes.set(frozenset().union(*map(_varying_axes, arrays)))
    try:
        yield
    finally:
        _shard_axes.reset(token)


def varying(tree: T) -> T:
    """Mark the arrays as varying like the data.

    A loop's state and both sides of a branch must be so.
    """

    def marked(x: Array) -> Array:
        axes = tuple(_shard_axes.get() - _varying_axes(x))
        if not axes:
            return x
        return lax.pcast(x, axes, to="varying") if hasattr(lax, "pcast") else lax.pvary(x, axes)

    return jax.tree.map(marked, tree) if _shard_axes.get() else tree


def loop(first: Any, stop: Any, advance: Callable[[Any, T], T], state: T) -> T:
    last: T = lax.fori_loop(first, stop, lambda i, s: varying(advance(i, s)), varying(state))
    return last


def call_in_form(
    function: Callable[..., T], structure: Any, fixed: Any, form: str, arrays: Any
) -> T:
    leaves = [option if a is None else a for option, a in zip(fixed, arrays, strict=True)]
    args, kwargs = jax.tree.unflatten(structure, leaves)
    token = current_form.set(form)
    try:
        with our_settings(), sharded_like(arrays):
            return function(*args, **kwargs)
    finally:
        current_form.reset(token)


def explicitly_sharded(arrays: Sequence[Array]) -> Array | None:
    """Find the largest array on a mesh with explicit axes, as `jax.make_mesh` makes them."""
    found = [
        array
        for array in arrays
        if array is not None and AxisType.Explicit in jax.typeof(array).sharding.mesh.axis_types
    ]
    return max(found, key=lambda a: (any(jax.typeof(a).sharding.spec), a.size), default=None)


def _with_automatic_axes(call: Callable[[Any], T], arrays: Any) -> T:
    """Let the compiler place the work, since explicit axes refuse a product over sharded rows."""
    if (data := explicitly_sharded(arrays)) is None:
        return call(arrays)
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
        result: T = jax.sharding.auto_axes(call, out_sharding=placements)(arrays)
    return result


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def program(
    function: Callable[..., Any], structure: Any, fixed: Any, is_for_cpu: bool, arrays: Any
) -> Any:
    def in_form(form: str, arrays: Any) -> Any:
        call = functools.partial(call_in_form, function, structure, fixed, form)
        token = _program_is_for_cpu.set(is_for_cpu)
        try:
            return _with_automatic_axes(call, arrays)
        finally:
            _program_is_for_cpu.reset(token)

    def with_tangents(primals: Any, tangents: Any) -> Any:
        (arrays,) = primals
        (steps,) = tangents
        moving = {
            i: t for i, t in enumerate(steps) if t is not None and type(t) is not SymbolicZero
        }
        return jax.jvp(
            lambda some: in_form("derivatives", [some.get(i, a) for i, a in enumerate(arrays)]),
            ({i: arrays[i] for i in moving},),
            (moving,),
        )

    values = jax.custom_jvp(lambda arrays: in_form("values", arrays))
    values.defjvp(with_tangents, symbolic_zeros=True)
    return values(arrays)


def are_eager(arrays: Sequence[Array]) -> bool:
    """Tell whether work on these arrays runs at once.

    A concrete array that `jit` has closed over still gives traced results.
    """
    return not any(map(is_tracer, arrays)) and not is_staging()
