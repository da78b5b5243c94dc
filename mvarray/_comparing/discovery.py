"""The array libraries and devices on this machine, and how to use and wait for each."""

import contextlib
import functools
import importlib
import importlib.util
import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._backend.lookup import library
from .._backend.threads import blas_threads
from .._backend.types import Array

TITLES = {"numpy": "NumPy", "jax": "JAX", "torch": "PyTorch", "cupy": "CuPy"}


class Place(NamedTuple):
    """One device of one library."""

    library: str
    version: str
    device: str
    xp: Any  # the library's own functions
    put: Callable[[Any], Array]  # from NumPy, or from SciPy's sparse matrices
    wait: Callable[[Any], object] = lambda result: None
    threads: int | None = None  # None on a GPU
    floats: tuple[str, ...] = ("float64", "float32")
    jit: Callable[[Any], Any] | None = None
    with_tf32: Callable[[], contextlib.AbstractContextManager[object]] = contextlib.nullcontext
    selected: contextlib.AbstractContextManager[object] = contextlib.nullcontext()
    gradient: Callable[[Callable[[Array], Array], Array], Array] | None = None
    # It holds off any TF32 that the library uses unasked.
    exactly: Callable[[], contextlib.AbstractContextManager[object]] = contextlib.nullcontext

    def on_device(self, function: Callable[..., Any], *args: Any) -> Any:
        """Call code that does not follow its arrays to their device by itself, as mvarray does.

        Its products are made at full precision, as mvarray's are.
        """
        with self.selected, self.exactly():
            return function(*args)

    @property
    def is_emulated(self) -> bool:
        return "emulator" in self.device

    @property
    def is_accelerator(self) -> bool:
        """Whether its memory is not the host's. An emulator counts."""
        return self.threads is None

    @property
    def is_gpu(self) -> bool:
        return self.is_accelerator and not self.is_emulated

    @property
    def title(self) -> str:
        return f"{TITLES[self.library]} {self.version} on {self.device}"


class UnusableError(Exception):
    """A library has no place to offer."""

    def __init__(self, reason: str, is_broken: bool = False) -> None:
        super().__init__(reason)
        self.is_broken = is_broken


def _dense(x: Any) -> Any:
    if library(x).is_sparse:
        raise TypeError("this library takes no sparse matrix")
    return x


def _numpy(numpy: Any) -> Iterator[Place]:
    yield Place("numpy", numpy.__version__, "cpu", numpy, lambda x: x, threads=blas_threads())


@contextlib.contextmanager
def _without_preallocation() -> Iterator[None]:
    """Stop JAX from taking 75% of a GPU as it starts, which would leave little for the others."""
    name = "XLA_PYTHON_CLIENT_PREALLOCATE"
    was_set = name in os.environ
    os.environ.setdefault(name, "false")
    try:
        yield
    finally:
        if not was_set:
            del os.environ[name]


def _jax(jax: Any) -> Iterator[Place]:
    with _without_preallocation():
        devices = [*jax.local_devices(), *jax.local_devices(backend="cpu")[:1]]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    for device in dict.fromkeys(devices):
        is_host = device.platform == "cpu"
        yield Place(
            "jax",
            jax.__version__,
            f"cpu:{device.id}".removesuffix(":0")
            if is_host
            else f"{device} ({device.device_kind})",
            jax.numpy,
            functools.partial(lambda device, x: jax.device_put(_dense(x), device), device),
            jax.block_until_ready,
            cores if is_host else None,
            ("float64", "float32") if jax.config.jax_enable_x64 else ("float32",),
            jax.jit,
            lambda: jax.default_matmul_precision("tensorfloat32"),
            gradient=lambda function, x: jax.grad(function)(x),
            exactly=lambda: jax.default_matmul_precision("highest"),
        )


def _torch(torch: Any) -> Iterator[Place]:
    @contextlib.contextmanager
    def with_tf32() -> Iterator[None]:
        switch = torch.backends.cuda.matmul
        before, switch.fp32_precision = switch.fp32_precision, "tf32"
        try:
            yield
        finally:
            switch.fp32_precision = before

    def gradient(function: Callable[[Array], Array], x: Array) -> Array:
        x = x.detach().requires_grad_()
        return torch.autograd.grad(function(x), x)[0]

    def place(device: str, title: str, **more: Any) -> Place:
        def put(x: Any) -> Array:
            return torch.asarray(np.require(_dense(x), requirements=["C", "W"]), device=device)

        return Place(
            "torch",
            str(torch.__version__),
            title,
            torch,
            put,
            with_tf32=with_tf32,
            gradient=gradient,
            **more,
        )

    for number in range(torch.cuda.device_count()):
        title = f"cuda:{number} ({torch.cuda.get_device_name(number)})"
        yield place(f"cuda:{number}", title, wait=lambda _, at=number: torch.cuda.synchronize(at))
    yield place("cpu", "cpu", threads=torch.get_num_threads())


def _cupy(cupy: Any) -> Iterator[Place]:
    from .._backend.libraries.cupy import precision as cupy_precision

    def put(device: Any, x: Any) -> Array:
        with device:
            if library(x).is_sparse:
                return importlib.import_module("cupyx.scipy.sparse").csr_matrix(x)
            return cupy.asarray(x)

    for number in range(cupy.cuda.runtime.getDeviceCount()):
        device = cupy.cuda.Device(number)
        name = cupy.cuda.runtime.getDeviceProperties(number)["name"].decode()
        yield Place(
            "cupy",
            cupy.__version__,
            f"cuda:{number} ({name})",
            cupy,
            functools.partial(put, device),
            functools.partial(lambda device, _: device.synchronize(), device),
            with_tf32=cupy_precision.lowered,
            selected=device,
        )


LIBRARIES = {"numpy": _numpy, "jax": _jax, "torch": _torch, "cupy": _cupy}


def places(name: str) -> list[Place]:
    """List the devices of a library, GPUs first, or raise `UnusableError` if there is none."""
    try:
        is_installed = importlib.util.find_spec(name) is not None
        found = list(LIBRARIES[name](importlib.import_module(name))) if is_installed else None
    except Exception as error:  # Whatever a broken installation raises is the finding.
        if any(cause in str(error) for cause in ("cudaErrorNoDevice", "InsufficientDriver")):
            raise UnusableError(f"no usable GPU: {error}") from error
        raise UnusableError(f"FAILED: {type(error).__name__}: {error}", is_broken=True) from error
    if not found:
        raise UnusableError("not installed" if found is None else "no device")
    return found
