"""Checks of options, which always raise, under a trace too."""

import math
import operator
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from .._backend import Sight, is_array, sight, to_host
from .._errors import WrongKindError
from .labels import shown

T = TypeVar("T")


def _if_traced(value: Any) -> str:
    return " that is fixed before tracing" * (is_array(value) and sight(value) < Sight.AFTER_A_WAIT)


def whole_number(value: Any, name: str) -> int:
    try:
        if not isinstance(value, (bool, np.bool_)):
            # A CuPy array without axes has no `__index__`.
            return operator.index(to_host(value) if is_array(value) else value)
    except TypeError:
        pass
    raise WrongKindError(f"{name} must be a whole number{_if_traced(value)}, not {shown(value)}.")


def at_least(value: Any, name: str, least: int) -> int:
    if (number := whole_number(value, name)) < least:
        raise ValueError(f"{name} must be at least {least}, not {number}.")
    return number


def count_up_to(value: Any, name: str, most: int, reason: str) -> int:
    """Read a whole number from 1 to `most`. None means `most`."""
    if value is None:
        return most
    count = whole_number(value, name)
    if not 1 <= count <= most:
        raise ValueError(f"{name} must be from 1 to {most} ({reason}), not {count}.")
    return count


def number_in(value: Any, name: str, low: float, high: float = math.inf) -> float:
    try:
        if isinstance(value, (str, bytes, bool)):
            raise TypeError
        number = float(value)
    except (TypeError, ValueError):
        raise WrongKindError(
            f"{name} must be a number{_if_traced(value)}, not {shown(value)}."
        ) from None
    if not (low <= number <= high and math.isfinite(number)):
        allowed = (
            f"finite and at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        )
        raise ValueError(f"{name} must be {allowed}, not {shown(value)}.")
    return number


def one_of(value: Any, name: str, allowed: Sequence[T]) -> T:
    for option in allowed:
        if isinstance(value, type(option)) and value == option:
            return option
    raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {shown(value)}.")


def is_flag(value: Any) -> bool:
    return isinstance(value, (int, np.bool_)) and value in (0, 1)


def flag_or_none(value: Any, name: str) -> bool:
    return value is not None and flag(value, name)


def flag(value: Any, name: str) -> bool:
    if is_flag(value):
        return bool(value)
    raise WrongKindError(f"{name} must be True or False, not {shown(value)}.")


def chance(value: Any, name: str) -> float:
    if not 0 < (number := number_in(value, name, 0, 1)) < 1:
        raise ValueError(f"{name} must be between 0 and 1, not {shown(value)}.")
    return number
