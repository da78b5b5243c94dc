"""Small operations whose values and derivatives stay finite at zero."""

from .._backend import (
    Array,
    detach,
    epsilon,
    is_differentiated,
    is_double,
    is_numpy,
    known_true,
    namespace,
    transpose,
    with_derivative_of,
    zeros,
)


def safe_size(like: Array) -> float:
    """Give the size within which, either way from 1, squares and their errors are normal."""
    return 1e60 if is_double(like) else 1e7


def is_within(size: Array, limit: float) -> Array:
    """Tell whether a size lies between the limit and its reciprocal."""
    return namespace(size).clip(size, 1 / limit, limit) == size


def unit_for(size: Array) -> Array:
    """Give the divisor that brings numbers of this size to a safe one, or 1 if they have one."""
    size = detach(size)
    limit = safe_size(size)
    return safe_divisor(size / namespace(size).clip(size, 1 / limit, limit))


def safe_sqrt(x: Array) -> Array:
    """Take the square root. Where `x` is 0 or below, it and its derivative are 0."""
    xp = namespace(x)
    if not is_differentiated(x):
        return xp.sqrt(xp.maximum(x, 0.0))
    vanishes = x <= 0
    return xp.where(vanishes, 0.0, xp.sqrt(xp.where(vanishes, 1.0, x)))


def safe_divisor(x: Array) -> Array:
    """Give `x` with 1 in place of 0, for use as a divisor."""
    return namespace(x).where(x == 0, 1.0, x)


def divide_where(defined: Array, numerator: Array | float, denominator: Array) -> Array:
    """Give the quotient where it is `defined`, and 0 elsewhere."""
    xp = namespace(denominator)
    return xp.where(defined, numerator / xp.where(defined, denominator, 1.0), 0.0)


def reciprocal(x: Array) -> Array:
    """Give 1 / x where x is positive, and 0 elsewhere."""
    xp = namespace(x)
    return xp.reciprocal(xp.where(x > 0, x, xp.inf))


def at_least(x: Array, least: float) -> Array:
    return namespace(x).maximum(x, least)


def at_most(x: Array, most: float) -> Array:
    return namespace(x).where(x > most, most, x)


def unit_interval(x: Array) -> Array:
    """Put back correlations that rounding took past 1 or -1. Their derivative is left alone."""
    xp = namespace(x)
    if is_numpy(x) and x.size and xp.min(x) >= -1 and xp.max(x) <= 1:
        return x  # This saves a copy.
    return with_derivative_of(xp.clip(detach(x), -1.0, 1.0), x)


def diagonal(matrix: Array) -> Array:
    return namespace(matrix).linalg.diagonal(matrix)


def symmetrised(matrix: Array) -> Array:
    return matrix / 2 + transpose(matrix) / 2


def scaled_both_ways(matrix: Array, factors: Array) -> Array:
    """Give D M D for the diagonal D of `factors`, in an order that cannot overflow on a zero."""
    scaled = matrix * factors[..., :, None]
    if is_differentiated((scaled, factors)):
        return scaled * factors[..., None, :]
    scaled *= factors[..., None, :]  # A fresh p x p array costs more than a pass over it.
    return scaled


def moved_by(coupling: Array, gap: Array) -> Array:
    """Tell how far a coupling moves the eigenvalues of a 2 x 2 diagonal matrix with this gap."""
    return coupling * (2 * coupling / safe_divisor(gap + namespace(gap).hypot(gap, 2 * coupling)))


def zero_unless(usable: Array, matrix: Array) -> Array:
    """Put zeros for the matrices of a batch that a decomposition must not see."""
    return (
        matrix
        if known_true(usable)
        else namespace(matrix).where(usable[..., None, None], matrix, 0.0)
    )


def all_finite(x: Array, axes: int) -> Array:
    """Tell for each batch member whether its last `axes` axes are free of NaN and inf."""
    xp = namespace(x)
    return xp.all(xp.isfinite(x), axis=-1 if axes == 1 else tuple(range(-axes, 0)))


def count_true(mask: Array) -> Array:
    """Count the true entries along the last axis, as int32 on every backend."""
    xp = namespace(mask)
    return xp.sum(xp.astype(mask, xp.int32), axis=-1, dtype=xp.int32)


def tail_sums(x: Array) -> Array:
    """Give as entry i the sum of the entries from i on."""
    xp = namespace(x)
    return xp.flip(xp.cumulative_sum(xp.flip(x, axis=-1), axis=-1), axis=-1)


def _deciding_entries(axes: Array) -> Array:
    """Give numbers (..., 1, k) that have the sign of each column's largest entry.

    Among entries whose magnitudes tie within rounding, the first decides.
    """
    xp = namespace(axes)
    axes = detach(axes)
    tie = max(256 * epsilon(axes), 1e-9)
    if is_numpy(axes):  # Without a tie, which is free to see, no copy of them is needed.
        high = xp.max(axes, axis=-2, keepdims=True)
        low = xp.min(axes, axis=-2, keepdims=True)
        if known_true(xp.abs(high + low) > tie * (high - low)):
            return high + low
    sizes = xp.abs(axes)
    capped = xp.minimum(sizes, xp.max(sizes, axis=-2, keepdims=True) * (1 - tie))
    return xp.take_along_axis(axes, xp.argmax(capped, axis=-2, keepdims=True), axis=-2)


def axis_signs(axes: Array) -> Array:
    """Give +1 or -1, of shape (..., 1, k), to make each column's largest entry positive."""
    return namespace(axes).sign(_deciding_entries(axes))


def signed(axes: Array) -> Array:
    """Turn each axis so that its largest entry is positive."""
    return axes * axis_signs(axes)


def widened(x: Array, columns: int) -> Array:
    """Give the first `columns` entries along the last axis, with zeros for any that it lacks."""
    if x.shape[-1] >= columns:
        return x[..., :columns]
    return namespace(x).concat([x, zeros((*x.shape[:-1], columns - x.shape[-1]), x)], axis=-1)


def for_each(value: Array, axes: int) -> Array:
    """Give more axes to a value that may be a number, or one for each batch member."""
    return value[(..., *[None] * axes)] if getattr(value, "ndim", 0) else value
