"""Swaps the function pointers in NVIDIA's Cython modules for our own."""

import ctypes
import importlib
import importlib.util
import pathlib
import re
import sys
import traceback
import types

from .calls import FUNCTIONS

_MODULES = (
    "cuda.bindings.cyruntime",
    "cuda.bindings.cydriver",
    *(f"nvmath.bindings.cy{name}" for name in ("cublas", "cusolver", "cusolverDn", "cusparse")),
)
# Everything runs at once on one thread, so these have nothing to do.
_IDLE = re.compile(
    "Destroy|SetStream|Synchronize|SetPointerMode|SetMat|EventRecord|EventQuery|Unload|GetLastError"
)
# Some of them are called while Python shuts down, so they need a C function that returns 0.
_SUCCEED = ctypes.cast(ctypes.CDLL(None).sched_yield, ctypes.c_void_p)
_ERROR_TEXT = ctypes.create_string_buffer(b"the emulator failed; see the traceback above")

_signature_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_new_capsule = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p
)(("PyCapsule_New", ctypes.pythonapi))


def keep_for_ever(*things):
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(things))


def _c_type(parameter):
    if re.search(r"\*|size_t|int64_t|LONG", parameter):
        return ctypes.c_int64
    return ctypes.c_byte if "char" in parameter else ctypes.c_int


def _stand_in(name, signature):
    if signature.startswith("char const *"):
        return ctypes.CFUNCTYPE(ctypes.c_void_p)(lambda: ctypes.addressof(_ERROR_TEXT))
    if _IDLE.search(name):
        return _SUCCEED

    def status(*arguments):
        try:
            if name not in FUNCTIONS:
                raise NotImplementedError(f"The emulator lacks {name}. Add it.")
            FUNCTIONS[name](*arguments)
        except BaseException as error:  # It cannot pass through C, so CuPy is given a status.
            traceback.print_exc()
            return getattr(error, "status", 1)
        return 0

    parameters = signature.partition("(")[2].split(",") if name in FUNCTIONS else []
    c_types = [_c_type(parameter) for parameter in parameters if parameter != "void)"]
    return ctypes.CFUNCTYPE(ctypes.c_int, *c_types)(status)


def _enter_nvmath_quietly():
    """Its `__init__` files load NVIDIA's libraries. Bare packages let us past them."""
    root = pathlib.Path(importlib.util.find_spec("nvmath").origin).parent
    for name, folder in (("nvmath", root), ("nvmath.bindings", root / "bindings")):
        sys.modules[name] = types.ModuleType(name)
        sys.modules[name].__path__ = [str(folder)]


def replace():
    _enter_nvmath_quietly()
    for module in _MODULES:
        table = importlib.import_module(module).__pyx_capi__
        for name, capsule in table.items():
            signature = _signature_of(capsule)
            function = _stand_in(name, signature.decode())
            table[name] = _new_capsule(ctypes.cast(function, ctypes.c_void_p), signature, None)
            keep_for_ever(function, signature)
    finder = importlib.import_module("cuda.pathfinder")
    finder.load_nvidia_dynamic_lib = lambda name: None
    finder.find_nvidia_header_directory = lambda name: str(pathlib.Path(__file__).parent)
