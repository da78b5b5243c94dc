"""The everyday operations, each of which finds its argument's library."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .lookup import LIBRARY_OF
from .records import Record, arrays_in, first_array, map_arrays
from .seeing import Sight
from .types import Array

T = TypeVar("T")
U = TypeVar("U")


def namespace(x: Array) -> Any:
    return LIBRARY_OF[type(x)].xp or LIBRARY_OF[type(x)].namespace(x)


def device(x: Array) -> Any:
    return LIBRARY_OF[type(x)].device(x)


def prototype(x: Array) -> Array:
    return LIBRARY_OF[type(x)].prototype(x)


def to_host(x: Array) -> Any:
    """Copy the values to NumPy, for a report, a file or an error message."""
    return LIBRARY_OF[type(x)].to_host(x)


def epsilon(x: Array) -> float:
    return 2.0**-52 if LIBRARY_OF[type(x)].itemsize(x) == 8 else 2.0**-23


def is_double(x: Array) -> bool:
    return epsilon(x) == 2.0**-52


def cast(x: Array, dtype: Any) -> Array:
    return x if x.dtype == dtype else namespace(x).astype(x, dtype)


def cast_floats(tree: T, dtype: Any) -> T:
    """Cast each floating array of a tree to this type.

    A record's arrays are taken to have the type of its first.
    """
    first = first_array(tree)
    if first is not None and first.dtype == dtype and isinstance(tree, Record):
        return tree

    def convert(x: Array) -> Array:
        same = x.dtype == dtype or not namespace(x).isdtype(x.dtype, "real floating")
        return x if same else cast(x, dtype)

    return map_arrays(convert, tree)


def constant(values: Any, like: Array, dtype: Any = None) -> Array:
    """Put Python or NumPy values on the device of `like`, in its type unless another is given."""
    dtype = like.dtype if dtype is None else dtype
    return namespace(like).asarray(values, dtype=dtype, device=device(like))


def index_array(values: Any, like: Array) -> Array:
    """Put whole numbers on the device of `like`, in the type that its library indexes with."""
    return constant(values, like, arange(0, like).dtype)


def full(shape: tuple[int, ...], value: float, like: Array, dtype: Any = None) -> Array:
    dtype = like.dtype if dtype is None else dtype
    return namespace(like).full(shape, value, dtype=dtype, device=device(like))


def zeros(shape: tuple[int, ...], like: Array, dtype: Any = None) -> Array:
    dtype = like.dtype if dtype is None else dtype
    return namespace(like).zeros(shape, dtype=dtype, device=device(like))


def eye(size: int, like: Array) -> Array:
    return namespace(like).eye(size, dtype=like.dtype, device=device(like))


def arange(stop: int, like: Array, dtype: Any = None) -> Array:
    """Give 0, 1, ... on the device of `like`, as indices unless a type is given."""
    return namespace(like).arange(stop, dtype=dtype, device=device(like))


def transpose(x: Array) -> Array:
    return namespace(x).matrix_transpose(x)


def cross(a: Array, b: Array) -> Array:
    """Give a'b, summed so that long float32 columns do not drift."""
    if a.shape[-1] > b.shape[-1]:  # OpenBLAS is faster with the narrow factor on the left.
        return transpose(cross(b, a))
    return LIBRARY_OF[type(a)].products.cross(a, b)


def column_sums(x: Array, factor: float = 1.0) -> Array:
    """Give the sums of the columns of `factor * x`."""
    return LIBRARY_OF[type(x)].products.column_sums(x, factor)


def column_products(a: Array, b: Array) -> Array:
    """Give the column sums of a * b."""
    return LIBRARY_OF[type(a)].products.column_products(a, b)


def is_numpy(x: object) -> bool:
    return isinstance(x, (np.ndarray, np.generic))


def sight(*trees: object) -> Sight:
    """Tell how well values that are computed from these arrays can be seen. This reads nothing."""
    arrays: dict[Any, list[Array]] = {}
    for array in arrays_in(trees):
        arrays.setdefault(LIBRARY_OF[type(array)], []).append(array)
    return min((owner.sight(each) for owner, each in arrays.items()), default=Sight.FREELY)


def read(scalar: Array) -> int | None:
    """Fetch an integer or boolean scalar from its device, or give None if it has no value yet."""
    return LIBRARY_OF[type(scalar)].read(scalar)


def known_true(condition: Array) -> bool:
    """Tell whether `condition` holds everywhere. It counts as false unless it can be seen `FREELY`.

    It guards short cuts that change no answer, and that save less than a wait for a device.
    """
    if not is_numpy(condition):
        return False
    return bool(condition if condition.size == 1 else np.count_nonzero(condition) == condition.size)


def when(needed: Array, improve: Callable[[], T], otherwise: T) -> T:
    """Run `improve` if any entry of `needed` may be true, and else give `otherwise`."""
    return LIBRARY_OF[type(needed)].control.branch(needed, improve, lambda: otherwise)


def iterate(
    advance: Callable[[Any, T], T],
    state: T,
    finished: Callable[[T], Array],
    limit: int,
    *,
    unread: int = 0,
    description: str | None = None,
) -> T:
    """Repeat `state = advance(step, state)` until all of `finished(state)`, or `limit` times.

    An eager device runs the first `unread` steps without waiting to hear whether it has finished.
    """
    first = first_array(state)
    unread = 0 if is_numpy(first) else unread
    return LIBRARY_OF[type(first)].control.iterate(
        advance, state, finished, limit, unread, description
    )


def improve_until(
    attempt: Callable[[T, bool], tuple[U, Array]],
    improve: Callable[[T, U], T],
    state: T,
    limit: int,
) -> tuple[T, U]:
    """Make up to `limit` attempts, with `state = improve(state, found)` between them.

    `attempt(state, is_first)` gives what it found, and a mask of the members that need no more. A
    program holds it once, and so never tells it that it is the first. The last state comes back,
    with what was found for it.
    """
    return LIBRARY_OF[type(first_array(state))].control.improve_until(
        attempt, improve, state, limit
    )


def is_differentiated(tree: object) -> bool:
    """Tell whether a derivative may be taken with respect to any of these arrays."""
    if (library := LIBRARY_OF[type(tree)]).name:
        return library.derivatives.is_differentiated(tree)
    if not LIBRARY_OF[type(first_array(tree))].derivatives.are_taken:
        return False
    return any(
        LIBRARY_OF[type(array)].derivatives.is_differentiated(array) for array in arrays_in(tree)
    )


def detach(tree: T) -> T:
    """Give the same values as constants, through which no derivative flows."""
    if not is_differentiated(tree):
        return tree
    return map_arrays(LIBRARY_OF[type(first_array(tree))].derivatives.detach, tree)


def with_derivative_of(value: Array, formula: Array) -> Array:
    """Give `value` the derivative of a formula that equals it but for rounding."""
    if not is_differentiated(formula):
        return value
    return LIBRARY_OF[type(formula)].derivatives.with_derivative_of(detach(value), formula)
