"""The cross-product of a sparse matrix, with its thinly filled columns left sparse.

The columns are taken from the emptiest to the fullest. Each pair is multiplied once: the emptier
one as it is stored, if it is thin, and the fuller one made dense. Thin columns need no centring,
since a column's squared mean is at most its mean square times the share of it that is filled.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from .. import _backend as backend
from .. import _costs as costs
from .._backend import Array, add_each, cross, fold_pairwise, library, namespace, spans, transpose
from .._backend.sparse import sparse_library

_SAMPLE_ROWS = 1000
_LONGEST_SUM = 384  # A sparse product adds its terms one by one; BLAS's runs are about this long.
_DENSE_ENTRIES = 2**23


class ColumnSplit(NamedTuple):
    order: Array  # of the columns, from the emptiest
    thin: int  # how many columns stay sparse
    blocks: int  # the number of blocks of rows

    @property
    def places(self) -> Array:
        """The place of each column in that order."""
        return namespace(self.order).argsort(self.order)


def split_of(matrix: Any) -> ColumnSplit | None:
    """Choose the thin columns from a sample of rows.

    Give None if it is about as quick to make every column dense.
    """
    n, p = matrix.shape
    sparse = sparse_library(matrix)
    xp = namespace(matrix.data)
    all_dense = n * p * p / 2
    width = sparse.panel_columns
    if p < 2 * width or all_dense < 2**27:
        return None
    sample = matrix[:: max(1, n // _SAMPLE_ROWS)]
    filled = sparse.sum_by_column(sample.indices, xp.ones_like(sample.data), p) / sample.shape[0]
    order = xp.argsort(filled)
    filled = library(filled).to_host(filled[order])
    thin = int(np.count_nonzero(filled * sparse.price < 1))
    if thin == 0:
        return None
    blocks = n * max(2 * filled[thin - 1] / _LONGEST_SUM, max(width, p - thin) / _DENSE_ENTRIES)
    blocks = 2 * math.ceil(blocks / 2)  # An odd one would leave a thread idle.
    partners = p + width / 2 - np.arange(thin)
    products = n * ((p - thin) ** 2 / 2 + sparse.price * (filled[:thin] @ partners))
    sorting = costs.THIN_COLUMN_SORTING * sparse.price * matrix.nnz
    merging = costs.THIN_COLUMN_MERGING * blocks * p * p
    pays = products + sorting + merging < costs.THIN_COLUMN_MARGIN * all_dense
    return ColumnSplit(order, thin, blocks) if pays else None


def _parts(rows: slice, count: int) -> list[slice]:
    length = rows.stop - rows.start
    pieces = spans(length, math.ceil(length / count))
    return [slice(rows.start + piece.start, rows.start + piece.stop) for piece in pieces]


def sums(
    matrix: Any, split: ColumnSplit, shift: Array, shares: Array | None
) -> tuple[Array, Array]:
    """Add up the columns less `shift`, which is 0 for thin ones, and their products."""
    n, p = matrix.shape
    sparse = sparse_library(matrix)
    xp = namespace(shift)
    thin = slice(0, split.thin)
    full = slice(split.thin, p)
    panels = spans(split.thin, sparse.panel_columns) + [full] * (split.thin < p)
    # Each panel meets the thin columns up to its own. Last, the full ones meet each other.
    pairs = [(slice(0, min(panel.stop, split.thin)), panel) for panel in panels]
    full_shift = shift[split.order[full]]

    def of_rows(rows: slice) -> tuple[Array, ...]:
        columns = sparse.rows_of(matrix, rows).T.tocsr()[split.order]
        longest = int(xp.max(xp.diff(columns.indptr)[thin]))
        if longest > _LONGEST_SUM:
            parts = _parts(rows, math.ceil(longest / _LONGEST_SUM))
            return functools.reduce(add_each, map(of_rows, parts))
        totals = []
        products = []
        for emptier, panel in pairs:
            z = sparse.rows_of(columns, panel).toarray(order="F").T
            if panel is full:
                z -= full_shift
            weighted = z if shares is None else z * shares[rows]
            totals.append(backend.column_sums(weighted))
            products.append(sparse.rows_of(columns, emptier) @ weighted)
            if panel is full:
                products.append(cross(weighted, z))
        return xp.concat(totals), *products

    each = sparse.in_threads(of_rows, _parts(slice(0, n), split.blocks), shift)
    first, *products = fold_pairwise(add_each, each)
    second = backend.zeros((p, p), shift)
    places = split.places
    for left, right in [*pairs, (full, full)][: len(products)]:
        second[left, right] = product = products.pop(0)
        second[right, left] = transpose(product)
    second = xp.take(second, places, axis=0)
    return first[places], xp.take(second, places, axis=1)
