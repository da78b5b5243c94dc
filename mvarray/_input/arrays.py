"""From whatever the user holds to real arrays of one library, type and batch shape."""

import dataclasses
import math
import sys
from typing import Any, NamedTuple

import numpy as np

from .. import _backend as backend
from .._backend import Array, Stored, is_numpy, library, namespace, prototype
from .._errors import WrongKindError
from . import kinds, readers
from .labels import UNLABELLED, Labels
from .readers import columns
from .readers.request import Reading, Request, unmasked

_NUMPY_KINDS = {
    **dict.fromkeys("biu", "whole"),
    **dict.fromkeys("UST", "strings"),
    "f": "float",
    "c": "complex numbers",
    "M": "dates",
    "m": "time spans",
}

_AS_COLUMN_AND_ROW: dict[str | None, tuple[str, str]] = {
    "pandas": (".to_frame()", ".to_frame().T"),
    "polars": (".to_frame()", ".to_numpy()[None, :]"),
    "xarray": ('.expand_dims("variable", -1)', '.expand_dims("row")'),
}


class Argument(NamedTuple):
    """An array that the user passed, with what an error message needs to know about it."""

    name: str
    values: Array
    labels: Labels = UNLABELLED
    is_native: bool = True  # False for lists and frames, which adopt the other arrays' library
    epsilons: tuple[
        float, ...
    ] = ()  # of the columns before they were given one type, or one for all


def _is_vector(item: object) -> bool:
    return isinstance(item, list) or (isinstance(item, np.ndarray) and item.ndim > 0)


def _plain_numpy(reading: Reading, request: Request) -> Reading:
    x = unmasked(reading.values, request)
    if x.dtype == object and x.ndim and all(map(kinds.is_number, x.flat)):
        x = columns.as_floats(x.flat).reshape(x.shape)
    elif x.dtype == object and x.size and all(map(_is_vector, x.flat)):
        stacked = readers.plain.read(list(x.flat), request).values
        x = stacked.reshape(*x.shape, *stacked.shape[1:])
    elif x.dtype.kind in "OUT" and x.ndim in (1, 2) and x.size and request.categories == "all":
        codes, levels = columns.as_numbers(columns.of_objects(x.reshape(len(x), -1)), request)
        return Reading(codes.reshape(x.shape), dataclasses.replace(reading.labels, levels=levels))
    elif x.dtype.type.__module__ == "ml_dtypes" and "float" in x.dtype.name:
        eps = float(sys.modules["ml_dtypes"].finfo(x.dtype).eps)
        return Reading(x.astype(np.float32), reading.labels, (eps,))
    return reading._replace(values=x)


def _kind(like: Array) -> str:
    if is_numpy(like):
        return _NUMPY_KINDS.get(like.dtype.kind, "objects that are not numbers")
    xp = namespace(like)
    if xp.isdtype(like.dtype, "real floating"):
        return "float"
    return "whole" if xp.isdtype(like.dtype, ("bool", "integral")) else "complex numbers"


def _require_real(values: Array, name: str) -> None:
    like = prototype(values)
    kind = _kind(like)
    if kind not in ("whole", "float"):
        raise WrongKindError(
            f"{name} holds {kind} (dtype {like.dtype}), but real numbers are needed. "
            "Convert them, or leave those columns out."
        )
    if is_numpy(like) and like.dtype.itemsize > 8:
        raise WrongKindError(f"{name} is {like.dtype}, which LAPACK lacks. Cast it to float64.")


def is_plain(x: object) -> bool:
    """Tell whether `x` needs no conversion at all, as on nearly every small call."""
    return type(x) is np.ndarray and x.dtype.char in "df" and x.dtype.isnative


def as_argument(x: object, name: str, **options: Any) -> Argument:
    """Read `x` as an array of real numbers, not yet cast. The options are those of `Request`."""
    if isinstance(x, Argument):
        return x
    if is_plain(x) and options.get("sample_dim") is None:
        return Argument(name, x)
    request = Request(name, **options, offers_sample_dim="sample_dim" in options)
    is_array = backend.is_array(x)
    reading = Reading(x) if is_array else readers.read(x, request)
    if request.sample_dim is not None and reading.labels.dimensions is None:
        raise WrongKindError(
            f"sample_dim names a dimension of an xarray DataArray, but {name} is a "
            f"{type(x).__name__}. Leave it out: rows are observations."
        )
    if not is_array and not request.lazy:
        reading = reading._replace(values=in_memory(reading.values, name, request.allow_sparse))
    if is_numpy(reading.values):
        reading = _plain_numpy(reading, request)
    values, labels, epsilons = reading
    if library(values).is_sparse and not request.allow_sparse:
        if is_array:
            raise TypeError(
                f"{name} is sparse, which only mv.pca, mv.Moments and a metric take. "
                f"Pass {name}.toarray()."
            )
        values = in_memory(values, name)
    elif library(values).is_lazy:
        _require_usable_chunks(values, name, request.lazy)
    if refusal := library(values).refusal(values, name):
        raise WrongKindError(refusal)
    _require_real(values, name)
    is_native = is_array or not is_numpy(prototype(values))
    return Argument(name, values, labels, is_native, epsilons)


