"""The eigenpairs of a cross-product G = Z'Z, and whether they have the promised accuracy.

Rounding in the sums turns G into G + E, which moves the eigenvalue of a vector v by v'Ev. An entry
is added up in runs of some hundreds of terms, so |E_ij| <= c eps d_i d_j, where d is the root of
G's diagonal (Higham, Accuracy and Stability of Numerical Algorithms, chapter 3). Terms that vary
round up as often as down, and c is below `_TYPICAL_SUMS`. In a column with few values, the same
term rounds the same way through a whole run, and c comes near `_WORST_SUMS`. Columns that resemble
each other then err alike, so that their errors add up in v'Ev.

G alone cannot tell such columns from others. So there are two tests.

1. By Weyl's inequality no eigenvalue moves by more than |E|, which is at most `_WORST_SUMS` eps
   times the largest row sum of |G|. If the k-th can bear that, there is no more to ask.
2. Otherwise the data is asked. |Z v|^2 is the eigenvalue free of E, but for terms in E^2, and
   its own sum errs only relative to itself. It must agree with each kept eigenvalue. That
   measures the bias. Two bounds cover what it cannot see: unbiased errors between close
   components, and a discarded value that a bias may have pushed below the k-th.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from .. import _backend as backend
from .._backend import Array, cast, epsilon, library, namespace, transpose
from .dense import Spectrum, symmetric_spectrum
from .elementary import (
    count_true,
    diagonal,
    promised_accuracy,
    safe_divisor,
    safe_sqrt,
    symmetrised,
)
from .guard import ALWAYS, Guard

T = TypeVar("T")

# In units of eps. `python -m benchmarks.rounding` measures all three.
_WORST_SUMS = 256  # a quarter of the longest run
_TYPICAL_SUMS = 8
_EIGH = 8  # of the largest eigenvalue


class Product(NamedTuple):
    """A cross-product, with k eigenpairs that are yet to be vouched for."""

    matrix: Array
    spectrum: Spectrum  # of at least k + 1 values, if there are so many
    k: int
    terms: int  # in each of its sums
    solver_error: Array  # (..., 1): what the eigensolver's own rounding may have moved a value by
    cancelled: Array = None  # (..., 1): a size that its sums had, but lost by a subtraction
    solver_eps: float = 0.0  # of the type that `eigh` ran in


def spare_count(k: int) -> int:
    """How many vectors past the k-th are refined too, so that a gap parts those from the rest."""
    return 16 + k // 4


def sum_floor(side: int, like: Array) -> float:
    """The share of a component's own variances that may be only the rounding of the sums."""
    return _WORST_SUMS * max(1.0, float(side**0.5) / 4) * epsilon(like)


def own_variances(matrix: Array, vectors: Array) -> Array:
    """Of the variables that each vector is made of: sum_i v_i^2 G_ii."""
    return (diagonal(matrix)[..., None, :] @ (vectors * vectors))[..., 0, :]


def worst_bias(matrix: Array, vectors: Array) -> Array:
    """The bound on v'Ev if every error pushes the same way."""
    xp = namespace(matrix)
    reach = (safe_sqrt(diagonal(matrix))[..., None, :] @ xp.abs(vectors))[..., 0, :]
    return _WORST_SUMS * epsilon(matrix) * reach**2


def decomposed(matrix: Array, k: int, terms: int, cancelled: Array = None) -> Product:
    """By `eigh`, whose rounding of eps times the largest value would swamp float32's small ones.

    So it runs in float64 where the library has that, and is put right afterwards elsewhere.
    """
    wide = cast(matrix, library(matrix).widest_float(matrix))
    xp = namespace(matrix)
    values, vectors = xp.linalg.eigh(wide)
    values = xp.flip(cast(values, matrix.dtype), axis=-1)
    vectors = xp.flip(cast(vectors, matrix.dtype), axis=-1)
    product = Product(
        matrix, Spectrum(values, vectors, None), k, terms, None, cancelled, epsilon(wide)
    )
    if wide.dtype == xp.float64:
        return product
    product = with_solver_rounding(product)
    is_coarse = product.solver_error > promised_accuracy(matrix) * values[..., k - 1 : k]
    usual = product.spectrum, product.solver_error
    spectrum, error = backend.when(is_coarse, lambda: _rayleigh_ritz(product), usual)
    return product._replace(spectrum=spectrum, solver_error=error)


