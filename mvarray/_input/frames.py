"""Data frames and labelled distance matrices, read into NumPy."""

import collections
import sys
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from .._errors import WrongKindError, warn
from .labels import Axis, Labels, listed


def _narwhals() -> Any:
    import narwhals.stable.v2  # slow to import, and most calls never see a frame

    return narwhals.stable.v2


def is_distance_matrix(x: object) -> bool:
    """scikit-bio's `DistanceMatrix` and its relatives."""
    return hasattr(x, "ids") and hasattr(x, "redundant_form")


def is_frame(x: object) -> bool:
    if isinstance(x, (list, tuple, int, float)):
        return False
    nw = _narwhals()
    return bool(
        nw.dependencies.is_into_dataframe(x)
        or nw.dependencies.is_into_series(x)
        or isinstance(nw.from_native(x, pass_through=True), nw.LazyFrame)
    )


def read_distance_matrix(x: Any, name: str, wanted: Axis | None) -> tuple[Any, Labels]:
    ids, values = Axis(tuple(x.ids)), np.asarray(x.redundant_form())
    if wanted is not None:
        values = values[:, positions(ids.values, wanted, name)]
    return values, Labels(ids, wanted or ids)


def _axis(index: Any) -> Axis:
    if isinstance(index, sys.modules["pandas"].RangeIndex):
        return Axis(range(index.start, index.stop, index.step), tuple(index.names))
    return Axis(tuple(index.tolist()), tuple(index.names))


def row_labels(x: Any) -> Labels:
    """The index of a pandas frame or series, whatever its values are."""
    pandas = sys.modules.get("pandas")
    indexed = pandas is not None and isinstance(x, (pandas.DataFrame, pandas.Series))
    return Labels(_axis(x.index) if indexed else None)


def _refuse_repeats(columns: Sequence[Hashable], name: str) -> None:
    repeated = [label for label, count in collections.Counter(columns).items() if count > 1]
    if repeated:
        raise ValueError(
            f"{name} has more than one column named {listed(repeated)}. Give each its own name."
        )


def positions(columns: Sequence[Hashable], wanted: Axis, name: str) -> list[int]:
    position = {label: i for i, label in enumerate(columns)}
    missing = [label for label in wanted.values if label not in position]
    if missing:
        raise ValueError(
            f"{name} lacks the fitted column{'s' * (len(missing) > 1)} {listed(missing)}. "
            "Columns are matched by name; pass an array to match them by position."
        )
    return [position[label] for label in wanted.values]


def _is_number(value: Any) -> bool:
    try:
        float("nan" if value is None else value)
    except (TypeError, ValueError):
        return False
    return True


def _not_numeric(name: str, column: Hashable, dtype: object, values: Iterable[Any]) -> Exception:
    odd = next(((row, v) for row, v in enumerate(values) if not _is_number(v)), None)
    example = "" if odd is None else f" (row {odd[0]} is {odd[1]!r})"
    return WrongKindError(
        f"Column {column!r} of {name} holds {dtype} values{example}, not real numbers. Drop it, "
        "move it to the index, or convert it to numbers."
    )


def _read_pandas(frame: Any, name: str, wanted: Axis | None) -> tuple[Any, Labels]:
    # pandas allows labels that narwhals does not: numbers, tuples and a row index.
    columns = _axis(frame.columns)
    _refuse_repeats(columns.values, name)
    if wanted is not None and wanted.values != columns.values:
        frame, columns = frame.iloc[:, positions(columns.values, wanted, name)], wanted
    for column, dtype in zip(columns.values, frame.dtypes, strict=True):
        if dtype.kind not in "biuf" and len(frame):
            raise _not_numeric(name, column, dtype, frame[column])
    single = all(dtype.kind == "f" and getattr(dtype, "itemsize", 8) <= 4 for dtype in frame.dtypes)
    plain = all(isinstance(dtype, np.dtype) for dtype in frame.dtypes)
    missing = {} if plain else {"na_value": np.nan}
    values = frame.to_numpy(dtype=np.float32 if single else np.float64, **missing)
    return values, Labels(_axis(frame.index), columns, "pandas")


def _read_other(frame: Any, name: str, wanted: Axis | None) -> tuple[Any, Labels]:
    nw = _narwhals()
    if wanted is not None:
        frame = frame[:, positions(frame.columns, wanted, name)]
    schema = frame.schema
    for column, dtype in schema.items():
        if not (dtype.is_numeric() or dtype == nw.Boolean):
            raise _not_numeric(name, column, dtype, frame[column].to_list())
    single = all(dtype == nw.Float32 for dtype in schema.values())
    values = frame.select(nw.all().cast(nw.Float32 if single else nw.Float64)).to_numpy()
    return values, Labels(None, Axis(tuple(frame.columns)), str(frame.implementation))


def read_frame(x: Any, name: str, wanted: Axis | None) -> tuple[Any, Labels]:
    """The values of a frame or series, with NaN for missing ones; only the `wanted` columns."""
    nw = _narwhals()
    is_series = nw.dependencies.is_into_series(x)
    if is_series:
        wanted = None
    if nw.dependencies.is_pandas_dataframe(x) or nw.dependencies.is_pandas_series(x):
        values, labels = _read_pandas(x.to_frame() if is_series else x, name, wanted)
    else:
        frame = nw.from_native(x, allow_series=True)
        if isinstance(frame, nw.LazyFrame):
            raise TypeError(f"{name} is a lazy frame. Collect it, or pass a Dask array.")
        values, labels = _read_other(frame.to_frame() if is_series else frame, name, wanted)
    if is_series:
        return values[:, 0], labels
    if values.shape[-1] == 0:
        raise ValueError(f"{name} has no columns. If it was read from a file, check the separator.")
    _warn_of_bookkeeping(values, labels, name)
    return values, labels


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


def require_square_order(labels: Labels, name: str) -> None:
    if labels.rows and labels.columns:
        down, across = list(labels.rows.values), list(labels.columns.values)
        if down != across and set(down) == set(across):
            raise ValueError(
                f"{name} has its rows and columns in different orders. "
                f"Use {name}.loc[{name}.columns]."
            )


def require_same_rows(a: Labels, a_name: str, b: Labels, b_name: str) -> None:
    """Rows are paired by position, which is right only if their labels agree."""
    if a.rows is None or b.rows is None or a.rows.values == b.rows.values:
        return
    for row, (first, second) in enumerate(zip(a.rows.values, b.rows.values, strict=False)):
        # repr also lets missing labels match each other.
        if repr(first) != repr(second) and (first == second) is not True:
            raise ValueError(
                f"{a_name} and {b_name} have different indexes: row {row} is {first!r} in "
                f"{a_name} and {second!r} in {b_name}. Align them, as with "
                f"{b_name}.loc[{a_name}.index], or pass arrays to pair the rows by position."
            )