def in_memory(values: Array, name: str, allow_sparse: bool = False) -> Array:
    """Bring the values into memory, for a method that needs all the rows at once."""
    lib = library(values)
    if lib.is_chunked or (lib.is_sparse and not allow_sparse):
        size = math.prod(values.shape) * values.dtype.itemsize
        remedy = "Use fewer rows, or mv.pca, which reads a block at a time."
        backend.require_memory(prototype(values), size, f"Holding all of {name}", remedy)
        values = lib.in_memory(values)
    return values.toarray() if library(values).is_sparse and not allow_sparse else values


def _require_usable_chunks(values: Array, name: str, lazy: bool) -> None:
    if not lazy:
        raise TypeError(
            f"{name} is a Dask array, which only mv.pca, mv.cca and mv.Moments take. "
            f"Pass {name}.compute()."
        )
    if values.ndim > 2:
        raise ValueError(f"{name} is a Dask array with batch axes. Fit each member by itself.")


def as_matrix(x: object, name: str, *, vector: bool = False, **options: Any) -> Argument:
    """Read rows of observations. With `vector`, a one-dimensional array is one column."""
    argument = as_argument(x, name, **options)
    values = argument.values
    if vector and values.ndim == 1:
        argument = argument._replace(values=values[:, None])
    return _require_matrix(argument)


def _require_matrix(argument: Argument) -> Argument:
    name = argument.name
    values = argument.values
    if values.ndim < 2:
        column, row = _AS_COLUMN_AND_ROW.get(argument.labels.library, ("[:, None]", "[None, :]"))
        raise ValueError(
            f"{name} must have shape (..., rows, columns), but has shape {tuple(values.shape)}. "
            f"Use {name}{column} for one column, or {name}{row} for one row."
        )
    if values.shape[-1] == 0:
        raise ValueError(f"{name} has no columns: its shape is {tuple(values.shape)}.")
    return argument


def as_paired_matrix(y: object, name: str, x: Argument, **options: Any) -> Argument:
    """Read a second set of columns for the rows of `x`. One value a row is one column."""
    argument = as_argument(y, name, **options)
    if argument.values.ndim == 1 or tuple(argument.values.shape) == tuple(x.values.shape[:-1]):
        values = argument.values
        values = in_memory(values, name) if type(values) is Stored else values
        argument = argument._replace(values=values[..., None])
    return _require_matrix(argument)


def require_rows(argument: Argument, least: int) -> None:
    n = argument.values.shape[-2]
    if n >= least:
        return
    name, shape = argument.name, tuple(argument.values.shape)
    batch = ""
    if n == 1 and math.prod(shape[:-2]) > 1:
        batch = (
            f" Its shape is {shape}, and the leading axes count as a batch of tables. For one "
            f"table, pass {name}.reshape(-1, {shape[-1]})."
        )
    raise ValueError(
        f"{name} has {n} row{'s' * (n != 1)}, but at least {least} "
        f"{'is' if least == 1 else 'are'} needed: rows are observations.{batch}"
    )


def _float_type(values: Array) -> Any:
    like = prototype(values)
    if _kind(like) == "whole":
        return None
    xp = namespace(like)
    return xp.float64 if library(like).itemsize(like) == 8 else xp.float32


def working_type(*arguments: Argument) -> Array:
    """Give a zero of the library, device and float type in which these arguments are analysed."""
    leader = next((a for a in arguments if a.is_native), arguments[0])
    like = prototype(leader.values)
    xp = namespace(like)
    for other in arguments:
        if other.is_native and other is not leader:
            require_same_place(leader, other)
    deciding = [a for a in arguments if a.is_native or is_numpy(like)]
    floats = [dtype for a in deciding if (dtype := _float_type(a.values)) is not None]
    dtype = xp.result_type(*floats) if floats else library(like).default_float(like)
    return library(like).zero(like, dtype)


def stored_epsilons(like: Array, *arguments: Argument) -> tuple[float, ...]:
    """Give the eps of each column as it was stored, or nothing if none is coarser than `like`."""
    least = backend.epsilon(like)
    found = list[float]()
    for argument in arguments:
        stored = prototype(argument.values)
        eps = float(namespace(stored).finfo(stored.dtype).eps) if _kind(stored) == "float" else 0.0
        given = argument.epsilons or (eps,)
        found += given * argument.values.shape[-1] if len(given) == 1 else given
    return tuple(max(eps, least) for eps in found) if max(found) > least else ()


def require_same_place(a: Argument, b: Argument) -> None:
    first = prototype(a.values)
    second = prototype(b.values)
    remedy = f"Move the fit, as with fit.to({b.name})." if a.name == "the fit" else ""
    if library(first) != library(second):
        raise WrongKindError(
            f"{a.name} and {b.name} are from different array libraries, {library(first).name} and "
            f"{library(second).name}. {remedy or 'Convert one of them.'}"
        )
    if backend.device(first) != backend.device(second):
        raise ValueError(
            f"{a.name} and {b.name} are on different devices, {backend.device(first)} and "
            f"{backend.device(second)}. {remedy or 'Move one of them.'}"
        )


def placed(argument: Argument, like: Array) -> Array:
    """Move the values to the library of `like`, and to its type unless a pass can cast them."""
    if library(prototype(argument.values)) != library(like):
        return backend.constant(np.array(backend.to_host(argument.values), dtype=np.float64), like)
    return argument.values


def floating(argument: Argument, like: Array | None = None) -> Array:
    """Give the values in the library and type of `like`, which by default is their own."""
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
