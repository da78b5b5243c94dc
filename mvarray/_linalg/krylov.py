"""The Krylov solver: which cycles of block Lanczos to run, how wide, and for how long.

Each cycle starts from the last one's Ritz vectors and multiplies them afresh, so memory is bounded
and rounding does not pile up.
"""

from collections.abc import Callable

import numpy as np

from .. import _backend as backend
from .. import _costs as costs
from .._backend import Array, Sight, is_numpy, library, namespace, sight
from .lanczos import (
    LEAST_STEPS,
    Goal,
    Products,
    Ritz,
    Schedule,
    block_width,
    cycle,
    orthonormal,
    unsolved,
)

MOST_CYCLES = 500


def _depth(k: int) -> int:
    """Give the number of steps in a cycle of wide blocks."""
    return max(8, min(20, 512 // block_width(k)))


def narrow_width(like: Array, k: int, *, is_stored: bool = False) -> int:
    """Give the width of narrow blocks for a dense operator. They take less arithmetic in all.

    Two vectors pay only if a product just reads a stored matrix. A device is better served by
    fewer passes over its memory, and fewer waits.
    """
    if not library(like).uses_host_memory(like) or sight(like) < Sight.AFTER_A_WAIT:
        return 0
    if is_stored and k <= costs.STORED_WIDTH_UP_TO:
        return costs.STORED_WIDTH
    return costs.DENSE_WIDTH * (1 + k // costs.DENSE_WIDTH_GROWS_EVERY)


def budget(dense: float, product: float, size: int, k: int, *, narrow: bool = False) -> int:
    """Count the products to allow, given the costs of `eigh` and of one. Too few to try give 0."""
    width = block_width(k)
    basis = max(costs.TYPICAL_BASIS, 8 * width)
    per_entry = costs.ORTHOGONALISING * basis + costs.BLOCK_QR * width
    upkeep = size * width * per_entry + costs.RITZ_PAIRS * basis**3 + costs.STEP_OVERHEAD
    products = int(costs.KRYLOV_SHARE * dense / (product + upkeep))
    if narrow:
        early = int(costs.KRYLOV_SHARE * dense / (product + upkeep / 2))
        products = max(products, min(early, costs.NARROW_PRODUCTS))
    is_worthwhile = products >= costs.LEAST_PRODUCTS and size >= costs.SIDE_PER_BLOCK * width
    return products if is_worthwhile else 0


def _random_block(operator: Products, width: int) -> tuple[Array, Array]:
    """Draw noise, and an orthonormal basis of it. Every batch member gets the same."""
    values = np.random.default_rng(0).standard_normal((operator.size, width))
    noise = backend.constant(values, operator.like)
    basis = orthonormal(noise)
    shape = (*operator.batch, *noise.shape)
    xp = namespace(noise)
    return xp.broadcast_to(noise, shape), xp.broadcast_to(basis, shape)


def _may_lack_copies(ritz: Ritz, k: int, width: int, operator: Products) -> Array:
    """Tell whether a repeated eigenvalue may have more copies.

    A block finds only as many copies of an eigenvalue as it is wide.

    Any more would matter if they pushed a smaller value out of the first k.
    """
    xp = namespace(ritz.converged)
    if k <= width:
        return xp.zeros_like(ritz.converged)
    tolerance = operator.tolerance
    values = ritz.spectrum.values[..., :k]
    floor = operator.floor(ritz.spectrum, k + 1 - width)
    first = values[..., : 1 - width]
    close = min(1e4 * tolerance, 1e-3) * xp.abs(first) + 100 * floor
    full = first - values[..., width - 1 :] <= close
    matters = first - values[..., -1:] > tolerance * xp.abs(first) + floor
    return xp.any(full & matters, axis=-1) & ritz.converged


def _schedule(k: int, width: int, depth: int) -> Schedule:
    """List the steps at which to look for convergence.

    The first look comes at twice as many vectors as are kept, and one more at each half.
    """
    kept = block_width(k)
    return Schedule(max(LEAST_STEPS, 2 * kept // width), max(1, kept // (2 * width)), depth, kept)


def _in_wide_blocks(operator: Products, k: int, products: int, ritz: Ritz | None = None) -> Ritz:
    """Run cycles within a budget of products, from the Ritz vectors if there are any yet."""
    width = block_width(k)
    if operator.size < costs.SIDE_PER_BLOCK * width:
        width = operator.size  # The whole space is no dearer than a cycle.
    depth = min(_depth(k), operator.size // width)
    cycles = -(-products // depth)
    noise, start = _random_block(operator, width)
    schedule = _schedule(k, width, min(depth, products // cycles))
    return backend.iterate(
        lambda _, last: cycle(operator, last.spectrum.vectors, noise, k, schedule),
        ritz or unsolved(start),
        lambda last: last.stopped,
        cycles,
    )


def _from_narrow_blocks(operator: Products, k: int, products: int) -> Ritz | None:
    """Run one long cycle of narrow blocks, or give None if its answer cannot be trusted."""
    width = operator.narrow
    price = (width / block_width(k)) ** 0.5  # A narrow product costs this many wide ones.
    most_vectors = min(max(320, 14 * block_width(k)), operator.size)
    depth = min(most_vectors // width, int(products / price))
    if depth * width < 2 * block_width(k):
        return None
    noise, start = _random_block(operator, width)
    ritz = cycle(operator, start, noise, k, _schedule(k, width, depth))
    if (left := products - round(depth * price)) >= LEAST_STEPS:
        ritz = _in_wide_blocks(operator, k, left, ritz)  # A copy may still be missing.
    may_lack_copies = _may_lack_copies(ritz, k, width, operator)
    return None if backend.read(namespace(start).any(may_lack_copies)) else ritz


def leading_eigenpairs(operator: Products, k: int, most_products: int | None) -> Ritz:
    """Find the k largest eigenpairs."""
    if sight(operator.like) is Sight.NEVER:
        raise ValueError(
            'solver="krylov" must read values to know when to stop, which PyTorch\'s vmap and '
            'meta device forbid. Use batch axes, or solver="eigh".'
        )
    products = most_products or MOST_CYCLES * _depth(k)
    ritz = None
    if 0 < operator.narrow < block_width(k) <= operator.size // costs.SIDE_PER_BLOCK:
        ritz = _from_narrow_blocks(operator, k, products)
    return ritz or _in_wide_blocks(operator, k, products)


def of_gram(multiply: Callable[[Array], Array], like: Array, side: int, k: int, kept: int) -> Ritz:
    """Find the first k pairs of a formed cross-product, and rough ones up to `kept`.

    One cycle of narrow blocks finds them, unless the spectrum is too flat.
    """
    operator = Products(multiply, like.shape[:-1], side, like, Goal.AXES, least_tolerance=1e-9)
    width = costs.GRAM_WIDTH if is_numpy(like) else costs.GRAM_WIDTH_ON_A_DEVICE
    schedule = Schedule(
        first_look=costs.GRAM_VECTORS_PER_PAIR * kept // width,
        stride=max(kept // 2, side // 16) // width,
        depth=int(costs.GRAM_LARGEST_BASIS * side) // width,
        kept=kept,
    )
    noise, start = _random_block(operator, width)
    return cycle(operator, start, noise, k, schedule)
