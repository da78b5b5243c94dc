"""Compiled loops for NumPy, from the extra `fast`. Each has an array version that defines it.

They hold no lock, so they run on the threads that `threads.py` allows.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from .primitives import Array


def _compiled(function: Callable[..., None]) -> Any:
    options = {"nogil": True, "fastmath": {"reassoc", "nnan", "nsz"}}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # there is no folder that it may write to
        return numba.njit(function, **options)


@_compiled
def add_minima(
    values: Array, columns: Array, starts: Array, panel: Array, first: int, out: Array
) -> None:
    """See `entries.sums_over_entries`."""
    for i in range(out.shape[0]):
        sums = out[i]
        for entry in range(starts[i], starts[i + 1]):
            value = values[entry]
            others = panel[columns[entry], first:]
            for j in range(sums.shape[0]):
                sums[j] += min(value, others[j])


@_compiled
def mark_members(labels: Array, masks: Array) -> None:
    """Set bit j of the eight bytes masks[c, b, g] if labelling b puts point 64 c + j in group g."""
    for point in range(labels.shape[0]):
        of_run = masks[point // 64]
        for b in range(labels.shape[1]):
            of_run[b, labels[point, b], point % 64 // 8] |= 1 << point % 8


@_compiled
def add_within_groups(strip: Array, first: int, labels: Array, masks: Array, out: Array) -> None:
    """Add to out[i, b] row i's later entries whose points labelling b puts in the row's group.

    The strip holds a matrix from row and column `first`, a multiple of 64. The sums of all subsets
    of eight entries are tabulated, and then serve every labelling (the Four Russians' method).
    """
    sums = np.zeros(8 * 256)
    own_masks = np.zeros(out.shape[1], np.uint64)
    subsets = own_masks.view(np.uint8)
    for start in range(0, strip.shape[1], 64):
        of_run = masks[(first + start) // 64]
        for i in range(strip.shape[0]):
            for j in range(64):
                entry = strip[i, start + j] if i < start + j < strip.shape[1] else 0.0
                table, known = np.uint64(256 * (j // 8)), np.uint64(1 << j % 8)
                for subset in range(table, table + known):  # unsigned, so that it is vectorised
                    sums[subset + known] = sums[subset] + entry
            own, totals = labels[first + i], out[i]
            for b in range(out.shape[1]):  # by itself, so that many fetches are under way at once
                own_masks[b] = of_run[b, own[b]]
            for b in range(out.shape[1]):
                total = 0.0
                for byte in range(8):
                    total += sums[256 * byte + subsets[8 * b + byte]]
                totals[b] += total
