"""A start for Krylov from a sample of rows, which saves about one pass over the data.

A direction that the sample lacks must still be found, so the start holds noise, and one of its
vectors is wholly random. Even so, an eigenvalue that barely exceeds the k-th can be missed, if a
cluster fills the block or the tolerance is coarse. Single precision therefore has no head start,
and a doubtful answer is found again without one.
"""

import numpy as np

from .. import _backend as backend
from .._backend import Array, cross, epsilon, namespace
from .lanczos import Ritz, block_width, orthonormal

_NOISE = 0.1
_SPARE = 6  # a block is wider than this
_LEAST_ENTRIES = 2**23


def sample_size(n: int, p: int, k: int, like: Array) -> int:
    """0 where a head start is unsafe, or would not pay."""
    width = block_width(k)
    pays = n * p >= _LEAST_ENTRIES and n >= 128 * width and p >= 6 * width
    return min(n // 32, max(256, 4 * width)) if pays and epsilon(like) < 1e-10 else 0


def sample_axes(rows: Array, k: int) -> Array:
    """A block of orthonormal vectors near the leading right singular vectors of `rows`."""
    mixture = np.random.default_rng(1).standard_normal((rows.shape[-2], block_width(k)))
    axes = orthonormal(cross(rows, backend.constant(mixture, rows)))
    for _ in range(2):
        axes = orthonormal(cross(rows, rows @ axes))
    return axes


def mixed(guess: Array, random: Array) -> Array:
    """An orthonormal block as wide as `random`, whose last vector owes nothing to the guess."""
    guessed = guess[..., : random.shape[-1] - 1] + random[..., :-1] * _NOISE
    return orthonormal(namespace(guess).concat([guessed, random[..., -1:]], axis=-1))


def is_doubtful(ritz: Ritz, k: int) -> Array:
    """Whether the k-th value is in a cluster, or so small that rounding sets its tolerance."""
    values, vectors, _ = ritz.spectrum
    near = values[..., max(0, k - 1 - _SPARE) : k + _SPARE]
    last = values[..., k - 1 : k]
    # In trials, only clusters a thousand times tighter than this hid a value.
    crowded = near[..., :-_SPARE] - near[..., _SPARE:] < 4e-6 * vectors.shape[-2] ** 0.5 * last
    doubts = crowded | (last < 1e-9 * values[..., :1])
    return ritz.converged & namespace(values).any(doubts, axis=-1)
