"""The memory that a fit will take, counted in entries of its float type."""

import math
from collections.abc import Sequence

from .._backend import Array, library, require_memory, spare_memory
from .._linalg.lanczos import block_width
from .._tables.table import Table


def of_eigh(size: int) -> int:
    """Count the entries that `eigh` holds.

    They are the matrix, LAPACK's copy of it, twice that as workspace, and the vectors.
    """
    return 5 * size * size


def of_krylov(size: int, k: int) -> int:
    """Count the entries that Lanczos holds.

    They are a basis of at least eight blocks and a few more to work in, or else the whole space.
    """
    return min(14 * size * block_width(k), of_eigh(size))


def require_room(like: Array, shape: Sequence[int], entries: float, work: str, remedy: str) -> None:
    """Refuse work that needs this many entries for each batch member, if they cannot fit."""
    size = entries * math.prod(shape[:-2]) * library(like).itemsize(like)
    if size > 2**20:
        require_memory(like, size, f"{work} of {shape[-2]:,} x {shape[-1]:,} values", remedy)


def has_room(like: Array, entries: float) -> bool:
    """Tell whether so many entries fit in the memory that is left."""
    size = entries * library(like).itemsize(like)
    return size <= spare_memory(like, size)


def require_room_for_rows(table: Table, width: int, work: str) -> None:
    """Refuse to make this many columns for each of a table's rows, if they cannot fit."""
    n = table.shape[-2]
    if type(n) is int and not table.is_lazy:  # The rows of a program for export are symbolic.
        require_room(table.like, table.shape, n * width, work, "Pass the rows a part at a time.")
