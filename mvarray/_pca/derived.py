"""What follows from the eigenpairs."""

from __future__ import annotations  # nested functions' annotations would slow small calls

from collections.abc import Callable
from typing import Any

from .. import _backend as backend
from .._backend import Array, detach, epsilon, library, namespace, surely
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
    widened,
)
from .._linalg.leading import Eigenpairs
from .._tables.column_stats import ColumnStats
from .._tables.standardised import Standardised


def components(checks: Checks, pairs: Eigenpairs, variables: Variables) -> dict[str, Any]:
    count, root_df, mean, mean_error, scale, unit, _, trace, rounding = variables
    variances = at_least(pairs.values, 0.0)
    deviations = safe_sqrt(variances) * unit
    proportion = variances / nonzero(trace)
    checks.warn_unless(
        trace[..., 0] != 0,
        "Every variable is constant{member}, so the axes are arbitrary and explain nothing.",
    )
    return {
        "eigenvalues": variances * unit * unit,
        "eigenvectors": pairs.vectors,
        "singular_values": None if root_df is None else deviations * root_df,
        "loadings": pairs.vectors * deviations[..., None, :],
        "proportion": proportion,
        "cumulative_proportion": namespace(trace).cumulative_sum(proportion, axis=-1),
        "total_variance": (trace * unit * unit)[..., 0],
        "mean": mean,
        "scale": scale,
        "n_observations": count,
        **_rank(pairs, rounding),
        "ok": checks.ok,
        "_deviations": deviations,
        "_mean_error": mean_error,
        "_rest": _rest(pairs.known.values, pairs.following, proportion, trace),
    }


def scores(
    pairs: Eigenpairs, variables: Variables, z: Standardised, components: dict[str, Any]
) -> Array:
    if pairs.left is not None and z.table.weights is None and not z.table.is_lazy:
        return pairs.left * components["singular_values"][..., None, :]
    return z.project(pairs.vectors / variables.scale[..., None], pairs.values)


def _rest(known: Array, following: Array, proportion: Array, trace: Array) -> Array:
    """The proportions of the first component that was left out, and of all of them."""
    xp = namespace(known)
    k = proportion.shape[-1]
    if following is None:  # a sum, where it is known, is free of cancellation
        left_out = at_least(widened(known, known.shape[-1] + 1)[..., k:], 0.0) / nonzero(trace)
        return xp.stack([left_out[..., 0], xp.sum(left_out, axis=-1)], axis=-1)
    rest = 1 - xp.sum(proportion, axis=-1, keepdims=True)
    return at_least(xp.concat([widened(following, 1) / nonzero(trace), rest], axis=-1), 0.0)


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
    rough = _from_loadings(axes, variances, spread)
    small = spread[..., None] ** 2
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
    axes = pairs.vectors
    variances = pairs.values
    spread = variables.spread
    if z is not None and uncentred is not None:  # the components have means of their own
        covariances = z.table.standardised(uncentred, z.factors, z.usable).gram_times(axes)
        variances = namespace(axes).sum(axes * covariances, axis=-2)
        return _from_covariances(covariances, variances, spread)
    limit = 10 * epsilon(axes) / promised_accuracy(axes)
    is_wide = pairs.known.vectors.shape[-2] != axes.shape[-2]  # each entry came from its own column
    if z is None or is_wide:
        return _from_loadings(axes, variances, spread)
    if z.gram is not None:
        is_direct = library(axes).on_host and pairs.following is None  # or axes err by more
        if is_direct and surely((spread > limit) | (spread == 0)):
            return _from_loadings(axes, variances, spread)
        return _from_either(axes, variances, spread, detach(z.gram) @ detach(axes))
    is_small = (spread > 0) & (spread <= limit)
    if surely(~is_small):
        return _from_loadings(axes, variances, spread)
    return library(axes).branch(
        is_small,
        lambda: _from_either(axes, variances, spread, detach(z).gram_times(detach(axes))),
        lambda: _from_loadings(axes, variances, spread),
    )


def _rank(pairs: Eigenpairs, rounding: Callable[[], Array]) -> dict[str, Array]:
    k = pairs.values.shape[-1]
    if pairs.rank is not None:
        return {"rank": pairs.rank, "_live": pairs.values > 0}
    live = _clear_of_rounding(pairs, rounding())
    return {"rank": count_true(live), "_live": live[..., :k]}


def _clear_of_rounding(pairs: Eigenpairs, rounding: Array) -> Array:
    """Which known values exceed the solver's rounding, and that of their own stored columns."""
    xp = namespace(rounding)
    values, vectors, floor = pairs.known
    k = pairs.values.shape[-1]
    rounding = rounding[..., None, :]
    if vectors.shape[-2] == rounding.shape[-1]:
        return values > floor + (rounding @ vectors[..., : values.shape[-1]] ** 2)[..., 0, :]
    # The discarded axes of wide data are not known.
    noise = xp.mean(rounding, axis=-1) + 0 * values
    if not surely(values[..., :k] > floor[..., :k] + xp.max(rounding, axis=-1)):
        kept = (rounding @ detach(pairs.vectors) ** 2)[..., 0, :]
        noise = xp.concat([kept, noise[..., k:]], axis=-1)
    return values > floor + noise


def as_correlation(gram: Array) -> Array:
    return None if gram is None else scaled_both_ways(gram, 1 / nonzero(safe_sqrt(diagonal(gram))))
