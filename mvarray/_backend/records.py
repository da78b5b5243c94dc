"""Frozen dataclasses of arrays, which JAX sees as pytrees."""

import dataclasses
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from .lookup import is_array
from .types import Array

T = TypeVar("T")

STATIC = {"static": True}
"""Field metadata for a value that is no array, and so is fixed at compile time."""

_unregistered: list[type] = []
_registering = threading.Lock()


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The base of every result, and of whatever else passes through a compiled function."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        _unregistered.append(cls)

    def __setstate__(self, state: dict[str, Any]) -> None:
        register_records()  # An unpickled result may go straight into `jit`.
        self.__dict__.update(state)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PublicRecord(Record):
    """A record that reaches the user."""

    def __post_init__(self) -> None:
        # NumPy reduces to scalars where the others give arrays without axes; make them alike.
        for name, value in vars(self).items():
            if isinstance(value, np.generic):
                object.__setattr__(self, name, np.asarray(value))


def replace(record: T, **changes: Any) -> T:
    """Copy a record with these fields changed, at a tenth of the cost of `dataclasses.replace`."""
    copy = object.__new__(type(record))
    vars(copy).update(vars(record), **changes)
    return copy


def register_records() -> None:
    """Tell JAX about our records, if the program uses JAX."""
    tree_util = getattr(sys.modules.get("jax"), "tree_util", None)
    if not _unregistered or tree_util is None:
        return
    with _registering:
        while _unregistered:
            tree_util.register_dataclass(_unregistered[-1])
            _unregistered.pop()


def map_arrays(function: Callable[..., Array], tree: T, *others: T) -> T:
    """Apply `function` to each array in nested tuples, dictionaries and records.

    A record's static fields stay as they are, though a label among them may be a NumPy scalar.
    """
    mapped: Any
    node: Any = tree
    rest: Any = others
    if is_array(node):
        mapped = function(node, *rest)
    elif isinstance(node, tuple):
        items = [map_arrays(function, *item) for item in zip(node, *rest, strict=True)]
        mapped = type(node)(*items) if hasattr(node, "_fields") else tuple(items)
    elif isinstance(node, dict):
        mapped = {key: map_arrays(function, node[key], *[o[key] for o in rest]) for key in node}
    elif isinstance(node, Record):
        fields = type(node).__dataclass_fields__
        traced = {k: v for k, v in vars(node).items() if "static" not in fields[k].metadata}
        mapped = type(node)(**{**vars(node), **map_arrays(function, traced, *map(vars, rest))})
    else:
        mapped = node
    result: T = mapped
    return result


def first_array(tree: Any) -> Array:
    """Give the first array in nested tuples, dictionaries and records, or None if there is none."""
    first = tree
    while isinstance(first, tuple) and first:  # An array nearly always comes first.
        first = first[0]
    if isinstance(first, Record):
        first = next(iter(vars(first).values()), None)
    return first if is_array(first) else next(arrays_in(tree), None)


def arrays_in(tree: object) -> Iterator[Array]:
    """Yield each array in nested tuples, dictionaries and records."""
    if is_array(tree):
        yield tree
    elif isinstance(tree, (tuple, dict, Record)):
        fields = vars(tree) if isinstance(tree, Record) else tree
        for item in fields.values() if isinstance(fields, dict) else fields:
            if is_array(item):
                yield item
            elif item is not None:
                yield from arrays_in(item)
