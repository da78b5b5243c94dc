"""Correlations of variables with components, where the loadings do not give them well.

`spread` is the square root of the diagonal of Z'Z throughout.
"""

from typing import Any

from .. import _backend as backend
from .._backend import Array, detach, epsilon, namespace
from .elementary import divide_where, promised_accuracy, safe_sqrt, unit_interval


def _from_covariances(covariances: Array, variances: Array, spread: Array) -> Array:
    product = spread[..., None] * safe_sqrt(variances)[..., None, :]
    return unit_interval(divide_where(product > 0, covariances, product))


def about_the_mean(centred: Any, axes: Array, spread: Array) -> Array:
    """For uncentred components, which have means of their own."""
    covariances = centred.gram_times(axes)
    return _from_covariances(covariances, namespace(axes).sum(axes * covariances, axis=-2), spread)


def mended_for_small_variables(
    correlations: Array, axes: Array, variances: Array, spread: Array, z: Any, *, branch: bool
) -> Array:
    """An axis errs by eps in every entry, which swamps the loading of a variable in tiny units.

    Such a variable's covariance with the component, a row of Z'Z times the axis, is accurate.
    `z` is Z'Z itself, or can multiply by it.
    """
    xp = namespace(spread)
    limit = 10 * epsilon(spread) / promised_accuracy(spread)  # the largest spread is about 1
    if backend.surely(spread > limit):
        return correlations
    rough, axes, variances, spread, z = detach((correlations, axes, variances, spread, z))

    def mended() -> Array:
        covariances = z @ axes if backend.is_array(z) else z.gram_times(axes)
        small = spread[..., None] ** 2 < variances[..., None, :]
        return xp.where(small, _from_covariances(covariances, variances, spread), rough)

    value = backend.when((spread > 0) & (spread <= limit), mended, rough) if branch else mended()
    return backend.with_derivative_of(value, correlations)
