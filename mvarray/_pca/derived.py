"""What follows from the eigenpairs of Z'Z."""

from typing import Any

from .. import _backend as backend
from .._backend import Array, detach, epsilon, library, namespace
from .._fitting.variables import Variables
from .._linalg.elementary import (
    at_least,
    count_true,
    diagonal,
    divide_where,
    promised_accuracy,
    safe_divisor,
    safe_sqrt,
    scaled_both_ways,
    unit_interval,
    widened,
)
from .._tables.standardised import Standardised
from .routes import Solution


def components(values: Array, solution: Solution, variables: Variables) -> dict[str, Any]:
    """The fields of a result that need only the eigenpairs, in the data's own units."""
    xp = namespace(values)
    k = values.shape[-1]
    if solution.known.noise_floor is None:  # nothing is near zero, so no guard is needed
        variances = values
        trace = variables.trace
        rank = backend.full(values.shape[:-1], solution.axes.shape[-2], values, xp.int32)
        is_live = backend.full(values.shape, True, values, xp.bool)
    else:
        variances = at_least(values, 0.0)
        trace = safe_divisor(variables.trace)
        is_live = _clear_of_rounding(solution, variables.rounding)
        rank = count_true(is_live) if solution.rank is None else solution.rank
    root_df = 1.0 if variables.root_df is None else variables.root_df
    eigenvalues, deviations, singular_values, proportion = _sizes(
        variances, variables.unit, root_df, trace
    )
    return {
        "eigenvalues": eigenvalues,
        "eigenvectors": solution.axes,
        "singular_values": None if variables.root_df is None else singular_values,
        "loadings": solution.axes * deviations[..., None, :],
        "proportion": proportion,
        "cumulative_proportion": xp.cumulative_sum(proportion, axis=-1),
        "total_variance": _times_squared(variables.trace, variables.unit)[..., 0],
        "mean": variables.mean,
        "scale": variables.scale,
        "n_observations": variables.count,
        "rank": rank,
        "_live": is_live[..., :k],
        "_deviations": deviations,
        "_mean_error": variables.mean_error,
        "_rest": _left_out(solution, proportion, trace),
    }


def _sizes(variances: Array, unit: Any, root_df: Any, trace: Array) -> tuple[Array, ...]:
    """In the data's units: variances, standard deviations and singular values. Then the shares."""
    deviations = safe_sqrt(variances) * unit
    return _times_squared(variances, unit), deviations, deviations * root_df, variances / trace


def _times_squared(x: Array, unit: Any) -> Array:
    """An array's own square could overflow where the product does not."""
    return x * unit**2 if isinstance(unit, float) else x * unit * unit


def _left_out(solution: Solution, proportion: Array, trace: Array) -> Array:
    """The proportions of the first component that was left out, and of all of them."""
    xp = namespace(proportion)
    is_whole = solution.following is None
    later = solution.known.values[..., proportion.shape[-1] :] if is_whole else solution.following
    later = (later if solution.known.noise_floor is None else at_least(later, 0.0)) / detach(trace)
    following = widened(later, 1)
    # A sum, where it is known, is free of cancellation.
    rest = (
        xp.sum(later, axis=-1, keepdims=True)
        if is_whole
        else at_least(1 - xp.sum(proportion, axis=-1, keepdims=True), 0.0)
    )
    if solution.next_variance is not None:
        following = backend.with_derivative_of(following, solution.next_variance / trace)
        rest = backend.with_derivative_of(rest, 1 - xp.sum(proportion, axis=-1, keepdims=True))
    return xp.concat([following, rest], axis=-1)


def _clear_of_rounding(solution: Solution, rounding: Array) -> Array:
    """Which known values exceed the solver's rounding, and that of their own stored columns."""
    xp = namespace(rounding)
    values, vectors, floor = solution.known
    rounding = rounding[..., None, :]
    if vectors.shape[-2] == rounding.shape[-1]:
        return values > floor + (rounding @ vectors[..., : values.shape[-1]] ** 2)[..., 0, :]
    # The discarded axes of wide data are not known, and the kept ones are as large as the data.
    k = solution.axes.shape[-1]
    noise = xp.broadcast_to(xp.mean(rounding, axis=-1), values.shape)
    if not backend.known_true(values[..., :k] > floor[..., :k] + xp.max(rounding, axis=-1)):
        kept = (rounding @ detach(solution.axes) ** 2)[..., 0, :]
        noise = xp.concat([kept, noise[..., k:]], axis=-1)
    return values > floor + noise


def from_axes(values: Array, axes: Array, spread: Array, gram: Array = None) -> Array:
    """Each variable's correlation with each component: its loading over its standard deviation.

    An axis errs by eps in every entry, which swamps the loading of a variable in tiny units. That
    variable's covariance with the component is accurate, so it is used where Z'Z is given.
    """
    return _correlations(
        values, axes, spread, None if gram is None else detach(gram) @ detach(axes)
    )


def _correlations(values: Array, axes: Array, spread: Array, covariances: Array | None) -> Array:
    xp = namespace(axes)
    deviations = safe_sqrt(values)[..., None, :]
    spread = spread[..., None]
    loadings = axes * deviations
    if covariances is not None:
        mended = xp.where(spread < deviations, covariances / deviations, loadings)
        loadings = backend.with_derivative_of(detach(mended), loadings)
    loadings /= xp.where(spread > 0, spread, xp.inf)
    return unit_interval(loadings)


def _of_ordinary_sizes(axes: Array, values: Array, spread: Array) -> Array:
    return unit_interval(axes * namespace(axes).sqrt(values) / spread)


def correlations(values: Array, solution: Solution, spread: Array, z: Standardised) -> Array:
    """Of centred data. Without Z'Z, a variable in tiny units takes a pass."""
    axes = solution.axes
    if solution.known.noise_floor is None:
        return _of_ordinary_sizes(axes, values[..., None, :], spread[..., None])
    is_wide = solution.known.vectors.shape[-2] != axes.shape[-2]  # each entry has its own column
    if is_wide or z.gram is not None:
        return from_axes(values, axes, spread, z.gram)
    return library(axes).branch(
        (spread > 0) & (spread <= 10 * epsilon(axes) / promised_accuracy(axes)),
        lambda: _correlations(values, axes, spread, detach(z).gram_times(detach(axes))),
        lambda: _correlations(values, axes, spread, None),
    )


def uncentred_correlations(axes: Array, spread: Array, centred: Standardised) -> Array:
    """The components of uncentred data have means of their own, so this takes a pass."""
    covariances = centred.gram_times(axes)
    variances = namespace(axes).sum(axes * covariances, axis=-2)
    product = spread[..., None] * safe_sqrt(variances)[..., None, :]
    return unit_interval(divide_where(product > 0, covariances, product))


def as_correlation(gram: Array) -> Array:
    """A cross-product scaled to a unit diagonal; None for None."""
    return (
        None
        if gram is None
        else scaled_both_ways(gram, 1 / safe_divisor(safe_sqrt(diagonal(gram))))
    )
