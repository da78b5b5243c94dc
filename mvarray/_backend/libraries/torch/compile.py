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


@torch.compiler.disable  # type: ignore[untyped-decorator]
def _uncompiled(function: Callable[..., R], args: Any, kwargs: Any) -> R:
    return function(*args, **kwargs)


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def _products_are_exact() -> bool:
    """A compiled graph's products run at the program's precision, which we cannot then raise."""
    return not precision.is_lowered()


def call(function: Callable[..., R], args: Any, kwargs: Any, reads_nothing: bool) -> R:
    result: R
    if (
        reads_nothing
        and _RECORDED
        and torch.compiler.is_dynamo_compiling()
        and _products_are_exact()
    ):
        result = _RECORDED(function)(*args, **kwargs)
    else:
        result = _uncompiled(function, args, kwargs)
    return result
