"""JAX: each call is one compiled program, whose passes loop over slices of rows."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.custom_batching
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import NamedSharding, PartitionSpec

from ...lookup import is_array
from ...progress import progress_wanted
from ...seeing import Sight, may_read
from ...standard import Library
from ...types import Array
from .control import JaxControl
from .derivatives import JaxDerivatives
from .namespace import NAMESPACE
from .passes import JaxPasses
from .products import JaxProducts
from .programs import (
    are_eager,
    call_in_form,
    current_form,
    explicitly_sharded,
    is_on_cpu,
    is_tracer,
    our_settings,
    program,
)

T = TypeVar("T")


def _beside(like: Array) -> Any:
    """Give the placement of a small array: on each device that holds a part of `like`."""
    if isinstance(like.sharding, NamedSharding):
        return NamedSharding(like.sharding.mesh, PartitionSpec())
    return like.sharding if like.committed else None


class Jax(Library):
    classes = (jax.Array, jax.core.Tracer)
    xp = NAMESPACE

    def device(self, x: Array) -> None:
        return None  # Constants follow the data, and a sharding is no valid device for them.

    def zero(self, like: Array, dtype: Any) -> Array:
        # A transfer needs no compilation, and keeps the zero on the devices of the data.
        return self.send([np.zeros((), dtype)], like)[0]

    def widest_float(self, x: Array) -> Any:
        return x.dtype  # So a program is the same with and without x64, and runs on a TPU.

    def uses_host_memory(self, x: Array) -> bool:
        return is_on_cpu(x)

    def copy(self, x: Array) -> Array:
        # The caller may donate the original. Outside a program, a transfer needs no compilation.
        return jnp.copy(x) if is_tracer(x) else jax.device_put(x, may_alias=False)

    def moved(self, x: Array, like: Array) -> Array:
        is_placed = not is_tracer(like) and len(like.devices()) == 1
        return jax.device_put(x, like.device) if is_placed else x

    def calling(self, like: Array) -> contextlib.AbstractContextManager[object]:
        return our_settings()

    def to_host(self, x: Array) -> Any:
        return np.asarray(lax.stop_gradient(x) if is_tracer(x) else x)

    def from_host(self, values: Any, like: Array) -> Array:
        placed = not is_tracer(like) and like.committed and len(like.devices()) == 1
        return jnp.asarray(values, device=like.device if placed else None)

    def is_fetchable(self, x: Array) -> bool:
        return bool(x.is_fully_addressable)

    def send(self, arrays: Sequence[Any], like: Array) -> list[Array]:
        if is_tracer(like):
            return [jnp.asarray(x) for x in arrays]
        return list(jax.device_put([np.asarray(x) for x in arrays], _beside(like)))

    def run(self, function: Callable[..., T], args: Any, kwargs: Any) -> T:
        if current_form.get():
            return function(*args, **kwargs)
        leaves, structure = jax.tree.flatten((args, kwargs))
        arrays = [leaf if is_array(leaf) else None for leaf in leaves]
        fixed = tuple(None if is_array(leaf) else leaf for leaf in leaves)
        is_stepwise = progress_wanted() and are_eager(arrays)  # A bar needs a Python loop.
        if is_stepwise and explicitly_sharded(arrays) is None:
            return call_in_form(function, structure, fixed, "values", arrays)
        largest = max((a for a in arrays if a is not None), key=lambda a: a.ndim, default=None)
        result: T = program(function, structure, fixed, is_on_cpu(largest), arrays)
        return result

    def sight(self, arrays: Sequence[Array]) -> Sight:
        return Sight.AFTER_A_WAIT if may_read() and are_eager(arrays) else Sight.IN_A_PROGRAM

    def read(self, scalar: Array) -> int | None:
        try:
            return int(scalar)
        except jax.errors.ConcretizationTypeError:
            return None

    def can_write(self, x: Array) -> bool:
        return False

    def block_bytes(self, like: Array) -> int:
        return 2**22 if is_on_cpu(like) else 2**26


LIBRARY = Jax(
    "jax", control=JaxControl, derivatives=JaxDerivatives, passes=JaxPasses, products=JaxProducts
)
