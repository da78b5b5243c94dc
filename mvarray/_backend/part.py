"""What the four parts of a `Library` have in common."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .standard import Library


class Part:
    """One kind of work, done as the standard allows. A library may subclass it to do better."""

    def __init__(self, library: "Library") -> None:
        self.library = library
