"""Passes that are compiled loops over slices of rows, so that XLA holds one block at a time."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.custom_batching
import jax.numpy as jnp
from jax import lax

from ... import blocks, tiles
from ...blocks import Totals
from ...passes import Passes
from ...types import Array
from .programs import (
    are_eager,
    greatest,
    is_on_cpu,
    loop,
)
from .slices import by_device, rows_at, ungrouped, written_at

T = TypeVar("T")

_RUN = 128  # Blocks are added up in runs, and then the runs, so that float32 does not drift.


def _slicer(arrays: Sequence[Array], rows: int) -> tuple[Callable[[Any, int], Any], int, int]:
    """Make a function for the same slice of every group.

    The length of the groups and that of a slice come with it.
    """
    grouped = jax.tree.map(by_device, tuple(arrays))
    groups, length = grouped[0].shape[-3:-1]

    def sliced(start: Any, size: int) -> Any:
        return jax.tree.map(lambda a: ungrouped(rows_at(a, start, size)), grouped)

    return sliced, length, blocks.even_size(length, max(1, rows // groups))


def _redone(values: Array, x: tiles.Rows, y: tiles.Rows, exact: tiles.Exact) -> Array:
    """Recompute the negative entries of a tile, at a cost that grows with their number."""
    doubtful = values < 0
    step = min(1024, values.size)
    count = jnp.count_nonzero(doubtful)

    def by_pairs() -> Array:
        places = jnp.nonzero(doubtful, size=values.size // 8 + step)

        def redo(i: Any, values: Array) -> Array:
            *member, u, v = (lax.dynamic_slice_in_dim(axis, i * step, step) for axis in places)
            return values.at[(*member, u, v)].set(
                exact.of_pairs(x[0][(*member, u)], y[0][(*member, v)])
            )

        return lax.fori_loop(0, -(-count // step), redo, values)

    route = (count > 0).astype(int) + (count > values.size // 8)
    return lax.switch(greatest(route), (lambda: values, by_pairs, lambda: exact.of_tile(x, y)))


def _mirrored(tile: Array, gap: Array) -> Array:
    """Mirror a square tile about the whole matrix's diagonal, which starts `gap` rows down it."""
    place = jnp.arange(tile.shape[-1])
    is_below = place[:, None] > place + gap
    # Entry (i, j) of the tile mirrors its entry (j + gap, i - gap).
    mirror_image = jnp.roll(tile.mT, (gap, -gap), (-2, -1))
    return jnp.where(is_below, mirror_image, tile)


