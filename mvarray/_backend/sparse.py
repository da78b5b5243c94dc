"""SciPy's and CuPy's sparse matrices, which have no array namespace."""

import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .arrays import Array, library, namespace
from .blocks import spans
from .progress import tracked
from .threads import in_threads

R = TypeVar("R")

_PANEL_ENTRIES = 2**20
_PANEL_ROWS = 2**16


def compressed_rows(x: Any, dtype: Any) -> Any:
    """`x` in CSR form with each entry stored once. The caller's matrix is left as it is."""
    rows = x.tocsr() if x.dtype == dtype else x.astype(dtype).tocsr()
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    return rows


class Panel(NamedTuple):
    """Consecutive rows of a CSR matrix."""

    rows: slice
    matrix: Any

    def entries(self) -> tuple[Array, Array, Array]:
        """The row within the panel, the column and the value of each stored entry."""
        matrix = self.matrix
        return matrix.tocoo(copy=False).row, matrix.indices, matrix.data


def panels(x: Any) -> list[Panel]:
    """A CSR matrix cut into pieces that share its memory, for threads to work on."""
    n, p = x.shape
    if library(x) != "scipy.sparse":
        return [Panel(slice(0, n), x)]
    found = []
    for rows in spans(n, max(1, min(_PANEL_ROWS, n * _PANEL_ENTRIES // max(x.nnz, 1)))):
        first, last = x.indptr[rows.start], x.indptr[rows.stop]
        # The constructor would copy a view that is much smaller than its base.
        view = sys.modules["scipy.sparse"].csr_array((rows.stop - rows.start, p), dtype=x.dtype)
        view.data, view.indices = x.data[first:last], x.indices[first:last]
        view.indptr = x.indptr[rows.start : rows.stop + 1] - first
        found.append(Panel(rows, view))
    return found or [Panel(slice(0, 0), x)]


def map_panels(function: Callable[[Panel], R], pieces: list[Panel]) -> Iterator[R]:
    return tracked(in_threads(function, pieces), "reading rows", len(pieces))


def transposed_product(matrix: Any, dense: Array) -> Array:
    """matrix' dense."""
    if library(matrix) != "scipy.sparse":
        return matrix.T @ dense
    # `.T` goes through the copying constructor too.
    view = sys.modules["scipy.sparse"].csc_array(matrix.shape[::-1], dtype=matrix.dtype)
    view.data, view.indices, view.indptr = matrix.data, matrix.indices, matrix.indptr
    return view @ dense


def sum_by_column(columns: Array, values: Array, width: int) -> Array:
    """Totals in float64, since the entries are added one by one."""
    xp = namespace(values)
    if values.size == 0:  # CuPy's bincount refuses empty input
        return xp.zeros(width, dtype=xp.float64)
    return xp.bincount(columns, weights=values, minlength=width)


def extremes_by_column(columns: Array, values: Array, width: int) -> tuple[Array, Array]:
    xp = np if library(values) == "numpy" else sys.modules["cupy"]
    low, high = (xp.full(width, start, dtype=values.dtype) for start in (np.inf, -np.inf))
    xp.minimum.at(low, columns, values)
    xp.maximum.at(high, columns, values)
    return low, high


def without_rows(panel: Panel, dropped: Array) -> Panel:
    """A copy of the panel with zeros in the dropped rows."""
    rows, _, _ = panel.entries()
    matrix = panel.matrix.copy()
    matrix.data[dropped[rows]] = 0
    return Panel(panel.rows, matrix)


def shift_columns(panel: Panel, columns: Array, shifts: Array) -> Panel:
    """A copy of the panel with `shifts` taken from every entry of `columns`, stored or not."""
    xp, matrix = namespace(shifts), panel.matrix
    n = matrix.shape[0]
    starts = xp.arange(n + 1) * columns.size
    layout = (xp.tile(shifts, (n,)), xp.tile(columns, (n,)), starts)
    return Panel(panel.rows, matrix - type(matrix)(layout, shape=matrix.shape))
