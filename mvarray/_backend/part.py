"""What the four parts of a `Library` have in common."""

from typing import Any


class Part:
    """One kind of work, done as the standard allows. A library may subclass it to do better."""

    def __init__(self, library: Any) -> None:
        self.library = library  # This is the `Library` that holds the part.
