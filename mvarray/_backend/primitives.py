"""The steps that mvarray asks of an array library, done as the standard (2024.12) allows.

`standard.Library` builds passes and products from these. A library overrides only what it does
differently, or can do better.
"""

import contextlib
import types
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

import array_api_compat as compat
import numpy as np

from .kernels import Kernel
from .progress import tracked
from .seeing import Sight, may_read

Array: TypeAlias = Any
T = TypeVar("T")
U = TypeVar("U")


class Namespace(types.SimpleNamespace):
    """A library's namespace with some of its functions replaced."""

    def __init__(self, base: Any, **replacements: Any) -> None:
        super().__init__(_base=base, **replacements)

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, getattr(self._base, name))
        return getattr(self, name)


class Primitives:
    classes: tuple[type, ...] = ()
    xp: Any = None  # the namespace, where one serves every array
    is_sparse = False
    is_chunked = False  # it is read a chunk at a time, through `reduce_chunks` and `map_chunks`
    is_lazy = False  # and so are its results
    has_derivatives = False
    has_threads = False  # whether `in_turn` runs its tasks on threads of ours
    has_free_shapes = False  # they may depend on values, as those of `places_of` do
    group_rows = 512  # long sums go in groups, since a library may add a group's terms one by one
    has_symmetric_product = False  # whether `x.T @ x` works out only one triangle

    def __init__(self, name: str | None) -> None:
        self.name = name

    # Arrays

    def namespace(self, x: Array) -> Any:
        return self.xp or compat.array_namespace(x)

    def device(self, x: Array) -> Any:
        return compat.device(x)

    def prototype(self, x: Array) -> Array:
        """A dense, in-memory array of the library, device and type that `x` holds its values in."""
        return x

    def refusal(self, x: Array, name: str) -> str | None:
        """Why `x` cannot be used at all, and what to pass instead."""
        return None

    def uses_host_memory(self, x: Array) -> bool:
        """Whether `x` lies in this process's own memory, and not on an accelerator."""
        return False

    def zero(self, like: Array, dtype: Any) -> Array:
        """A zero with no axes, which stands for the place of `like` and for this type."""
        return self.namespace(like).zeros((), dtype=dtype, device=self.device(like))

    def default_float(self, x: Array) -> Any:
        """The type that integers and booleans turn into."""
        info = self.namespace(x).__array_namespace_info__()
        return info.default_dtypes(device=self.device(x))["real floating"]

    def widest_float(self, x: Array) -> Any:
        """The type for a small step of work on `x` that needs more digits than it has."""
        info = self.namespace(x).__array_namespace_info__()
        return info.dtypes(device=self.device(x), kind="real floating").get("float64", x.dtype)

    def itemsize(self, x: Array) -> int:
        return int(self.namespace(x).finfo(x.dtype).bits) // 8

    def copy(self, x: Array) -> Array:
        """Copy an input that a result keeps, since the caller may go on to change it."""
        return self.namespace(x).astype(x, x.dtype, copy=True)

    def in_memory(self, x: Array) -> Array:
        return x

    def to_host(self, x: Array) -> Any:
        return np.from_dlpack(x, device="cpu") if self.name else np.asarray(x)

    def from_host(self, values: Any, like: Array) -> Array:
        """A NumPy array moved to the device of `like`, keeping its type if it can."""
        xp, values = self.namespace(like), np.array(values)
        if values.dtype == np.float64 and self.widest_float(like) != xp.float64:
            values = values.astype(np.float32)
        return xp.asarray(values, device=self.device(like))

    def is_fetchable(self, x: Array) -> bool:
        """Whether what is computed from `x` can be brought to this process's host."""
        return True

    def fetch(self, arrays: Sequence[Array]) -> list[Any]:
        """Bring these arrays to NumPy, where they may be written to."""
        return [np.require(self.to_host(x), requirements="W") for x in arrays]

    def send(self, arrays: Sequence[Any], like: Array) -> list[Array]:
        """Put these NumPy arrays on the device of `like`, where they may share their memory."""
        return [self.from_host(np.require(x, requirements="C"), like) for x in arrays]

    def moved(self, x: Array, like: Array) -> Array:
        """`x` on the device of `like`."""
        return x

    def named_place(self, place: object, like: Array) -> Array | None:
        """A zero like `like`, but on this device or of this type; None if `place` names neither."""
        return None

    def row_major(self, x: Array) -> Array:
        """Give the same values, laid out for a loop along the rows."""
        return x

    def contiguous(self, x: Array) -> Array:
        """Copy an array that is not flat into one that is."""
        return x.copy(order="C")

    def is_flat(self, x: Array) -> bool:
        """Whether `x` can be reshaped to one axis without a copy."""
        return bool(getattr(getattr(x, "flags", None), "c_contiguous", True))

    # Calls

    def calling(self, like: Array) -> contextlib.AbstractContextManager[object]:
        """The settings under which to compute."""
        return contextlib.nullcontext()

    def explained(self, error: Exception, like: Array) -> Exception | None:
        """An error of the library's own, in our users' terms; None to let it pass."""
        return None

    def run(self, function: Callable[..., T], args: Any, kwargs: Any) -> T:
        """Call a pure function of arrays, as one program if the library has a compiler."""
        return function(*args, **kwargs)

    # Branches and loops

    def sight(self, arrays: Sequence[Array]) -> Sight:
        """How well the values that are computed from these arrays can be seen."""
        return Sight.AFTER_A_WAIT if may_read() else Sight.NEVER

    def read(self, scalar: Array) -> int | None:
        """An integer or boolean scalar, fetched from its device; None if it has no value yet."""
        return int(scalar) if self.sight([scalar]) >= Sight.AFTER_A_WAIT else None

    def branch(self, needed: Array, general: Callable[[], T], quick: Callable[[], T]) -> T:
        """`general()` if any entry of `needed` is true, or if nobody can tell; else `quick()`."""
        needed = self.namespace(needed).any(needed) if needed.ndim else needed
        return quick() if self.read(needed) == 0 else general()

    def iterate(
        self,
        advance: Callable[[Any, T], T],
        state: T,
        finished: Callable[[T], Array],
        limit: int,
        unread: int,
        description: str | None,
    ) -> T:
        steps = range(limit) if description is None else tracked(range(limit), description, None)
        for step in steps:
            if step >= unread:
                done = finished(state)
                if self.read(self.namespace(done).all(done) if done.ndim else done):
                    break
            state = advance(step, state)
        return state

    def improve_until(
        self,
        attempt: Callable[[T, bool], tuple[U, Array]],
        improve: Callable[[T, U], T],
        state: T,
        limit: int,
    ) -> tuple[T, U]:
        for step in range(limit):
            found, is_done = attempt(state, step == 0)
            is_done = self.namespace(is_done).all(is_done) if is_done.ndim else is_done
            if step == limit - 1 or self.read(is_done):
                break
            state = improve(state, found)
        return state, found

    def repeat(self, advance: Callable[[Any, T], T], state: T, times: Any, unread: int = 0) -> T:
        """Repeat `state = advance(step, state)`; `unread` times, if `times` cannot be read."""
        count = times if isinstance(times, int) else self.read(times)
        for step in range(unread if count is None else count):
            state = advance(step, state)
        return state

    def after(self, earlier: Array, x: Array) -> Array:
        """`x`, for a decomposition that must not run beside the one behind `earlier`."""
        return x

    def write_rows(self, buffer: Array, rows: Array, start: Any) -> Array:
        """A buffer of our own with `rows` written from row `start` and column 0."""
        buffer[..., start : start + rows.shape[-2], : rows.shape[-1]] = rows
        return buffer

    def rows_in_use(self, buffer: Array, written: Any) -> int:
        """How many rows of a buffer to work on: those written, or all where shapes cannot vary."""
        return int(written)

    # How work is cut up

    def block_bytes(self, like: Array) -> int:
        """How large a temporary array should be."""
        return 2**22

    def tile_side(self, rows: Array) -> int:
        """Give the side of a tile of pairs of these rows.

        A tile's temporaries together stay smaller than the whole matrix.
        """
        return min(int((self.block_bytes(rows) / 8) ** 0.5), max(512, rows.shape[-2] // 4))

    def can_write(self, x: Array) -> bool:
        """Whether results like `x` may be gathered by writing into an array."""
        return True

    def in_turn(
        self, work: Callable[[Any], T], tasks: Sequence[Any], block_bytes: int = 0, most: int = 64
    ) -> Iterator[T]:
        """`map`, for independent tasks, of which `most` may run at a time."""
        return map(work, tasks)

    def compiled_kernel(self, kernel: Kernel, work: float) -> Callable[..., None] | None:
        """The kernel, if this library can compile it and this many of its steps repay that."""
        return None

    def places_of(self, mask: Array) -> tuple[Array, ...] | None:
        """`nonzero`, where shapes may depend on values."""
        return None
