"""Calls from a program that may be under `torch.compile`, which cannot follow our Python.

It would cut a call into dozens of graphs, and take minutes over them. So a call that reads no
value has only its tensor operations recorded, and any other runs uncompiled between two graphs.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch.utils import _pytree

from . import torch_precision
from .records import Record, first_array

R = TypeVar("R")


def _is_labels(value: object) -> bool:
    return dataclasses.is_dataclass(value)


def _register(cls: Any) -> None:
    """Tell PyTorch that this kind of record, and each under it, is a tree of tensors."""

    def flatten(record: Any) -> tuple[list[Any], Any]:
        fields = vars(record)
        moving = [name for name, value in fields.items() if first_array(value) is not None]
        # The compiler can rebuild only plain values, so labels, which a tensor lacks, are left
        # to their default.
        fixed = [(n, v) for n, v in fields.items() if n not in moving and not _is_labels(v)]
        return [fields[name] for name in moving], (tuple(moving), tuple(fixed))

    def unflatten(values: Any, context: Any) -> Any:
        record = object.__new__(cls)
        for name, value in (*zip(context[0], values, strict=True), *context[1]):
            object.__setattr__(record, name, value)
        return record

    _pytree.register_pytree_node(cls, flatten, unflatten)
    for subclass in cls.__subclasses__():
        _register(subclass)


_register(Record)


@torch.compiler.disable  # type: ignore[untyped-decorator]
def _uncompiled(function: Callable[..., R], args: Any, kwargs: Any) -> R:
    return function(*args, **kwargs)


@torch.compiler.assume_constant_result  # type: ignore[untyped-decorator]
def _products_are_exact() -> bool:
    """A compiled graph's products run at the program's precision, which we cannot then raise."""
    return not torch_precision.is_lowered()


def call(function: Callable[..., R], args: Any, kwargs: Any) -> R:
    reads_nothing = kwargs.get("fallback") is False and kwargs.get("check") is False
    result: R
    if reads_nothing and torch.compiler.is_dynamo_compiling() and _products_are_exact():
        result = torch._dynamo.nonstrict_trace(function)(*args, **kwargs)
    else:
        result = _uncompiled(function, args, kwargs)
    return result
