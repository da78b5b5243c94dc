"""Varimax and promax: rotations that make loadings easier to read."""

import dataclasses
from typing import Any

import numpy as np

from . import _backend as backend
from ._backend import STATIC, Array, compiled, detach, entry, epsilon, namespace, raised, transpose
from ._input import arrays, options, values
from ._input.labels import UNLABELLED, Axis, Labels
from ._linalg.conjugate_gradients import conjugate_gradients
from ._linalg.elementary import (
    all_finite,
    axis_signs,
    diagonal,
    none_of,
    nonzero,
    safe_sqrt,
    zero_unless,
)
from ._report import Grid
from ._result import Result, by_component, names_along, numbered
from ._solver_choice import Outcome

_MOST_STEPS = 20_000


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RotationResult(Result):
    """Rotated loadings. Every array also has the input's batch axes.

    Attributes
    ----------
    loadings : (p, k)
        The given loadings times `rotation`.
    rotation : (k, k)
        Orthogonal for varimax, oblique for promax.
    ok
        False where bad input or a failed solver left NaN.
    """

    loadings: Array
    rotation: Array
    ok: Array
    _labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)

    def _heading(self) -> str:
        p, k = self.loadings.shape[-2:]
        return f"components={k}, variables={p}, dtype={self.loadings.dtype}"

    def _layout(self) -> tuple[str, Labels, dict[str, Axis | None]]:
        return "RC", self._labels, {"loadings": self._labels.rows, "rotation": self._labels.columns}

    def _sections(self) -> list[str | Grid]:
        p, k = self.loadings.shape
        sizes = {"sum of squared loadings": (self.loadings**2).sum(axis=0)}
        variables = names_along(self._labels.rows, p, "x")
        return [
            Grid("Rotated components", numbered("RC", k), sizes),
            by_component("Loadings", variables, self.loadings, "RC"),
        ]


@entry
def varimax(loadings: Array, normalize: bool = True, *, check: bool = True) -> RotationResult:
    """The orthogonal rotation that maximises the variance of the squared loadings (..., p, k).

    With `normalize`, each variable counts equally (Kaiser's normalisation).

    Examples
    --------
    >>> import mvarray as mv
    >>> abs(mv.varimax([[0.8, 0.6], [-0.6, 0.8]]).loadings).round(6)
    array([[1., 0.],
           [0., 1.]])
    """
    return _rotate(loadings, options.flag(normalize, "normalize"), None, check)


@entry
def promax(loadings: Array, power: float = 4, *, check: bool = True) -> RotationResult:
    """Varimax, then the oblique rotation that best fits its loadings raised to `power`."""
    return _rotate(loadings, True, options.number_in(power, "power", 1), check)


def _rotate(loadings: Any, normalize: bool, power: float | None, check: bool) -> RotationResult:
    argument = arrays.as_matrix(loadings, "loadings")
    arrays.require_rows(argument, 1)
    result, faults = _fit(arrays.floating(argument), normalize, power)
    found = raised(faults) if check else set()
    if "values" in found:
        values.refuse_non_finite(argument)
    if "dependent" in found:
        member = values.in_member(values.first_true(faults["dependent"]))
        raise ValueError(
            f"The columns of loadings{member} are linearly dependent, so promax is undefined. "
            "Leave out the null components."
        )
    if "unconverged" in found:
        values.refuse_unconverged(faults["unconverged"], "varimax")
    return dataclasses.replace(result, _labels=argument.labels)


@compiled
def _fit(loadings: Array, normalize: bool, power: float | None) -> Outcome[RotationResult]:
    xp = namespace(loadings)
    faults = {"values": ~all_finite(loadings, 2)}
    clean = zero_unless(~faults["values"], loadings)
    a = clean / nonzero(detach(xp.max(xp.abs(clean), axis=(-2, -1), keepdims=True)))
    lengths = nonzero(safe_sqrt(xp.sum(a * a, axis=-1, keepdims=True)))
    rotation, converged = _varimax(a / lengths if normalize else a)
    if power is not None:
        oblique, faults["dependent"] = _promax(a @ rotation, power)
        rotation = rotation @ oblique
    rotation = rotation * axis_signs(a @ rotation)
    faults["unconverged"] = ~converged
    ok = none_of(faults)
    return values.voided(ok, RotationResult(clean @ rotation, rotation, ok)), faults


def _ascent(loadings: Array) -> Array:
    """The gradient of the varimax criterion, but for a constant factor."""
    squares = loadings * loadings
    return loadings * (squares - namespace(loadings).mean(squares, axis=-2, keepdims=True))


