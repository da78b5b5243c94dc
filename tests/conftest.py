import contextlib

import array_api_strict
import jax
import pytest

import mvarray as mv

from . import backends, emulated_cuda
from .backends import EAGER, NAMES, Backend, why_no_cupy


def pytest_addoption(parser):
    parser.addoption("--gpu", action="append", default=[], help="a library that must run on a GPU")


def pytest_configure(config):
    if emulated_cuda.is_installed() and (reason := why_no_cupy()):
        raise pytest.UsageError(reason)
    if reasons := backends.use_gpu(config.getoption("--gpu")):
        raise pytest.UsageError(f"--gpu was asked for, but: {'; '.join(reasons)}")
    jax.config.update("jax_enable_x64", True)
    array_api_strict.set_array_api_strict_flags(
        api_version="2024.12", boolean_indexing=False, data_dependent_shapes=False
    )


@pytest.fixture(scope="session", autouse=True)
def _compile_each_program_once(tmp_path_factory):
    jax.config.update("jax_compilation_cache_dir", str(tmp_path_factory.mktemp("xla")))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@contextlib.contextmanager
def _backend(name, dtype, is_kept=False):
    if name == "cupy" and (reason := why_no_cupy()):
        pytest.skip(reason)
    place = mv.keep_on_device() if is_kept else contextlib.nullcontext()
    with jax.enable_x64(dtype == "float64"), place:  # float32 runs as JAX does by default
        yield Backend(name, dtype, is_kept)


def _case(name, dtype):
    """Compilation is most of the suite's time, so JAX runs in it only under `jit`, in float32."""
    is_slow = name in ("jax", "jit") and (name, dtype) != ("jit", "float32")
    return pytest.param((name, dtype), marks=[pytest.mark.slow] * is_slow, id=f"{name}-{dtype}")


def _kept(dtype):
    """With the small algebra on the device too. On JAX, that is the program which `jit` runs."""
    names = "torch" if dtype == "float64" else "strict", "cupy"
    return [pytest.param((name, dtype, True), id=f"{name}-kept-{dtype}") for name in names]


def _eager(dtype):
    return [pytest.param((name, dtype), id=name) for name in EAGER] + _kept(dtype)


_FLOATS = "float64", "float32"


@pytest.fixture(params=[case for t in _FLOATS for case in [_case(n, t) for n in NAMES] + _kept(t)])
def xp(request):
    """Every backend, in both float types, and with the small algebra in both places."""
    with _backend(*request.param) as backend:
        yield backend


@pytest.fixture(params=_eager("float64"))
def xp64(request):
    """Every library, called eagerly in float64."""
    with _backend(*request.param) as backend:
        yield backend


@pytest.fixture(params=_eager("float32"))
def xp32(request):
    with _backend(*request.param) as backend:
        yield backend
