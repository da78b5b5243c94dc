"""PyTorch's switches for float32 products in TF32 or bfloat16, held off during our work."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

from .settings import SharedSetting

_LOWERED = ("tf32", "bf16")
_MULTIPLYING = ("Mm", "mm", "Mv", "Dot", "Linalg")  # in the names of backward steps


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


_HIGHEST = SharedSetting(_raise_precision)


def is_lowered() -> bool:
    """Whether the program has asked for less precision, even if that is being held off."""
    return _HIGHEST.is_held() or any(s.fp32_precision in _LOWERED for s in _switches())


class _ExactBackward(TorchFunctionMode):  # type: ignore[misc]
    """Holds the precision in each backward step of the operations that it sees."""

    def __torch_function__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        first = torch.autograd._get_sequence_nr()
        result = function(*args, **(kwargs or {}))
        outputs = result if isinstance(result, tuple) else (result,)
        steps = {output.grad_fn for output in outputs if isinstance(output, torch.Tensor)}
        while steps:
            step = steps.pop()
            if step is None or not first <= step._sequence_nr() < torch.autograd._get_sequence_nr():
                continue
            if any(word in step.name() for word in _MULTIPLYING):
                step.register_prehook(lambda *_: _HIGHEST.acquire())
                step.register_hook(lambda *_: _HIGHEST.release())
            steps.update(earlier for earlier, _ in step.next_functions)
        return result


@contextlib.contextmanager
def highest() -> Iterator[None]:
    """Full precision for the work inside, and for its backward pass."""
    with _HIGHEST.held(), _ExactBackward() if torch.is_grad_enabled() else contextlib.nullcontext():
        yield
