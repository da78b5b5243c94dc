"""The array libraries and devices on this machine, for `python -m mvarray`."""

import functools
import importlib
import importlib.util
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .primitives import Array


class Target(NamedTuple):
    name: str
    convert: Callable[[Any], Array]  # from NumPy
    wrap: Callable[[Any], Any] = lambda function: function


def _numpy(_: Any) -> Iterator[Target]:
    for dtype in ("float64", "float32"):
        yield Target(f"NumPy, cpu, {dtype}", functools.partial(np.asarray, dtype=dtype))


def _jax(jax: Any) -> Iterator[Target]:
    dtype = jax.numpy.zeros(()).dtype
    for device in dict.fromkeys([*jax.local_devices(), *jax.local_devices(backend="cpu")[:1]]):
        convert = functools.partial(jax.device_put, device=device)
        yield Target(f"JAX, {device}, {dtype}", convert)
        yield Target(f"JAX under jit, {device}, {dtype}", convert, jax.jit)


def _torch(torch: Any) -> Iterator[Target]:
    for device in ["cpu", *(f"cuda:{i}" for i in range(torch.cuda.device_count()))]:
        for dtype in ("float64", "float32"):
            convert = functools.partial(torch.asarray, device=device, dtype=getattr(torch, dtype))
            yield Target(f"PyTorch, {device}, {dtype}", convert)


def _cupy(cupy: Any) -> Iterator[Target]:
    def convert(number: int, dtype: str, x: Any) -> Array:
        with cupy.cuda.Device(number):
            return cupy.asarray(x, dtype=dtype)

    for number in range(cupy.cuda.runtime.getDeviceCount()):
        for dtype in ("float64", "float32"):
            yield Target(f"CuPy, cuda:{number}, {dtype}", functools.partial(convert, number, dtype))


LIBRARIES = {"numpy": _numpy, "jax": _jax, "torch": _torch, "cupy": _cupy}


def targets(library: str) -> list[Target] | None:
    """Each device and float type of a library; None if it is not installed."""
    if importlib.util.find_spec(library) is None:
        return None
    return list(LIBRARIES[library](importlib.import_module(library)))


def lacks_only_a_gpu(error: Exception) -> bool:
    """Whether CuPy failed because the machine has no GPU or driver, and not by being broken."""
    return any(cause in str(error) for cause in ("cudaErrorNoDevice", "InsufficientDriver"))
