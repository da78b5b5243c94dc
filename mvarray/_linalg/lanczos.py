"""One cycle of block Lanczos, for the algebraically largest eigenpairs of a symmetric operator.

It grows an orthonormal basis one block at a time, with full reorthogonalisation, and stops when
the Ritz pairs' residuals are small (Golub and Underwood, 1977).
"""

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

from .. import _backend as backend
from .._backend import Array, cast, epsilon, library, namespace, transpose
from .dense import Spectrum, nearly_diagonal_root, svd_floor, symmetric_spectrum
from .elementary import (
    all_finite,
    diagonal,
    promised_accuracy,
    safe_divisor,
    safe_sqrt,
    zero_unless,
)

LEAST_STEPS = 3  # random vectors have small residuals too, if the spectrum is nearly flat


class Operator(NamedTuple):
    multiply: Callable[[Array], Array]  # (..., size, any) -> the same shape
    batch: tuple[int, ...]
    size: int
    like: Array
    is_gram: bool  # applied as Z'(Z v), which resolves far smaller eigenvalues than a matrix does
    offset: Any = 0.0  # a norm that adds to |Z| in the products' rounding
    narrow: int = 0  # a width to try first, if products are eager and cost more with each column
    quick: Any = None  # a noisier form of it, for the first cycle, which is often the only one
    rounding: float = 0.0  # the eps of a coarser type that its entries were found in

    @property
    def tolerance(self) -> float:
        """Of a residual, over its value. Tighter than promised in float32, for the vectors."""
        return max(min(promised_accuracy(self.like), 1e-6), self.rounding)

    def between_products(self) -> contextlib.AbstractContextManager[object]:
        """For the solver's own work, which is small beside a pass over data."""
        return library(self.like).between_passes() if self.is_gram else contextlib.nullcontext()


class Ritz(NamedTuple):
    spectrum: Spectrum  # a few more pairs than were asked for
    converged: Array
    stopped: Array  # converged, or with nothing more to gain
    shortfall: Array  # the largest ratio of a residual to the one that would stop it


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


def orthonormal(columns: Array) -> Array:
    return namespace(columns).linalg.qr(columns)[0]


def _next_block(remainder: Array, image: Array, basis: Array, noise: Callable[[], Array]) -> Array:
    """Orthonormal vectors outside the basis that span `remainder`.

    Noise at rounding level supplies new directions once the basis holds an invariant subspace.
    """
    xp = namespace(image)
    eps = epsilon(image)
    if library(image).on_host:  # usually one round will do, and here it is free to see that
        block = orthonormal(remainder)
        overlap = basis @ block
        if backend.known_true(xp.abs(overlap) < eps**0.5 / 64):
            return block - transpose(basis) @ overlap
    block = remainder / safe_divisor(_norms(image)[..., None, :])
    block = block + noise() * (4 * eps / image.shape[-2] ** 0.5)
    for _ in range(2):
        block = orthonormal(block - transpose(basis) @ (basis @ block))
    return block


def _project(lower: Array, filled: Any, k: int, is_gram: bool) -> tuple[Array, Spectrum]:
    """The projected operator and its spectrum. Unfilled rows sink to the bottom of it."""
    xp = namespace(lower)
    size = lower.shape[-1]
    matrix = xp.tril(lower) + transpose(xp.tril(lower, k=-1))
    norm = safe_divisor(xp.max(_norms(matrix), axis=-1, keepdims=True))[..., None]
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
    return matrix, spectrum._replace(noise_floor=svd_floor(spectrum.values))


