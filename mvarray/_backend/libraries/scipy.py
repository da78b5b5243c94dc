"""SciPy's sparse matrices, cut into views for threads to share."""

from typing import Any

import numpy as np
import scipy.sparse

from ..blocks import spans
from ..sparse import Panel, Sparse
from ..types import Array

_PANEL_ENTRIES = 2**20
_PANEL_ROWS = 2**16


def _view(kind: Any, shape: tuple[int, int], values: Array, indices: Array, starts: Array) -> Any:
    """Make a sparse matrix that shares these arrays.

    The constructor would copy a view that is much smaller than its base.
    """
    view = kind(shape, dtype=values.dtype)
    view.data = values
    view.indices = indices
    view.indptr = starts
    return view


class SciPy(Sparse):
    classes = (scipy.sparse.sparray, scipy.sparse.spmatrix)
    price = 14
    panel_columns = 128

    def prototype(self, x: Any) -> Array:
        return np.empty(0, x.dtype)

    def compressed_rows(self, x: Any, dtype: Any) -> Any:
        # Files may hold them so.
        if x.format in ("csr", "csc") and x.indptr.dtype != x.indices.dtype:
            x = type(x)((x.data, x.indices, x.indptr), shape=x.shape)
        return super().compressed_rows(x, dtype)

    def rows_of(self, x: Any, rows: slice) -> Any:
        starts = x.indptr[rows.start : rows.stop + 1]
        stored = slice(starts[0], starts[-1])
        shape = (len(starts) - 1, x.shape[1])
        layout = x.data[stored], x.indices[stored], starts - starts[0]
        return _view(scipy.sparse.csr_array, shape, *layout)

    def with_values(self, x: Any, values: Array) -> Any:
        return _view(scipy.sparse.csr_array, x.shape, values, x.indices, x.indptr)

    def panels(self, x: Any) -> list[Panel]:
        n = x.shape[0]
        rows = spans(n, max(1, min(_PANEL_ROWS, n * _PANEL_ENTRIES // max(x.nnz, 1))))
        return [Panel(span, self.rows_of(x, span)) for span in rows or [slice(0, 0)]]

    def transposed_product(self, x: Any, dense: Array) -> Array:
        return _view(scipy.sparse.csc_array, x.shape[::-1], x.data, x.indices, x.indptr) @ dense

    def row_products(self, x: Any) -> Array:
        return (x @ x.T).toarray()

    def stacked(self, pieces: list[Any]) -> Any:
        return pieces[0] if len(pieces) == 1 else scipy.sparse.vstack(pieces, format="csr")


LIBRARY = SciPy("scipy.sparse")