class JaxPasses(Passes):
    def block_rows(self, arrays: Sequence[Array], least: int) -> int:
        n = int(arrays[0].shape[-2])
        if self.library.derivatives.is_differentiated(arrays[0]) or are_eager(arrays[:1]):
            return n
        rows = super().block_rows(arrays, least)
        if n <= min(
            rows, 8 * self.library.products.group_rows
        ):  # A loop would take longer to compile than it saves.
            return n
        if is_on_cpu(arrays[0]):  # A block's product is then one call, in the cache.
            rows = max(least, min(rows, 4 * self.library.products.group_rows))
        return max(rows, n // _RUN**2)

    def sample_rows(self, x: Array, count: int) -> Array:
        grouped = by_device(x)
        groups, length = grouped.shape[-3:-1]
        if x.shape[-2] <= 2 * count or length <= -(-count // groups):
            return x
        places = blocks.scattered_rows(length, -(-count // groups))
        return ungrouped(grouped.at[..., places, :].get(mode="promise_in_bounds"))

    def reduce_rows(
        self,
        function: Callable[..., T],
        combine: Callable[[T, T], T],
        arrays: Sequence[Array],
        rows: int,
    ) -> T:
        if arrays[0].shape[-2] <= rows:
            return function(*arrays)
        sliced, length, size = _slicer(arrays, rows)
        spare = length % size
        # It is traced once and used twice.
        part = jax.jit(lambda i: function(*sliced(i * size, size)))

        count = length // size
        nothing = jax.tree.map(jnp.zeros_like, part.eval_shape(0))

        def folded(item: Callable[[Any], T], first: Any, stop: Any) -> T:
            def add(i: Any, total: T) -> Any:  # Starting from an item would compile it twice.
                new = item(i)
                return jax.tree.map(
                    functools.partial(jnp.where, i == first), new, combine(total, new)
                )

            total: T = loop(first, stop, add, nothing)
            return total

        def run(i: Any) -> T:
            return folded(part, i * _RUN, jnp.minimum((i + 1) * _RUN, count))

        total = folded(part, 0, count) if count <= _RUN else folded(run, 0, -(-count // _RUN))
        return combine(total, function(*sliced(count * size, spare))) if spare else total

    def map_rows(self, function: Callable[..., Array], arrays: Sequence[Array], rows: int) -> Array:
        if arrays[0].shape[-2] <= rows:
            return function(*arrays)
        sliced, length, size = _slicer(arrays, rows)
        # The backward pass computes each block again, and so stores none.
        part = jax.jit(jax.checkpoint(lambda start: function(*sliced(start, size))))
        first = part.eval_shape(0)
        *batch, _, columns = first.shape

        def write(i: Any, out: Array) -> Array:  # The last slice is moved back to fit.
            return written_at(out, part(i * size).reshape(*out.shape[:-2], size, columns), i * size)

        out = jnp.empty((*batch, arrays[0].shape[-2] // length, length, columns), first.dtype)
        return ungrouped(self.library.control.repeat(write, out, -(-length // size)))

    def map_and_sum_rows(
        self, function: Callable[..., tuple[Array, Totals]], arrays: Sequence[Array], rows: int
    ) -> tuple[Array, Totals]:
        n = arrays[0].shape[-2]
        if n <= rows:
            return function(*arrays)
        sliced, length, size = _slicer(arrays, max(rows, n // _RUN))
        count, spare = divmod(length, size)
        part = jax.jit(lambda start, size: function(*sliced(start, size)), static_argnums=1)

        def advance(start: Any, size: int, state: tuple[Any, Totals]) -> tuple[Any, Totals]:
            def written(out: Array, block: Array) -> Array:
                return written_at(out, block.reshape(*out.shape[:-2], size, out.shape[-1]), start)

            kept, new = part(start, size)
            return jax.tree.map(written, state[0], kept), blocks.add_each(state[1], new)

        def whole(block: Any) -> Array:
            return jnp.empty((*block.shape[:-2], n // length, length, block.shape[-1]), block.dtype)

        first, totals = part.eval_shape(0, size)
        state = jax.tree.map(whole, first), jax.tree.map(jnp.zeros_like, totals)
        state = loop(0, count, lambda i, state: advance(i * size, size, state), state)
        out, totals = advance(count * size, spare, state) if spare else state
        return jax.tree.map(ungrouped, out), totals

    def map_pieces(
        self, function: Callable[..., Array], arrays: Sequence[Array], job_bytes: int, name: str
    ) -> Array:
        if are_eager(arrays[:1]):
            return super().map_pieces(function, arrays, job_bytes, name)
        return self.map_rows(function, arrays, self.jobs_at_a_time(arrays[0], job_bytes))

    def tile_side(self, rows: Array) -> int:
        return 512 if is_on_cpu(rows) else super().tile_side(rows)

    def map_pairs(
        self, tile: tiles.Tile, x: tiles.Rows, y: tiles.Rows | None, exact: tiles.Exact | None
    ) -> Array:
        others = y or x
        whole = self.library.derivatives.is_differentiated(x[0])

        def finished(left: tiles.Rows, right: tiles.Rows) -> Array:
            values = tile(left, right)
            if exact is None:
                return values
            if whole:
                return self.library.control.branch(
                    values < 0, lambda: exact.of_tile(left, right), lambda: values
                )
            return _redone(values, left, right, exact)

        n = x[0].shape[-2]
        m = others[0].shape[-2]
        down, across = (-(-size // self.tile_side(x[0])) for size in (n, m))
        if whole or down == across == 1:
            return finished(x, others) if y else tiles.symmetrised(jnp, finished(x, x))
        height = -(-n // down)
        width = -(-m // across)

        def fill_strip(i: Any, out: Array) -> Array:
            row = jnp.minimum(i * height, n - height)
            left = tuple(rows_at(a, row, height) for a in x)

            def fill(j: Any, out: Array) -> Array:
                column = jnp.minimum(j * width, m - width)
                values = finished(left, tuple(rows_at(a, column, width) for a in others))
                if y:
                    return written_at(out, values, row, column)
                # Where a tile crosses the diagonal, its lower part mirrors its upper part.
                gap = column - row
                values = lax.cond(gap < height, _mirrored, lambda v, _: v, values, gap)
                return written_at(written_at(out, values, row, column), values.mT, column, row)

            return lax.fori_loop(0 if y else i, across, fill, out)

        return self.library.control.repeat(
            fill_strip, jnp.empty((*x[0].shape[:-2], n, m), x[0].dtype), down
        )

    def reduce_mirrored(
        self, function: Callable[[Array, Array], T], combine: Callable[[T, T], T], matrix: Array
    ) -> T:
        size = min(matrix.shape[-1], self.tile_side(matrix) // 2)

        def strip(i: Any) -> T:  # A transposed operand of the loop would be a whole copy.
            columns = lax.dynamic_slice_in_dim(matrix, i * size, size, -1)
            return function(rows_at(matrix, i * size, size), columns.mT)

        later = -(-matrix.shape[-1] // size) - 1
        total: T = self.library.control.repeat(
            lambda i, total: combine(total, strip(i + 1)), strip(0), later
        )
        return total

    def shards(self, x: Array) -> Array | None:
        groups = by_device(x)
        return groups if groups.shape[-3] > 1 and groups.shape[-2] > x.shape[-1] else None
