"""The compiled form of the sums within groups. `Gower.squares_within` is their definition."""

import numpy as np

from .._backend import Array
from .._backend.kernels import Kernel


def _mark_members(labels: Array, masks: Array) -> None:
    """Set bit j of the eight bytes masks[c, b, g] if labelling b puts point 64 c + j in group g."""
    for point in range(labels.shape[0]):
        of_run = masks[point // 64]
        for b in range(labels.shape[1]):
            of_run[b, labels[point, b], point % 64 // 8] |= 1 << point % 8


def _add_within_groups(strip: Array, first: int, labels: Array, masks: Array, out: Array) -> None:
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
                # The counter is unsigned, so that the loop is vectorised.
                for subset in range(table, table + known):
                    sums[subset + known] = sums[subset] + entry
            its_labels, totals = labels[first + i], out[i]
            # This loop stands by itself, so that many fetches are under way at once.
            for b in range(out.shape[1]):
                own_masks[b] = of_run[b, its_labels[b]]
            for b in range(out.shape[1]):
                total = 0.0
                for byte in range(8):
                    total += sums[256 * byte + subsets[8 * b + byte]]
                totals[b] += total


MARK_MEMBERS = Kernel(_mark_members)
ADD_WITHIN_GROUPS = Kernel(_add_within_groups)
