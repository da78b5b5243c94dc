"""How rows are cut into blocks, and how the blocks' results are put together."""

import functools
import math
import operator
from collections.abc import Callable, Generator, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from .types import Array

T = TypeVar("T")
Totals = tuple[Array, ...]


def row_bytes(arrays: Sequence[Array]) -> int:
    columns = sum(math.prod(a.shape[:-2]) * a.shape[-1] for a in arrays if a is not None)
    # Narrower types are widened block by block.
    return max(1, columns * (4 if _is_single(type(arrays[0]).__name__, arrays[0].dtype) else 8))


@functools.cache
def _is_single(_: str, dtype: Any) -> bool:  # The class keeps libraries' types from being compared.
    return str(dtype).endswith("float32")


def spans(n: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, n)) for start in range(0, n, size)]


def even_size(n: int, most: int) -> int:
    """Give a size near `most` that divides n, if there is one. Even groups need no copy."""
    return next((size for size in range(most, most // 2, -1) if n % size == 0), most)


@functools.lru_cache(maxsize=64)
def scattered_rows(n: int, count: int) -> Any:
    """Pick one row from each of `count` equal runs.

    Even steps would fall in step with periodic data.
    """
    edges = np.arange(count + 1) * n // count
    places = np.random.default_rng(0).integers(edges[:-1], edges[1:])
    return places.astype(np.int32) if n < 2**31 else places  # JAX may have no wider type.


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
        if isinstance(items, Generator):  # After an error, its threads must stop now.
            items.close()
    return functools.reduce(combine, waiting)
