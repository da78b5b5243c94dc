"""What a method makes of rows, as a frame, series or field with those rows' labels."""

import math
from typing import Any

import numpy as np

from .._backend import Array, library, to_host
from .._errors import import_optional
from .._input.labels import Labels
from .._input.readers import fields
from . import frames
from .result import Along


def labelled_rows(
    values: Array, name: str, x: Any, given: Labels, fitted: Labels, across: Along | None
) -> Any:
    """Label values (m,), or (m, c) with columns `across`, as `given` labels the rows of `x`.

    The kind follows `x` or, if that is a bare array, the fitted data. Variables that came from a
    field always go back to one.
    """
    kind = given.library or fitted.library
    is_on_grid = across is not None and across.labels.dimensions is not None
    is_field = kind == "xarray" or is_on_grid
    leading = values.shape[: values.ndim - (across is not None)]
    rows = _rows_of_field(x, given) if fields.reads(x) else None
    if len(leading) > 1 and (rows is None or rows.size != math.prod(leading)):
        raise ValueError(
            f"labelled=True has no labels for the batch axes {tuple(leading[:-1])}. Leave it out, "
            "or take one batch member at a time."
        )
    if is_field:
        return as_field(
            values, name, _rows(leading[-1], given, fitted) if rows is None else rows, across
        )
    host = to_host(values)
    matrix = host[:, None] if across is None else host
    if kind == "polars":
        names = [name] if across is None else _names(across, host.shape[1])
        frame = frames.polars_frame(matrix, None, names)
        return frame.to_series() if across is None else frame
    frame = frames.pandas_frame(
        matrix, given.rows, [name] if across is None else frames.index(across.axis)
    )
    return frame[name] if across is None else frame


def _names(across: Along, count: int) -> list[str]:
    return [*map(str, range(count) if across.axis is None else across.axis.values)]


def _rows_of_field(x: Any, given: Labels) -> Any:
    """Give the field without its variables' dimensions, and with that of its observations last."""
    assert given.dimensions is not None
    rows = x.isel({dim: 0 for dim in given.dimensions.variables if dim in x.dims}, drop=True)
    rows = rows.drop_vars("component", errors="ignore")
    return rows.transpose(..., given.dimensions.sample, missing_dims="ignore")


def _rows(count: int, given: Labels, fitted: Labels) -> Any:
    """Make a field of nothing but the rows' labels."""
    dims = Along.rows(given).dims()
    if given.dimensions is None and fitted.dimensions is not None and "sample" in dims:
        dims = {fitted.dimensions.sample: given.rows}
    return frames.data_array(np.zeros(count), "", dims, None, given.dimensions)


def as_field(values: Array, name: str, rows: Any, across: Along | None) -> Any:
    xarray = import_optional("xarray", extra="xarray", purpose="A labelled field")
    values = values if library(values).is_lazy else np.array(to_host(values))
    columns = xarray.DataArray(0)
    if across is not None:
        blank = np.zeros(values.shape[-1])
        columns = frames.data_array(blank, "", across.dims(), None, across.labels.dimensions)
    shape = (*rows.shape, *columns.shape)
    field = xarray.DataArray(values.reshape(shape), dims=(*rows.dims, *columns.dims), name=name)
    return field.assign_coords(columns.coords).assign_coords(rows.coords)
