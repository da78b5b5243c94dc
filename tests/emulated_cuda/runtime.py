"""The CUDA runtime: two devices without peer access, whose memory is the host's."""

import ctypes
import threading

from .calls import note, stands_in_for
from .pointers import store

_DEVICES = 2
_UPLOAD, _READ = 1, 2  # cudaMemcpyKind
_ALIGNMENT = 512
# cudaDeviceAttr: threads a block, warp size, multiprocessors, and compute capability 8.0.
_ATTRIBUTES = {1: 1024, 10: 32, 16: 108, 75: 8, 76: 0}
_WARP_SIZE_OFFSET = 308  # in cudaDeviceProp

_libc = ctypes.CDLL(None)
_libc.aligned_alloc.restype = ctypes.c_void_p
_libc.aligned_alloc.argtypes = (ctypes.c_size_t, ctypes.c_size_t)
_libc.free.argtypes = (ctypes.c_void_p,)
_current = threading.local()


@stands_in_for("cudaMalloc", "cudaHostAlloc")
def allocate(out, size, flags=0):
    address = _libc.aligned_alloc(_ALIGNMENT, size + -size % _ALIGNMENT)
    ctypes.memset(address, 0xFF, size)  # NaN, so that reading unwritten memory shows
    store(out, address, ctypes.c_void_p)


@stands_in_for("cudaFree", "cudaFreeHost")
def free(address):
    _libc.free(address)


@stands_in_for("cudaMemcpy", "cudaMemcpyAsync")
def copy(target, source, size, kind, stream=0):
    if kind in (_UPLOAD, _READ):
        note("read" if kind == _READ else "upload", size=size)
    ctypes.memmove(target, source, size)


@stands_in_for("cudaMemcpyPeer", "cudaMemcpyPeerAsync")
def copy_between_devices(target, to_device, source, from_device, size, stream=0):
    ctypes.memmove(target, source, size)


@stands_in_for("cudaMemset", "cudaMemsetAsync")
def fill(address, byte, size, stream=0):
    ctypes.memset(address, byte, size)


@stands_in_for("cudaMemGetInfo")
def memory(free, total):
    for out in (free, total):
        store(out, 2**34, ctypes.c_size_t)


@stands_in_for("cudaPointerGetAttributes")
def pointer_attributes(out, address):
    ctypes.memset(out, 0, 24)


@stands_in_for("cudaGetDevice")
def get_device(out):
    store(out, getattr(_current, "device", 0))


@stands_in_for("cudaSetDevice")
def set_device(device):
    _current.device = device


@stands_in_for("cudaGetDeviceCount")
def count_devices(out):
    store(out, _DEVICES)


@stands_in_for("cudaGetDeviceProperties")
def properties(out, device):
    ctypes.memmove(out, b"emulator".ljust(1000, b"\0"), 1000)
    store(out + _WARP_SIZE_OFFSET, 32)


@stands_in_for("cudaDeviceGetAttribute")
def attribute(out, which, device):
    store(out, _ATTRIBUTES.get(which, 0))


@stands_in_for("cudaDeviceCanAccessPeer")
def no_peer_access(out, device, peer):
    store(out, 0)


@stands_in_for("cudaStreamIsCapturing", "cublasGetPointerMode")
def default_mode(owner, out):
    store(out, 0)


@stands_in_for("cudaDriverGetVersion", "cudaRuntimeGetVersion", "cuDriverGetVersion")
def cuda_version(out):
    store(out, 12090)


@stands_in_for("cusparseGetVersion", "cublasGetVersion")
def library_version(handle, out):
    store(out, 12510)


@stands_in_for("cusolverGetProperty")
def cusolver_version(part, out):
    store(out, (11, 7, 5)[part])


@stands_in_for(
    *("cuCtxGetCurrent", "cudaEventCreate", "cudaEventCreateWithFlags", "cublasCreate"),
    *("cusolverDnCreate", "cusolverDnCreateParams", "cusparseCreate", "cusparseCreateMatDescr"),
    *("cusolverDnCreateSyevjInfo", "cusolverDnCreateGesvdjInfo"),
)
def stateless_handle(out, *options):
    store(out, 1, ctypes.c_void_p)
