"""Compiles CuPy's generated CUDA C++ with g++, and launches it."""

import ctypes
import functools
import hashlib
import importlib.util
import os
import pathlib
import re
import subprocess
import uuid
from typing import NamedTuple

from .calls import note, stands_in_for
from .pointers import behind, new_handle

_HERE = pathlib.Path(__file__).parent
_CUPY = pathlib.Path(importlib.util.find_spec("cupy").origin).parent
_OURS = b"".join((_HERE / name).read_bytes() for name in ("device.h", "grid.cpp"))
_CACHE = _CUPY.parent / f"emulated-kernels-{hashlib.sha256(_OURS).hexdigest()[:8]}"
# Fused multiply-adds, as on a GPU.
_FLAGS = [
    *("-std=c++17", "-O1", "-w", "-fPIC", "-mfma", "-ffp-contract=fast", "-fpermissive"),
    *("-fno-strict-aliasing", "-fno-gnu-unique"),
    *(f"-I{folder}" for folder in (_CUPY / "_core/include", _CACHE, _HERE)),
]
_REWRITES = {
    r"#include <cupy/(complex\.cuh|carray\.cuh|atomics\.cuh|math_constants\.h)>": "",
    r"#include .cupy/float16\.cuh.": "#define float16 _Float16",
    r"inline\s+__device__|__device__\s+inline": "inline",
    r"extern (__shared__ [\w ]+)\[\]": r"\1[8192]",
}
_ONE_THREAD, _INDEPENDENT_THREADS, _FIBRES = range(3)  # `Schedule` in grid.cpp


def _built(name, *arguments):
    """g++'s output, kept under this name. Several processes may race to make it."""
    target = _CACHE / name
    if not target.exists():
        scratch = _CACHE / uuid.uuid4().hex
        done = subprocess.run(["g++", *arguments, "-o", scratch], capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"g++ could not build {name}:\n{done.stderr[:2000]}")
        os.replace(scratch, target)
    return target


@functools.cache
def _grid():
    _CACHE.mkdir(exist_ok=True)
    _built("device.h.gch", *_FLAGS, "-x", "c++-header", _HERE / "device.h")
    flags = ("-O2", "-shared", "-fPIC", "-U_FORTIFY_SOURCE", "-fcf-protection=none")
    # PyDLL holds the GIL, so one grid runs at a time.
    run = ctypes.PyDLL(_built("grid.so", *flags, _HERE / "grid.cpp"), ctypes.RTLD_GLOBAL).run_grid
    run.argtypes = [ctypes.c_void_p] * 2 + [ctypes.c_int] * 4
    return run


def compile_module(source, options=(), **_):
    import cupy

    _grid()
    name = hashlib.sha256(source.encode()).hexdigest()
    (_CACHE / f"{name}.cu").write_text(source)  # for nvrtc.py
    note("compilation", source=source)
    for pattern, replacement in _REWRITES.items():
        source = re.sub(pattern, replacement, source)
    for name in re.findall(r"__global__\s+void\s+(\w+)", source):
        source += f'\nextern "C" void launch_{name}(void **a) {{ call_with({name}, a); }}'
    path = _CACHE / f"{hashlib.sha256(source.encode()).hexdigest()}.cpp"
    if not path.exists():
        scratch = _CACHE / uuid.uuid4().hex
        scratch.write_text("#include <device.h>\n" + source)
        os.replace(scratch, path)
    linking = ("-shared", "-nostdlib", "-Wl,-Bsymbolic", "-lm", "-lc", "-lgcc")
    _built(f"{path.stem}.so", *_FLAGS, path, *linking)
    module = cupy.cuda.function.Module()
    module.load(os.fsencode(path))  # the path stands in for the machine code
    return module


class _Kernel(NamedTuple):
    name: str
    address: int
    schedule: int


@stands_in_for("cuModuleLoadData")
def load_module(out, image):
    new_handle(out, pathlib.Path(os.fsdecode(ctypes.string_at(image))))


@stands_in_for("cuModuleGetFunction")
def get_kernel(out, module, name):
    path, name = behind(module), ctypes.string_at(name).decode()
    source, schedule = path.read_text(), _INDEPENDENT_THREADS
    if re.search("__sync|__shfl", source):
        schedule = _FIBRES
    elif "CUPY_FOR" in source and "return;" not in source:
        schedule = _ONE_THREAD
    function = ctypes.CDLL(path.with_suffix(".so"))[f"launch_{name}"]
    new_handle(out, _Kernel(name, ctypes.cast(function, ctypes.c_void_p).value, schedule))


@stands_in_for("cuLaunchKernel")
def launch(handle, blocks, gy, gz, threads, by, bz, shared, stream, arguments, extra):
    if (gy, gz, by, bz) != (1, 1, 1, 1):
        raise NotImplementedError("The emulator runs one-dimensional grids only.")
    name, address, schedule = behind(handle)
    # CuPy has subnormal float32 numbers flushed to zero. The CPU's switch also hits float64.
    flush = "float32" in name and "float64" not in name
    _grid()(address, arguments, blocks, threads, schedule, flush)
    note("kernel", name=name, blocks=blocks, threads=threads)
