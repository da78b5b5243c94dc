"""The table that `bench` times, read from a file. Whatever is changed or left out is said."""

import csv
import io
import math
import pathlib
import zipfile
from typing import Any

import numpy as np

from .._input.labels import listed
from .machine import CommandError

_GAPS = ("", "na", "n/a", "nan", "null", "none", "#n/a", "?", "-")
_KINDS = "a .npy, .npz, CSV or TSV file. Write others with numpy.save"


def _of_numpy(content: bytes, path: str) -> Any:
    try:
        loaded = np.load(io.BytesIO(content), allow_pickle=False)
        arrays = {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except Exception as error:  # A damaged header can raise nearly anything.
        raise CommandError(
            f"Cannot read {path}: it is not a whole .npy file of numbers, or an .npz of them."
        ) from error
    if {"format", "data", "shape"} <= set(arrays):
        raise CommandError(
            f"{path} holds a sparse matrix, which the peers cannot take. Time it with "
            "mv.compare_backends(mv.pca, scipy.sparse.load_npz(path), 10)."
        )
    if not arrays or not all(isinstance(array, np.ndarray) for array in arrays.values()):
        raise CommandError(f"Cannot read {path}: it is an archive, but not {_KINDS}.")
    name = max(arrays, key=lambda name: (arrays[name].dtype.kind in "biuf", arrays[name].size))
    if len(arrays) > 1:
        print(f"Of the arrays in {path}, the largest is timed: {name!r}.")
    return arrays[name]


def _decoded(content: bytes, path: str) -> str:
    try:
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except UnicodeDecodeError:
        text = content.decode("latin-1")  # Only the names can be misread.
    if "\0" in text:
        raise CommandError(f"Cannot read {path}: it is not {_KINDS}.")
    return text


def _number(cell: str, has_decimal_commas: bool) -> float | None:
    """Read a cell as a number, as NaN for a gap, or else as None."""
    cell = cell.strip().replace("\N{MINUS SIGN}", "-")
    if cell.lower() in _GAPS:
        return math.nan
    try:
        return float(cell.replace(",", "." if has_decimal_commas else ""))
    except ValueError:
        return None


def _of_text(text: str, path: str) -> Any:
    lines = [
        line for line in text.splitlines() if line.strip() and not line.startswith(("#", "sep="))
    ]
    separator = next((mark for mark in "\t;,|" if lines and mark in lines[-1]), " ")
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    cells = [row for row in csv.reader(lines, delimiter=separator) if any(map(str.strip, row))]
    rows = [[_number(cell, separator != ",") for cell in row] for row in cells]
    if len(rows) < 2:
        raise CommandError(f"Cannot read {path}: it does not hold rows of numbers.")
    width = len(rows[-1])
    has_text = any(
        first is None and last is not None
        for first, last in zip(*rows[:: len(rows) - 1], strict=False)
    )
    has_header = has_text or len(rows[0]) != width or not cells[0][0].strip()
    names = [""] * (width - len(cells[0])) + cells[0] if has_header else [*map(str, range(width))]
    rows = rows[has_header:]
    if uneven := [i for i, row in enumerate(rows) if len(row) != width]:
        raise CommandError(
            f"Cannot read {path}: row {uneven[0]} has {len(rows[uneven[0]])} cells, and the last "
            f"has {width}. Give each the same number."
        )
    if all(None in column for column in zip(*rows, strict=True)):
        raise CommandError(
            f"Cannot read {path}: every column has text below the first line. Keep one line of "
            "names, with no title above it and no units below."
        )
    is_left_out = np.array([None in column for column in zip(*rows, strict=True)])
    is_left_out[0] |= names[0].strip() in ("", "Unnamed: 0")  # These are the rows' numbers.
    table = np.array(rows, float)
    is_left_out |= np.isnan(table).all(axis=0)
    if is_left_out.any():
        left_out = [names[i] for i in np.flatnonzero(is_left_out)]
        print(f"Columns of text, ids or nothing are left out: {listed(left_out)}.")
    return table[:, ~is_left_out]


def table_in(path: str) -> Any:
    """Read a file's numbers as a table with no gaps, or as a vector."""
    try:
        content = pathlib.Path(path).read_bytes()
    except OSError as error:
        raise CommandError(f"Cannot read {path}: {error.strerror or error}.") from error
    is_numpy = path.endswith((".npy", ".npz")) or content.startswith(b"\x93NUMPY")
    if is_numpy or zipfile.is_zipfile(io.BytesIO(content)):
        x = _of_numpy(content, path)
    else:
        x = _of_text(_decoded(content, path), path)
    if x.ndim == 0 or x.size == 0 or x.dtype.kind not in "biuf":
        raise CommandError(
            f"{path} holds {x.dtype} values of shape {x.shape}, but real numbers in a table "
            "are needed."
        )
    if x.ndim > 2:
        print(f"The shape {x.shape} is timed as rows of {x.shape[-1]:,} columns.")
        x = x.reshape(-1, x.shape[-1])
    is_complete = np.isfinite(x).all(axis=-1)
    if x.ndim == 1 or is_complete.all():
        return x
    if is_complete.sum() < 2 or x.shape[0] == x.shape[1]:
        raise CommandError(
            f"{path} has missing or infinite values in {(~is_complete).sum():,} of its "
            f"{len(x):,} rows. Fill those in, and save it again."
        )
    print(f"{(~is_complete).sum():,} of the {len(x):,} rows have gaps, and are left out.")
    return x[is_complete]
