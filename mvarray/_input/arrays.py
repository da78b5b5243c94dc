"""From whatever the user holds to real arrays of one library, type and batch shape."""

import numbers
from typing import Any, NamedTuple

import numpy as np

from .. import _backend as backend
from .._backend import Array, is_lazy, is_sparse, library, namespace, sparse, specimen
from .._errors import WrongKindError
from .._linalg.sparse_table import SparseTable
from .._linalg.table import Table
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
    if library(like) == "numpy":
        return _NUMPY_KINDS.get(like.dtype.kind, "objects that are not numbers")
    xp = namespace(like)
    if xp.isdtype(like.dtype, "real floating"):
        return "float"
    return "whole" if xp.isdtype(like.dtype, ("bool", "integral")) else "complex numbers"


def _require_real(values: Array, name: str) -> None:
    like = specimen(values)
    if isinstance(like, np.ma.MaskedArray) or is_sparse(like):
        raise TypeError(f"{name} has masked or sparse chunks. Pass plain, dense chunks.")
    kind = _kind(like)
    if kind not in ("whole", "float"):
        raise WrongKindError(
            f"{name} holds {kind} (dtype {like.dtype}), but real numbers are needed. "
            "Convert them, or leave those columns out."
        )
    if library(like) == "numpy" and like.dtype.itemsize > 8:
        raise WrongKindError(f"{name} is {like.dtype}, which LAPACK lacks. Cast it to float64.")


def _is_plain(x: object) -> bool:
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
    if _is_plain(x):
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
    if library(values) == "numpy":
        values = _plain_numpy(values, name)
    elif (is_sparse(values) and not allow_sparse) or not backend.has_dense_layout(values):
        raise TypeError(
            f"{name} is sparse. Only mv.pca takes sparse data, as a SciPy or CuPy matrix; "
            f"make {name} dense."
        )
    elif is_lazy(values):
        _require_usable_chunks(values, name, lazy)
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
    if any(size != size for size in values.shape):
        raise ValueError(
            f"{name} is a Dask array with unknown chunk sizes. Call {name}.compute_chunk_sizes()."
        )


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
    return xp.float64 if backend.itemsize(like) == 8 else xp.float32


def working_type(*arguments: Argument) -> Array:
    """A zero of the library, device and float type in which these arguments are analysed."""
    leader = next((a for a in arguments if a.is_native), arguments[0])
    like = specimen(leader.values)
    xp = namespace(like)
    for other in arguments:
        if other.is_native and other is not leader:
            require_same_place(leader, other)
    deciding = [a for a in arguments if a.is_native or library(like) == "numpy"]
    floats = [dtype for a in deciding if (dtype := _float_type(a.values)) is not None]
    dtype = xp.result_type(*floats) if floats else backend.default_float(like)
    return backend.zeros((), like, dtype)


def require_same_place(a: Argument, b: Argument) -> None:
    first, second = specimen(a.values), specimen(b.values)
    if library(first) != library(second):
        raise WrongKindError(
            f"{a.name} and {b.name} are from different array libraries, {library(first)} and "
            f"{library(second)}. Convert one of them."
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


def _as_weights(weights: object, data: Argument) -> Argument:
    if not is_lazy(data.values):
        weights = backend.in_memory(weights)
    argument = as_argument(weights, "weights", lazy=True)
    if argument.is_native:
        require_same_place(data, argument)
    n, shape = data.values.shape[-2], tuple(argument.values.shape)
    if shape[-1:] != (n,):
        raise ValueError(
            f"weights must hold one value for each of the {n} rows of {data.name}, "
            f"but has shape {shape}."
        )
    return argument


def as_table(*sets: Argument, weights: object = None, like: Array = None) -> Any:
    """The sets of columns side by side, with their weights, over one batch shape."""
    first = sets[0]
    if len(sets) == 1 and weights is like is None and _is_plain(first.values):
        return Table(np.zeros((), first.values.dtype), (first.values,))
    like = working_type(*sets) if like is None else like
    for other in sets[1:]:
        frames.require_same_rows(first.labels, first.name, other.labels, other.name)
        if other.values.shape[-2] != first.values.shape[-2]:
            raise ValueError(
                f"{first.name} has {first.values.shape[-2]} rows but {other.name} has "
                f"{other.values.shape[-2]}. They must describe the same observations."
            )
    batches = {s.name: tuple(s.values.shape[:-2]) for s in sets}
    column = None
    if weights is not None:
        leader = next((s for s in sets if is_lazy(s.values)), first)
        given = _as_weights(weights, leader._replace(values=placed(leader, like)))
        for other in sets:
            frames.require_same_rows(other.labels, other.name, given.labels, "weights")
        column = floating(given, like)[..., None]
        batches["weights"] = tuple(column.shape[:-2])
    batch = common_batch(**batches)
    if batch and any(is_lazy(s.values) or is_sparse(s.values) for s in sets):
        raise ValueError("Sparse and Dask data take no batch axes, in the weights either.")
    if is_sparse(first.values):
        return SparseTable(like, sparse.compressed_rows(first.values, like.dtype), column)
    parts = [with_batch(placed(s, like), batch) for s in sets]
    if any(map(is_lazy, parts)):
        parts = [backend.as_lazy(part) for part in parts]
    return Table(like, tuple(parts), None if column is None else with_batch(column, batch))


def as_column_values(x: object, name: str, data: Argument, table: Any) -> Array:
    """One number for each column of `data`. A pandas series is matched to a frame by name."""
    argument, columns = as_argument(x, name), data.labels.columns
    if argument.labels.rows is not None and columns is not None:
        order = frames.positions(argument.labels.rows.values, columns, name)
        argument = argument._replace(values=argument.values[order])
    if library(argument.values) != "numpy":
        require_same_place(data, argument)
    *batch, _, p = table.shape
    shape = tuple(argument.values.shape)
    if shape[-1:] != (p,) or common_batch(**{name: shape[:-1], data.name: (*batch,)}) != (*batch,):
        raise ValueError(
            f"{name} must hold one number for each of the {p} columns of {data.name}, "
            f"but has shape {shape}."
        )
    return with_batch(backend.copy(floating(argument, table.like)), (*batch,), 1)


def as_new_rows(
    x: object, name: str, fitted: Array, labels: Labels = UNLABELLED, **options: Any
) -> tuple[Argument, Any]:
    """Rows to put through a fit, which has one entry of `fitted` for each of their columns."""
    argument = as_matrix(x, name, columns=labels.columns, **options)
    width = argument.values.shape[-1]
    if width != fitted.shape[-1]:
        raise ValueError(f"{name} has {width} columns, but the fit has {fitted.shape[-1]}.")
    batch = common_batch(**{name: argument.values.shape[:-2], "the fit": fitted.shape[:-1]})
    if batch and (is_lazy(argument.values) or is_sparse(argument.values)):
        raise ValueError(f"{name} is sparse or a Dask array, so the fit may have no batch axes.")
    like = working_type(Argument("the fit", fitted), argument)
    return argument, as_table(argument, like=like)
