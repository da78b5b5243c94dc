"""CuPy's switch for float32 products in TF32 or less, which has only private names."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import cupy

from ...settings import SharedSetting


def _kind(name: str) -> Any:
    products = getattr(getattr(cupy, "_core", None), "_routines_linalg", None)
    return getattr(products, f"COMPUTE_TYPE_{name}", None)


def _current() -> Any:
    """Give the switch's setting, or None if this CuPy no longer has the switch."""
    core = getattr(cupy, "_core", None)
    if not (hasattr(core, "get_compute_type") and hasattr(core, "set_compute_type")):
        return None
    return None if _kind("DEFAULT") is None else cupy._core.get_compute_type(cupy.float32)


def _switched_to(name: str) -> Callable[[], object]:
    before = _current()
    cupy._core.set_compute_type(cupy.float32, _kind(name))
    return lambda: cupy._core.set_compute_type(cupy.float32, before)


HIGHEST = SharedSetting(lambda: _switched_to("DEFAULT"))


def is_lowered() -> bool:
    """Tell whether the program has asked for less precision, even if that is being held off."""
    current = _current()
    is_coarse = current is not None and current in map(_kind, ("TF32", "BF16", "FP16"))
    return HIGHEST.is_held() or is_coarse


@contextlib.contextmanager
def lowered() -> Iterator[None]:
    """Switch TF32 on, as a user may have done."""
    restore = _switched_to("TF32")
    try:
        yield
    finally:
        restore()
