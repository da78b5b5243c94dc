"""A result's arrays as data frames and xarray fields, with the input's labels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._backend import Array, library, to_host
from .._errors import import_optional
from .._input.labels import Axis, Coordinate, Dimensions, Labels
from .._input.matching import positions

COPIED = ("pandas", "polars", "xarray")  # `like_input` can copy these containers.


def index(axis: Axis | None) -> Any:
    """Make a pandas index of an axis, if there is one."""
    pandas = import_optional("pandas", extra="frames", purpose="A labelled result")
    if axis is None:
        return None
    if len(axis.names) > 1:
        return pandas.MultiIndex.from_tuples(list(axis.values), names=axis.names)
    return pandas.Index(axis.values, name=axis.names[0], tupleize_cols=False)


def pandas_frame(values: Any, rows: Axis | None, columns: Any, copy: bool = True) -> Any:
    pandas = import_optional("pandas", extra="frames", purpose="to_frame")
    return pandas.DataFrame(values, index=index(rows), columns=columns, copy=copy)


def polars_frame(values: Any, rows: Axis | None, columns: Sequence[str]) -> Any:
    polars = import_optional("polars", extra="frames", purpose='to_frame(library="polars")')
    labels = {} if rows is None else {"label": polars.Series(list(rows.values), strict=False)}
    return polars.DataFrame(
        labels | {str(name): values[:, i].copy() for i, name in enumerate(columns)}
    )


def square_frame(values: Any, down: Labels, across: Labels) -> Any:
    """Make a frame of distances. Polars has no index, so its points are numbered."""
    if down.library == "polars" and across.rows is None:
        return polars_frame(values, None, [str(i) for i in range(values.shape[1])])
    return pandas_frame(values, down.rows, index(across.rows), copy=False)


def _restored(coordinate: Coordinate, sizes: dict[Any, int]) -> tuple[Any, ...]:
    is_time = np.dtype(coordinate.dtype).kind in "mM"
    flat = np.fromiter(coordinate.values, np.int64 if is_time else coordinate.dtype)
    values = flat.view(coordinate.dtype) if is_time else flat
    return (
        coordinate.dims,
        values.reshape([sizes[d] for d in coordinate.dims]),
        dict(coordinate.attributes),
    )


def data_array(
    values: Array,
    name: str,
    axes: Mapping[Any, Axis | None],
    components: Sequence[str] | None,
    dimensions: Dimensions | None,
) -> Any:
    """Make an xarray field.

    The first axis of `values` is spread over `axes`. A Dask array stays lazy.
    """
    xarray = import_optional("xarray", extra="xarray", purpose="to_xarray")
    values = values if library(values).is_lazy else np.array(to_host(values))
    sizes = {
        dim: values.shape[0] if axis is None else len(axis.values) for dim, axis in axes.items()
    }
    kept = [c for c in (dimensions.coordinates if dimensions else ()) if set(c.dims) <= set(axes)]
    coordinates: dict[Any, Any] = {c.name: _restored(c, sizes) for c in kept}
    for dim, axis in axes.items():
        if axis is not None and len(axis.names) > 1:
            coordinates[dim] = xarray.Coordinates.from_pandas_multiindex(index(axis), dim)
        elif axis is not None and axis.names and dim not in coordinates:
            coordinates[dim] = index(axis).rename(dim)
    if components is not None:
        sizes["component"] = len(components)
        coordinates["component"] = list(components)
    field = xarray.DataArray(values.reshape(*sizes.values()), dims=list(sizes), name=name)
    for key, value in coordinates.items():
        field = field.assign_coords(
            value if isinstance(value, xarray.Coordinates) else {key: value}
        )
    return field


def like_input(values: Array, x: Any, labels: Labels) -> Any:
    """Copy a frame or field `x`, with new values in the columns that were read from it."""
    if values.ndim != 2 or labels.library not in COPIED:
        return values
    if dimensions := labels.dimensions:
        flat = to_host(values).reshape(-1)
        along = dict(zip(dimensions.variables, dimensions.axes, strict=True))
        axes = {dimensions.sample: labels.rows or Axis(range(values.shape[0]), ()), **along}
        field = data_array(flat, x.name, axes, None, dimensions).squeeze(
            set(axes) - set(x.dims), drop=True
        )
        x = x if x.chunks else x.copy(data=to_host(x.data))
        return x.fillna(field.reset_coords(drop=True))
    assert labels.columns is not None
    host = to_host(values)
    places = positions(list(x.columns), labels.columns, "x")
    if labels.library == "polars":
        return x.with_columns(polars_frame(host, None, [*map(str, labels.columns.values)]))
    copy = x.copy()
    for column, place in enumerate(places or range(host.shape[1])):
        if copy.iloc[:, place].isna().any():
            copy.isetitem(place, host[:, column])
    return copy
