"""Calls from a program that may be under `torch.compile`, which cannot follow our Python.

It would cut a call into dozens of graphs, and take minutes over them. So a call that reads no
value has only its tensor operations recorded, and any other runs uncompiled between two graphs.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import torch

from .. import torch as _library  # noqa: F401  (it makes our records trees of tensors)
from . import precision

R = TypeVar("R")

# It is public from PyTorch 2.14. Without it, every call runs between two graphs.
_RECORDED = getattr(torch.compiler, "nonstrict_trace", None) or getattr(
    torch._dynamo, "nonstrict_trace", None
)
_TAKES_RECORDS = torch.__version__ >= "2.13"


def _uncompiled(reason: str) -> Callable[..., Any]:
    """Make a caller that runs between two graphs. Under `fullgraph`, PyTorch shows the reason."""

    def run(function: Callable[..., R], args: Any, kwargs: Any) -> R:
        return function(*args, **kwargs)

    caller: Callable[..., Any] = torch.compiler.disable(run, reason=reason)
    return caller


_FOR_ITS_READS = _uncompiled(
    "This call of mvarray reads values, so it runs between two graphs. Pass check=False and "
    "fallback=False where it takes them, or leave fullgraph=True out."
)
_FOR_ITS_RESULT = _uncompiled(
    "Before PyTorch 2.13, a graph cannot hold mvarray's results. Upgrade PyTorch, or leave "
    "fullgraph=True out."
)
_FOR_ITS_PRECISION = _uncompiled(
    "TF32 is switched on, and would spoil mvarray's products in a graph. Call "
    'torch.set_float32_matmul_precision("highest"), or leave fullgraph=True out.'
)


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def _products_are_exact() -> bool:
    """Tell whether products have full precision as things stand.

    A compiled graph's products run at the program's precision, which we cannot then raise.
    """
    return not precision.is_lowered()


def call(
    function: Callable[..., R], args: Any, kwargs: Any, reads_nothing: bool, gives_record: bool
) -> R:
    result: R
    if not (reads_nothing and _RECORDED and torch.compiler.is_dynamo_compiling()):
        result = _FOR_ITS_READS(function, args, kwargs)
    elif gives_record and not _TAKES_RECORDS:
        result = _FOR_ITS_RESULT(function, args, kwargs)
    elif _products_are_exact():
        result = _RECORDED(function)(*args, **kwargs)
    else:
        result = _FOR_ITS_PRECISION(function, args, kwargs)
    return result
