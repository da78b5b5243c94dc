"""Upper tails of the chi-square and F distributions, and their inverses, with no special function.

In t = log(statistic / its mode) both densities are log-concave, so each falls away steadily on
either side of t = 0. One fixed double-exponential rule integrates from any point outward. The
tail is that integral over the same rule's integral of the whole, so no normalising constant is
needed, and large degrees of freedom lose nothing to cancellation.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._backend import (
    Array,
    cast,
    constant,
    detach,
    epsilon,
    is_differentiated,
    is_double,
    library,
    namespace,
    with_derivative_of,
)
from .._linalg.elementary import at_least, at_most

_GRID = np.linspace(-3.4, 4.6, 129)
_NODES = np.exp(_GRID - np.exp(-_GRID))
_WEIGHTS = _NODES * (1 + np.exp(-_GRID))  # The step cancels in the ratio.


def exp_excess(t: Array) -> Array:
    """Give exp(t) - 1 - t, accurate near 0, and capped far short of overflow."""
    xp = namespace(t)
    near = xp.abs(t) < 0.25
    small = xp.where(near, t, 0.0)
    series = xp.zeros_like(t)
    for power in range(13, 1, -1):
        series = series * small + 1 / math.factorial(power)
    t = at_most(t, 600.0 if is_double(t) else 68.0)
    return xp.where(near, series * small * small, xp.expm1(t) - t)


def _upper_tail(
    start: Array, drop: Callable[[Array], Array], steepness: Callable[[Array], Array]
) -> Array:
    """Give the share beyond `start` of a density exp(-drop(t)), which decays at `steepness(t)`."""
    xp = namespace(start)
    nodes = constant(_NODES, start)
    weights = constant(_WEIGHTS, start)

    def outward(origin: Array, direction: Array | float) -> Array:
        length = detach(1 / steepness(origin))
        density = xp.exp(-drop(origin + direction * length * nodes))
        return xp.sum(density * weights * length, axis=-1)

    above = start >= 0
    mode = xp.zeros_like(start)[..., None]
    direction = 2 * cast(above, start.dtype)[..., None] - 1
    share = outward(start[..., None], direction) / (outward(mode, 1.0) + outward(mode, -1.0))
    return xp.where(above, share, 1 - share)


def _with_limits(statistic: Array, valid: Array, tail: Callable[[Array], Array]) -> Array:
    """Apply `tail` to the statistics between 0 and infinity, and give the limits for the others."""
    xp = namespace(statistic)
    inside = (statistic > 0) & (statistic < xp.inf) & valid
    limit = cast(statistic <= 0, statistic.dtype)
    share = xp.where(inside, tail(xp.where(inside, statistic, 1.0)), limit)
    return xp.where(valid & ~xp.isnan(statistic), share, xp.nan)


def chi_square_tail(statistic: Array, df: Array) -> Array:
    """Give the chance that a chi-square exceeds the statistic.

    It is NaN unless `df` is positive.
    """
    xp = namespace(statistic)
    statistic, df = xp.broadcast_arrays(statistic, df)
    valid = df > 0
    df = xp.where(valid, df, 1.0)
    a = df[..., None] / 2

    def steepness(t: Array) -> Array:
        t = at_most(t, 30.0)
        return a * xp.abs(xp.expm1(t)) + xp.sqrt(a * xp.exp(t))

    def tail(x: Array) -> Array:
        # With large df the quotient's rounding would be a large step along the density.
        close = xp.log1p(at_least((x - df) / df, -0.5))
        start = xp.where(x > df / 2, close, xp.log(x) - xp.log(df))
        return _upper_tail(start, lambda t: a * exp_excess(t), steepness)

    return _with_limits(statistic, valid, tail)


def f_tail(statistic: Array, df1: Array, df2: Array) -> Array:
    """Give the chance that an F exceeds the statistic. It is NaN unless both df are positive."""
    xp = namespace(statistic)
    statistic, df1, df2 = xp.broadcast_arrays(statistic, df1, df2)
    valid = (df1 > 0) & (df2 > 0)
    a, b = (xp.where(valid, df, 1.0)[..., None] / 2 for df in (df1, df2))
    u = a / (a + b)
    v = b / (a + b)

    def drop(t: Array) -> Array:
        # (a + b) log(v + u e^t) - a t, as a sum of terms that cannot cancel.
        near = xp.log1p(v * exp_excess(-u * t) + u * exp_excess(v * t))
        far = xp.logaddexp(xp.log(v) - u * t, xp.log(u) + v * t)
        return (a + b) * xp.where(xp.maximum(-u * t, v * t) < 50, near, far)

    def steepness(t: Array) -> Array:
        t = at_most(t, 30.0)
        mixture = v + u * xp.exp(t)
        return (a * v * xp.abs(xp.expm1(t)) + xp.sqrt(a * v * xp.exp(t))) / mixture

    return _with_limits(statistic, valid, lambda x: _upper_tail(xp.log(x), drop, steepness))


def _upper_point(tail: Callable[[Array, Array], Array], alpha: float, df: Array) -> Array:
    """Find the x with `tail(x, df)` = alpha, by bisecting its logarithm."""
    xp = namespace(df)
    fixed = detach(df)

    def halved(_: Any, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = xp.sqrt(ends[0]) * xp.sqrt(ends[1])
        is_low = tail(middle, fixed) > alpha
        return xp.where(is_low, middle, ends[0]), xp.where(is_low, ends[1], middle)

    ends = xp.ones_like(fixed) * 1e-30, xp.ones_like(fixed) * 1e30
    x = library(df).control.repeat(halved, ends, 56 if is_double(df) else 30)[1]
    x = xp.where(df > 0, x, xp.nan)
    if not is_differentiated(df):
        return x
    # The tail stays at alpha, so x moves by the tail's own change over the density.
    step = x * epsilon(x) ** (1 / 3) / xp.sqrt(at_least(fixed, 1.0))
    density = (tail(x - step, fixed) - tail(x + step, fixed)) / (2 * step)
    return with_derivative_of(x, tail(x, df) / density)


def chi_square_point(alpha: float, df: Array) -> Array:
    """Give the value that a chi-square exceeds with this chance. The df need not be whole."""
    return _upper_point(chi_square_tail, alpha, df)


def f_point(alpha: float, df1: Array, df2: Array) -> Array:
    """Give the value that an F exceeds with this chance."""
    return _upper_point(lambda x, df: f_tail(x, df1, df), alpha, df2)
