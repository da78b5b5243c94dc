"""What follows from the eigenpairs. The p x k tables wait until they are asked for."""

from __future__ import annotations  # nested functions' annotations would slow small calls

from typing import Any

from .. import _backend as backend
from .._backend import Array, deferred, detach, epsilon, library, namespace, surely
from .._fitting.checks import Checks
from .._fitting.variables import Variables
from .._linalg.elementary import (
    at_least,
    count_true,
    diagonal,
    divide_where,
    nonzero,
    promised_accuracy,
    safe_sqrt,
    scaled_both_ways,
    unit_interval,
)
from .._linalg.leading import Eigenpairs
from .._tables.column_stats import ColumnStats
from .._tables.standardised import Standardised


def components(checks: Checks, pairs: Eigenpairs, variables: Variables) -> dict[str, Any]:
    count, root_df, mean, mean_error, scale, unit, _, trace = variables
    variances = at_least(pairs.values, 0.0)
    deviations, proportion = safe_sqrt(variances) * unit, variances / nonzero(trace)
    checks.warn_unless(
        trace[..., 0] != 0,
        "Every variable is constant{member}, so the axes are arbitrary and explain nothing.",
    )
    return {
        "eigenvalues": variances * unit * unit,
        "eigenvectors": pairs.vectors,
        "singular_values": None if root_df is None else deviations * root_df,
        "loadings": deferred(lambda axes, d: axes * d[..., None, :], pairs.vectors, deviations),
        "proportion": proportion,
        "cumulative_proportion": namespace(trace).cumulative_sum(proportion, axis=-1),
        "total_variance": (trace * unit * unit)[..., 0],
        "mean": mean,
        "scale": scale,
        "n_observations": count,
        "ok": checks.ok,
        "_deviations": deviations,
        "_mean_error": mean_error,
    }


def scores(
    pairs: Eigenpairs, variables: Variables, z: Standardised, components: dict[str, Any]
) -> Array:
    if pairs.left is not None and z.table.weights is None and not z.table.is_lazy:
        return pairs.left * components["singular_values"][..., None, :]
    return z.project(pairs.vectors / variables.scale[..., None], pairs.values)


def _from_loadings(axes: Array, variances: Array, spread: Array) -> Array:
    loadings = axes * safe_sqrt(variances)[..., None, :]
    return unit_interval(loadings * divide_where(spread > 0, 1.0, spread)[..., None])


def _from_covariances(covariances: Array, variances: Array, spread: Array) -> Array:
    product = spread[..., None] * safe_sqrt(variances)[..., None, :]
    return unit_interval(divide_where(product > 0, covariances, product))


def _from_either(axes: Array, variances: Array, spread: Array, covariances: Array) -> Array:
    """An axis errs by eps in every entry, which swamps the loading of a variable in tiny units.

    That variable's covariance with the component is accurate.
    """
    rough, small = _from_loadings(axes, variances, spread), spread[..., None] ** 2
    mended = _from_covariances(*detach((covariances, variances, spread)))
    value = namespace(axes).where(small < variances[..., None, :], mended, rough)
    return backend.with_derivative_of(value, rough)


def correlations(
    pairs: Eigenpairs,
    variables: Variables,
    z: Standardised | None = None,
    uncentred: ColumnStats | None = None,
) -> Array:
    """Of each variable with each component."""
    axes, variances, spread = pairs.vectors, pairs.values, variables.spread
    if z is not None and uncentred is not None:  # the components have means of their own
        covariances = z.table.standardised(uncentred, z.factors, z.usable).gram_times(axes)
        variances = namespace(axes).sum(axes * covariances, axis=-2)
        return _from_covariances(covariances, variances, spread)
    limit = 10 * epsilon(axes) / promised_accuracy(axes)
    if z is None or (library(axes).on_host and surely((spread > limit) | (spread == 0))):
        return deferred(_from_loadings, axes, variances, spread)
    if z.gram is not None:
        return deferred(_from_either, axes, variances, spread, detach(z.gram) @ detach(axes))
    return library(axes).branch(
        (spread > 0) & (spread <= limit),
        lambda: _from_either(axes, variances, spread, detach(z).gram_times(detach(axes))),
        lambda: _from_loadings(axes, variances, spread),
    )


def rank(pairs: Eigenpairs, variables: Variables, z: Standardised | None = None) -> Array:
    """Leaves out the last components if they are only the rounding of the stored data.

    Far from the origin that rounding is coarse, and would hide an exact collinearity.
    """
    values, vectors, floor = pairs.known
    if z is None:
        return count_true(values > floor)
    xp, (n, p) = namespace(values), z.shape[-2:]
    offset = detach(z.mean * z.factors)
    rounding = (offset * (0.4 * (1 + (p / n) ** 0.5) * epsilon(offset))) ** 2
    if library(values).on_host and surely(values[..., -1:] > rounding + floor):
        return backend.full(values.shape[:-1], values.shape[-1], values, xp.int32)
    rounding = xp.where(variables.spread > 0, rounding, 0.0)[..., None, :]
    if vectors.shape[-2] == p:
        noise = (rounding @ vectors[..., : values.shape[-1]] ** 2)[..., 0, :]
    else:  # wide data, whose discarded axes are not known
        kept = (rounding @ detach(pairs.vectors) ** 2)[..., 0, :]
        rest = xp.mean(rounding, axis=-1) + 0 * values[..., kept.shape[-1] :]
        noise = xp.concat([kept, rest], axis=-1)
    places = backend.arange(values.shape[-1], values, xp.int32) + 1
    return xp.max(xp.where(values > floor + noise, places, 0), axis=-1)


def as_correlation(gram: Array) -> Array:
    return None if gram is None else scaled_both_ways(gram, 1 / nonzero(safe_sqrt(diagonal(gram))))
