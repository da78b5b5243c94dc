"""From whatever the user holds to real arrays of one library, type and batch shape."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from .. import _backend as backend
from .._backend import Array, library, namespace, specimen
from .._errors import WrongKindError
from . import frames
from .labels import UNLABELLED, Axis, Labels

_NUMPY_KINDS = {
    **dict.fromkeys("biu", "whole"),
    **dict.fromkeys("UST", "strings"),
    "f": "float",
    "c": "complex numbers",
    "M": "dates",
    "m": "time spans",
}


class Argument(NamedTuple):
    """An array that the user passed, with what an error message needs to know about it."""

    name: str
    values: Array
    labels: Labels = UNLABELLED
    is_native: bool = True  # False for lists and frames, which adopt the other arrays' library
    epsilons: tuple[float, ...] = ()  # of a frame's columns, before they were given one type


def _from_python(x: object, name: str) -> Array:
    if isinstance(x, (list, tuple)) and any(np.ma.is_masked(row) for row in x):
        return np.ma.asarray(np.ma.stack(x))
    try:
        return np.asarray(x)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} is not a rectangular array of numbers: {error}") from error


def _plain_numpy(x: Any, name: str) -> Array:
    if np.ma.is_masked(x):
        place = tuple(int(i) for i in np.argwhere(np.ma.getmaskarray(x))[0])
        raise ValueError(
            f"{name} has masked entries, the first at {list(place)}. Fill them or drop their rows."
        )
    if x.dtype == object and x.ndim and all(isinstance(v, numbers.Real) for v in x.flat):
        return np.asarray(x, dtype=np.float64)
    return x if type(x) in (np.ndarray, np.memmap) else np.asarray(x)


def _kind(like: Array) -> str:
    if library(like).on_host:
        return _NUMPY_KINDS.get(like.dtype.kind, "objects that are not numbers")
    xp = namespace(like)
    if xp.isdtype(like.dtype, "real floating"):
        return "float"
    return "whole" if xp.isdtype(like.dtype, ("bool", "integral")) else "complex numbers"


def _require_real(values: Array, name: str) -> None:
    like = specimen(values)
    kind = _kind(like)
    if kind not in ("whole", "float"):
        raise WrongKindError(
            f"{name} holds {kind} (dtype {like.dtype}), but real numbers are needed. "
            "Convert them, or leave those columns out."
        )
    if library(like).on_host and like.dtype.itemsize > 8:
        raise WrongKindError(f"{name} is {like.dtype}, which LAPACK lacks. Cast it to float64.")


def is_plain(x: object) -> bool:
    """Whether `x` needs no conversion at all, as on nearly every small call."""
    return type(x) is np.ndarray and x.dtype.char in "df" and x.dtype.isnative


def as_argument(
    x: object,
    name: str,
    *,
    columns: Axis | None = None,
    lazy: bool = False,
    allow_sparse: bool = False,
) -> Argument:
    """`x` as an array of real numbers, not yet cast. A frame gives only the wanted `columns`."""
    if is_plain(x):
        return Argument(name, x)
    labels, native = UNLABELLED, backend.is_array(x)
    values: Array = x
    if not native:
        if frames.is_distance_matrix(x):
            values, labels = frames.read_distance_matrix(x, name, columns)
        elif frames.is_frame(x):
            values, labels = frames.read_frame(x, name, columns)
        else:
            values = _from_python(x, name)
    if library(values).on_host:
        values = _plain_numpy(values, name)
    elif library(values).is_sparse and not allow_sparse:
        raise TypeError(
            f"{name} is sparse. Only mv.pca takes sparse data, as a SciPy or CuPy matrix; "
            f"make {name} dense."
        )
    elif library(values).is_lazy:
        _require_usable_chunks(values, name, lazy)
    if refusal := library(values).refusal(values, name):
        raise WrongKindError(refusal)
    _require_real(values, name)
    return Argument(name, values, labels, native)


def _require_usable_chunks(values: Array, name: str, lazy: bool) -> None:
    if not lazy:
        raise TypeError(
            f"{name} is a Dask array, which only mv.pca, mv.cca and mv.Moments take. "
            f"Pass {name}.compute()."
        )
    if values.ndim > 2:
        raise ValueError(f"{name} is a Dask array with batch axes. Fit each member by itself.")


def as_matrix(x: object, name: str, *, vector: bool = False, **options: Any) -> Argument:
    """Rows of observations. With `vector`, a one-dimensional array is one column."""
    argument = as_argument(x, name, **options)
    values = argument.values
    if vector and values.ndim == 1:
        argument = argument._replace(values=values[:, None])
    return _require_matrix(argument)


def _require_matrix(argument: Argument) -> Argument:
    name, values = argument.name, argument.values
    if values.ndim < 2:
        raise ValueError(
            f"{name} must have shape (..., rows, columns), but has shape {tuple(values.shape)}. "
            f"Use {name}[:, None] for one column, or {name}[None, :] for one row."
        )
    if values.shape[-1] == 0:
        raise ValueError(f"{name} has no columns: its shape is {tuple(values.shape)}.")
    return argument


def as_paired_matrix(y: object, name: str, x: Argument) -> Argument:
    """A second set of columns for the rows of `x`; one value a row is one column."""
    argument = as_argument(y, name, lazy=True)
    if argument.values.ndim == 1 or tuple(argument.values.shape) == tuple(x.values.shape[:-1]):
        argument = argument._replace(values=argument.values[..., None])
    return _require_matrix(argument)


def require_rows(argument: Argument, least: int) -> None:
    n = argument.values.shape[-2]
    if n < least:
        raise ValueError(
            f"{argument.name} has {n} row{'s' * (n != 1)}, but at least {least} "
            f"{'is' if least == 1 else 'are'} needed: rows are observations."
        )


def _float_type(values: Array) -> Any:
    like = specimen(values)
    if _kind(like) == "whole":
        return None
    xp = namespace(like)
    return xp.float64 if library(like).itemsize(like) == 8 else xp.float32


def working_type(*arguments: Argument) -> Array:
    """A zero of the library, device and float type in which these arguments are analysed."""
    leader = next((a for a in arguments if a.is_native), arguments[0])
    like = specimen(leader.values)
    xp = namespace(like)
    for other in arguments:
        if other.is_native and other is not leader:
            require_same_place(leader, other)
    deciding = [a for a in arguments if a.is_native or library(like).on_host]
    floats = [dtype for a in deciding if (dtype := _float_type(a.values)) is not None]
    dtype = xp.result_type(*floats) if floats else library(like).default_float(like)
    return backend.zeros((), like, dtype)


def stored_epsilons(like: Array, *arguments: Argument) -> tuple[float, ...]:
    """The eps of each column as it was stored; none if none is coarser than that of `like`."""
    least, found = backend.epsilon(like), list[float]()
    for argument in arguments:
        own = specimen(argument.values)
        eps = float(namespace(own).finfo(own.dtype).eps) if _kind(own) == "float" else 0.0
        found += argument.epsilons or [eps] * argument.values.shape[-1]
    return tuple(max(eps, least) for eps in found) if max(found) > least else ()


def require_same_place(a: Argument, b: Argument) -> None:
    first, second = specimen(a.values), specimen(b.values)
    if library(first) != library(second):
        raise WrongKindError(
            f"{a.name} and {b.name} are from different array libraries, {library(first).name} and "
            f"{library(second).name}. Convert one of them."
        )
    if backend.device(first) != backend.device(second):
        raise ValueError(
            f"{a.name} and {b.name} are on different devices, {backend.device(first)} and "
            f"{backend.device(second)}. Move one of them."
        )


def placed(argument: Argument, like: Array) -> Array:
    """The values in the library of `like`; of its type too, unless a pass can cast each block."""
    if library(specimen(argument.values)) != library(like):
        return backend.constant(np.array(argument.values, dtype=np.float64), like)
    return argument.values


def floating(argument: Argument, like: Array | None = None) -> Array:
    """The values in the library and type of `like`, which by default is their own."""
    like = working_type(argument) if like is None else like
    return backend.cast(placed(argument, like), like.dtype)


def common_batch(**shapes: tuple[int, ...]) -> tuple[int, ...]:
    distinct = set(shapes.values())
    try:
        return tuple(distinct.pop()) if len(distinct) == 1 else np.broadcast_shapes(*distinct)
    except ValueError:
        described = ", ".join(f"{name} has {tuple(shape)}" for name, shape in shapes.items())
        raise ValueError(f"The batch axes do not broadcast together: {described}.") from None


def with_batch(values: Array, batch: tuple[int, ...], axes: int = 2) -> Array:
    shape = (*batch, *values.shape[values.ndim - axes :])
    return values if values.shape == shape else namespace(values).broadcast_to(values, shape)
