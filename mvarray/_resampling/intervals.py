"""Intervals from the resamples of a statistic, which lie along the last axis.

A leading eigenvalue or correlation is biased upwards, and its resamples are again. So on a scale t
where its spread is about even, its interval is reflected: 2 t(estimate) - t(quantile).
"""

from collections.abc import Callable

from .._backend import Array, arange, cast, compiled, epsilon, namespace
from .._linalg.elementary import at_least, count_true, safe_divisor, safe_sqrt

Reflection = Callable[[Array, Array], Array]
Ends = tuple[Array, Array]


def on_log_scale(estimate: Array, quantile: Array) -> Array:
    xp = namespace(estimate)
    return xp.where(estimate == 0, 0.0, estimate * (estimate / quantile))


def as_share(estimate: Array, quantile: Array) -> Array:
    """Make the interval on the scale of the logit."""
    inside, outside = estimate**2 * (1 - quantile), (1 - estimate) ** 2 * quantile
    inside, outside = at_least(inside, 0.0), at_least(outside, 0.0)
    is_whole = (inside + outside == 0) | (estimate > 1 - 1e-6)
    return namespace(estimate).where(is_whole, estimate, inside / safe_divisor(inside + outside))


def as_correlation(estimate: Array, quantile: Array) -> Array:
    """Make the interval on the scale of -log(1 - r^2), cut at 0."""
    left = on_log_scale(1 - estimate**2, 1 - quantile**2)
    return safe_sqrt(1 - left)


def as_canonical_eigenvalue(estimate: Array, quantile: Array) -> Array:
    """Make the interval on the correlations' scale, which is log(1 + eigenvalue)."""
    xp = namespace(estimate)
    reflected = at_least(on_log_scale(1 + estimate, 1 + quantile) - 1, 0.0)
    return xp.where(estimate == xp.inf, estimate, reflected)


def _quantiles(values: Array, shares: tuple[float, ...]) -> list[Array]:
    """Take quantiles of the values that are not NaN, by linear interpolation."""
    xp = namespace(values)
    is_known = ~xp.isnan(values)
    count = count_true(is_known)[..., None]
    in_order = xp.sort(xp.where(is_known, values, xp.inf), axis=-1, stable=False)
    found = []
    for share in shares:
        place = at_least(cast(count - 1, values.dtype), 0.0) * share
        low, high = (
            xp.take_along_axis(in_order, cast(whole(place), count.dtype), axis=-1)
            for whole in (xp.floor, xp.ceil)
        )
        between = xp.where(high > low, low + (high - low) * (place - xp.floor(place)), low)
        found.append(xp.where(count > 0, between, xp.nan)[..., 0])
    return found


@compiled
def interval(
    estimate: Array, values: Array, level: float, reflected: Reflection | None
) -> tuple[Array, Array]:
    low, high = _quantiles(values, ((1 - level) / 2, (1 + level) / 2))
    return (
        (low, high) if reflected is None else (reflected(estimate, high), reflected(estimate, low))
    )


@compiled
def in_proportion(estimate: Array, share: Array, shares: Ends, power: float) -> Ends:
    """Give the interval of values that are a fixed multiple of their shares, to this power."""
    low, high = (estimate * (end / safe_divisor(share)) ** power for end in shares)
    return low, high


@compiled
def of_sorted_shares(ends: Ends, p: int, are_cumulative: bool) -> Ends:
    """Keep the ends within what sorted shares can be.

    Of p descending shares, the j-th is at most 1 / j, and the first j make at least j / p.
    """
    xp = namespace(ends[0])
    j = arange(ends[0].shape[-1], ends[0], ends[0].dtype) + 1
    least = j / p if are_cumulative else cast(j == 1, j.dtype) / p
    most = xp.ones_like(j) if are_cumulative else 1 / j
    low, high = (xp.minimum(xp.maximum(end, least), most) for end in ends)
    return low, high


@compiled
def standard_deviation(values: Array) -> Array:
    """Give the standard deviation of the values that are not NaN."""
    xp = namespace(values)
    is_known = ~xp.isnan(values)
    count = cast(count_true(is_known), values.dtype)
    mean = xp.sum(xp.where(is_known, values, 0.0), axis=-1) / count
    deviations = xp.where(is_known, values - mean[..., None], 0.0)
    unit = safe_divisor(xp.max(xp.abs(deviations), axis=-1))  # In this unit, no square overflows.
    squares = xp.sum((deviations / unit[..., None]) ** 2, axis=-1)
    return xp.where(count > 1, unit * xp.sqrt(squares / (count - 1)), xp.nan)


@compiled
def relative_bias(estimate: Array, values: Array) -> Array:
    """Give by how many standard errors the resamples' mean exceeds the estimate."""
    xp = namespace(values)
    is_known = ~xp.isnan(values)
    excess = xp.sum(xp.where(is_known, values - estimate[..., None], 0.0), axis=-1)
    error = standard_deviation(values) + 1024 * epsilon(values) * estimate[..., :1]
    return excess / cast(count_true(is_known), values.dtype) / safe_divisor(error)
