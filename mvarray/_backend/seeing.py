"""Whether a value can be seen, and so may decide what is computed next."""

import contextlib
import contextvars
import enum
from collections.abc import Iterator


class Sight(enum.IntEnum):
    """How well a value can be seen. Each level allows all that the ones before it do."""

    NEVER = 0  # As under `torch.vmap`, both sides of a branch run, and every step of a loop.
    IN_A_PROGRAM = 1  # As under `jax.jit`, a value can steer a compiled branch or loop.
    AFTER_A_WAIT = 2  # Python can read a value from its device.
    FREELY = 3  # In NumPy, looking costs less than nearly any work that it may spare.


_may_read = contextvars.ContextVar("may_read", default=True)
may_read = _may_read.get


@contextlib.contextmanager
def reading(allowed: bool) -> Iterator[None]:
    """Allow or forbid reading values. Where it is forbidden, no device is waited for."""
    token = _may_read.set(allowed and _may_read.get())
    try:
        yield
    finally:
        _may_read.reset(token)
