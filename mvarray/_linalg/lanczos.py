"""One cycle of block Lanczos, for the algebraically largest eigenpairs of a symmetric operator.

It grows an orthonormal basis one block at a time, with full reorthogonalisation. Every few steps
it looks at the Ritz pairs, and stops if their residuals are small (Golub and Underwood, 1977).
"""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

from .. import _backend as backend
from .._backend import Array, cast, epsilon, is_numpy, library, namespace, transpose
from .dense import Spectrum, nearly_diagonal_root, symmetric_spectrum, widened_spectrum
from .elementary import all_finite, diagonal, safe_divisor, safe_sqrt, zero_unless
from .rounding import formula_rounding, own_variances, promised_accuracy

LEAST_STEPS = 3  # Random vectors have small residuals too, if the spectrum is nearly flat.


class Goal(enum.Enum):
    """What a residual is held against, beside its own eigenvalue."""

    MATRIX = enum.auto()  # Residuals must come down to the rounding of the largest eigenvalue.
    # For Z'Z, they must reach that of Z's largest singular value. A certificate must follow.
    AXES = enum.auto()
    SVD = enum.auto()  # This is the same, with the products' own rounding reckoned in.


class Products(NamedTuple):
    """A symmetric matrix as Lanczos knows it, and how closely its pairs are wanted."""

    multiply: Callable[[Array], Array]  # (..., size, any) -> the same shape
    batch: tuple[int, ...]
    size: int
    like: Array
    goal: Goal = Goal.MATRIX
    narrow: int = 0  # a width to try first, if products are eager and cost more with each column
    least_tolerance: float = 0.0

    @property
    def tolerance(self) -> float:
        """The residual that is allowed, over its value.

        In float32 it is tighter than the promise, for the vectors' sake.
        """
        return max(min(promised_accuracy(self.like), 1e-6), self.least_tolerance)

    def floor(self, spectrum: Spectrum, k: int) -> Array:
        """Give the residual at which each of the first k pairs has nothing more to gain."""
        if self.goal is Goal.MATRIX:
            return spectrum.noise_floor
        rounding = epsilon(self.like) * safe_sqrt(spectrum.values[..., :1])
        floor = 8 * rounding * (safe_sqrt(spectrum.values[..., :k]) + 32 * rounding)
        # Only for `SVD` are the Ritz pairs found more finely than by `eigh` in float64.
        return floor if self.goal is Goal.SVD else floor + 2.0**-50 * spectrum.values[..., :1]


class Schedule(NamedTuple):
    """When a cycle looks at its Ritz pairs, in steps.

    A look may cost more than a product, and waits for the device.
    """

    first_look: int
    stride: int
    depth: int  # at most
    kept: int  # how many Ritz pairs to give


class Ritz(NamedTuple):
    spectrum: Spectrum  # a few more pairs than were asked for
    converged: Array
    stopped: Array  # converged, or with nothing more to gain


class _Basis(NamedTuple):
    block: Array  # the next vectors to multiply
    rows: Array  # one vector a row
    projected: Array  # the lower triangle of the operator in that basis
    remainder: Array  # the part of the newest block's image that lies outside it
    broken: Array  # the operator gave NaN or inf


