"""Compiles for a real GPU every kernel that the emulator has run. NVRTC needs no device."""

import ctypes
import sys
from concurrent.futures import ThreadPoolExecutor

from .kernels import _CACHE, _CUPY

_NVIDIA = _CUPY.parent / "nvidia"
_HEADERS = [
    _CUPY / "_core/include",
    *(_CUPY / "_core/include/cupy/_cccl" / part for part in ("cub", "thrust", "libcudacxx")),
    _NVIDIA / "cuda_runtime/include",
]
_OPTIONS = ["-arch=sm_80", "--std=c++17", "-default-device", *(f"-I{path}" for path in _HEADERS)]


def load():
    folder = _NVIDIA / "cuda_nvrtc/lib"
    ctypes.CDLL(next(folder.glob("libnvrtc-builtins.so*")), ctypes.RTLD_GLOBAL)
    return ctypes.CDLL(next(folder.glob("libnvrtc.so*")))


def errors_in(nvrtc, source):
    """The compiler's log if it fails, and else None."""
    program, size = ctypes.c_void_p(), ctypes.c_size_t()
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"kernel.cu", 0, None, None)
    options = (ctypes.c_char_p * len(_OPTIONS))(*(option.encode() for option in _OPTIONS))
    status = nvrtc.nvrtcCompileProgram(program, len(options), options)
    nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    log = ctypes.create_string_buffer(size.value)
    nvrtc.nvrtcGetProgramLog(program, log)
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    return log.value.decode() if status else None


def main():
    nvrtc, paths = load(), sorted(_CACHE.glob("*.cu"))
    assert paths, "no kernel has been run yet"
    assert errors_in(nvrtc, "not a program")
    with ThreadPoolExecutor(2) as pool:
        logs = list(pool.map(lambda path: errors_in(nvrtc, path.read_text()), paths))
    failed = [f"{path}:\n{log}" for path, log in zip(paths, logs, strict=True) if log]
    print(*failed[:3], f"{len(paths) - len(failed)} of {len(paths)} kernels compile for sm_80.")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
