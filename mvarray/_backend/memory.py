"""How much memory this process can have, so that work that cannot fit is refused at once."""

import contextlib
import ctypes
import math
import os
import pathlib
import sys
from collections.abc import Iterator
from typing import Any

from .._errors import TooLargeError
from .lookup import library
from .operations import sight
from .seeing import Sight
from .types import Array

_NEVER_REFUSED = 2**27  # Looking would cost a small call more than its work.
_OWN_GROUPS = pathlib.Path("/proc/self/cgroup")
_GROUPS = pathlib.Path("/sys/fs/cgroup")


def _kibibytes(path: str, name: str) -> int:
    """Read a figure in bytes from one of Linux's status files, or give 0 elsewhere."""
    with contextlib.suppress(OSError, IndexError):
        return 1024 * int(pathlib.Path(path).read_text().split(f"{name}:")[1].split()[0])
    return 0


def _group_limit_files() -> Iterator[pathlib.Path]:
    """Yield the memory limit files of this process's control group, and of each above it.

    Slurm, systemd and Docker set them.
    """
    lines = ["0::/", "1:memory:/"]  # A container may show its own group as the root.
    with contextlib.suppress(OSError):
        lines += _OWN_GROUPS.read_text().splitlines()
    for line in lines:
        _, controllers, group = line.split(":", 2)
        path = pathlib.PurePosixPath(group.lstrip("/"))
        for folder in (path, *path.parents):
            if not controllers:
                yield _GROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield _GROUPS / "memory" / folder / "memory.limit_in_bytes"


def _left_on_windows(kernel: Any) -> int:
    """Read what can still be committed, which is the fifth 64-bit word of MEMORYSTATUSEX."""
    status = (ctypes.c_uint64 * 8)(64)  # The first word starts with the structure's size.
    return int(status[4]) if kernel.GlobalMemoryStatusEx(status) else sys.maxsize


def _limits() -> Iterator[int]:
    swap = _kibibytes("/proc/meminfo", "SwapTotal")
    held = _kibibytes("/proc/self/status", "RssAnon")
    with contextlib.suppress(AttributeError, ValueError, OSError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") + swap - held
    if sys.platform == "win32":
        yield _left_on_windows(ctypes.windll.kernel32)
    for path in _group_limit_files():
        with contextlib.suppress(OSError, ValueError):  # "max" means that there is no limit.
            yield int(path.read_text()) + swap - held
    with contextlib.suppress(ImportError):
        import resource

        for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - _kibibytes("/proc/self/status", used)


def spare_memory(like: Array, wanted: float) -> float:
    """Give the bytes left for an eager call on the host.

    Any other call, or a small one, has no limit.
    """
    if wanted < _NEVER_REFUSED or not library(like).uses_host_memory(like):
        return math.inf
    if sight(like) is Sight.IN_A_PROGRAM:  # A program may be exported, and never run here.
        return math.inf
    return min(_limits(), default=math.inf)


def require_memory(like: Array, size: float, work: str, remedy: str) -> None:
    if size > (spare := spare_memory(like, size)):
        raise TooLargeError(
            f"{work} needs about {size / 2**30:,.1f} GiB of memory, but this process can have "
            f"only {max(spare, 0) / 2**30:,.1f} GiB more. {remedy}"
        )
