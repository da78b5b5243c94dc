"""Some cells of a matrix, for an iteration that changes only those."""

from typing import Any

import numpy as np

from .lookup import library
from .operations import namespace
from .primitives import Array


class Cells:
    """Their values are held as a whole matrix, with zeros elsewhere, since shapes cannot vary."""

    def __init__(self, xp: Any, mask: Array, base: Array) -> None:
        self._xp = xp
        self._mask = mask
        self._base = base

    def of(self, matrix: Array) -> Array:
        return self._xp.where(self._mask, matrix, 0.0)

    def added(self, values: Array) -> Array:
        """The base matrix plus these values. The next call may overwrite it."""
        return self._base + values


class PackedCells(Cells):
    """In NumPy, as one column."""

    def __init__(self, mask: Array, base: Array) -> None:
        self._places = np.flatnonzero(mask)
        self._matrix = np.array(base, order="C")
        self._base = self.of(base)

    def of(self, matrix: Array) -> Array:
        return np.broadcast_to(matrix, self._matrix.shape).take(self._places)[:, None]

    def added(self, values: Array) -> Array:
        self._matrix.reshape(-1)[self._places] = (self._base + values)[:, 0]
        return self._matrix


def cells(mask: Array, base: Array) -> Cells:
    """Those cells of `base` where `mask` is true."""
    if library(base).on_host and base.ndim == 2 and mask.any():
        return PackedCells(mask, base)
    return Cells(namespace(base), mask, base)
