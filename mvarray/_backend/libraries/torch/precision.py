"""PyTorch's switches for float32 products in TF32 or bfloat16, held off during our work."""

import contextlib
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

from ...settings import SharedSetting

_LOWERED = ("tf32", "bf16")
_MULTIPLYING = ("Mm", "mm", "Mv", "Dot", "Linalg")  # These occur in the names of backward steps.


def _switches() -> tuple[Any, ...]:
    return torch.backends.cuda.matmul, torch.backends.mkldnn.matmul


def _raise_precision() -> Callable[[], None]:
    """Switch them off, and give the function that puts them back."""
    before = [switch.fp32_precision for switch in _switches()]
    try:  # PyTorch has an older setting too, and refuses to multiply if the two disagree.
        older = torch.get_float32_matmul_precision()
    except RuntimeError:
        older = "highest"  # The program has used only the newer ones.
    torch.set_float32_matmul_precision("highest")
    for switch in _switches():
        switch.fp32_precision = "ieee"

    def restore() -> None:
        torch.set_float32_matmul_precision(older)
        for switch, precision in zip(_switches(), before, strict=True):
            switch.fp32_precision = "none"  # A value that it only inherited must stay inherited.
            if switch.fp32_precision != precision:
                switch.fp32_precision = precision

    return restore


_HIGHEST = SharedSetting(_raise_precision)


def is_lowered() -> bool:
    """Tell whether the program has asked for less precision, even if that is being held off."""
    return _HIGHEST.is_held() or any(s.fp32_precision in _LOWERED for s in _switches())


class _Hold:
    """The precision held for one backward step. If that raises, the hold ends with the pass."""

    def __init__(self) -> None:
        self._release: Callable[[], object] = lambda: None

    def begin(self, *_: Any) -> None:
        def witness() -> None:
            """Only the pass refers to this, so it is freed when the pass ends in any way."""

        _HIGHEST.acquire()
        self._release = weakref.finalize(witness, _HIGHEST.release)
        torch.autograd.Variable._execution_engine.queue_callback(witness)

    def end(self, *_: Any) -> None:
        self._release()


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
                hold = _Hold()
                step.register_prehook(hold.begin)
                step.register_hook(hold.end)
            steps.update(earlier for earlier, _ in step.next_functions)
        return result


@contextlib.contextmanager
def highest() -> Iterator[None]:
    """Set full precision for the work inside, and for its backward pass."""
    may_go_back = torch.is_grad_enabled() and hasattr(torch.autograd, "_get_sequence_nr")
    with _HIGHEST.held(), _ExactBackward() if may_go_back else contextlib.nullcontext():
        yield


class ExactProduct(torch.autograd.Function):  # type: ignore[misc]
    """A product of matrices whose backward pass is not autocast.

    Under `torch.compile`, a backward pass inherits the autocast of the code around the call.
    """

    @staticmethod
    def forward(context: Any, a: Any, b: Any) -> Any:
        context.save_for_backward(a, b)
        with torch.autocast(a.device.type, enabled=False):
            return a @ b

    @staticmethod
    def backward(context: Any, slope: Any) -> tuple[Any, Any]:
        a, b = context.saved_tensors
        of_a, of_b = context.needs_input_grad
        with torch.autocast(a.device.type, enabled=False):
            return (
                (slope @ b.mT).sum_to_size(a.shape) if of_a else None,
                (a.mT @ slope).sum_to_size(b.shape) if of_b else None,
            )


class BackwardWithoutAutocast(TorchFunctionMode):  # type: ignore[misc]
    """Makes an `ExactProduct` of each product of matrices that has a gradient."""

    def __torch_function__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        is_product = getattr(function, "__name__", "") in ("matmul", "__matmul__")
        if is_product and any(x.requires_grad for x in args) and all(x.ndim > 1 for x in args):
            return ExactProduct.apply(*args)
        return function(*args, **(kwargs or {}))