def with_solver_rounding(product: Product) -> Product:
    """With `eigh`'s floor and error filled in, which the first test does without."""
    if product.solver_error is not None:
        return product
    values = product.spectrum.values
    error = values[..., :1] * (_EIGH * product.solver_eps)
    floor = namespace(values).broadcast_to(
        max(1.0, values.shape[-1] ** 0.5 / _EIGH) * error, values.shape
    )
    return product._replace(
        spectrum=product.spectrum._replace(noise_floor=floor), solver_error=error
    )


def _rayleigh_ritz(product: Product) -> tuple[Spectrum, Array]:
    """The leading pairs found again among the leading vectors B; and a bound on their error.

    M = B'GB is diagonal but for `eigh`'s error e. Another `eigh` of M would err as much, so it is
    given M's square root, whose entries are M_ij / (s_i + s_j) to first order. What is left is
    the coupling to the other vectors, e^2 / gap (Parlett, The Symmetric Eigenvalue Problem, 11.7).
    """
    matrix, (values, vectors, floor), k, _, error, *_ = product
    xp = namespace(matrix)
    side = matrix.shape[-1]
    m = min(side, k + spare_count(k))
    basis = vectors[..., :m]
    small = symmetrised(transpose(basis) @ (matrix @ basis))
    roots = xp.sqrt(safe_divisor(xp.maximum(values[..., :m], error)))
    root = small / (roots[..., :, None] + roots[..., None, :])
    inner = symmetric_spectrum(root + backend.eye(m, root) * roots[..., None] / 2)

    # Near the rounding, the first order is not enough. Those values stay as they were.
    better = xp.where(values[..., :m] > 2 * error, inner.values**2, values[..., :m])
    outside = xp.maximum(values[..., m : m + 1], 0.0) if m < side else 0.0
    gap = xp.maximum(better[..., k - 1 : k] - outside, 0.0)
    is_kept = backend.arange(side, values) < k
    spectrum = Spectrum(
        xp.concat([better, values[..., m:]], axis=-1),
        xp.concat([basis @ inner.vectors, vectors[..., m:]], axis=-1),
        xp.where(is_kept & (values > 2 * floor), inner.noise_floor**2, floor),
    )
    return spectrum, 2 * error * (error / safe_divisor(gap + error))


def with_floors_of_sums(product: Product) -> Spectrum:
    """A kept value that is vouched for is clear of the sums' rounding. The others may not be."""
    matrix, spectrum, k, *_ = product
    if k >= spectrum.values.shape[-1]:
        return spectrum
    own = own_variances(matrix, spectrum.vectors)[..., k:]
    later = spectrum.noise_floor[..., k:] + sum_floor(matrix.shape[-1], matrix) * own
    floor = namespace(own).concat([spectrum.noise_floor[..., :k], later], axis=-1)
    return spectrum._replace(noise_floor=floor)


def _norm(product: Product) -> Array:
    """The largest row sum of |G|, with whatever its sums lost by a subtraction."""
    xp = namespace(product.matrix)
    norm = xp.linalg.matrix_norm(product.matrix, ord=xp.inf)
    return norm if product.cancelled is None else norm + product.cancelled[..., 0]


def is_beyond_doubt(product: Product, norm: Array) -> Array:
    """The first test. A short sum errs by at most half an eps for each of its terms."""
    worst = min(_WORST_SUMS, 2 * _EIGH + product.terms / 2)  # with room for `eigh`'s error
    share = worst * epsilon(norm) / (2 * promised_accuracy(norm))
    return _exceeds(product.spectrum.values[..., product.k - 1], share, norm)


def _has_full_rank(product: Product, norm: Array, rounding: Array) -> Array:
    """Whether even the last value is far above all rounding, so that no column is tiny either."""
    tiny = (10 * epsilon(norm) / promised_accuracy(norm)) ** 2
    share = max(tiny, 2 * sum_floor(product.matrix.shape[-1], norm))
    most_rounding = namespace(norm).max(rounding, axis=-1)
    return _stands_clear(product.spectrum.values[..., -1], most_rounding, share, norm)


def _exceeds(value: Array, share: float, norm: Array) -> Array:
    return value > share * norm


def _stands_clear(value: Array, rounding: Array, share: float, norm: Array) -> Array:
    return _exceeds(value - rounding, share, norm)


