"""The real CuPy wheel, run on a CPU. docs/backends.md says what that shows and what it does not.

CuPy calls CUDA through tables of function pointers. `install` points them at the Python functions
in this package, and has g++ compile the kernels that CuPy generates.
"""

import functools
import os
import sys

from .calls import recording

__all__ = ["install", "is_installed", "recording"]


@functools.cache
def install():
    """Call this before CuPy is imported."""
    if "cupy" in sys.modules:
        raise RuntimeError("CuPy is already imported, and has bound the real CUDA functions.")
    os.environ["CUPY_ACCELERATORS"] = ""  # CUB ships as compiled device code
    from . import bindings, cublas, cusolver, cusparse, kernels, runtime, sorting  # noqa: F401

    bindings.replace()
    import cupy

    cupy.cuda.compiler._compile_module_with_cache = kernels.compile_module
    sorting.replace(cupy.cuda.thrust)
    # A pool that frees its memory while Python shuts down would call into dead functions.
    bindings.keep_for_ever(cupy.get_default_memory_pool(), cupy.get_default_pinned_memory_pool())


def is_installed():
    return install.cache_info().currsize > 0
