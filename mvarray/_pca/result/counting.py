"""Rules for how many components to keep, from all the eigenvalues."""

import math

import numpy as np

from ... import _backend as backend
from ..._backend import Array, cast, epsilon, namespace, small_algebra
from ..._linalg.elementary import count_true, safe_divisor, tail_sums, widened
from ..._linalg.rounding import formula_rounding
from .components import Components
from .significance import log_mean_ratios

_NULL = 1e-15**0.5  # This stands in for a zero deviation, as in scikit-learn.


def leading_true(mask: Array) -> Array:
    """Count the entries before the first false one."""
    xp = namespace(mask)
    return count_true(xp.cumulative_sum(cast(~mask, xp.int32), axis=-1) == 0)


@small_algebra
def broken_stick(proportion: Array, variables: Array) -> Array:
    """Count the shares that beat the mean pieces of a randomly broken stick (Frontier, 1976)."""
    xp = namespace(proportion)
    j = backend.arange(proportion.shape[-1], proportion, proportion.dtype) + 1
    counted = j <= cast(variables, j.dtype)[..., None]
    m = safe_divisor(xp.sum(cast(counted, j.dtype), axis=-1, keepdims=True))
    return leading_true(counted & (proportion > tail_sums(xp.where(counted, 1 / j, 0.0)) / m))


@small_algebra
def most_likely(deviations: Array, n: Array, rank: Array) -> Array:
    """Find the k below p with the most evidence, by Laplace's approximation (Minka, 2000)."""
    xp = namespace(deviations)
    p = deviations.shape[-1]
    singular = (rank < p) & ((n > p) | (rank < p - 1))  # Centring alone takes one from n = p rows.
    deviations = deviations / safe_divisor(deviations[..., :1])
    deviations = xp.where(singular[..., None], 1.0, xp.where(deviations > 0, deviations, _NULL))
    values = deviations**2
    n = n[..., None]
    k = np.arange(1, p)
    noise = tail_sums(values)[..., 1:] / backend.constant(p - k, values)

    def log_gaps(larger: Array, smaller: Array, offset: int) -> Array:
        """Give log(1 - smaller_j / larger_i) where j >= i + offset, and 0 elsewhere."""
        gaps = 1 - smaller[..., None, :] / larger[..., :, None]
        return xp.triu(xp.log(xp.where(gaps > epsilon(gaps), gaps, epsilon(gaps))), k=offset)

    def up_to_k(terms: Array) -> Array:
        return xp.cumulative_sum(terms, axis=-1)[..., : p - 1]

    # The Hessian's determinant has a factor n (l_i - l_j)(1 / m_j - 1 / m_i) for each i < k and
    # j > i, where m_j is l_j for a kept component, and the noise for the rest.
    gaps = log_gaps(values, values, 1)
    logs = xp.log(values)
    j = backend.arange(p, values, values.dtype)
    hessian = up_to_k(xp.sum(gaps, axis=-1) + (p - 1 - j) * (logs + xp.log(n)))
    hessian = hessian + up_to_k(xp.sum(gaps, axis=-2) - j * logs)
    against_noise = xp.sum(log_gaps(values, noise, 0), axis=-2) - j[1:] * xp.log(noise)
    hessian = hessian + (p - j[1:]) * against_noise

    prior = np.cumsum(
        [math.lgamma(h) - h * math.log(math.pi) - math.log(2) for h in (p - k + 1) / 2]
    )
    volume = (p * k - k * (k - 1) / 2) / 2 * math.log(2 * math.pi)
    misfit = widened(log_mean_ratios(deviations)[..., 1:], p - 1)
    evidence = (
        backend.constant(prior + volume, values) - (n * misfit + hessian + j[1:] * xp.log(n)) / 2
    )
    # With no noise at all, the evidence for the rank itself is infinite.
    return xp.where(singular, rank, cast(xp.argmax(evidence, axis=-1), rank.dtype) + 1)


@small_algebra
def needed_for(fit: Components, fraction: float) -> tuple[Array, Array]:
    """Count the components that explain this share, and tell whether the kept ones fall short."""
    xp = namespace(fit.mean)
    k = fit.eigenvalues.shape[-1]
    goal = fraction * (1 - formula_rounding(fit.mean))
    needed = count_true(fit.cumulative_proportion < goal) + 1
    if fit._complete:  # Everything is explained at the rank, whatever rounding says.
        rank = xp.where(fit.rank > k, k, xp.where(fit.rank < 1, 1, fit.rank))
        needed = xp.minimum(needed, rank)
    return xp.where(fit.ok, needed, 0), xp.any(needed > k)
