"""Passes over rows, for a library that runs each operation as it comes.

A pass takes arrays (..., n, any), some of which may be None, and gives the same block of rows of
each to a function.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from . import tiles
from .blocks import Totals, add_each, fold_pairwise, row_bytes, rows_of, scattered_rows, spans
from .kernels import Kernel
from .part import Part
from .progress import tracked
from .threads import quietly, while_wanted
from .types import Array

T = TypeVar("T")

_BLOCKS_PER_TASK = 16


class Passes(Part):
    has_threads = False  # This says whether `in_turn` runs its tasks on threads of ours.
    # This says whether shapes may depend on values, as those of `places_of` do.
    has_free_shapes = False

    def tile_side(self, rows: Array) -> int:
        """Give the side of a tile of pairs of these rows.

        A tile's temporaries together stay smaller than the whole matrix.
        """
        return min(int((self.library.block_bytes(rows) / 8) ** 0.5), max(512, rows.shape[-2] // 4))

    def in_turn(
        self, work: Callable[[Any], T], tasks: Sequence[Any], block_bytes: int = 0, most: int = 64
    ) -> Iterator[T]:
        """Map a function over independent tasks, of which `most` may run at a time."""
        return map(work, tasks)

    def compiled_kernel(self, kernel: Kernel, work: float) -> Callable[..., None] | None:
        """Compile a kernel, if this library can and if this many of its steps repay that."""
        return None

    def places_of(self, mask: Array) -> tuple[Array, ...] | None:
        """Find the true entries of a mask; None where shapes may not depend on values."""
        return self.library.namespace(mask).nonzero(mask) if self.has_free_shapes else None

    def block_rows(self, arrays: Sequence[Array], least: int) -> int:
        return max(least, self.library.block_bytes(arrays[0]) // row_bytes(arrays))

    def sample_rows(self, x: Array, count: int) -> Array:
        """Take about this many rows. They are the same ones for any array of this length."""
        if x.shape[-2] <= 2 * count:
            return x
        places = self.library.from_host(scattered_rows(x.shape[-2], count), x)
        return self.library.namespace(x).take(x, places, axis=-2)

    def reduce_rows(
        self,
        function: Callable[..., T],
        combine: Callable[[T, T], T],
        arrays: Sequence[Array],
        rows: int,
    ) -> T:
        """Apply a function to each block of at most `rows` rows, and combine the results."""
        if arrays[0].shape[-2] <= rows:
            return function(*arrays)
        return self._over_blocks(lambda at: function(*rows_of(arrays, at)), combine, arrays, rows)

    def map_rows(self, function: Callable[..., Array], arrays: Sequence[Array], rows: int) -> Array:
        """Apply a function that treats each row by itself to at most `rows` rows at a time."""
        return self.map_and_sum_rows(lambda *a: (function(*a), ()), arrays, rows)[0]

    def map_and_sum_rows(
        self, function: Callable[..., tuple[Array, Totals]], arrays: Sequence[Array], rows: int
    ) -> tuple[Array, Totals]:
        """Stack a function's first result over the blocks and add up its second, in one pass.

        The first is an array or a tuple of them, and the second is a tuple.
        """
        n = arrays[0].shape[-2]
        if n <= rows:
            return function(*arrays)
        if self.library.derivatives.are_taken:  # They may forbid writing into an array.
            probe, _ = function(*rows_of(arrays, slice(0)))  # With no rows, it launches nothing.
            if not all(map(self.library.can_write, _as_tuple(probe))):
                return self._mapped_without_writes(function, arrays, rows)
        out: dict[str, Any] = {}

        def written(span: slice) -> Totals:
            kept, totals = function(*rows_of(arrays, span))
            if not out:  # Of two threads that find it so, the first one's arrays are kept.
                empty = tuple(self._room_for(block, n) for block in _as_tuple(kept))
                out.setdefault("rows", empty if isinstance(kept, tuple) else empty[0])
            for target, block in zip(_as_tuple(out["rows"]), _as_tuple(kept), strict=True):
                target[..., span, :] = block
            return totals

        sums = self._over_blocks(written, add_each, arrays, rows)
        return out["rows"], sums

    def map_pieces(
        self, function: Callable[..., Array], arrays: Sequence[Array], job_bytes: int, name: str
    ) -> Array:
        """Map over rows that each stand for a whole job, which needs this much scratch memory."""
        n = arrays[0].shape[-2]
        jobs = self.jobs_at_a_time(arrays[0], job_bytes)
        places = spans(n, jobs)
        work = self.in_turn(
            lambda at: quietly(function, *rows_of(arrays, at)), places, jobs * job_bytes
        )
        pieces = tracked(work, name, len(places))
        first = next(pieces)
        if not self.library.can_write(first):
            return self.library.namespace(first).concat([first, *pieces], axis=-2)
        out = self._room_for(first, n)
        for place, piece in zip(places, itertools.chain([first], pieces), strict=True):
            out[..., place, :] = piece
        return out

    def jobs_at_a_time(self, like: Array, job_bytes: int) -> int:
        return max(1, max(2**22, self.library.block_bytes(like)) // job_bytes)

    def map_members(self, function: Callable[..., T], data: Array, *args: object) -> list[T]:
        """Call `function(*args)` on each slice of the batch.

        Every array has `data`'s batch axes.
        """
        return [function(*args)]

    def map_pairs(
        self, tile: tiles.Tile, x: tiles.Rows, y: tiles.Rows | None, exact: tiles.Exact | None
    ) -> Array:
        """Build the (..., n, m) matrix of `tile(rows of x, rows of y)`.

        Without y, it is exactly symmetric.

        Given `exact`, a tile may answer with a negative number to ask for that instead.
        """
        return tiles.map_pairs(self.library, tile, x, y, exact)

    def reduce_mirrored(
        self, function: Callable[[Array, Array], T], combine: Callable[[T, T], T], matrix: Array
    ) -> T:
        """Reduce `function(tile, the same tile of the transpose)` over tiles that may overlap."""
        both = (matrix, self.library.namespace(matrix).matrix_transpose(matrix))
        return self.reduce_rows(function, combine, both, self.block_rows(both, 1))

    def shards(self, x: Array) -> Array | None:
        """Arrange long rows as (..., devices, rows, columns), if they may be sharded."""
        return None

    def _over_blocks(
        self,
        work: Callable[[slice], T],
        combine: Callable[[T, T], T],
        arrays: Sequence[Array],
        rows: int,
    ) -> T:
        """Combine the results of `work` on each block of at most `rows` rows.

        The blocks, and the order in which they are combined, depend on the shape and never on the
        number of threads. So the result does not either.
        """
        n = arrays[0].shape[-2]
        count = -(-n // rows)
        if count > 2 and self.has_threads:  # An odd block would leave a thread idle.
            count += -count % (2 if count < 16 else 16)
        size = -(-n // count)
        places = spans(n, size)
        task_count = 16 * -(-len(places) // (16 * _BLOCKS_PER_TASK))
        tasks = [places[run] for run in spans(len(places), -(-len(places) // task_count))]

        def of_task(task: list[slice]) -> T:
            return functools.reduce(combine, map(work, while_wanted(task)))

        most_threads = max(2, count // 16)  # Each thread holds a block.
        results = self.in_turn(of_task, tasks, size * row_bytes(arrays), most_threads)
        return fold_pairwise(combine, tracked(results, "reading rows", len(tasks)))

    def _mapped_without_writes(
        self, function: Callable[..., tuple[Any, Totals]], arrays: Sequence[Array], rows: int
    ) -> tuple[Any, Totals]:
        places = spans(arrays[0].shape[-2], rows)
        results = (
            function(*rows_of(arrays, at)) for at in tracked(places, "reading rows", len(places))
        )
        mapped, totals = zip(*results, strict=True)
        concat = self.library.namespace(arrays[0]).concat
        whole = tuple(concat(each, axis=-2) for each in zip(*map(_as_tuple, mapped), strict=True))
        return whole if isinstance(mapped[0], tuple) else whole[0], fold_pairwise(add_each, totals)

    def _room_for(self, block: Array, n: int) -> Array:
        """Make an empty array like this block, but with n rows."""
        shape = (*block.shape[:-2], n, block.shape[-1])
        xp = self.library.namespace(block)
        return xp.empty(shape, dtype=block.dtype, device=self.library.device(block))


def _as_tuple(kept: Any) -> tuple[Array, ...]:
    return kept if isinstance(kept, tuple) else (kept,)
