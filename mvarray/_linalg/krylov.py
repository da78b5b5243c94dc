"""The Krylov solver: which cycles of block Lanczos to run, how wide, and for how long.

Each cycle starts from the last one's Ritz vectors and multiplies them afresh, so memory is bounded
and rounding does not pile up.
"""

import numpy as np

from .. import _backend as backend
from .. import _costs as costs
from .._backend import Array, library, namespace
from .lanczos import LEAST_STEPS, Operator, Ritz, block_width, cycle, orthonormal, unsolved

MOST_CYCLES = 500


def _depth(k: int) -> int:
    """Of a cycle of wide blocks."""
    return max(8, min(20, 512 // block_width(k)))


def narrow_width(like: Array, k: int, *, is_stored: bool = False) -> int:
    """For a dense operator. Narrower blocks take less arithmetic in all, but more products.

    Three vectors pay only if a product just reads a stored matrix. A device is better served by
    fewer passes over its memory, and fewer waits.
    """
    if not library(like).on_host:
        return 0
    if is_stored and k <= costs.STORED_WIDTH_UP_TO:
        return costs.STORED_WIDTH
    return costs.DENSE_WIDTH * (1 + k // costs.DENSE_WIDTH_GROWS_EVERY)


def budget(dense: float, product: float, size: int, k: int, *, narrow: bool = False) -> int:
    """How many products to allow, given the costs of `eigh` and of one; 0 if too few to try."""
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


def _random_block(operator: Operator, width: int) -> tuple[Array, Array]:
    """Noise, and an orthonormal basis of it. Every batch member gets the same."""
    values = np.random.default_rng(0).standard_normal((operator.size, width))
    noise = backend.constant(values, operator.like)
    with operator.between_products():
        basis = orthonormal(noise)
    shape = (*operator.batch, *noise.shape)
    xp = namespace(noise)
    return xp.broadcast_to(noise, shape), xp.broadcast_to(basis, shape)


def _may_lack_copies(ritz: Ritz, k: int, width: int, tolerance: float) -> bool:
    """A block finds only as many copies of an eigenvalue as it is wide.

    Any more would matter if they pushed a smaller value out of the first k.
    """
    if k <= width:
        return False
    xp = namespace(ritz.converged)
    values, _, floor = ritz.spectrum
    values = values[..., :k]
    first = values[..., : 1 - width]
    close = min(1e4 * tolerance, 1e-3) * xp.abs(first) + 100 * floor
    full = first - values[..., width - 1 :] <= close
    matters = first - values[..., -1:] > tolerance * xp.abs(first) + floor
    return bool(backend.read(xp.any(full & matters & ritz.converged[..., None])))


def _in_wide_blocks(operator: Operator, k: int, products: int, ritz: Ritz | None = None) -> Ritz:
    """Cycles within a budget of products, from the Ritz vectors if there are any yet."""
    width = block_width(k)
    if operator.size < costs.SIDE_PER_BLOCK * width:
        width = operator.size  # the whole space is no dearer than a cycle
    depth = min(_depth(k), operator.size // width)
    cycles = -(-products // depth)
    noise, start = _random_block(operator, width)
    depth = min(depth, products // cycles)
    if ritz is None and operator.quick is not None:
        ritz = cycle(operator.quick, start, noise, k, depth)
        cycles = cycles - 1
    return backend.iterate(
        lambda _, last: cycle(operator, last.spectrum.vectors, noise, k, depth),
        ritz or unsolved(start),
        lambda last: last.stopped,
        cycles,
    )


def _from_narrow_blocks(operator: Operator, k: int, products: int) -> Ritz | None:
    """One long cycle of them is the least work. None if its answer cannot be trusted."""
    width = operator.narrow
    price = (width / block_width(k)) ** 0.5  # of a narrow product, in wide ones
    most_vectors = min(max(320, 14 * block_width(k)), operator.size)
    depth = min(most_vectors // width, int(products / price))
    if depth * width < 2 * block_width(k):
        return None
    noise, start = _random_block(operator, width)
    ritz = cycle(operator.quick or operator, start, noise, k, depth)
    if (left := products - round(depth * price)) >= LEAST_STEPS:
        ritz = _in_wide_blocks(operator, k, left, ritz)  # a copy may still be missing
    return None if _may_lack_copies(ritz, k, width, operator.tolerance) else ritz


def leading_eigenpairs(operator: Operator, k: int, most_products: int | None) -> Ritz:
    """The k largest eigenpairs."""
    if not library(operator.like).can_loop(operator.like):
        raise ValueError(
            'solver="krylov" must read values to know when to stop, which PyTorch\'s vmap and '
            'meta device forbid. Use batch axes, or solver="eigh".'
        )
    products = most_products or MOST_CYCLES * _depth(k)
    ritz = None
    if 0 < operator.narrow < block_width(k) <= operator.size // costs.SIDE_PER_BLOCK:
        ritz = _from_narrow_blocks(operator, k, products)
    return ritz or _in_wide_blocks(operator, k, products)
