import contextlib

import array_api_strict
import jax
import pytest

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
def _backend(name, dtype):
    if name == "cupy" and (reason := why_no_cupy()):
        pytest.skip(reason)
    with jax.enable_x64(dtype == "float64"):  # float32 runs as JAX does by default
        yield Backend(name, dtype)


def _case(name, dtype):
    """Compilation is most of the suite's time, so JAX runs in it only under `jit`, in float32."""
    is_slow = name in ("jax", "jit") and (name, dtype) != ("jit", "float32")
    return pytest.param((name, dtype), marks=[pytest.mark.slow] * is_slow, id=f"{name}-{dtype}")


@pytest.fixture(params=[_case(n, t) for n in NAMES for t in ("float64", "float32")])
def xp(request):
    """Every backend, in both float types."""
    with _backend(*request.param) as backend:
        yield backend


@pytest.fixture(params=EAGER)
def xp64(request):
    """Every library in float64. An eager JAX call runs the program that `jit` would."""
    with _backend(request.param, "float64") as backend:
        yield backend


@pytest.fixture(params=EAGER)
def xp32(request):
    with _backend(request.param, "float32") as backend:
        yield backend