def _varimax(a: Array) -> tuple[Array, Array]:
    """Step to the orthogonal matrix nearest the gradient until the rotation stands still."""
    xp, fixed, (*batch, _, k) = namespace(a), detach(a), a.shape
    rounding = 32 * epsilon(a)
    size = xp.sum(xp.sum(fixed * fixed, axis=-1) ** 2, axis=-1)[..., None, None]

    def advance(_: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rotation, done = state
        slope = transpose(fixed) @ _ascent(fixed @ rotation)
        # A pull toward the present rotation stops it swinging about a simple structure for ever.
        pull = xp.sum(rotation * slope, axis=(-2, -1), keepdims=True) / (2 * k)
        left, _, right = xp.linalg.svd(slope + (pull + rounding * nonzero(size)) * rotation)
        turn = transpose(rotation) @ slope
        still = xp.all(xp.abs(turn - transpose(turn)) <= rounding * size / k, axis=(-2, -1))
        return xp.where((done | still)[..., None, None], rotation, left @ right), done | still

    # Start just off the identity, which for symmetric loadings can be the criterion's minimum.
    nudge = np.triu(np.random.default_rng(0).uniform(0.5, 1, (k, k)), 1) * (0.01 / k)
    cayley = np.linalg.solve(np.eye(k) + nudge - nudge.T, np.eye(k) - nudge + nudge.T)
    start = xp.broadcast_to(backend.constant(cayley, a), (*batch, k, k))
    not_done = backend.zeros((*batch,), a, xp.bool)
    steps = _MOST_STEPS if backend.can_loop(a) else 200
    rotation, done = backend.iterate(advance, (start, not_done), lambda state: state[1], steps)
    if backend.is_differentiated(a):
        rotation = backend.attach_derivative(rotation, a, (), _varimax_rule)
    return rotation, done


def _imbalance(loadings: Array, change: Array) -> Array:
    """The derivative of the skew part of L'G(L), which is zero at a maximum, along `change`."""
    xp, squares = namespace(loadings), loadings * loadings
    d_ascent = change * (3 * squares - xp.mean(squares, axis=-2, keepdims=True))
    d_ascent = d_ascent - 2 * loadings * xp.mean(loadings * change, axis=-2, keepdims=True)
    moved = transpose(change) @ _ascent(loadings) + transpose(loadings) @ d_ascent
    return moved - transpose(moved)


def _varimax_rule(rotation: Array, a: Array, d_a: Array, _: Any) -> Array:
    """dR = R W, for the skew W that keeps the imbalance zero: a definite system at a maximum."""
    xp, (*batch, k, _) = namespace(a), rotation.shape

    def curvature(loadings: Array, flat: Array) -> Array:
        w = xp.reshape(flat, (*batch, k, k))
        skew = (w - transpose(w)) / 2
        return xp.reshape(w - skew - _imbalance(loadings, loadings @ skew), flat.shape)

    loadings = a @ rotation
    fixed = detach(loadings)
    push = xp.reshape(_imbalance(loadings, d_a @ rotation), (*batch, k * k, 1))
    turn = backend.solve_symmetric(
        curvature,
        loadings,
        push,
        lambda b: conjugate_gradients(lambda w: curvature(fixed, w), b),
        iterative=True,
    )
    return rotation @ xp.reshape(turn, (*batch, k, k))


def _promax(loadings: Array, power: float) -> tuple[Array, Array]:
    """Hendrickson and White's transformation, scaled to give components of variance 1."""
    xp, (p, k) = namespace(loadings), loadings.shape[-2:]
    sizes = xp.linalg.svdvals(detach(loadings))
    dependent = (sizes[..., -1] <= epsilon(loadings) ** 0.5 * sizes[..., 0]) | (p < k)
    identity = backend.eye(k, loadings)
    if p < k:
        return identity, dependent
    first_axes = xp.concat([identity, backend.zeros((p - k, k), loadings)], axis=0)
    loadings = xp.where(dependent[..., None, None], first_axes, loadings)
    relative = loadings / detach(xp.max(xp.abs(loadings), axis=-2, keepdims=True))
    target = relative * nonzero(xp.abs(relative)) ** (power - 1)
    # Least squares in a fixed orthonormal basis, since JAX differentiates QR at low precision.
    to_basis = xp.linalg.inv(xp.linalg.qr(detach(loadings))[1])
    basis = loadings @ to_basis
    fit = to_basis @ xp.linalg.solve(transpose(basis) @ basis, transpose(basis) @ target)
    inverse = xp.linalg.inv(fit)
    return fit * xp.sqrt(diagonal(inverse @ transpose(inverse)))[..., None, :], dependent
