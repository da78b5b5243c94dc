"""Frozen dataclasses of arrays, which JAX sees as pytrees."""

import dataclasses
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from .arrays import LIBRARY_OF, Array, cast, is_array, namespace

T = TypeVar("T")

STATIC = {"static": True}
"""Field metadata for a value that is no array, and so is fixed at compile time."""

_unregistered: list[type] = []
_registering = threading.Lock()


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Record:
    """The base of every public result."""

    def __init_subclass__(cls) -> None:
        _unregistered.append(cls)

    def __setstate__(self, state: dict[str, Any]) -> None:
        register_records()  # an unpickled result may go straight into `jit`
        self.__dict__.update(state)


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
    """Apply `function` to each array in nested tuples, dictionaries and records."""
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
        mapped = type(node)(**map_arrays(function, vars(node), *map(vars, rest)))
    else:
        mapped = node
    result: T = mapped
    return result


def first_array(tree: Any) -> Array:
    """The first array in nested tuples, dictionaries and records; None if there is none."""
    first = tree
    while isinstance(first, tuple) and first:  # it nearly always leads
        first = first[0]
    return first if LIBRARY_OF[type(first)] else next(arrays_in(tree), None)


def arrays_in(tree: object) -> Iterator[Array]:
    """Each array in nested tuples, dictionaries and records."""
    if is_array(tree):
        yield tree
    elif isinstance(tree, tuple):
        for item in tree:
            yield from arrays_in(item)
    elif isinstance(tree, dict):
        yield from arrays_in(tuple(tree.values()))
    elif isinstance(tree, Record):
        yield from arrays_in(vars(tree))


def cast_floats(tree: T, dtype: Any) -> T:
    def convert(x: Array) -> Array:
        same = x.dtype == dtype or not namespace(x).isdtype(x.dtype, "real floating")
        return x if same else cast(x, dtype)

    return map_arrays(convert, tree)


def as_arrays(tree: T) -> T:
    """NumPy reduces to scalars where the others give arrays without axes; make them alike."""
    if isinstance(tree, dict):  # a result's fields, on the path of every small call
        scalars = {k: np.asarray(v) for k, v in tree.items() if isinstance(v, np.generic)}
        fields: Any = tree | scalars
        converted: T = fields
        return converted
    return map_arrays(_as_array, tree)


def _as_array(x: Any) -> Any:
    return np.asarray(x) if isinstance(x, np.generic) else x
