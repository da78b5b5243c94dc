"""The algebraically largest eigenpairs of a symmetric operator, by restarted block Lanczos.

A cycle grows an orthonormal basis one block at a time, and stops when the Ritz pairs' residuals
are small. The next cycle starts from the Ritz vectors and multiplies them afresh, so memory is
bounded and rounding does not pile up.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _backend as backend
from .._backend import Array, cast, epsilon, library, namespace, transpose
from .dense import Spectrum, nearly_diagonal_root, svd_floor, symmetric_spectrum
from .elementary import all_finite, diagonal, nonzero, promised_accuracy, safe_sqrt, zero_unless

MOST_CYCLES = 500
_LEAST_STEPS = 3  # random vectors have small residuals too, if the spectrum is nearly flat
_NARROW_WIDTH = 12


class Operator(NamedTuple):
    multiply: Callable[[Array], Array]  # (..., size, any) -> the same shape
    batch: tuple[int, ...]
    size: int
    like: Array
    is_gram: bool  # applied as Z'(Z v), which resolves far smaller eigenvalues than a matrix does
    offset: Any = 0.0  # a norm that adds to |Z| in the products' rounding
    narrow: bool = False  # its products are eager, and cost more with each column
    quick: Any = None  # a noisier form of it, for the first cycle, which is often the only one


class Ritz(NamedTuple):
    spectrum: Spectrum  # a few more pairs than were asked for
    converged: Array
    stopped: Array  # converged, or with nothing more to gain
    far: Array  # so far from it that the next step is not worth a look


class _Cycle(NamedTuple):
    block: Array  # the next vectors to multiply
    basis: Array  # one vector a row
    projected: Array  # the lower triangle of the operator in that basis
    ritz: Ritz  # with vectors in that basis
    broken: Array  # the operator gave NaN or inf


def block_width(k: int) -> int:
    """At least k, so that every copy of a repeated eigenvalue is found."""
    return k + max(6, k // 8)


def _norms(columns: Array) -> Array:
    return namespace(columns).sqrt(backend.column_products(columns, columns))


def _orthonormal(columns: Array) -> Array:
    return namespace(columns).linalg.qr(columns)[0]


def _random_block(operator: Operator, width: int) -> Array:
    values = np.random.default_rng(0).standard_normal((operator.size, width))
    block = backend.constant(values, operator.like)
    return namespace(block).broadcast_to(block, (*operator.batch, operator.size, width))


def _next_block(remainder: Array, image: Array, basis: Array, noise: Callable[[], Array]) -> Array:
    """Orthonormal vectors outside the basis that span `remainder`.

    Noise at rounding level supplies new directions once the basis holds an invariant subspace.
    """
    xp, eps = namespace(image), epsilon(image)
    if library(image).on_host:  # usually one round will do, and here it is free to see that
        block = _orthonormal(remainder)
        overlap = basis @ block
        if backend.surely(xp.abs(overlap) < eps**0.5 / 64):
            return block - transpose(basis) @ overlap
    block = remainder / nonzero(_norms(image)[..., None, :])
    block = block + noise() * (4 * eps / image.shape[-2] ** 0.5)
    for _ in range(2):
        block = _orthonormal(block - transpose(basis) @ (basis @ block))
    return block


def _project(lower: Array, filled: Any, k: int, is_gram: bool) -> tuple[Array, Spectrum]:
    """The projected operator and its spectrum. Unfilled rows sink to the bottom of it."""
    xp, size = namespace(lower), lower.shape[-1]
    matrix = xp.tril(lower) + transpose(xp.tril(lower, k=-1))
    norm = nonzero(xp.max(_norms(matrix), axis=-1, keepdims=True))[..., None]
    unfilled = backend.eye(size, lower) * cast(backend.arange(size, lower) >= filled, lower.dtype)
    values, vectors, _ = symmetric_spectrum(matrix - unfilled * norm * (2 * size**0.5))
    floor = 16 * epsilon(lower) * xp.maximum(values[..., :1], norm[..., 0])
    spectrum = Spectrum(values, vectors, floor)
    if not is_gram:
        return matrix, spectrum
    coarse = floor > promised_accuracy(lower) * values[..., k - 1 : k]

    def from_root() -> Spectrum:
        _, singular_values, right = xp.linalg.svd(nearly_diagonal_root(matrix))
        return Spectrum(singular_values**2, transpose(right), floor)

    spectrum = backend.when(coarse, from_root, spectrum)
    return matrix, spectrum._replace(floor=svd_floor(spectrum.values))


def _judge(matrix: Array, spectrum: Spectrum, residuals: Array, operator: Operator) -> Ritz:
    """Whether the leading Ritz values, whose error is at most their residual, are good enough."""
    xp, eps, k = namespace(matrix), epsilon(matrix), residuals.shape[-1]
    values, accuracy = spectrum.values[..., :k], promised_accuracy(matrix)
    wanted = min(accuracy, 1e-6) * xp.abs(values)  # tighter in float32, for the vectors' sake
    if not operator.is_gram:
        wanted = xp.maximum(wanted, spectrum.floor)
        converged = xp.all(residuals <= wanted, axis=-1)
        return Ritz(spectrum, converged, converged, xp.any(residuals > 1e3 * wanted, axis=-1))
    # Z'(Z q) errs by eps |Z| |Z q|. A small eigenvalue that was put together from large columns
    # is lost in that noise, until a restart multiplies its own vector.
    rounding = eps * safe_sqrt(values[..., :1])
    floor = 32 * rounding * (safe_sqrt(values) + 32 * rounding)
    made_of = xp.abs(diagonal(matrix))[..., None, :] @ spectrum.vectors[..., :k] ** 2
    noise = 8 * (rounding + eps * operator.offset) * xp.sqrt(made_of[..., 0, :])
    small = residuals <= xp.maximum(wanted, floor / 4)
    clear = noise <= xp.maximum(accuracy / 8 * values, floor)
    converged = xp.all(small & clear, axis=-1)
    stopped = xp.all(small | (~clear & (residuals <= noise)), axis=-1)
    return Ritz(spectrum, converged, stopped, xp.zeros_like(stopped))  # products are too dear


def _cycle(operator: Operator, start: Array, noise: Array, k: int, depth: int) -> Ritz:
    """Grow a basis of up to `depth` blocks from the orthonormal block `start`."""
    xp, batch, width = namespace(start), operator.batch, start.shape[-1]
    kept = min(operator.size, max(width, block_width(k)))
    least = min(depth, max(_LEAST_STEPS, 2 * kept // width))
    stride = -(-kept // (2 * width))  # a narrow block's product costs less than a look at it

    def expand(step: Any, state: _Cycle) -> _Cycle:
        image = operator.multiply(state.block)
        broken = state.broken | ~all_finite(image, 2)
        image = zero_unless(~broken, image)
        basis = library(start).write_rows(state.basis, transpose(state.block), step * width)
        used = library(start).rows_in_use(basis, (step + 1) * width)
        known = basis[..., :used, :]
        overlap = known @ image
        remainder = image - transpose(known) @ overlap
        projected = library(start).write_rows(state.projected, transpose(overlap), step * width)

        ritz = state.ritz
        if backend.surely(ritz.far) and step < depth - 1:
            ritz = ritz._replace(far=~ritz.far)
        elif stride == 1 or (step + 1 >= least and (depth - 1 - step) % stride == 0):
            lower = projected[..., :used, :used]
            matrix, (values, vectors, floor) = _project(
                lower, (step + 1) * width, k, operator.is_gram
            )
            spectrum = Spectrum(values[..., :kept], vectors[..., :kept], floor)
            # Only the newest block's image reaches outside the basis.
            newest = xp.take(vectors[..., :k], backend.arange(width, start) + step * width, axis=-2)
            residuals = _norms(remainder @ newest) * float(width < operator.size)
            ritz = _judge(matrix, spectrum, residuals, operator)
            ritz = ritz._replace(stopped=(ritz.stopped & (step + 1 >= least)) | broken)
        if depth == 1 or backend.surely(ritz.stopped):
            return _Cycle(state.block, basis, projected, ritz, broken)
        block = _next_block(remainder, image, known, lambda: xp.sin(noise * (step + 7)))
        return _Cycle(block, basis, projected, ritz, broken)

    rows = depth * width
    basis, projected = (backend.zeros((*batch, rows, m), start) for m in (operator.size, rows))
    blank = _unsolved(backend.zeros((*batch, rows, kept), start))
    state = _Cycle(start, basis, projected, blank, blank.stopped)
    state = backend.iterate(expand, state, lambda s: s.ritz.stopped, depth, description="Krylov")
    values, vectors, floor = state.ritz.spectrum
    vectors = _orthonormal(transpose(state.basis[..., : vectors.shape[-2], :]) @ vectors)
    converged = state.ritz.converged & ~state.broken
    return Ritz(Spectrum(values, vectors, floor), converged, converged | state.broken, blank.far)


def _unsolved(vectors: Array) -> Ritz:
    *batch, _, kept = vectors.shape
    no = backend.zeros((*batch,), vectors, namespace(vectors).bool)
    values, floor = (backend.zeros((*batch, m), vectors) for m in (kept, 1))
    return Ritz(Spectrum(values, vectors, floor), no, no, no)


def _narrow_start(operator: Operator, k: int) -> Ritz:
    """One long cycle of narrow blocks, which needs the fewest products if no value repeats.

    A block finds only as many copies of an eigenvalue as it is wide. If it may have been filled
    with copies, its answer is thrown away.
    """
    xp, width = namespace(operator.like), _NARROW_WIDTH
    noise = _random_block(operator, width)
    depth = min(max(32, 20 * k // width), operator.size // width)
    ritz = _cycle(operator, _orthonormal(noise), noise, k, depth)
    values = ritz.spectrum.values[..., :k]
    spread = values[..., : 1 - width] - values[..., width - 1 :]
    alike = 100 * promised_accuracy(values) * values[..., : 1 - width] + ritz.spectrum.floor
    if backend.read(xp.any(spread <= alike)):
        return _unsolved(_orthonormal(_random_block(operator, block_width(k))))
    return ritz


def leading_eigenpairs(operator: Operator, k: int, most_products: int | None) -> Ritz:
    """The k largest eigenpairs."""
    if not library(operator.like).can_loop(operator.like):
        raise ValueError(
            'solver="krylov" must read values to know when to stop, which PyTorch\'s vmap and '
            'meta device forbid. Use batch axes, or solver="eigh".'
        )
    width = block_width(k)
    if operator.size < 6 * width:
        width = operator.size  # the whole space is no dearer than a cycle
    depth = min(max(8, min(20, 512 // width)), operator.size // width)
    cycles = MOST_CYCLES
    if most_products is not None:
        cycles = -(-most_products // depth)
        depth = min(depth, most_products // cycles)

    noise = _random_block(operator, width)
    if operator.narrow and k >= 2 * _NARROW_WIDTH and depth > 1:
        ritz = _narrow_start(operator, k)
    elif operator.quick is not None:
        ritz, cycles = _cycle(operator.quick, _orthonormal(noise), noise, k, depth), cycles - 1
    else:
        ritz = _unsolved(_orthonormal(noise))
    return backend.iterate(
        lambda _, last: _cycle(operator, last.spectrum.vectors, noise, k, depth),
        ritz,
        lambda last: last.stopped,
        cycles,
    )
