"""PyTorch's switches for float32 products in TF32 or bfloat16, held off during our work."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Any

import torch

_LOWERED = ("tf32", "bf16")


def _switches() -> tuple[Any, ...]:
    return torch.backends.cuda.matmul, torch.backends.mkldnn.matmul


def _raise_precision() -> Callable[[], None]:
    """Switch them off, and give the function that puts them back."""
    before = [switch.fp32_precision for switch in _switches()]
    try:  # PyTorch has an older setting too, and refuses to multiply if the two disagree
        older = torch.get_float32_matmul_precision()
    except RuntimeError:
        older = "highest"  # the program has used only the newer ones
    torch.set_float32_matmul_precision("highest")
    for switch in _switches():
        switch.fp32_precision = "ieee"

    def restore() -> None:
        torch.set_float32_matmul_precision(older)
        for switch, precision in zip(_switches(), before, strict=True):
            switch.fp32_precision = precision

    return restore


class _Hold:
    """The switches are process-wide, so the first caller sets them and the last restores them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._restore: Callable[[], None] = lambda: None

    def is_lowered(self) -> bool:
        """Whether the program has asked for less precision, even if that is being held off."""
        return self._holders > 0 or any(s.fp32_precision in _LOWERED for s in _switches())

    @contextlib.contextmanager
    def highest(self) -> Iterator[None]:
        with self._lock:
            if self._holders == 0:
                self._restore = _raise_precision()
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if self._holders == 0:
                    self._restore()


_HOLD = _Hold()
is_lowered = _HOLD.is_lowered
highest = _HOLD.highest
