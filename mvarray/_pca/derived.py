"""What follows from the eigenpairs of Z'Z."""

from typing import Any

from .. import _backend as backend
from .._backend import Array, beside, compiled, detach, library, namespace
from .._fitting.variables import Variables
from .._linalg.elementary import (
    at_least,
    diagonal,
    divide_where,
    safe_divisor,
    safe_sqrt,
    scaled_both_ways,
    unit_interval,
    widened,
)
from .._linalg.rounding import svd_reach
from .._solving.solvers import formed_times
from .._tables.standardised import Standardised
from .solvers.solution import Solution


def components(solution: Solution, variables: Variables) -> dict[str, Any]:
    """Give the fields of a result that need only the eigenpairs, in the data's own units."""
    xp = namespace(solution.values)
    unit = variables.unit
    variances = at_least(solution.values, 0.0)
    deviations = safe_sqrt(variances) * unit
    trace = safe_divisor(variables.trace)
    proportion = variances / trace
    return {
        "eigenvalues": variances * unit * unit,  # The unit's own square could overflow.
        "eigenvectors": solution.axes,
        "singular_values": None if variables.root_df is None else deviations * variables.root_df,
        "loadings": _stretched(solution.axes, deviations),
        "proportion": proportion,
        "cumulative_proportion": xp.cumulative_sum(proportion, axis=-1),
        "total_variance": (variables.trace * unit * unit)[..., 0],
        "mean": variables.mean,
        "scale": variables.scale,
        "n_observations": variables.count,
        "rank": solution.rank,
        "_live": solution.live,
        "_deviations": deviations,
        "_mean_error": variables.mean_error,
        "_rest": _left_out(solution, proportion, trace),
    }


@beside
def _stretched(axes: Array, lengths: Array) -> Array:
    return axes * lengths[..., None, :]


@beside
def over(axes: Array, divisors: Array) -> Array:
    """Fit the axes (..., p, k) to columns that have not yet been divided by their divisors."""
    return axes / divisors[..., None]


def _left_out(solution: Solution, proportion: Array, trace: Array) -> Array:
    """Give the proportions of the first component that was left out, and of all of them."""
    xp = namespace(proportion)
    later = at_least(solution.found.values[..., proportion.shape[-1] :], 0.0) / detach(trace)
    first = widened(later, 1)
    # A sum, where it is known, is free of cancellation.
    rest = (
        xp.sum(later, axis=-1, keepdims=True)
        if solution.is_complete
        else at_least(1 - xp.sum(proportion, axis=-1, keepdims=True), 0.0)
    )
    if solution.next_variance is not None:
        first = backend.with_derivative_of(first, solution.next_variance / trace)
        rest = backend.with_derivative_of(rest, 1 - xp.sum(proportion, axis=-1, keepdims=True))
    return xp.concat([first, rest], axis=-1)


def from_axes(values: Array, axes: Array, spread: Array, gram: Array) -> Array:
    """Correlate each variable with each component, as its loading over its standard deviation.

    An axis errs by eps in every entry, which swamps the loading of a variable in tiny units. That
    variable's covariance with the component is accurate, so it is used where Z'Z is given.
    """
    return _correlations(axes, values, spread, detach(gram) @ detach(axes))


@beside
def _correlations(axes: Array, values: Array, spread: Array, covariances: Array | None) -> Array:
    xp = namespace(axes)
    deviations = safe_sqrt(values)[..., None, :]
    spread = spread[..., None]
    loadings = axes * deviations
    if covariances is not None:
        mended = xp.where(spread < deviations, covariances / deviations, loadings)
        loadings = backend.with_derivative_of(detach(mended), loadings)
    loadings /= xp.where(spread > 0, spread, xp.inf)
    return unit_interval(loadings)


def correlations(solution: Solution, spread: Array, z: Standardised) -> Array:
    """Give each variable's correlation (..., p, k) with each component of centred data.

    Without Z'Z, a variable in tiny units takes a pass.
    """
    values, axes = solution.values, solution.axes
    is_wide = solution.found.vectors.shape[-2] != axes.shape[-2]  # Each entry has its own column.
    is_tiny = (spread > 0) & (spread <= 10 * svd_reach(axes))
    if is_wide or backend.known_true(~is_tiny):
        return _correlations(axes, values, spread, None)
    fixed = z.detached()
    if z.has_gram:
        return _correlations(axes, values, spread, formed_times(fixed, detach(axes)))
    return library(axes).control.branch(
        is_tiny,
        lambda: _correlations(axes, values, spread, fixed.gram_times(detach(axes))),
        lambda: _correlations(axes, values, spread, None),
    )


def uncentred_correlations(axes: Array, spread: Array, centred: Standardised) -> Array:
    """Correlate the variables with uncentred components. That takes a pass, for their means."""
    covariances = centred.gram_times(axes)
    return from_covariances(covariances, axes, spread)


@beside
def from_covariances(covariances: Array, axes: Array, spread: Array) -> Array:
    """Give the correlations, from each variable's covariances (..., p, k) with the scores."""
    variances = namespace(axes).sum(axes * covariances, axis=-2)
    product = spread[..., None] * safe_sqrt(variances)[..., None, :]
    return unit_interval(divide_where(product > 0, covariances, product))


@compiled
def as_correlation(gram: Array) -> Array:
    """Scale a cross-product to a unit diagonal."""
    return scaled_both_ways(gram, 1 / safe_divisor(safe_sqrt(diagonal(gram))))
