"""Data frames and series, read into NumPy."""

import re
import sys
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..._errors import warn
from .. import kinds
from ..labels import Axis, Labels, Levels
from ..matching import positions
from . import columns as by_column
from .columns import Column
from .request import Reading, Request, index_axis

_ROW_NUMBERS = re.compile(r"|Unnamed: 0(\.\d+)*")
_TOTALS = ("total", "totals", "grand total", "sum", "all")


def _narwhals() -> Any:
    import narwhals.stable.v2  # It is slow to import, and most calls never see a frame.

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
    """Tell whether `x` is pandas', which allows labels that narwhals does not, such as tuples."""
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
    kind = "m" if dtype == nw.Duration else "M" if dtype.is_temporal() else "O"
    levels = Levels(tuple(dtype.categories), True) if dtype == nw.Enum else None
    return Column(series.name, dtype, series.to_list(), kind, levels)


def _is_numeric(dtype: Any) -> bool:
    return bool(dtype.is_numeric() or dtype == _narwhals().Boolean)


def columns_of(x: Any, name: str, only: Sequence[str] | None = None) -> list[Column]:
    frame = x if hasattr(x, "implementation") else _as_frame(x, name)
    if is_pandas(frame):
        return [_pandas_column(*item) for item in frame.items() if not only or str(item[0]) in only]
    return [_other_column(s) for s in frame.iter_columns() if not only or s.name in only]


def lists_of(x: Any, name: str) -> dict[Hashable, list[Any]]:
    """List the columns of text and of whole numbers, which may be ids, in any frame but pandas'."""
    columns = _as_frame(x, name).iter_columns()
    return {
        s.name: s.to_list() for s in columns if s.dtype.is_integer() or not s.dtype.is_numeric()
    }


def _as_vectors(x: Any, request: Request) -> Reading | None:
    """Read a series that holds one vector a row, as embeddings are often kept."""
    series = x if is_pandas(x) else _narwhals().from_native(x, series_only=True)
    is_nested = series.dtype == object if is_pandas(x) else series.dtype.is_nested()
    items = series.to_list() if is_nested else []
    if not any(isinstance(item, (list, tuple, np.ndarray)) for item in items):
        return None
    shapes = [np.shape(item) for item in items]
    if (
        row := next((i for i, s in enumerate(shapes) if s != shapes[0] or len(s) != 1), None)
    ) is not None:
        raise ValueError(
            f"{request.name} holds vectors, but row {row} has the shape {shapes[row]} and row 0 "
            f"has {shapes[0]}. Give each row one vector of the same length."
        )
    is_single = not is_pandas(x) and series.dtype.inner == _narwhals().Float32
    values = np.array(items, dtype=np.float32 if is_single else None)
    if is_pandas(x):
        return Reading(values, Labels(index_axis(x.index), library="pandas"))
    return Reading(values, Labels(library=str(series.implementation)))


def _float_size(dtype: Any) -> int:
    """Give a column's float size in bytes.

    It is 8 for any other type, which loses nothing in float64.
    """
    text = str(dtype).lower()
    return (
        2
        if "float16" in text or "half" in text
        else 4
        if "float32" in text or text.startswith("float[")
        else 8
    )


def _numbers(frame: Any, dtype: Any) -> Any:
    """Convert all the columns at once. Give None unless they are all numeric."""
    if not is_pandas(frame):
        nw = _narwhals()
        if not all(map(_is_numeric, frame.schema.values())):
            return None
        return frame.select(nw.all().cast(nw.Float64 if dtype is float else nw.Float32)).to_numpy()
    if len(frame) and any(dtype.kind not in "biuf" for dtype in frame.dtypes):
        return None
    plain = all(isinstance(dtype, np.dtype) for dtype in frame.dtypes)
    return frame.to_numpy(dtype=dtype, **{} if plain else {"na_value": np.nan})


def _keeping_order(frame: Any, floats: Any) -> Any:
    """Convert the columns for ranking.

    Whole numbers that floats would tie stay whole, if one type holds them all.
    """
    columns = [s for _, s in frame.items()] if is_pandas(frame) else frame.iter_columns()
    exact = [series.to_numpy() for series in columns]
    if len({column.dtype for column in exact}) == 1 and exact[0].dtype.kind in "iu":
        return np.column_stack(exact)
    for i, column in enumerate(exact):
        if column.dtype.kind in "iu" and len(set(column)) > len(set(floats[:, i])):
            warn(
                f"Column {frame.columns[i]!r} holds whole numbers above 2^53, some of which tie as "
                "floats. Subtract its least value from it."
            )
    return floats


def declared_levels(x: Any) -> dict[Hashable, Levels]:
    """Give the levels of a frame's columns of categories and text, by name. Text declares none."""
    if isinstance(x, (list, tuple, np.ndarray)) or not reads(x):
        return {}
    return {
        column.name: column.levels or Levels((), False)
        for column in columns_of(x, "y")
        if column.levels or (column.kind == "O" and kinds.kind_of(column.items) == "O")
    }


def read(x: Any, request: Request) -> Reading:
    """Read a frame or a series, with NaN for its missing values."""
    if is_series(x) and (vectors := _as_vectors(x, request)):
        return vectors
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
        if request.wanted.levels or request.hints
        else _numbers(frame, float if 8 in size_of.values() else np.float32)
    )
    if request.categories == "ordered" and values is not None and (abs(values) >= 2**53).any():
        values = _keeping_order(frame, values)
    if values is None:
        each = columns_of(frame, name)
        if is_pandas(x) and request.categories != "all":
            by_column.refuse_rows_of_text(each, name, index_axis(frame.index).values)
        values, levels = by_column.as_numbers(each, request)
    rows, library = (
        (index_axis(frame.index), "pandas") if is_pandas(x) else (None, str(frame.implementation))
    )
    labels = Labels(rows, columns, library, levels=levels)
    epsilons = tuple({2: 2.0**-10, 4: 2.0**-23, 8: 0.0}[size_of[dtype]] for dtype in dtypes)
    if is_series(x):
        return Reading(values[:, 0], labels, epsilons)
    warn_of_bookkeeping(values, labels, name)
    return Reading(values, labels, epsilons)


def warn_of_bookkeeping(values: Any, labels: Labels, name: str) -> None:
    """Warn of row numbers and totals, which come with files and would lead the analysis."""
    if len(values) < 3:
        return
    for place, column in enumerate(labels.columns.values if labels.columns else ()):
        if isinstance(column, str) and column.startswith("__index_level_"):
            warn(
                f"Column {column!r} of {name} is an index that pandas saved, and is analysed as a "
                "variable. Drop it, or read the file with pandas."
            )
        elif _ROW_NUMBERS.fullmatch(str(column)) and (np.diff(values[:, place]) > 0).all():
            warn(
                f"Column {column!r} of {name} looks like saved row numbers, and is analysed as a "
                "variable. Drop it, or read the file with index_col=0."
            )
    titles = [labels.rows.values[-1]] if labels.rows else []
    for levels, code in zip(labels.levels, values[-1], strict=False):
        titles += [levels.values[int(code)]] if levels and code == code else []
    for title in (t for t in titles if str(t).strip().lower() in _TOTALS):
        is_summed = np.isfinite(values[-1])
        is_summed[[i for i, levels in enumerate(labels.levels) if levels]] = False
        sums = np.nansum(values[:-1, is_summed], axis=0)
        if is_summed.any() and np.allclose(sums, values[-1, is_summed], rtol=1e-3, atol=0):
            return warn(
                f"Row {title!r} of {name} is the sum of the others, and is analysed as an "
                "observation. Drop it."
            )
