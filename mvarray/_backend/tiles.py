"""Passes over every pair of rows, in tiles, so that only the answer is ever n x m."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from .blocks import rows_of, spans
from .seeing import Sight
from .types import Array

Rows = tuple[Array, ...]
Tile = Callable[[Rows, Rows], Array]

_FEW = 8  # If more than one pair in this many needs redoing, picking them out does not pay.


class Exact(NamedTuple):
    """The slow and sure answer, from the first array of each side."""

    of_tile: Tile
    of_pairs: Callable[[Array, Array], Array]  # (m, p) and (m, p) to (m,)


def symmetrised(xp: Any, tile: Array) -> Array:
    """Take the lesser of each mirrored pair, so that a call for the exact answer reaches both."""
    return xp.minimum(tile, xp.matrix_transpose(tile))


def map_pairs(library: Any, tile: Tile, x: Rows, y: Rows | None, exact: Exact | None) -> Array:
    xp = library.namespace(x[0])
    symmetric = y is None
    others = y or x
    *batch, n, _ = x[0].shape
    m = others[0].shape[-2]
    side = max(16, int(library.passes.tile_side(x[0]) / math.prod(batch) ** 0.5))

    def at_once(tile: Tile, left: Rows, right: Rows, mirrored: bool) -> Array:
        values = tile(left, right)
        return symmetrised(xp, values) if mirrored else values

    def in_tiles(tile: Tile) -> Array:
        if max(n, m) <= side or not all(map(library.can_write, (*x, *others))):
            return at_once(tile, x, others, symmetric)
        out = xp.empty((*batch, n, m), dtype=x[0].dtype, device=library.device(x[0]))

        def fill(rows: slice) -> None:
            left = tuple(rows_of(x, rows))
            for columns in spans(m, side)[rows.start // side * symmetric :]:
                right = tuple(rows_of(others, columns))
                values = at_once(tile, left, right, symmetric and columns == rows)
                out[..., rows, columns] = values
                if symmetric and columns != rows:
                    out[..., columns, rows] = xp.matrix_transpose(values)

        for _ in library.passes.in_turn(fill, spans(n, side)):
            pass
        return out

    def redone(values: Array, left: Rows, right: Rows, everything: Callable[[], Array]) -> Array:
        assert exact is not None
        doubtful = values < 0
        count = library.read(xp.count_nonzero(doubtful))
        if count == 0:
            return values
        few = count is not None and _FEW * count <= math.prod(values.shape)
        places = library.passes.places_of(doubtful) if few and library.can_write(values) else None
        if count is None or places is None:
            del values, doubtful
            return everything()
        for span in spans(count, max(1, library.block_bytes(values) // (8 * left[0].shape[-1]))):
            *member, i, j = (index[span] for index in places)
            values[(*member, i, j)] = exact.of_pairs(left[0][(*member, i)], right[0][(*member, j)])
        return values

    if exact is None:
        return in_tiles(tile)
    if library.sight(x) is Sight.FREELY:  # Each tile is put right while it is in the cache.
        return in_tiles(lambda a, b: redone(tile(a, b), a, b, lambda: exact.of_tile(a, b)))
    return redone(in_tiles(tile), x, others, lambda: in_tiles(exact.of_tile))
