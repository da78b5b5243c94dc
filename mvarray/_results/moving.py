"""A result moved to another library, device or float type."""

import math
from typing import Any, TypeVar

import numpy as np

from .. import _backend as backend
from .._backend import Array, Record, Sight, cast, library, namespace, replace, sight
from .._errors import warn
from .._input import arrays
from .._tables.column_stats import ColumnStats

T = TypeVar("T")


def zero_like(like: object, current: Array) -> Array:
    """Give a zero of the library, device and float type in which `like` would be analysed.

    Where the library of the result's `own` array has names for devices and types, it may be one.
    """
    zero = like if backend.is_array(like) else library(current).named_place(like, current)
    if zero is None:
        raise TypeError(
            f"like must be an array, not {type(like).__name__}. Only a result that is in PyTorch "
            "also takes a device or a type."
        )
    if zero is not like and not is_floating(zero):
        raise TypeError(f"A result holds floats, so it cannot be moved to {like}.")
    place = backend.prototype(zero)
    return library(place).moved(arrays.working_type(arrays.Argument("like", zero)), place)


def member(record: T, ok: Array, index: Any) -> T:
    """Take those members of the batch that `ok[index]` picks."""
    batch = tuple(ok.shape)
    if not batch:
        raise IndexError("This result is one fit, not a batch, so it has no members.")
    size = math.prod(batch)
    parts = index if isinstance(index, tuple) else (index,)
    if sight(parts) >= Sight.AFTER_A_WAIT:  # Indexing at once makes a wrong index an error.
        on_host = tuple(backend.to_host(p) if backend.is_array(p) else p for p in parts)
        places = backend.index_array(np.arange(size).reshape(batch)[on_host], ok)
    else:
        places = namespace(ok).reshape(backend.arange(size, ok), batch)[index]

    def picked(x: Array) -> Array:
        xp = namespace(x)
        rest = tuple(x.shape[len(batch) :])
        taken = xp.take(xp.reshape(x, (size, *rest)), xp.reshape(places, (-1,)), axis=0)
        return xp.reshape(taken, (*places.shape, *rest))

    return backend.map_arrays(picked, record)


def is_floating(x: Array) -> bool:
    like = backend.prototype(x)
    return bool(namespace(like).isdtype(like.dtype, "real floating"))


def copied(record: T) -> T:
    """Copy a record's arrays, so that a change to another result's cannot reach them."""
    return backend.map_arrays(lambda x: x if library(x).is_lazy else library(x).copy(x), record)


def moved(record: T, zero: Array) -> T:
    """Move every array beside `zero`, and cast the floating ones to its type."""
    target = library(zero)
    is_single = not backend.is_double(zero)

    def move(x: Array) -> Array:
        if library(x) is not target:
            x = backend.to_host(x)
        if is_floating(x):
            x = _in_precision(x, is_single, zero)
        if library(x) is not target:
            return target.from_host(x, zero)
        return target.moved(target.copy(x), zero)

    return backend.map_arrays(move, _with_exact_means(record) if is_single else record)


def _in_precision(x: Array, is_single: bool, zero: Array) -> Array:
    xp = namespace(x)
    y = cast(x, xp.float32 if is_single else xp.float64)
    if y is not x and is_single and backend.read(xp.any(xp.isinf(y) & xp.isfinite(x))):
        warn(f"This result has values beyond the range of {zero.dtype}. They are now infinite.")
    return y


def _lost(mean: Array) -> Array:
    return mean - cast(cast(mean, namespace(mean).float32), mean.dtype)


def _with_exact_means(record: T) -> T:
    """Add what float32 will take from each mean to that mean's rounding error."""
    if isinstance(record, ColumnStats):
        return record._replace(mean_error=record.mean_error + _lost(record.mean))
    if not isinstance(record, Record):
        return record
    fields = {name: _with_exact_means(value) for name, value in vars(record).items()}
    means = [fields[name] for name in ("mean", "x_mean", "y_mean") if fields.get(name) is not None]
    for error in {"mean_error", "_mean_error"} & set(fields) if means else ():
        fields[error] = fields[error] + _lost(namespace(means[0]).concat(means, axis=-1))
    return replace(record, **fields)
