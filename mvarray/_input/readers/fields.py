"""xarray fields: one dimension holds the observations, and the others the variables."""

import math
import numbers
import sys
from collections.abc import Hashable
from typing import Any

import numpy as np

from ..._backend import Array, Sight, Stored, is_array, library, namespace, sight, to_host
from ..._backend.calls import entered
from ..._errors import warn
from ..labels import Axis, Coordinate, Dimensions, Labels, Product, listed
from ..matching import differ, positions
from .request import Reading, Request, index_axis


def reads(x: object) -> bool:
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(x, xarray.DataArray)


def axis_along(x: Any, dim: Hashable) -> Axis | None:
    return index_axis(x.indexes[dim]) if dim in x.indexes else None


def _coordinate(name: Hashable, coordinate: Any) -> Coordinate:
    values = np.asarray(coordinate.values)
    flat = values.ravel().view(np.int64) if values.dtype.kind in "mM" else values.ravel()
    attributes = coordinate.attrs.items()
    simple = tuple(item for item in attributes if isinstance(item[1], (str, numbers.Real)))
    return Coordinate(name, coordinate.dims, values.dtype.str, tuple(flat.tolist()), simple)


def _coordinates(x: Any, dims: tuple[Hashable, ...]) -> tuple[Coordinate, ...]:
    """Give the coordinates on these dimensions.

    The levels of a stacked dimension are kept by its `Axis`.
    """
    stacked = {name for name, index in x.indexes.items() if index.nlevels > 1}
    return tuple(
        _coordinate(name, coordinate)
        for name, coordinate in x.coords.items()
        if name not in stacked and set(coordinate.dims) <= set(dims)
    )


def _aligned(x: Any, dim: Hashable, wanted: Axis, name: str) -> Any:
    given = axis_along(x, dim)
    if given is None or not wanted.names:  # One of them has no coordinate.
        return x
    order = positions(given.values, wanted, name, f"fitted {dim!r} coordinate")
    return x if order is None else x.isel({dim: order})


def _require_same_grid(x: Any, fitted: Dimensions, name: str) -> None:
    """Raise unless a field lies on the fit's grid.

    Coordinates that are not indexes, such as a curved grid's latitudes, cannot be sorted.
    """
    for coordinate in fitted.coordinates:
        if (
            not coordinate.dims
            or fitted.sample in coordinate.dims
            or coordinate.name not in x.coords
        ):
            continue
        given = x[coordinate.name]
        is_comparable = coordinate.name not in x.dims and set(given.dims) == set(coordinate.dims)
        if is_comparable and differ(
            coordinate, _coordinate(coordinate.name, given.transpose(*coordinate.dims))
        ):
            raise ValueError(
                f"The coordinate {coordinate.name!r} of {name} differs from the fitted one, so its "
                f"grid may be flipped or shifted along {listed(coordinate.dims)}. Put it on the "
                "fitted grid; or, if it is there already, pass "
                f"{name}.drop_vars({coordinate.name!r})."
            )


def _like_fitted(x: Any, fitted: Dimensions, name: str) -> Any:
    """Arrange a field with the fitted variables last, in their order."""
    if missing := [dim for dim in fitted.variables if dim not in x.dims]:
        raise ValueError(f"{name} lacks the fitted dimension {listed(missing)}: it has {x.dims}.")
    for dim, axis in zip(fitted.variables, fitted.axes, strict=True):
        x = _aligned(x, dim, axis, name)
        if x.sizes[dim] != len(axis.values):
            raise ValueError(
                f"{name} has {x.sizes[dim]} entries along {dim!r}, but the fit has "
                f"{len(axis.values)}."
            )
    others = [dim for dim in x.dims if dim not in fitted.variables]
    others.sort(key=lambda dim: dim == fitted.sample)
    x = x.transpose(*others, *fitted.variables)
    _require_same_grid(x, fitted, name)
    return x if others else x.expand_dims(f"{fitted.sample}_")


