"""What a command says of the machine, and whether that has a GPU."""

import contextlib
import os
import platform
from collections.abc import Iterable

import mvarray as mv

from .._comparing import discovery


class CommandError(Exception):
    """A failure of a command, which is shown to the user as one line."""


def described() -> str:
    return (
        f"mvarray {mv.__version__}, Python {platform.python_version()}, {platform.system()} "
        f"{platform.machine()}, {os.cpu_count()} cores"
    )


def require_gpu(libraries: Iterable[str]) -> None:
    for library in libraries:
        with contextlib.suppress(discovery.UnusableError):
            if any(place.is_gpu for place in discovery.places(library)):
                return
    raise CommandError("--require-gpu was given, but no library has found a GPU.")
