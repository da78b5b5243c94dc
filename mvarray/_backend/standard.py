"""What mvarray asks of an array library, done as the array API standard (2024.12) allows.

A library overrides only what it does differently, or can do better.
"""

import contextlib
import contextvars
import types
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

import array_api_compat as compat
import numpy as np

from . import blocks, pairs
from .cells import Cells
from .progress import tracked

Array: TypeAlias = Any
T = TypeVar("T")

_may_read = contextvars.ContextVar("may_read", default=True)


@contextlib.contextmanager
def reading(allowed: bool) -> Iterator[None]:
    """Where reading is not allowed, no device is waited for, and both sides of a branch run."""
    token = _may_read.set(allowed and _may_read.get())
    try:
        yield
    finally:
        _may_read.reset(token)


class Namespace(types.SimpleNamespace):
    """A library's namespace with some of its functions replaced."""

    def __init__(self, base: Any, **replacements: Any) -> None:
        super().__init__(_base=base, **replacements)

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, getattr(self._base, name))
        return getattr(self, name)


class Library:
    classes: tuple[type, ...] = ()
    xp: Any = None  # the namespace, where one serves every array
    on_host = False  # looking at values is free
    is_sparse = False
    is_chunked = False  # it is read a chunk at a time, through `reduce_chunks` and `map_chunks`
    is_lazy = False  # and so are its results
    has_derivatives = False
    group_rows = 1024  # a product may add up this many rows in one running sum

    def __init__(self, name: str | None) -> None:
        self.name = name

    # Arrays

    def namespace(self, x: Array) -> Any:
        return self.xp or compat.array_namespace(x)

    def device(self, x: Array) -> Any:
        return compat.device(x)

    def specimen(self, x: Array) -> Array:
        """A dense, in-memory array of the library, device and type that `x` holds its values in."""
        return x

    def refusal(self, x: Array, name: str) -> str | None:
        """Why `x` cannot be used at all, and what to pass instead."""
        return None

    def uses_host_memory(self, x: Array) -> bool:
        """Whether work on `x` is about to take this process's own memory."""
        return self.on_host

    def default_float(self, x: Array) -> Any:
        """The type that integers and booleans turn into."""
        info = self.namespace(x).__array_namespace_info__()
        return info.default_dtypes(device=self.device(x))["real floating"]

    def itemsize(self, x: Array) -> int:
        return int(self.namespace(x).finfo(x.dtype).bits) // 8

    def cast(self, x: Array, dtype: Any) -> Array:
        return x if x.dtype == dtype else self.namespace(x).astype(x, dtype)

    def copy(self, x: Array) -> Array:
        """For an input that a result keeps, and that the caller may go on to change."""
        return self.namespace(x).astype(x, x.dtype, copy=True)

    def in_memory(self, x: Array) -> Array:
        return x

    def to_host(self, x: Array) -> Any:
        return np.from_dlpack(x, device="cpu") if self.name else np.asarray(x)

    def from_host(self, values: Any, like: Array) -> Array:
        """A NumPy array moved to the device of `like`, keeping its type if it can."""
        return self.namespace(like).asarray(np.array(values), device=self.device(like))

    def moved(self, x: Array, like: Array) -> Array:
        """`x` on the device of `like`."""
        return x

    def row_major(self, x: Array) -> Array:
        """The same values, laid out for a loop along rows."""
        return x

    def is_flat(self, x: Array) -> bool:
        """Whether `x` can be reshaped to one axis without a copy."""
        return bool(getattr(getattr(x, "flags", None), "c_contiguous", True))

    def take_in_rows(self, x: Array, places: Array) -> Array:
        """`take_along_axis` on the last axis, for `places` of any integer type, shaped as `x`."""
        return self.namespace(x).take_along_axis(x, places, axis=-1)

    def at_least(self, x: Array, least: float) -> Array:
        return self.namespace(x).where(x < least, least, x)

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

    def can_loop(self, x: Array) -> bool:
        """Whether values like these can steer a branch, or stop a loop."""
        return _may_read.get()

    def is_eager(self, x: Array) -> bool:
        """Whether results computed from `x` can be read. This reads nothing itself."""
        return self.can_loop(x)

    def read(self, scalar: Array) -> int | None:
        """An integer or boolean scalar, fetched from its device; None if it has no value yet."""
        return int(scalar) if self.can_loop(scalar) else None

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
            if step >= unread or self.on_host:
                done = finished(state)
                if self.read(self.namespace(done).all(done) if done.ndim else done):
                    break
            state = advance(step, state)
        return state

    def repeat(self, advance: Callable[[Any, T], T], state: T, times: Any, unread: int = 0) -> T:
        """Repeat `state = advance(step, state)`; `unread` times, if `times` cannot be read."""
        count = times if isinstance(times, int) else self.read(times)
        for step in range(unread if count is None else count):
            state = advance(step, state)
        return state

    def write_rows(self, buffer: Array, rows: Array, start: Any) -> Array:
        """A buffer of our own with `rows` written from row `start` and column 0."""
        buffer[..., start : start + rows.shape[-2], : rows.shape[-1]] = rows
        return buffer

    def rows_in_use(self, buffer: Array, written: Any) -> int:
        """How many rows of a buffer to work on: those written, or all where shapes cannot vary."""
        return int(written)

    # Derivatives. Solvers work on detached values, so they are free to branch and loop. The
    # derivative is attached afterwards, by a rule that is written once, in array operations.

    def is_differentiated(self, x: Array) -> bool:
        return False

    def detach(self, x: Array) -> Array:
        return x

    def attach_derivative(
        self, solution: T, inputs: Any, constants: Any, rule: Callable[..., T]
    ) -> T:
        """A constant `solution`, given the tangent `rule(solution, inputs, tangents, constants)`.

        The rule must be linear in the inputs' tangents, and may close over no array.
        """
        return solution

    def with_derivative_of(self, value: Array, formula: Array) -> Array:
        return self.attach_derivative(value, formula, (), lambda _, __, tangent, ___: tangent)

    def solve_symmetric(
        self,
        multiply: Callable[[Any, Array], Array],
        parameters: Any,
        b: Array,
        solve: Callable[[Array], Array],
        *,
        iterative: bool = False,
    ) -> Array:
        """For a rule: x with `multiply(parameters, x) = b`. `solve` finds it, from constants."""
        return solve(b)

    # Passes over rows. Each takes arrays (..., n, any), some of which may be None, and gives the
    # same rows of each to a function.

    def block_bytes(self, like: Array) -> int:
        """How large a temporary array should be."""
        return 2**22

    def block_rows(self, arrays: Sequence[Array], least: int) -> int:
        return max(least, self.block_bytes(arrays[0]) // blocks.row_bytes(arrays))

    def can_write(self, x: Array) -> bool:
        """Whether results like `x` may be gathered by writing into an array."""
        return True

    def in_turn(
        self, work: Callable[[Any], T], tasks: Sequence[Any], block_bytes: int = 0, most: int = 64
    ) -> Iterator[T]:
        """`map`, for independent tasks, of which `most` may run at a time."""
        return map(work, tasks)

    def one_block_at_a_time(self) -> contextlib.AbstractContextManager[None]:
        """For passes whose blocks need much memory, and whose products keep every core busy."""
        return contextlib.nullcontext()

    def multiplying_views(self, n: int, width: int) -> contextlib.AbstractContextManager[None]:
        """For a pass over n rows that copies no block, and multiplies each by `width` vectors."""
        return contextlib.nullcontext()

    def between_passes(self) -> contextlib.AbstractContextManager[object]:
        """For a little work that another pass will follow."""
        return contextlib.nullcontext()

    def sample_rows(self, x: Array, count: int) -> Array:
        return x[..., :: max(1, x.shape[-2] // count), :]

    def shifter(self, shift: Array) -> Callable[[Sequence[Array]], Array]:
        """A function that puts blocks side by side, less `shift`, in memory that it may reuse."""
        return lambda parts: blocks.side_by_side(self, parts, shift) - shift

    def reduce_rows(
        self,
        function: Callable[..., T],
        combine: Callable[[T, T], T],
        arrays: Sequence[Array],
        rows: int,
    ) -> T:
        """`function` of each block of at most `rows` rows, with the results combined."""
        return blocks.reduce_rows(self, function, combine, arrays, rows)

    def map_rows(self, function: Callable[..., Array], arrays: Sequence[Array], rows: int) -> Array:
        """A function that treats each row by itself, given at most `rows` rows at a time."""
        return blocks.map_rows(self, function, arrays, rows)

    def map_members(self, function: Callable[..., T], data: Array, *args: object) -> T:
        """`function(*args)`, where every array in or out has the batch axes of `data`."""
        return function(*args)

    # Passes over pairs of rows

    def tile_side(self, rows: Array) -> int:
        """For these rows. A tile's temporaries together stay smaller than the whole matrix."""
        return min(int((self.block_bytes(rows) / 8) ** 0.5), max(512, rows.shape[-2] // 4))

    def map_pairs(
        self, tile: pairs.Tile, x: pairs.Rows, y: pairs.Rows | None, exact: pairs.Exact | None
    ) -> Array:
        """The (..., n, m) matrix of `tile(rows of x, rows of y)`; without y, exactly symmetric.

        Given `exact`, a tile may answer with a negative number to ask for that instead.
        """
        return pairs.map_pairs(self, tile, x, y, exact)

    def places_of(self, mask: Array) -> tuple[Array, ...] | None:
        """`nonzero`, where shapes may depend on values."""
        return None

    def cells(self, mask: Array, base: Array) -> Cells:
        return Cells(self.namespace(base), mask, base)

    def reduce_mirrored(
        self, function: Callable[[Array, Array], T], combine: Callable[[T, T], T], matrix: Array
    ) -> T:
        """Reduce `function(tile, the same tile of the transpose)` over tiles that may overlap."""
        both = (matrix, self.namespace(matrix).matrix_transpose(matrix))
        return self.reduce_rows(function, combine, both, self.block_rows(both, 1))

    # Products

    def product(self, a: Array, b: Array) -> Array:
        """a b, for a narrow b."""
        return a @ b

    def symmetric_product(self, a: Array, b: Array) -> Array:
        """The same for a symmetric a."""
        return a @ b

    def cross(self, a: Array, b: Array) -> Array:
        """a'b. Long columns are summed in groups, since a running float32 sum drifts."""
        xp = self.namespace(a)
        n = a.shape[-2]
        rows = max(self.group_rows, 4 * a.shape[-1])
        if n <= 2 * rows:
            return xp.matrix_transpose(a) @ b
        rows = blocks.even_size(n, rows)
        whole = n - n % rows
        sides = (a,) if a is b else (a, b)
        groups = [
            xp.reshape(x[..., :whole, :], (*x.shape[:-2], n // rows, rows, x.shape[-1]))
            for x in sides
        ]
        total = self.sum_of_products(groups)
        if whole == n:
            return total
        return total + xp.matrix_transpose(a[..., whole:, :]) @ b[..., whole:, :]

    def sum_of_products(self, groups: Sequence[Array]) -> Array:
        xp = self.namespace(groups[0])
        return xp.sum(xp.matrix_transpose(groups[0]) @ groups[-1], axis=-3)

    def column_sums(self, x: Array, factor: float) -> Array:
        return self.namespace(x).sum(x if factor == 1 else x * factor, axis=-2)

    def column_products(self, a: Array, b: Array) -> Array:
        return self.column_sums(a * b, 1)

    def sum_of_magnitudes(self, scratch: Array) -> Array:
        """The column sums of |scratch|, a temporary that may be overwritten."""
        return self.column_sums(self.namespace(scratch).abs(scratch), 1)

    def is_surely_definite(self, matrix: Array) -> bool:
        """True if a symmetric matrix is positive definite, and finding that out is cheap."""
        return False

    def triangular_factor(self, x: Array) -> Array:
        """R of x = QR."""
        return self.namespace(x).linalg.qr(x)[1]