def _can_bear(value: Array, own: Array, largest: Array, solver_error: Array) -> Array:
    """Whether unbiased errors in the sums, and the eigensolver's, are within the promise."""
    xp = namespace(value)
    allowed = promised_accuracy(value) * value
    of_largest = 100 * epsilon(value) * safe_sqrt(largest * value)
    is_resolved = solver_error < xp.maximum(allowed, of_largest)
    return is_resolved & (_TYPICAL_SUMS * epsilon(value) * own < allowed)


def _stays_below(value: Array, bias: Array, last_kept: Array, its_bias: Array) -> Array:
    """A discarded value that is no more exposed than the k-th, which is measured, is as good."""
    return value + bias <= (1 + promised_accuracy(value)) * last_kept + 2 * its_bias


def _agrees(measured: Array, value: Array) -> Array:
    return namespace(value).abs(measured - value) <= promised_accuracy(value) * value


def _all_but(is_null: Array | None, holds: Array) -> Array:
    holds = holds if is_null is None else holds | is_null[..., : holds.shape[-1]]
    return namespace(holds).all(holds, axis=-1)


def _is_plausible(product: Product, is_null: Array | None) -> Array:
    """The second test's bounds, which need no data."""
    matrix, (values, vectors, _), k, *_ = product
    own = own_variances(matrix, vectors)[..., :k]
    own = own if product.cancelled is None else own + product.cancelled
    holds = _can_bear(values[..., :k], own, values[..., :1], product.solver_error)
    if k < values.shape[-1]:
        bias = worst_bias(matrix, vectors[..., k - 1 :])
        below = _stays_below(values[..., k:], bias[..., 1:], values[..., k - 1 : k], bias[..., :1])
        holds = namespace(holds).concat([holds, below], axis=-1)
    return _all_but(is_null, holds)


def constant_components(product: Product) -> Array:
    """The last values, one for each column of zeros. They are exactly 0 if the others are clear."""
    values = product.spectrum.values
    varying = count_true(diagonal(product.matrix) > 0)[..., None]
    return backend.arange(values.shape[-1], values, varying.dtype) >= varying


def vouched(
    guard: Guard,
    product: Product,
    finish: Callable[[Spectrum], T],
    measure: Callable[[T], Array],
    careful: Callable[[], T],
    *,
    keeps_nulls: bool = True,
    rounding: Array = None,
) -> T:
    """`finish` of the spectrum if it passes either test, and else what the guard makes of that.

    `measure` gives |Z v|^2 for each kept vector, from the data. Without `keeps_nulls`, a kept
    value of 0 is a failure. Given the variance of each column's own `rounding`, an ordinary matrix
    is also confirmed to have full rank. Its spectrum then needs no floor, and has None.
    """
    norm = _norm(product)
    beyond_doubt = is_beyond_doubt(product, norm)
    is_eager = library(norm).is_eager(norm)
    asks_rank = is_eager and rounding is not None
    full_rank = _has_full_rank(product, norm, rounding) if asks_rank else None
    if full_rank is not None and guard.confirms(beyond_doubt & full_rank):
        return finish(product.spectrum._replace(noise_floor=None))

    # A batch's members are small, so on a device a wait would cost more than the pass it may save.
    may_wait = norm.ndim == 0 or library(norm).on_host
    product = with_solver_rounding(product)
    is_null = None
    if full_rank is not None and ALWAYS.confirms(full_rank):
        spectrum = product.spectrum._replace(noise_floor=None)
    else:
        spectrum = with_floors_of_sums(product)
        if (may_wait or not asks_rank) and guard.confirms(beyond_doubt):
            return finish(spectrum)
        if keeps_nulls:
            is_null = constant_components(product)
            spectrum = spectrum._replace(
                values=namespace(norm).where(is_null, 0.0, spectrum.values)
            )

    plausible = _is_plausible(product, is_null)
    if may_wait and guard.refutes(beyond_doubt | plausible):
        return careful()
    usual = finish(spectrum)

    def agrees() -> Array:
        kept = spectrum.values[..., : product.k]
        return plausible & _all_but(is_null, _agrees(measure(usual), kept))

    measured = agrees() if is_eager else backend.when(~beyond_doubt, agrees, plausible)
    sound = beyond_doubt | measured
    return usual if guard.confirms(sound) else guard.unless(sound, careful, usual)