def block_width(k: int) -> int:
    """Give a width of at least k, so that every copy of a repeated eigenvalue is found."""
    return k + max(6, k // 8)


def _norms(columns: Array) -> Array:
    return namespace(columns).sqrt(backend.column_products(columns, columns))


def orthonormal(columns: Array) -> Array:
    return namespace(columns).linalg.qr(columns)[0]


def _next_block(remainder: Array, image: Array, basis: Array, noise: Callable[[], Array]) -> Array:
    """Find orthonormal vectors outside the basis that span `remainder`.

    Noise at rounding level supplies new directions once the basis holds an invariant subspace.
    """
    xp = namespace(image)
    eps = epsilon(image)
    if is_numpy(image):  # Usually one round will do, and here it is free to see that.
        block = orthonormal(remainder)
        overlap = basis @ block
        if backend.known_true(xp.abs(overlap) < eps**0.5 / 64):
            return block - transpose(basis) @ overlap
    block = remainder / safe_divisor(_norms(image)[..., None, :])
    block = block + noise() * (4 * eps / image.shape[-2] ** 0.5)
    for _ in range(2):
        block = orthonormal(block - transpose(basis) @ (basis @ block))
    return block


def _project(lower: Array, filled: Any, k: int, goal: Goal) -> tuple[Array, Spectrum]:
    """Give the projected operator and its spectrum. Unfilled rows sink to the bottom of it."""
    xp = namespace(lower)
    size = lower.shape[-1]
    matrix = xp.tril(lower) + transpose(xp.tril(lower, k=-1))
    norm = safe_divisor(xp.max(_norms(matrix), axis=-1, keepdims=True))[..., None]
    unfilled = backend.eye(size, lower) * cast(backend.arange(size, lower) >= filled, lower.dtype)
    if goal is Goal.AXES:  # No eigenvalue is negative, so those rows need not sink far.
        values, vectors, _ = widened_spectrum(matrix - unfilled * norm)
    else:
        values, vectors, _ = symmetric_spectrum(matrix - unfilled * norm * (2 * size**0.5))
    floor = formula_rounding(lower) * xp.maximum(values[..., :1], norm[..., 0])
    spectrum = Spectrum(values, vectors, floor)
    if goal is not Goal.SVD:
        return matrix, spectrum
    coarse = floor > promised_accuracy(lower) * values[..., k - 1 : k]

    def from_root() -> Spectrum:
        _, singular_values, right = xp.linalg.svd(nearly_diagonal_root(matrix))
        return Spectrum(singular_values**2, transpose(right), floor)

    spectrum = backend.when(coarse, from_root, spectrum)
    # `_judge` accepts a null vector that errs by this much. Its value is usually far smaller, but
    # not where columns have few values, whose products round the same way again and again.
    null_error = 128 * epsilon(lower)
    return matrix, spectrum._replace(noise_floor=null_error**2 * spectrum.values[..., :1])


def _judge(matrix: Array, spectrum: Spectrum, residuals: Array, operator: Products) -> Ritz:
    """Tell whether the leading Ritz values, which err by at most their residuals, will do."""
    xp = namespace(matrix)
    eps = epsilon(matrix)
    k = residuals.shape[-1]
    values = spectrum.values[..., :k]
    accuracy = promised_accuracy(matrix)
    floor = operator.floor(spectrum, k)
    wanted = xp.maximum(operator.tolerance * xp.abs(values), floor)
    if operator.goal is not Goal.SVD:
        converged = xp.all(residuals <= wanted, axis=-1)
        return Ritz(spectrum, converged, converged)
    # Z'(Z q) errs by eps |Z| |Z q|. A small eigenvalue that was put together from large columns
    # is lost in that noise, until a restart multiplies its own vector.
    own_size = own_variances(xp.abs(diagonal(matrix)), spectrum.vectors[..., :k])
    noise = 8 * eps * safe_sqrt(values[..., :1]) * xp.sqrt(own_size)
    clear = noise <= xp.maximum(accuracy / 8 * values, 4 * floor)
    converged = xp.all((residuals <= wanted) & clear, axis=-1)
    enough = xp.where(clear, wanted, xp.maximum(wanted, noise))
    return Ritz(spectrum, converged, xp.all(residuals <= enough, axis=-1))


def _grown(operator: Products, basis: _Basis, step: Any, noise: Array) -> _Basis:
    """Take one step: the block joins the basis, and what is new in its image is the next block."""
    xp = namespace(noise)
    lib = library(noise)
    start = step * basis.block.shape[-1]
    image = operator.multiply(basis.block)
    broken = basis.broken | ~all_finite(image, 2)
    image = zero_unless(~broken, image)
    rows = lib.control.write_rows(basis.rows, transpose(basis.block), start)
    known = rows[..., : lib.control.rows_in_use(rows, start + image.shape[-1]), :]
    overlap = known @ image
    remainder = image - transpose(known) @ overlap
    projected = lib.control.write_rows(basis.projected, transpose(overlap), start)
    block = basis.block
    if block.shape[-1] < rows.shape[-2]:  # Otherwise there is only this step.
        block = _next_block(remainder, image, known, lambda: xp.sin(noise * (step + 7)))
    return _Basis(block, rows, projected, remainder, broken)


def _ritz_pairs(operator: Products, basis: _Basis, steps: Any, k: int, kept: int) -> Ritz:
    """Find the Ritz pairs after so many steps. Their vectors are coordinates in the basis."""
    xp = namespace(basis.block)
    lib = library(basis.block)
    width = basis.block.shape[-1]
    used = lib.control.rows_in_use(basis.rows, steps * width)
    lower = lib.control.after(basis.block, basis.projected[..., :used, :used])
    matrix, (values, vectors, floor) = _project(lower, steps * width, k, operator.goal)
    # Only the newest block's image reaches outside the basis.
    places = backend.arange(width, vectors) + (steps - 1) * width
    newest = xp.take(vectors[..., :k], places, axis=-2)
    residuals = _norms(basis.remainder @ newest) * float(width < operator.size)
    spectrum = Spectrum(values[..., :kept], vectors[..., :kept], floor)
    ritz = _judge(matrix, spectrum, residuals, operator)
    return Ritz(spectrum, ritz.converged & ~basis.broken, ritz.stopped | basis.broken)


def cycle(operator: Products, start: Array, noise: Array, k: int, schedule: Schedule) -> Ritz:
    """Grow a basis from the orthonormal block `start`, until k pairs are found or it is full."""
    width = start.shape[-1]
    first, stride, depth, kept = schedule
    kept = min(operator.size, max(width, kept))
    first = min(first, depth)
    looks = 1 + (depth - first) // stride

    def advance(look: Any, state: tuple[_Basis, Ritz]) -> tuple[_Basis, Ritz]:
        stop = first + look * stride
        done = (look > 0) * (stop - stride)
        basis = library(start).control.repeat(
            lambda step, basis: _grown(operator, basis, done + step, noise), state[0], stop - done
        )
        return basis, _ritz_pairs(operator, basis, stop, k, kept)

    size = (first + (looks - 1) * stride) * width
    rows, projected, vectors = (
        backend.zeros((*operator.batch, size, m), start) for m in (operator.size, size, kept)
    )
    blank = unsolved(vectors)
    state = _Basis(start, rows, projected, start, blank.stopped), blank
    basis, ritz = backend.iterate(
        advance, state, lambda state: state[1].stopped, looks, unread=1, description="Krylov"
    )
    values, vectors, floor = ritz.spectrum
    vectors = orthonormal(transpose(basis.rows[..., : vectors.shape[-2], :]) @ vectors)
    return Ritz(Spectrum(values, vectors, floor), ritz.converged, ritz.converged | basis.broken)


def unsolved(vectors: Array) -> Ritz:
    *batch, _, kept = vectors.shape
    no = backend.zeros((*batch,), vectors, namespace(vectors).bool)
    values, floor = (backend.zeros((*batch, m), vectors) for m in (kept, 1))
    return Ritz(Spectrum(values, vectors, floor), no, no)