def _judge(matrix: Array, spectrum: Spectrum, residuals: Array, operator: Operator) -> Ritz:
    """Whether the leading Ritz values, whose error is at most their residual, are good enough."""
    xp = namespace(matrix)
    eps = epsilon(matrix)
    k = residuals.shape[-1]
    values = spectrum.values[..., :k]
    accuracy = promised_accuracy(matrix)
    wanted = operator.tolerance * xp.abs(values)
    if not operator.is_gram:
        wanted = xp.maximum(wanted, spectrum.noise_floor)
        converged = xp.all(residuals <= wanted, axis=-1)
        return Ritz(spectrum, converged, converged, xp.max(residuals / wanted, axis=-1))
    # Z'(Z q) errs by eps |Z| |Z q|. A small eigenvalue that was put together from large columns
    # is lost in that noise, until a restart multiplies its own vector.
    rounding = eps * safe_sqrt(values[..., :1])
    floor = 32 * rounding * (safe_sqrt(values) + 32 * rounding)
    own_size = xp.abs(diagonal(matrix))[..., None, :] @ spectrum.vectors[..., :k] ** 2
    noise = 8 * (rounding + eps * operator.offset) * xp.sqrt(own_size[..., 0, :])
    wanted = xp.maximum(wanted, floor / 4)
    clear = noise <= xp.maximum(accuracy / 8 * values, floor)
    converged = xp.all((residuals <= wanted) & clear, axis=-1)
    enough = xp.where(clear, wanted, xp.maximum(wanted, noise))
    stopped = xp.all(residuals <= enough, axis=-1)
    return Ritz(spectrum, converged, stopped, xp.max(residuals / enough, axis=-1))


def cycle(operator: Operator, start: Array, noise: Array, k: int, depth: int) -> Ritz:
    """Grow a basis of up to `depth` blocks from the orthonormal block `start`."""
    xp = namespace(start)
    batch = operator.batch
    width = start.shape[-1]
    kept = min(operator.size, max(width, block_width(k)))
    least = min(depth, max(LEAST_STEPS, 2 * kept // width))
    may_skip = library(start).on_host or width < kept
    # A hopeful guess at what one step gains, and more so if it is a pass over the data.
    leap = 10 ** ((8 if operator.is_gram else 3) * width / kept)

    def is_worth_a_look(step: Any, last: Ritz) -> bool:
        """Finding the Ritz pairs may cost more than a product."""
        if not may_skip or step == depth - 1:
            return True
        return step + 1 >= least and not backend.read(xp.any(last.shortfall > leap))

    def expand(step: Any, state: _Cycle) -> _Cycle:
        image = operator.multiply(state.block)
        with operator.between_products():
            return absorb(step, state, image)

    def absorb(step: Any, state: _Cycle, image: Array) -> _Cycle:
        broken = state.broken | ~all_finite(image, 2)
        image = zero_unless(~broken, image)
        basis = library(start).write_rows(state.basis, transpose(state.block), step * width)
        used = library(start).rows_in_use(basis, (step + 1) * width)
        known = basis[..., :used, :]
        overlap = known @ image
        remainder = image - transpose(known) @ overlap
        projected = library(start).write_rows(state.projected, transpose(overlap), step * width)

        if is_worth_a_look(step, state.ritz):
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
        else:
            ritz = state.ritz._replace(shortfall=state.ritz.shortfall / leap)
        if depth == 1:
            return _Cycle(state.block, basis, projected, ritz, broken)
        remainder = library(start).after(ritz.spectrum.values, remainder)
        block = _next_block(remainder, image, known, lambda: xp.sin(noise * (step + 7)))
        return _Cycle(block, basis, projected, ritz, broken)

    rows = depth * width
    basis, projected = (backend.zeros((*batch, rows, m), start) for m in (operator.size, rows))
    blank = unsolved(backend.zeros((*batch, rows, kept), start))
    state = _Cycle(start, basis, projected, blank, blank.stopped)
    state = backend.iterate(expand, state, lambda s: s.ritz.stopped, depth, description="Krylov")
    values, vectors, floor = state.ritz.spectrum
    with operator.between_products():
        vectors = orthonormal(transpose(state.basis[..., : vectors.shape[-2], :]) @ vectors)
    converged = state.ritz.converged & ~state.broken
    stopped = converged | state.broken
    return Ritz(Spectrum(values, vectors, floor), converged, stopped, blank.shortfall)


def unsolved(vectors: Array) -> Ritz:
    *batch, _, kept = vectors.shape
    no = backend.zeros((*batch,), vectors, namespace(vectors).bool)
    values, floor = (backend.zeros((*batch, m), vectors) for m in (kept, 1))
    return Ritz(Spectrum(values, vectors, floor), no, no, floor[..., 0])
