"""How much memory this process can have, so that work that cannot fit is refused at once."""

import contextlib
import math
import os
import pathlib
from collections.abc import Iterator

from .._errors import TooLargeError
from .lookup import library
from .primitives import Array

_NEVER_REFUSED = 2**27  # looking would cost a small call more than its work
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _kibibytes(path: str, name: str) -> int:
    """A figure from one of Linux's status files, in bytes; 0 elsewhere."""
    with contextlib.suppress(OSError, IndexError):
        return 1024 * int(pathlib.Path(path).read_text().split(f"{name}:")[1].split()[0])
    return 0


def _limits() -> Iterator[int]:
    swap = _kibibytes("/proc/meminfo", "SwapTotal")
    held = _kibibytes("/proc/self/status", "RssAnon")
    with contextlib.suppress(AttributeError, ValueError, OSError):
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") + swap - held
    for path in _GROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):  # "max" means none
            yield int(pathlib.Path(path).read_text()) + swap - held
    with contextlib.suppress(ImportError):
        import resource

        for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - _kibibytes("/proc/self/status", used)


def spare_memory(like: Array, wanted: float) -> float:
    """The bytes left for an eager call on the host; unlimited for any other, or a small one."""
    if wanted < _NEVER_REFUSED or not library(like).uses_host_memory(like):
        return math.inf
    return min(_limits(), default=math.inf)


def require_memory(like: Array, size: float, work: str, remedy: str) -> None:
    if size > (spare := spare_memory(like, size)):
        raise TooLargeError(
            f"{work} needs about {size / 2**30:,.1f} GiB of memory, but this process can have "
            f"only {max(spare, 0) / 2**30:,.1f} GiB more. {remedy}"
        )
