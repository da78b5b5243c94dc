"""Records as trees of tensors, so that they pass through `torch.vmap` and `torch.compile`."""

import dataclasses
import sys
from typing import Any

import torch

from .internals import register_tree


def _as_plain(value: Any) -> tuple[Any, tuple[str, ...]]:
    """Put a value in a form that the compiler takes.

    The compiler cannot take a named tuple, so that goes as a tuple and the name of its type.
    """
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return (*value,), (type(value).__module__, type(value).__name__)
    return value, ()


def _restored(value: Any, kind: tuple[str, ...]) -> Any:
    return getattr(sys.modules[kind[0]], kind[1])(*value) if kind else value


def _is_left_to_default(record: Any, name: str) -> bool:
    """Tell whether a field is left out when a record is rebuilt.

    The compiler can rebuild only plain values, and so no labels, which a tensor lacks anyway.
    """
    value = getattr(record, name)
    if not dataclasses.is_dataclass(value):
        return False
    return bool(torch.compiler.is_compiling() or value == getattr(type(record), name, None))


def register(cls: Any) -> None:
    """Register this kind of record, and each one under it."""

    def flatten(record: Any) -> tuple[list[Any], Any]:
        fields = vars(record)
        is_static = {f.name: "static" in f.metadata for f in dataclasses.fields(record)}
        moving = [name for name in fields if fields[name] is not None and not is_static[name]]
        fixed = [
            (name, value)
            for name, value in fields.items()
            if name not in moving and not _is_left_to_default(record, name)
        ]
        plain = [_as_plain(fields[name]) for name in moving]
        kinds = tuple(kind for _, kind in plain)
        return [part for part, _ in plain], (tuple(moving), kinds, tuple(fixed))

    def unflatten(parts: Any, context: Any) -> Any:
        moving, kinds, fixed = context
        record = object.__new__(cls)
        for name, part, kind in zip(moving, parts, kinds, strict=True):
            object.__setattr__(record, name, _restored(part, kind))
        for name, value in fixed:
            object.__setattr__(record, name, value)
        return record

    register_tree(cls, flatten, unflatten)
    for subclass in cls.__subclasses__():
        register(subclass)
