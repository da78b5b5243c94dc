"""The entries of a table that are not zero, row by row, as plain arrays.

Their number depends on the values, so they serve only libraries whose shapes may.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._backend.blocks import spans
from .._backend.lookup import library
from .._backend.operations import arange, cast, known_true, namespace, to_host, zeros
from .._backend.records import STATIC, Record
from .._backend.sparse import sparse_library
from .._backend.types import Array
from .kernels import MINIMA


@dataclasses.dataclass(frozen=True, eq=False)
class Entries(Record):
    """Row i holds `values[starts[i] : starts[i + 1]]`, in those `columns`, as in a CSR matrix."""

    values: Array
    columns: Array
    starts: Array
    width: int = dataclasses.field(metadata=STATIC)

    @classmethod
    def of(cls, x: Any, dtype: Any) -> "Entries":
        """Take the entries of a sparse matrix or a dense one. They may share its memory."""
        if library(x).is_sparse:
            rows = sparse_library(x).compressed_rows(x, dtype)
            return cls(rows.data, rows.indices, rows.indptr, x.shape[1])
        places = library(x).passes.places_of(x != 0)
        assert places is not None
        row_of, columns = (library(x).products.row_major(index) for index in places)
        starts = namespace(x).searchsorted(row_of, arange(x.shape[0] + 1, row_of))
        return cls(cast(x[row_of, columns], dtype), columns, starts, x.shape[1])

    @property
    def shape(self) -> tuple[int, int]:
        return self.starts.shape[0] - 1, self.width

    @property
    def longest_row(self) -> int:
        return int(namespace(self.starts).max(self.starts[1:] - self.starts[:-1]))

    def row_of_each(self) -> Array:
        places = arange(self.values.shape[0], self.starts, self.starts.dtype)
        return namespace(places).searchsorted(self.starts, places, side="right") - 1

    def row_sums(self, terms: Array) -> Array:
        """Add up one number for each entry along each row, in the widest float type."""
        wide = cast(terms, library(terms).widest_float(terms))
        if terms.shape[0] == 0:
            return zeros(self.shape[:1], wide)
        bincount = library(terms).xp.bincount
        return bincount(self.row_of_each(), weights=wide, minlength=self.shape[0])

    def padded(self, rows: Array) -> tuple[Array, Array]:
        """Give the columns and values of these rows, filled up with zeros in the column `width`."""
        xp = namespace(self.values)
        first, stop = self.starts[rows], self.starts[rows + 1]
        places = first[:, None] + arange(int(xp.max(stop - first)), first)
        is_stored = places < stop[:, None]
        places = xp.where(is_stored, places, 0)
        columns = xp.where(is_stored, self.columns[places], self.width)
        return columns, xp.where(is_stored, self.values[places], zeros((), self.values))

    def dense(self, rows: Array) -> Array:
        columns, values = self.padded(rows)
        out = zeros((rows.shape[0], self.width + 1), values)
        out[arange(rows.shape[0], rows)[:, None], columns] = values
        return out[:, :-1]

    def panel(self, rows: slice) -> Array:
        """Give these rows as dense columns, with a last row of zeros for `padded` to point at."""
        stored = slice(int(self.starts[rows.start]), int(self.starts[rows.stop]))
        part = Entries(
            self.values[stored],
            self.columns[stored],
            self.starts[rows.start : rows.stop + 1] - stored.start,
            self.width,
        )
        out = zeros((self.width + 1, rows.stop - rows.start), self.values)
        out[part.columns, part.row_of_each()] = part.values
        return out

    def whole(self, like: Array) -> Array:
        """Give the dense table, for a library that cannot work on entries."""
        on_host = Entries(
            to_host(self.values), to_host(self.columns), to_host(self.starts), self.width
        )
        return library(like).from_host(on_host.dense(np.arange(self.shape[0])), like)


def in_used_columns(sets: Sequence[Entries]) -> Sequence[Entries]:
    """Leave out the columns that no row has, where those must be many, as with hashed features."""
    xp = namespace(sets[0].columns)
    if sets[0].width <= 2 * sum(x.values.shape[0] for x in sets):
        return sets
    used = xp.unique_values(xp.concat([cast(x.columns, xp.int64) for x in sets]))
    used = xp.sort(used)
    places = [cast(xp.searchsorted(used, cast(x.columns, xp.int64)), x.columns.dtype) for x in sets]
    width = max(1, used.shape[0])
    return [
        Entries(x.values, columns, x.starts, width) for x, columns in zip(sets, places, strict=True)
    ]


def differences(x: Entries, rows: Array, y: Entries, others: Array) -> Array:
    """Give (pairs, any): u - v in each column that either row of a pair has, among zeros."""
    xp = namespace(x.values)
    (x_columns, u), (y_columns, v) = x.padded(rows), y.padded(others)
    spare = zeros((rows.shape[0], 1), u)
    columns = xp.concat([x_columns, y_columns, cast(spare, x_columns.dtype) + x.width], axis=-1)
    order = xp.argsort(columns, axis=-1, stable=True)
    columns = xp.take_along_axis(columns, order, axis=-1)
    terms = xp.take_along_axis(xp.concat([u, -v, spare], axis=-1), order, axis=-1)
    # A column that both rows have now stands twice in a row, and its second term joins its first.
    second = xp.where(columns[:, 1:] == columns[:, :-1], terms[:, 1:], 0.0)
    terms[:, 1:] -= second
    terms[:, :-1] += second
    return terms


def sums_over_entries(
    x: Entries, rows: slice, panel: Array, first: int, combine: Callable[[Array, Array], Array]
) -> Array:
    """Give at [i, j] the sum of `combine(x[i, c], panel[c, first + j])` over row i's entries c."""
    xp = namespace(panel)
    lib = library(panel)
    panel = panel[:, first:]
    m = panel.shape[1]
    columns, values = x.padded(arange(rows.stop - rows.start, x.starts) + rows.start)
    counts = np.diff(to_host(x.starts[rows.start : rows.stop + 1]))
    dtype = xp.int32 if panel.dtype == xp.int16 else panel.dtype
    # Sums in 16 bits are quicker. Minima of counts stay below a row's total, so none is lost.
    wraps = panel.dtype == xp.int16 and known_true(xp.sum(values, axis=1, dtype=dtype) < 2**16)
    step = max(1, lib.block_bytes(panel) // (lib.itemsize(panel) * m * max(1, values.shape[1])))
    sums = []
    for span in spans(len(counts), step):
        count = int(counts[span].max())
        terms = combine(panel[columns[span, :count]], values[span, :count, None])
        sums.append(xp.sum(terms, axis=1, dtype=panel.dtype if wraps else dtype))
    total = xp.concat(sums, axis=0)
    return cast(total, dtype) & 0xFFFF if wraps else total


def sums_of_minima(x: Entries, rows: slice, panel: Array, first: int, work: float) -> Array:
    """Give `sums_over_entries` of minima, by a compiled kernel if the job's `work` repays one."""
    add_minima = library(panel).passes.compiled_kernel(MINIMA, work)
    if add_minima is None:
        return sums_over_entries(x, rows, panel, first, namespace(panel).minimum)
    xp = namespace(panel)
    shape = rows.stop - rows.start, panel.shape[1] - first
    out = zeros(shape, panel, xp.int32 if panel.dtype == xp.int16 else panel.dtype)
    starts = x.starts[rows.start : rows.stop + 1]
    add_minima(x.values, x.columns, starts, panel, first, panel.shape[1], out)
    return out
