"""Options from 0 to 1 that may be traced or learned, and so may have no value yet."""

from typing import Any

from .. import _backend as backend
from .._backend import Array, Sight, library, sight
from .._errors import WrongKindError
from . import options


def as_share(value: Any, name: str, like: Array) -> float | Array:
    """Read a share as a checked number, or as an array if it is traced or may have a derivative."""
    if not backend.is_array(value) or value.ndim:
        return options.number_in(value, name, 0, 1)
    owner = library(value)
    if sight(value) >= Sight.AFTER_A_WAIT:
        if not backend.is_differentiated(value):
            return options.number_in(owner.derivatives.detach(value), name, 0, 1)
        if backend.read(is_share(value)) == 0:
            raise ValueError(f"{name} must be from 0 to 1, not {backend.detach(value)!r}.")
    if owner is not library(like):
        raise WrongKindError(
            f"{name} is an array of {owner.name} that is traced or has a gradient, but the data is "
            f"held by {library(like).name}. Convert the data to {owner.name}."
        )
    return backend.cast(owner.moved(value, like), like.dtype)


def is_share(value: Array) -> Array:
    return (value >= 0) & (value <= 1)
