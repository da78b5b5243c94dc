"""Which library an array belongs to.

A class from the package `foo` is served by the module `libraries.foo` if there is one, and else
by the standard. So no library is imported until the program has made one of its arrays.
"""

import functools
import importlib
import pkgutil

from . import libraries
from .standard import Library
from .types import Array

_FILES = {module.name for module in pkgutil.iter_modules(libraries.__path__)}
_by_the_standard = functools.cache(Library)
_NO_ARRAY = Library(None)


class _Libraries(dict[type, Library]):
    """The library of each class that has been seen. Small calls look here a hundred times."""

    def __missing__(self, cls: type) -> Library:
        packages = [base.__module__.partition(".")[0] for base in cls.__mro__]
        found = _by_the_standard(packages[0]) if hasattr(cls, "__array_namespace__") else _NO_ARRAY
        for package in _FILES.intersection(packages):
            special = importlib.import_module(f"{libraries.__name__}.{package}").LIBRARY
            found = special if issubclass(cls, special.classes) else found
        self[cls] = found
        return found


LIBRARY_OF = _Libraries()


def library(x: Array) -> Library:
    return LIBRARY_OF[type(x)]


def is_array(x: object) -> bool:
    return LIBRARY_OF[type(x)] is not _NO_ARRAY
