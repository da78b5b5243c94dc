"""Arguments put together as a table, with their weights and one batch shape."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _backend as backend
from .._backend import Array, Stored, is_numpy, library, replace
from .._tables.chunked import table_of
from .._tables.table import Table
from . import arrays, matching
from .arrays import Argument
from .labels import UNLABELLED, Axis, Labels, listed
from .readers import fields


def _is_dense(values: Array) -> bool:
    return not (library(values).is_chunked or library(values).is_sparse)


def _in_chunks(values: Array) -> Array:
    """Tell whether an array is to be read in chunks.

    A mapped file is read once for each pass, where an array in memory may be read again.
    """
    if type(values) is not np.memmap or values.ndim > 2:
        return values
    return Stored(np.asarray(values).__getitem__, values.shape, values.dtype, chunk_bytes=2**26)


def _off_the_disk(argument: Argument) -> Argument:
    if type(argument.values) is not Stored:
        return argument
    return argument._replace(values=arrays.in_memory(argument.values, argument.name))


def _as_weights(weights: object, data: Argument) -> Argument:
    if not library(data.values).is_lazy:
        weights = library(weights).in_memory(weights)
    argument = arrays.as_argument(weights, "weights", lazy=True)
    if argument.is_native:
        arrays.require_same_place(data, argument)
    n = data.values.shape[-2]
    shape = tuple(argument.values.shape)
    if shape[-1:] != (n,):
        raise ValueError(
            f"weights must hold one value for each of the {n} rows of {data.name}, "
            f"but has shape {shape}."
        )
    return argument


def as_table(*sets: Argument, weights: object = None, like: Array = None) -> Table:
    """Put the sets of columns side by side, with their weights, over one batch shape."""
    first = sets[0]
    if (
        len(sets) == 1
        and weights is like is None
        and arrays.is_plain(first.values)
        and not first.epsilons
    ):
        return Table(np.zeros((), first.values.dtype), (first.values,))
    like = arrays.working_type(*sets) if like is None else like
    for one, other in itertools.combinations(sets, 2):
        matching.require_same_rows(one.labels, one.name, other.labels, other.name)
        if other.values.shape[-2] != first.values.shape[-2]:
            raise ValueError(
                f"{first.name} has {first.values.shape[-2]} rows but {other.name} has "
                f"{other.values.shape[-2]}. They must describe the same observations."
            )
    batches = {s.name: tuple(s.values.shape[:-2]) for s in sets}
    column = None
    if weights is not None:
        leader = next((s for s in sets if library(s.values).is_lazy), first)
        given = _as_weights(weights, leader._replace(values=arrays.placed(leader, like)))
        for other in sets:
            matching.require_same_rows(other.labels, other.name, given.labels, "weights")
        column = arrays.floating(given, like)[..., None]
        batches["weights"] = tuple(column.shape[:-2])
    batch = arrays.common_batch(**batches)
    if batch:
        sets = tuple(map(_off_the_disk, sets))
    if batch and not all(_is_dense(s.values) for s in sets):
        raise ValueError("Sparse and Dask data take no batch axes, in the weights either.")
    parts = [_in_chunks(arrays.with_batch(arrays.placed(s, like), batch)) for s in sets]
    table = table_of(like, parts, None if column is None else arrays.with_batch(column, batch))
    return replace(table, epsilons=arrays.stored_epsilons(like, *sets))


def as_column_values(x: object, name: str, data: Argument, table: Table) -> Array:
    """Read one number for each column of `data`. A series or a field is matched by its labels."""
    if fields.reads(x) and data.labels.dimensions is not None:
        x = fields.over_variables(x, data.labels.dimensions, name)
    argument = arrays.as_argument(x, name)
    columns = data.labels.columns
    if argument.labels.rows is not None and columns is not None:
        order = matching.positions(argument.labels.rows.values, columns, name)
        argument = argument._replace(values=argument.values[order or slice(None)])
    if not is_numpy(argument.values):
        arrays.require_same_place(data, argument)
    *batch, _, p = table.shape
    shape = tuple(argument.values.shape)
    if shape[-1:] != (p,) or arrays.common_batch(**{name: shape[:-1], data.name: (*batch,)}) != (
        *batch,
    ):
        raise ValueError(
            f"{name} must hold one number for each of the {p} columns of {data.name}, "
            f"but has shape {shape}."
        )
    return arrays.with_batch(
        library(table.like).copy(arrays.floating(argument, table.like)), (*batch,), 1
    )


def _is_like(x: Any, fitted: Array) -> bool:
    """Tell whether rows need no conversion or check, as when a model calls for each batch."""
    return bool(
        (type(x) is type(fitted) or (library(x) is library(fitted) and not is_numpy(x)))
        and x.dtype == fitted.dtype
        and x.ndim >= 2
        and x.shape[-1:] == fitted.shape
        and backend.device(x) == backend.device(fitted)
        and not library(x).refusal(x, "")
    )


def as_new_rows(
    x: object, name: str, fitted: Array, labels: Labels = UNLABELLED, **options: Any
) -> tuple[Argument, Table]:
    """Read rows to put through a fit, which has one entry of `fitted` for each of their columns."""
    if _is_like(x, fitted):
        return Argument(name, x), Table(library(x).zero(x, fitted.dtype), (x,))
    argument = arrays.as_matrix(x, name, wanted=labels, **options)
    width = argument.values.shape[-1]
    if width != fitted.shape[-1]:
        raise ValueError(f"{name} has {width} columns, but the fit has {fitted.shape[-1]}.")
    batch = arrays.common_batch(**{name: argument.values.shape[:-2], "the fit": fitted.shape[:-1]})
    argument = _off_the_disk(argument) if batch else argument
    if batch and not _is_dense(argument.values):
        raise ValueError(f"{name} is sparse or a Dask array, so the fit may have no batch axes.")
    like = arrays.working_type(Argument("the fit", fitted), argument)
    return argument, as_table(argument, like=like)


def as_scores(
    z: Any, name: str, fitted: Array, names: Sequence[str], **options: Any
) -> tuple[Argument, Table]:
    """Read scores.

    Columns that are named as the components are get matched by name, and others by position.

    Any components that named columns leave out are 0.
    """
    if fields.reads(z) and "component" in z.coords:
        z = (
            z.transpose(..., "component")
            if "component" in z.dims
            else z.expand_dims("component", -1)
        )
        given = z["component"].values.tolist()
    else:
        is_series = (
            isinstance(getattr(z, "name", None), str) and z.name in names and len(z.shape) == 1
        )
        z = z.to_frame() if is_series else z
        given = list(getattr(z, "columns", ()))
    present = tuple(component for component in names if component in given)
    if not present:
        return as_new_rows(z, name, fitted, lazy=True, **options)
    unknown = [label for label in given if label not in (*names, "label")]
    if unknown and len(present) < len(names):
        raise ValueError(
            f"{name} has the columns {listed(unknown)}, which name no component. Those of the fit "
            f"are {listed(names)}."
        )
    wanted = Labels(columns=Axis(present))
    argument, table = as_new_rows(
        z, name, fitted[..., : len(present)], wanted, lazy=True, **options
    )
    if len(present) < len(names):
        places = np.eye(len(names))[[names.index(component) for component in present]]
        table = table_of(table.like, (times(table, backend.constant(places, table.like)),))
    return argument, table


@backend.compiled
def times(table: Table, matrix: Array) -> Array:
    """Multiply each row by a matrix."""
    return table.map(lambda block, _: block @ backend.cast(matrix, block.dtype))
