"""Work on every pair of rows, in tiles, so that no n x m x p array is ever built."""

import functools
import math
import sys
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .arrays import Array, library, namespace, row_major, transpose
from .blocks import block_bytes, fold_pairwise, map_blocks, reduce_rows, spans
from .control import when
from .derivatives import is_differentiated
from .threads import in_threads

T = TypeVar("T")
Rows = tuple[Array, ...]
Tile = Callable[[Rows, Rows], Array]


_TILE_SIDE = 256


def _recomputed_backward(function: Callable[..., Array], inputs: Rows) -> Callable[..., Array]:
    """PyTorch would keep each block's temporaries for the backward pass, n x m x p in all."""
    if library(inputs[0]) != "torch" or not is_differentiated(inputs):
        return function
    if sys.modules["torch"]._C._are_functorch_transforms_active():
        return function  # `torch.func` refuses checkpoints
    from torch.utils.checkpoint import checkpoint

    return functools.partial(checkpoint, function, use_reentrant=False, preserve_rng_state=False)


def over_coordinates(distance: Callable[..., Array], x: Rows, y: Array) -> Array:
    """The (..., n, m) matrix of `distance(u, v, *others)`, a few rows of x at a time.

    u is (..., rows, p, 1) from x[0], and v is (..., 1, p, m), so a sum over p adds whole rows.
    """
    v = row_major(transpose(y))[..., None, :, :]

    def of_rows(*rows: Array) -> Array:
        return distance(rows[0][..., None], v, *(other[..., None] for other in rows[1:]))

    rows = max(1, block_bytes(y) // (8 * math.prod(y.shape)))
    if rows >= x[0].shape[-2]:
        return of_rows(*x)
    return map_blocks(_recomputed_backward(of_rows, (*x, y)), x, rows)


def map_pairs(tile: Tile, x: Rows, y: Rows, *, symmetric: bool) -> Array:
    """The (..., n, m) matrix of `tile(rows of x, rows of y)`. A `symmetric` one is exactly so."""
    if library(x[0]) != "numpy":
        whole = tile(x, y)
        return whole / 2 + transpose(whole) / 2 if symmetric else whole
    n, m = x[0].shape[-2], y[0].shape[-2]
    out = np.empty((*x[0].shape[:-2], n, m), x[0].dtype)

    def fill(rows: slice) -> None:
        left = tuple(a[..., rows, :] for a in x)
        for columns in spans(m, _TILE_SIDE):
            if symmetric and columns.start < rows.start:
                continue
            values = tile(left, tuple(a[..., columns, :] for a in y))
            if symmetric and columns == rows:
                values = np.maximum(values, values.mT)
            elif symmetric:
                out[..., columns, rows] = values.mT
            out[..., rows, columns] = values

    for _ in in_threads(fill, spans(n, _TILE_SIDE)):
        pass
    return out


def reduce_mirrored(
    function: Callable[[Array, Array], T], combine: Callable[[T, T], T], matrix: Array
) -> T:
    """Reduce `function(tile, the same tile of the transpose)` over one triangle or more."""
    if library(matrix) != "numpy":
        return reduce_rows(function, combine, (matrix, transpose(matrix)))
    pieces = spans(matrix.shape[-1], _TILE_SIDE)  # square tiles read both ways within the cache

    def strip(rows: slice) -> T:
        later = (columns for columns in pieces if columns.start >= rows.start)
        parts = (function(matrix[..., rows, c], matrix[..., c, rows].mT) for c in later)
        return functools.reduce(combine, parts)

    return fold_pairwise(combine, in_threads(strip, pieces))


def redo_pairs(doubtful: Array, values: Array, tile: Tile, x: Rows, y: Rows) -> Array:
    """`values`, an array of our own, with `tile`'s answer at least wherever it is `doubtful`."""
    depth = x[0].shape[-1]
    if library(values) != "numpy":
        return when(doubtful, lambda: tile(x, y), values)
    # On the host the doubtful pairs can be picked out, as a batch of 1 x 1 tiles.
    count = np.count_nonzero(doubtful)
    if count > doubtful.size // 4:
        return tile(x, y)
    places = np.nonzero(doubtful) if count else ()
    for span in spans(int(count), max(1, block_bytes(values) // (8 * depth))):
        *member, i, j = (index[span] for index in places)
        left, right = (
            tuple(a[(*member, rows)][:, None, :] for a in side) for side, rows in ((x, i), (y, j))
        )
        values[(*member, i, j)] = namespace(values).reshape(tile(left, right), (-1,))
    return values