def _arranged(x: Any, request: Request) -> tuple[Any, int, bool]:
    """Arrange a field as (..., sample, *variables).

    Also give how many dimensions the variables have, and whether they were named.
    """
    name = request.name
    fitted = request.wanted.dimensions
    dim = request.sample_dim
    if fitted is not None and (fitted.chosen or set(fitted.variables) <= set(x.dims)):
        return _like_fitted(x, fitted, name), len(fitted.variables), fitted.chosen
    if isinstance(dim, (list, tuple, set)) and dim not in x.dims:
        raise ValueError(
            f"sample_dim names one dimension, not {dim!r}. Join them: pass "
            f'{name}.stack(sample={tuple(dim)!r}) with sample_dim="sample".'
        )
    if dim is not None:
        if dim not in x.dims:
            raise ValueError(f"sample_dim is {dim!r}, but the dimensions of {name} are {x.dims}.")
        return x.transpose(dim, ...), x.ndim - 1, True
    is_square = x.ndim > 1 and x.shape[-1] == x.shape[-2] and not request.offers_sample_dim
    if x.ndim > 2 and request.wanted.columns is None and not is_square:
        remedy = f"{name}.stack(variable={x.dims[1:]!r})"
        warn(
            f"{name} has the dimensions {x.dims}, so it is taken as a batch over {x.dims[:-2]}, "
            f"with {x.dims[-2]!r} as observations. For one analysis of the whole field pass "
            f"{f'sample_dim={x.dims[0]!r}' if request.offers_sample_dim else remedy}; for the "
            f"batch, pass {name}.data."
        )
    if x.ndim > 1 and request.wanted.columns is not None:
        x = _aligned(x, x.dims[-1], request.wanted.columns, name)
    return x, min(1, x.ndim - 1), False


def _held(x: Any) -> Array | None:
    """Give the field's array, unless that is still in a file. xarray has no public way to ask."""
    data = x.variable._data if hasattr(x.variable, "_data") else x.data
    return data if is_array(data) or getattr(x.variable, "_in_memory", False) else None


def host_values(x: Any) -> Any:
    """Give `x.values`, even from a device that refuses to give them by itself."""
    return to_host(x.data) if is_array(_held(x)) else x.values


def _flattened(x: Any, shape: tuple[int, ...], stays_put: bool) -> Array:
    """Reshape a field's data to a table.

    Without a `sample_dim`, data in the host's memory is read as NumPy's.
    """
    held = _held(x)
    if is_array(held) and not library(held).is_lazy:
        stays_put = (
            stays_put
            or not library(held).uses_host_memory(held)
            or sight(held) is Sight.IN_A_PROGRAM
        )
    elif len(shape) == 2 and (held is None or x.chunks) and not (stays_put and x.chunks):

        def rows(span: slice) -> Array:
            return to_host(x[span].values).reshape(-1, shape[1])

        chunks = x.chunks or [[x.encoding.get("preferred_chunks", {}).get(x.dims[0], 1)]]
        return Stored(rows, (shape[0], shape[1]), x.dtype, chunk_rows=chunks[0][0])
    data = x.data if stays_put else x.values
    return data.reshape(shape) if library(data).is_lazy else namespace(data).reshape(data, shape)


def read(x: Any, request: Request) -> Reading:
    if x.ndim == 0:
        return Reading(host_values(x))
    entered(_held(x))
    x, count, chosen = _arranged(x, request)
    sample, *variables = x.dims[x.ndim - count - 1 :]
    axes = tuple(axis_along(x, dim) or Axis(range(x.sizes[dim]), ()) for dim in variables)
    columns = axis_along(x, variables[0]) if count == 1 else None
    if count > 1:
        columns = Axis(Product(tuple(axis.values for axis in axes)), tuple(variables))
    coordinates = _coordinates(x, (sample, *variables))
    dimensions = Dimensions(sample, tuple(variables), axes, coordinates, chosen)
    width = [math.prod(x.shape[x.ndim - count :])] if count or chosen else []
    stays_put = chosen
    if x.chunks:
        stays_put = request.lazy and (chosen or (request.stays_lazy and x.ndim == count + 1))
    values = _flattened(x, (*x.shape[: x.ndim - count], *width), stays_put)
    return Reading(values, Labels(axis_along(x, sample), columns, "xarray", dimensions))


def over_variables(x: Any, dimensions: Dimensions, name: str) -> Array:
    """Read one value for each variable, from a field on some of their dimensions."""
    if extra := [dim for dim in x.dims if dim not in dimensions.variables]:
        raise ValueError(f"{name} has the dimension {listed(extra)}, which the variables lack.")
    along = zip(dimensions.variables, dimensions.axes, strict=True)
    x = x.expand_dims({dim: len(axis.values) for dim, axis in along if dim not in x.dims})
    return host_values(_like_fitted(x, dimensions, name)).reshape(-1)
