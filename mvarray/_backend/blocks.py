"""Passes over rows, for libraries that run each operation as it comes."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from .primitives import Array, Primitives
from .progress import tracked
from .threads import quietly, while_wanted

T = TypeVar("T")
Totals = tuple[Array, ...]

_BLOCKS_PER_TASK = 16


def row_bytes(arrays: Sequence[Array]) -> int:
    columns = sum(math.prod(a.shape[:-2]) * a.shape[-1] for a in arrays if a is not None)
    # Narrower types are widened block by block.
    return max(1, columns * (4 if _is_single(type(arrays[0]).__name__, arrays[0].dtype) else 8))


@functools.cache
def _is_single(_: str, dtype: Any) -> bool:  # the class keeps libraries' types from being compared
    return str(dtype).endswith("float32")


def spans(n: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, n)) for start in range(0, n, size)]


def even_size(n: int, most: int) -> int:
    """A size near `most` that divides n, if there is one. Even groups need no copy."""
    return next((size for size in range(most, most // 2, -1) if n % size == 0), most)


@functools.lru_cache(maxsize=64)
def scattered_rows(n: int, count: int) -> Any:
    """One row from each of `count` equal runs. Even steps would fall in step with periodic data."""
    edges = np.arange(count + 1) * n // count
    places = np.random.default_rng(0).integers(edges[:-1], edges[1:])
    return places.astype(np.int32) if n < 2**31 else places  # JAX may have no wider type


def rows_of(arrays: Sequence[Array], span: slice) -> list[Array]:
    return [None if a is None else a[..., span, :] for a in arrays]


def add_each(a: Totals, b: Totals) -> Totals:
    return tuple(map(operator.add, a, b))


def fold_pairwise(combine: Callable[[T, T], T], items: Iterable[T]) -> T:
    """Combine neighbours as in a balanced tree, so that rounding grows only as log(n)."""
    waiting: list[T] = []
    try:
        for count, item in enumerate(items, start=1):
            waiting.append(item)
            del item
            for _ in range((count & -count).bit_length() - 1):
                waiting[-2:] = [combine(*waiting[-2:])]
    finally:
        if isinstance(items, Generator):  # after an error, stop its threads now
            items.close()
    return functools.reduce(combine, waiting)


def _in_tasks(
    library: Primitives, work: Callable[[list[slice]], T], arrays: Sequence[Array], rows: int
) -> Iterator[T]:
    """`work` on equal runs of equal blocks, which depend on the shape and never on the threads."""
    n = arrays[0].shape[-2]
    count = -(-n // rows)
    if count > 2 and library.has_threads:  # an odd block would leave a thread idle
        count += -count % (2 if count < 16 else 16)
    size = -(-n // count)
    pieces = spans(n, size)
    run = -(-len(pieces) // (16 * -(-len(pieces) // (16 * _BLOCKS_PER_TASK))))
    tasks = [pieces[span] for span in spans(len(pieces), run)]
    most = max(2, count // 16)  # each thread holds a block
    results = library.in_turn(work, tasks, size * row_bytes(arrays), most)
    return tracked(results, "reading rows", len(tasks))


def reduce_rows(
    library: Primitives,
    function: Callable[..., T],
    combine: Callable[[T, T], T],
    arrays: Sequence[Array],
    rows: int,
) -> T:
    if arrays[0].shape[-2] <= rows:
        return function(*arrays)

    def work(task: list[slice]) -> T:
        return functools.reduce(
            combine, (function(*rows_of(arrays, span)) for span in while_wanted(task))
        )

    return fold_pairwise(combine, _in_tasks(library, work, arrays, rows))


def map_and_sum_rows(
    library: Primitives,
    function: Callable[..., tuple[Any, Totals]],
    arrays: Sequence[Array],
    rows: int,
) -> tuple[Any, Totals]:
    n = arrays[0].shape[-2]
    if n <= rows:
        return function(*arrays)
    if library.has_derivatives:  # They may forbid writing into an array.
        probe, _ = function(*rows_of(arrays, slice(0)))  # With no rows, it launches nothing.
        if not all(map(library.can_write, _as_tuple(probe))):
            pieces = tracked(spans(n, rows), "reading rows", -(-n // rows))
            mapped, totals = zip(*(function(*rows_of(arrays, at)) for at in pieces), strict=True)
            concat = library.namespace(arrays[0]).concat
            each = tuple(concat(own, axis=-2) for own in zip(*map(_as_tuple, mapped), strict=True))
            return each if isinstance(probe, tuple) else each[0], fold_pairwise(add_each, totals)
    out: dict[str, Any] = {}

    def whole(block: Array) -> Array:
        shape = (*block.shape[:-2], n, block.shape[-1])
        return library.namespace(block).empty(
            shape, dtype=block.dtype, device=library.device(block)
        )

    def written(span: slice) -> Totals:
        kept, totals = function(*rows_of(arrays, span))
        if not out:  # Of two threads that find it so, the first one's arrays are kept.
            out.setdefault(
                "rows", tuple(map(whole, kept)) if isinstance(kept, tuple) else whole(kept)
            )
        for target, block in zip(_as_tuple(out["rows"]), _as_tuple(kept), strict=True):
            target[..., span, :] = block
        return totals

    def work(task: list[slice]) -> Totals:
        return functools.reduce(add_each, map(written, while_wanted(task)))

    sums = fold_pairwise(add_each, _in_tasks(library, work, arrays, rows))
    return out["rows"], sums


def _as_tuple(kept: Any) -> tuple[Array, ...]:
    return kept if isinstance(kept, tuple) else (kept,)


def map_pieces(
    library: Primitives,
    function: Callable[..., Array],
    arrays: Sequence[Array],
    rows: int,
    piece_bytes: int,
    name: str,
) -> Array:
    n = arrays[0].shape[-2]
    places = spans(n, rows)
    work = library.in_turn(lambda at: quietly(function, *rows_of(arrays, at)), places, piece_bytes)
    pieces = tracked(work, name, len(places))
    first = next(pieces)
    xp = library.namespace(first)
    if not library.can_write(first):
        return xp.concat([first, *pieces], axis=-2)
    shape = (*first.shape[:-2], n, first.shape[-1])
    out = xp.empty(shape, dtype=first.dtype, device=library.device(first))
    for place, piece in zip(places, itertools.chain([first], pieces), strict=True):
        out[..., place, :] = piece
    return out
