"""What mvarray asks of a library of sparse matrices, which have no array namespace."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

from .blocks import spans
from .lookup import library
from .progress import tracked
from .standard import Library
from .types import Array

T = TypeVar("T")


class Panel(NamedTuple):
    """Consecutive rows of a CSR matrix."""

    rows: slice
    matrix: Any

    def entries(self) -> tuple[Array, Array, Array]:
        """Give the row within the panel, the column and the value of each stored entry."""
        return self.matrix.tocoo(copy=False).row, self.matrix.indices, self.matrix.data


class Sparse(Library):
    """A library of sparse matrices that has SciPy's interface, as CuPy does too."""

    is_sparse = True
    # Of a multiply-add with a stored entry, in those of a dense product. On a device, this is an
    # estimate from its arithmetic's lead over its memory.
    price = 100
    panel_columns = 512  # The dense factor of one such product has this many columns.

    def prototype(self, x: Any) -> Array:
        return x.data

    def to_host(self, x: Any) -> Any:
        return library(x.data).to_host(x.toarray())

    def compressed_rows(self, x: Any, dtype: Any) -> Any:
        """Give `x` in CSR form with each entry stored once.

        The caller's matrix is left as it is.
        """
        rows = x.tocsr()  # Repeated entries add up in their own type, as they do in `toarray`.
        if not rows.has_canonical_format:
            rows = rows.copy()
            rows.sum_duplicates()
        return rows if rows.dtype == dtype else rows.astype(dtype)

    def rows_of(self, x: Any, rows: slice) -> Any:
        return x[rows]

    def with_values(self, x: Any, values: Array) -> Any:
        """Give a matrix that shares this one's pattern, and stores other values."""
        return type(x)((values, x.indices, x.indptr), shape=x.shape)

    def panels(self, x: Any) -> list[Panel]:
        """Cut a CSR matrix into pieces for threads to work on."""
        return [Panel(slice(0, x.shape[0]), x)]

    def in_threads(self, work: Callable[[Any], T], pieces: list[Any], like: Array) -> Iterator[T]:
        return tracked(library(like).passes.in_turn(work, pieces), "reading rows", len(pieces))

    def transposed_product(self, x: Any, dense: Array) -> Array:
        return x.T @ dense

    def row_products(self, x: Any) -> Array:
        """Give x x' as a dense matrix."""
        n, p = x.shape
        lib = library(x.data)
        blocks = spans(n, max(1, lib.block_bytes(x.data) // (8 * p)))
        return lib.xp.concat([x @ self.rows_of(x, rows).toarray().T for rows in blocks], axis=1)

    def stacked(self, pieces: list[Any]) -> Any:
        """Put the panels' matrices together again."""
        return pieces[0]

    def sum_by_column(self, columns: Array, values: Array, width: int) -> Array:
        """Add up each column in float64, since the entries are added one by one."""
        xp = library(values).xp
        if values.size == 0:  # CuPy's bincount refuses empty input.
            return xp.zeros(width, dtype=xp.float64)
        return xp.bincount(columns, weights=values, minlength=width)

    def extremes_by_column(self, columns: Array, values: Array, width: int) -> tuple[Array, Array]:
        xp = library(values).xp
        low, high = (xp.full(width, start, dtype=values.dtype) for start in (xp.inf, -xp.inf))
        xp.minimum.at(low, columns, values)
        xp.maximum.at(high, columns, values)
        return low, high

    def shift_columns(self, x: Any, columns: Array, shifts: Array) -> Any:
        """Copy `x` with `shifts` taken from every entry of `columns`, stored or not."""
        xp = library(shifts).xp
        n = x.shape[0]
        layout = (xp.tile(shifts, (n,)), xp.tile(columns, (n,)), xp.arange(n + 1) * columns.size)
        return x - type(x)(layout, shape=x.shape)


def sparse_library(x: Any) -> Sparse:
    found = library(x)
    assert isinstance(found, Sparse)
    return found
