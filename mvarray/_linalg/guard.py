"""What happens where the usual steps may have given a wrong result."""

from collections.abc import Callable
from typing import TypeVar

from .._backend import Array, library, namespace, read, when

T = TypeVar("T")


class Guard:
    """This one takes the careful steps at once. A fit's `Checks` may only take note instead."""

    branches = True

    def unless(self, sound: Array, careful: Callable[[], T], usual: T) -> T:
        """`usual` if every batch member is `sound`, and else `careful()`."""
        return when(~sound, careful, usual)

    def confirms(self, sound: Array) -> bool:
        """Whether every member is known to be sound. Under a trace, nothing is known."""
        return library(sound).is_eager(sound) and read(everywhere(sound)) == 1

    def refutes(self, sound: Array) -> bool:
        """Whether some member is known not to be, so that the careful steps are certain."""
        return library(sound).is_eager(sound) and read(everywhere(sound)) == 0


def everywhere(condition: Array) -> Array:
    """One scalar that says whether a condition holds in every entry."""
    return namespace(condition).all(condition) if condition.ndim else condition


ALWAYS = Guard()
