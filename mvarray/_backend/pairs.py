"""Work on every pair of rows, in tiles, so that no n x m x p array is ever built."""

import functools
import math
import sys
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .arrays import Array, library, namespace, transpose
from .blocks import block_bytes, map_blocks, reduce_rows, spans
from .control import can_loop, when
from .derivatives import is_differentiated
from .threads import in_threads

T = TypeVar("T")
Rows = tuple[Array, ...]
Tile = Callable[[Rows, Rows], Array]


def _recomputed_backward(tile: Tile, x: Rows, y: Rows) -> Tile:
    """PyTorch would keep each tile's temporaries for the backward pass, n x m x p in all."""
    if library(x[0]) != "torch" or not is_differentiated((x, y)) or not can_loop(x[0]):
        return tile
    if sys.modules["torch"]._C._are_functorch_transforms_active():
        return tile  # `torch.func` refuses checkpoints
    from torch.utils.checkpoint import checkpoint

    return functools.partial(checkpoint, tile, use_reentrant=False, preserve_rng_state=False)


def _numpy_tiles(tile: Tile, x: Rows, y: Rows, side: int, symmetric: bool) -> Array:
    n, m = x[0].shape[-2], y[0].shape[-2]
    out = np.empty((*x[0].shape[:-2], n, m), x[0].dtype)
    width = side if symmetric else max(side, side * side // max(n, 1))

    def fill(rows: slice) -> None:
        left = tuple(a[..., rows, :] for a in x)
        for columns in spans(m, width):
            if symmetric and columns.start < rows.start:
                continue
            values = tile(left, tuple(a[..., columns, :] for a in y))
            if symmetric and columns == rows:
                values = np.maximum(values, values.mT)
            elif symmetric:
                out[..., columns, rows] = values.mT
            out[..., rows, columns] = values

    for _ in in_threads(fill, spans(n, side)):
        pass
    return out


def map_pairs(tile: Tile, x: Rows, y: Rows, *, depth: int, symmetric: bool = False) -> Array:
    """The (..., n, m) matrix of `tile(rows of x, rows of y)`.

    `depth` is how many numbers the tile holds for each pair. A `symmetric` result is exactly so.
    """
    like = x[0]
    pairs = block_bytes(like) // (8 * depth * max(1, math.prod(like.shape[:-2])))
    side = max(4, math.isqrt(pairs))
    if library(like) == "numpy":
        return _numpy_tiles(tile, x, y, side, symmetric)
    if depth == 1:  # nothing to bound, and one large product is fastest
        out = tile(x, y)
    else:
        if max(like.shape[-2], y[0].shape[-2]) > side:
            tile = _recomputed_backward(tile, x, y)

        def strip(*left: Array) -> Array:
            return transpose(map_blocks(lambda *right: transpose(tile(left, right)), y, side))

        out = map_blocks(strip, x, side)
    return out / 2 + transpose(out) / 2 if symmetric else out


def reduce_mirrored(
    function: Callable[[Array, Array], T], combine: Callable[[T, T], T], matrix: Array
) -> T:
    """Reduce `function(tile, the same tile of the transpose)` over one triangle or more."""
    if library(matrix) != "numpy":
        return reduce_rows(function, combine, (matrix, transpose(matrix)))
    pieces = spans(matrix.shape[-1], 192)  # square tiles read both ways within the cache

    def strip(rows: slice) -> T:
        later = (columns for columns in pieces if columns.start >= rows.start)
        parts = (function(matrix[..., rows, c], matrix[..., c, rows].mT) for c in later)
        return functools.reduce(combine, parts)

    return functools.reduce(combine, in_threads(strip, pieces))


def redo_pairs(doubtful: Array, values: Array, tile: Tile, x: Rows, y: Rows) -> Array:
    """`values`, an array of our own, with `tile`'s answer at least wherever it is `doubtful`."""
    depth = x[0].shape[-1]
    if library(values) != "numpy":
        return when(doubtful, lambda: map_pairs(tile, x, y, depth=depth), values)
    # On the host the doubtful pairs can be picked out, as a batch of 1 x 1 tiles.
    count = np.count_nonzero(doubtful)
    if count > doubtful.size // 4:
        return map_pairs(tile, x, y, depth=depth)
    places = np.nonzero(doubtful) if count else ()
    for span in spans(int(count), max(1, block_bytes(values) // (8 * depth))):
        *member, i, j = (index[span] for index in places)
        left, right = (
            tuple(a[(*member, rows)][:, None, :] for a in side) for side, rows in ((x, i), (y, j))
        )
        values[(*member, i, j)] = namespace(values).reshape(tile(left, right), (-1,))
    return values
