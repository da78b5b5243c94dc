"""The varimax and promax rotations of a matrix of loadings, and varimax's derivative."""

from typing import Any, NamedTuple

import numpy as np

from .. import _backend as backend
from .._backend import Array, Sight, detach, epsilon, library, namespace, sight, transpose
from .._linalg.conjugate_gradients import conjugate_gradients
from .._linalg.elementary import at_least, at_most, diagonal, safe_divisor

_MOST_STEPS = 50_000
_PLAIN_STEPS = 300.0  # These settle which maximum is being climbed, and nearly always reach it.


class _Search(NamedTuple):
    rotation: Array
    last: Array
    run: Array  # the number of steps since the last restart
    done: Array


def _mean(x: Array, p: Array) -> Array:
    """Average over the p variables that take part. The rows of any others are zero."""
    return namespace(x).sum(x, axis=-2, keepdims=True) / p


def _ascent(loadings: Array, p: Array) -> Array:
    """Give the gradient of the varimax criterion, but for a constant factor."""
    squares = loadings * loadings
    return loadings * (squares - _mean(squares, p))


def near_identity(a: Array) -> Array:
    """Give a start just off the identity, which for symmetric loadings can be a saddle or worse."""
    *batch, _, k = a.shape
    nudge = np.triu(np.random.default_rng(0).uniform(0.5, 1, (k, k)), 1) * (0.01 / k)
    cayley = np.linalg.solve(np.eye(k) + nudge - nudge.T, np.eye(k) - nudge + nudge.T)
    return namespace(a).broadcast_to(backend.constant(cayley, a), (*batch, k, k))


def varimax(a: Array, p: Array) -> tuple[Array, Array]:
    """Step to the orthogonal matrix nearest the gradient until the rotation stands still."""
    xp = namespace(a)
    fixed = detach(a)
    *batch, _, k = a.shape
    rounding = 32 * epsilon(a)
    size = xp.sum(xp.sum(fixed * fixed, axis=-1) ** 2, axis=-1)[..., None, None]

    identity = backend.eye(k, a)

    def advance(_: Any, state: _Search) -> _Search:
        rotation, last, run, done = state
        # On a nearly flat criterion, Nesterov's momentum takes the square root of the steps.
        gathered = at_least(run - _PLAIN_STEPS, 0.0)
        ahead = rotation + gathered / (gathered + 3) * (rotation - last)
        # This makes it orthogonal again.
        ahead = ahead @ (3 * identity - transpose(ahead) @ ahead) / 2
        slope = transpose(fixed) @ _ascent(fixed @ ahead, p)
        # A pull toward the present rotation stops it swinging about a simple structure for ever.
        pull = xp.sum(ahead * slope, axis=(-2, -1), keepdims=True) / (2 * k)
        left, _, right = xp.linalg.svd(slope + (pull + rounding * safe_divisor(size)) * ahead)
        moved = left @ right
        turn = transpose(ahead) @ slope
        # The SVD's own rounding, which grows with k, may be all that keeps it moving.
        noise = rounding * size * xp.where(gathered > 0, max(1 / k, 0.25), xp.ones_like(size) / k)
        still = xp.all(xp.abs(turn - transpose(turn)) <= noise, axis=(-2, -1))
        moved = xp.where(still[..., None, None], ahead, moved)
        # It starts afresh once it has overshot (O'Donoghue and Candes, 2015).
        overshot = xp.sum((moved - ahead) * (moved - rotation), axis=(-2, -1), keepdims=True) < 0
        run = xp.where(overshot, at_most(run, _PLAIN_STEPS), run + 1)
        return _Search(
            xp.where(done[..., None, None], rotation, moved), rotation, run, done | still
        )

    start = near_identity(a)
    not_done = backend.zeros((*batch,), a, xp.bool)
    steps = _MOST_STEPS if sight(a) > Sight.NEVER else 200
    search = _Search(start, start, xp.zeros_like(size), not_done)
    rotation, _, _, done = backend.iterate(advance, search, lambda state: state.done, steps)
    if backend.is_differentiated(a):
        rotation = library(a).derivatives.attach_derivative(rotation, a, p, _varimax_rule)
    return rotation, done


def _imbalance(loadings: Array, change: Array, p: Array) -> Array:
    """Differentiate along `change` the skew part of L'G(L), which is zero at a maximum."""
    squares = loadings * loadings
    d_ascent = change * (3 * squares - _mean(squares, p))
    d_ascent = d_ascent - 2 * loadings * _mean(loadings * change, p)
    moved = transpose(change) @ _ascent(loadings, p) + transpose(loadings) @ d_ascent
    return moved - transpose(moved)


def _varimax_rule(rotation: Array, a: Array, d_a: Array, p: Array) -> Array:
    """Give dR = R W, for the skew W that keeps the imbalance zero.

    At a maximum, its system is definite.
    """
    xp = namespace(a)
    *batch, k, _ = rotation.shape

    def curvature(loadings: Array, flat: Array) -> Array:
        w = xp.reshape(flat, (*batch, k, k))
        skew = (w - transpose(w)) / 2
        return xp.reshape(w - skew - _imbalance(loadings, loadings @ skew, p), flat.shape)

    loadings = a @ rotation
    fixed = detach(loadings)
    push = xp.reshape(_imbalance(loadings, d_a @ rotation, p), (*batch, k * k, 1))
    turn = library(a).derivatives.solve_symmetric(
        curvature,
        loadings,
        push,
        lambda b: conjugate_gradients(lambda w: curvature(fixed, w), b),
        iterative=True,
    )
    return rotation @ xp.reshape(turn, (*batch, k, k))


def independent(loadings: Array) -> tuple[Array, Array]:
    """Say whether the columns are independent, as an oblique rotation needs them to be.

    Where they are not, the loadings come back as the first axes, which do no harm.
    """
    xp = namespace(loadings)
    p, k = loadings.shape[-2:]
    sizes = xp.linalg.svdvals(detach(loadings))
    holds = (sizes[..., -1] > epsilon(loadings) ** 0.5 * sizes[..., 0]) & (p >= k)
    return xp.where(
        holds[..., None, None], loadings, backend.constant(np.eye(p, k), loadings)
    ), holds


def promax(loadings: Array, power: float) -> Array:
    """Find Hendrickson and White's transformation, scaled to give components of variance 1."""
    xp = namespace(loadings)
    p, k = loadings.shape[-2:]
    if p < k:
        return backend.eye(k, loadings)
    relative = loadings / detach(xp.max(xp.abs(loadings), axis=-2, keepdims=True))
    target = relative * safe_divisor(xp.abs(relative)) ** (power - 1)
    # Least squares in a fixed orthonormal basis, since JAX differentiates QR at low precision.
    to_basis = xp.linalg.inv(xp.linalg.qr(detach(loadings))[1])
    basis = loadings @ to_basis
    fit = to_basis @ xp.linalg.solve(transpose(basis) @ basis, transpose(basis) @ target)
    inverse = xp.linalg.inv(fit)
    return fit * xp.sqrt(diagonal(inverse @ transpose(inverse)))[..., None, :]
