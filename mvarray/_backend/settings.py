"""A setting of the whole process, changed for as long as any call needs it."""

import contextlib
import threading
from collections.abc import Callable, Iterator

Restore = Callable[[], object]


class SharedSetting:
    """The first caller changes it, and the last one restores it."""

    def __init__(self, change: Callable[[], Restore]) -> None:
        self._change = change
        self._restore: Restore = lambda: None
        self._lock = threading.Lock()
        self._holders = 0

    def is_held(self) -> bool:
        return self._holders > 0

    def acquire(self) -> None:
        with self._lock:
            if self._holders == 0:
                self._restore = self._change()
            self._holders += 1

    def release(self) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                self._restore()

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        self.acquire()
        try:
            yield
        finally:
            self.release()
