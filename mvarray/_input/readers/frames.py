"""Data frames and series, read into NumPy."""

import sys
from collections.abc import Hashable
from typing import Any

import numpy as np

from ..._errors import warn
from ..labels import Axis, Labels, Levels
from ..matching import positions
from . import columns as by_column
from .columns import Column
from .request import Reading, Request, index_axis


def _narwhals() -> Any:
    import narwhals.stable.v2  # slow to import, and most calls never see a frame

    return narwhals.stable.v2


def reads(x: object) -> bool:
    nw = _narwhals()
    return bool(
        nw.dependencies.is_into_dataframe(x)
        or nw.dependencies.is_into_series(x)
        or isinstance(nw.from_native(x, pass_through=True), nw.LazyFrame)
    )


def is_series(x: object) -> bool:
    return bool(_narwhals().dependencies.is_into_series(x))


def is_pandas(x: object) -> bool:
    """pandas allows labels that narwhals does not: numbers, tuples and a row index."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(x, (pandas.DataFrame, pandas.Series))


def _as_frame(x: Any, name: str) -> Any:
    frame = x if is_pandas(x) else _narwhals().from_native(x, allow_series=True)
    if isinstance(frame, _narwhals().LazyFrame):
        raise TypeError(f"{name} is a lazy frame. Collect it, or pass a Dask array.")
    return frame.to_frame() if is_series(x) else frame


def _pandas_column(name: Hashable, series: Any) -> Column:
    dtype = series.dtype
    if dtype.kind == "f":
        return Column(name, dtype, series.to_numpy(float, na_value=np.nan), dtype.kind)
    items = series.astype(object).where(series.notna(), None).tolist()
    if dtype.name != "category":
        return Column(name, dtype, items, "O" if dtype.kind in "OUT" else dtype.kind)
    return Column(name, dtype, items, "O", Levels(tuple(dtype.categories.tolist()), dtype.ordered))


def _other_column(series: Any) -> Column:
    nw = _narwhals()
    dtype = series.dtype
    if dtype == nw.Boolean or dtype.is_integer():
        return Column(series.name, dtype, series.to_list(), "i" if dtype.is_integer() else "b")
    if dtype.is_numeric():
        return Column(series.name, dtype, series.cast(nw.Float64).to_numpy(), "f")
    levels = Levels(tuple(dtype.categories), True) if dtype == nw.Enum else None
    return Column(series.name, dtype, series.to_list(), "M" if dtype.is_temporal() else "O", levels)


def _is_numeric(dtype: Any) -> bool:
    return bool(dtype.is_numeric() or dtype == _narwhals().Boolean)


def columns_of(x: Any, name: str) -> list[Column]:
    frame = x if hasattr(x, "implementation") else _as_frame(x, name)
    if is_pandas(frame):
        return [_pandas_column(*item) for item in frame.items()]
    return [_other_column(series) for series in frame.iter_columns()]


def _float_size(dtype: Any) -> int:
    """In bytes; 8 for a column that is not of floats, which loses nothing in float64."""
    text = str(dtype).lower()
    return (
        2
        if "float16" in text or "half" in text
        else 4
        if "float32" in text or text.startswith("float[")
        else 8
    )


def _numbers(frame: Any, dtype: Any) -> Any:
    """All the columns at once; None unless they are all numeric."""
    if not is_pandas(frame):
        nw = _narwhals()
        if not all(map(_is_numeric, frame.schema.values())):
            return None
        return frame.select(nw.all().cast(nw.Float64 if dtype is float else nw.Float32)).to_numpy()
    if len(frame) and any(own.kind not in "biuf" for own in frame.dtypes):
        return None
    plain = all(isinstance(own, np.dtype) for own in frame.dtypes)
    return frame.to_numpy(dtype=dtype, **{} if plain else {"na_value": np.nan})


def read(x: Any, request: Request) -> Reading:
    """With NaN for missing values."""
    frame = _as_frame(x, request.name)
    name = request.name
    columns = index_axis(frame.columns) if is_pandas(x) else Axis(tuple(frame.columns))
    if not columns.values:
        raise ValueError(f"{name} has no columns. If it was read from a file, check the separator.")
    wanted = None if is_series(x) else request.wanted.columns
    if wanted is not None and (order := positions(columns.values, wanted, name)) is not None:
        frame = (frame.iloc if is_pandas(x) else frame)[:, order]
        columns = wanted
    dtypes = frame.dtypes.tolist() if is_pandas(x) else list(frame.schema.values())
    size_of = {dtype: _float_size(dtype) for dtype in set(dtypes)}
    levels: tuple[Levels | None, ...] = ()
    values = (
        None
        if request.wanted.levels
        else _numbers(frame, float if 8 in size_of.values() else np.float32)
    )
    if values is None:
        values, levels = by_column.as_numbers(columns_of(frame, name), request)
    rows, library = (
        (index_axis(frame.index), "pandas") if is_pandas(x) else (None, str(frame.implementation))
    )
    labels = Labels(rows, columns, library, levels=levels)
    epsilons = tuple({2: 2.0**-10, 4: 2.0**-23, 8: 0.0}[size_of[dtype]] for dtype in dtypes)
    if is_series(x):
        return Reading(values[:, 0], labels, epsilons)
    _warn_of_bookkeeping(values, labels, name)
    return Reading(values, labels, epsilons)


def _warn_of_bookkeeping(values: Any, labels: Labels, name: str) -> None:
    """Files bring row numbers and totals with them, and either would lead the analysis."""
    if len(values) < 3:
        return
    first = labels.columns.values[0] if labels.columns else None
    if first in ("", "Unnamed: 0") and (np.diff(values[:, 0]) > 0).all():
        warn(
            f"Column {first!r} of {name} looks like saved row numbers, and is analysed as a "
            "variable. Drop it, or read the file with index_col=0."
        )
    last = str(labels.rows.values[-1]) if labels.rows else ""
    if last.strip().lower() in ("total", "totals", "grand total", "sum", "all") and np.allclose(
        values[:-1].sum(axis=0), values[-1], rtol=1e-3, atol=0
    ):
        warn(
            f"Row {last!r} of {name} is the sum of the others, and is analysed as an observation. "
            "Drop it."
        )
