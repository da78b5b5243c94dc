"""Canonical pairs of two sets of variables, from a root of their joint correlation matrix.

With M = (1 - ridge) C + ridge I for each set, a pair (a, b) and its value r solve

    Cxy b = r Mx a,        Cyx a = r My b,        a' Mx a = b' My b = 1.

Working on a root R of C = R'R, and never on C, keeps the accuracy of QR and SVD.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from .. import _backend as backend
from .._backend import Array, cast, detach, epsilon, library, namespace, transpose
from .._linalg.dense import thin_svd
from .._linalg.eigen_derivative import Factors, tangent_times, times
from .._linalg.elementary import all_finite, count_true, diagonal, divide_where, safe_sqrt

DEFAULT_TOL = 2.0**-26


class Joint(NamedTuple):
    """The correlation matrix C of the x variables followed by the y variables."""

    root: Array  # a constant
    factors: Factors | None  # C again, as a differentiable product, if a derivative may be taken
    rounding: Array  # the variance of what storing each column may have added
    resolution: float  # of the root's singular values, relative to the largest
    has_full_rank: bool = False  # True only if C is known to be far from singular

    def times(self, vectors: Array) -> Array:
        value = transpose(self.root) @ (self.root @ detach(vectors))
        if self.factors is None:
            return value
        return backend.with_derivative_of(value, times(self.factors, vectors))


class Blocks(NamedTuple):
    xx_a: Array
    yx_a: Array
    xy_b: Array
    yy_b: Array


def blocks_times(multiply: Callable[[Array], Array], a: Array, b: Array) -> Blocks:
    """The four blocks of a joint matrix, each times the vectors that fit it."""
    xp = namespace(a)
    p, k = a.shape[-2:]
    upper = [a, xp.zeros_like(a)]
    lower = [xp.zeros_like(b), b]
    image = multiply(xp.concat([xp.concat(upper, axis=-1), xp.concat(lower, axis=-1)], axis=-2))
    return Blocks(image[..., :p, :k], image[..., p:, :k], image[..., :p, k:], image[..., p:, k:])


class _Whitening(NamedTuple):
    """One set's M^(-1/2) within its rank, where its root is U S V'."""

    axes: Array  # V, with zero columns past the rank
    inverse_root: Array  # of M's eigenvalues, and zero past the rank
    rank: Array
    whole: Array  # whether `tol` dropped nothing that is clearly more than rounding; None if so


def whiten(joint: Joint, columns: slice, ridge: float, tol: float) -> tuple[Array, _Whitening]:
    """The root of the whitened set, and the whitening."""
    xp = namespace(joint.root)
    if joint.has_full_rank and tol <= DEFAULT_TOL:
        left, values, right = thin_svd(joint.root[..., columns])
        inverse_root = ((1 - ridge) * values**2 + ridge) ** -0.5 if ridge else xp.reciprocal(values)
        rank = backend.full(values.shape[:-1], values.shape[-1], values, xp.int32)
        whitened = left * (values * inverse_root)[..., None, :]  # NaN if the SVD failed
        return whitened, _Whitening(right, inverse_root, rank, None)
    rounding = joint.rounding[..., None, columns]
    # A column that is constant, or varies by no more than its rounding, takes no part.
    varies = (rounding > 0) & (rounding < 1)
    rounding = xp.where(rounding < 1, rounding, 0.0)
    root = xp.where(varies, joint.root[..., columns], 0.0)
    left, singular_values, right = thin_svd(root)
    largest = singular_values[..., :1]
    noise = joint.resolution * largest + xp.sqrt((rounding @ right**2)[..., 0, :])
    kept = singular_values > xp.maximum(noise, tol * largest)
    whole = xp.all(kept | (singular_values <= 20 * noise), axis=-1) | (ridge > 0)
    inverse_root = divide_where(kept, 1.0, safe_sqrt((1 - ridge) * singular_values**2 + ridge))
    axes = right * cast(kept, root.dtype)[..., None, :]
    whitened = left * (singular_values * inverse_root)[..., None, :]
    return whitened, _Whitening(axes, inverse_root, count_true(kept), whole)


def whiten_both(
    joint: Joint, p: int, ridge: tuple[float, float], tol: float
) -> tuple[tuple[Array, _Whitening], tuple[Array, _Whitening]]:
    """`whiten` of the first p columns, and then of the others."""
    first = whiten(joint, slice(0, p), ridge[0], tol)
    joint = joint._replace(root=library(joint.root).after(first[0], joint.root))
    return first, whiten(joint, slice(p, joint.root.shape[-1]), ridge[1], tol)


def _within_rank(whitening: _Whitening, vectors: Array) -> Array:
    """The vector of a zero correlation may have strayed past the rank. QR brings it back."""
    xp = namespace(vectors)
    kept = whitening.inverse_root[..., None] > 0
    # It fills in from the first rows, so those must be the kept ones.
    order = xp.broadcast_to(xp.argsort(cast(~kept, xp.int32), axis=-2, stable=True), vectors.shape)
    q, r = xp.linalg.qr(xp.take_along_axis(xp.where(kept, vectors, 0.0), order, axis=-2))
    q = xp.where(diagonal(r)[..., None, :] < 0, -q, q)
    return xp.take_along_axis(q, xp.argsort(order, axis=-2), axis=-2)


def _within_ranks(
    x: _Whitening, y: _Whitening, values: Array, left: Array, right: Array
) -> tuple[Array, Array, Array]:
    """An SVD's pairs within both sets' ranks, and zero past the smaller."""
    xp = namespace(values)

    def brought_back() -> tuple[Array, Array]:
        first = _within_rank(x, left)
        return first, _within_rank(y, library(right).after(first, right))

    lacks_rank = (x.rank < x.axes.shape[-1]) | (y.rank < y.axes.shape[-1])
    a, b = backend.when(lacks_rank, brought_back, (left, right))
    places = backend.arange(values.shape[-1], values, xp.int32)
    live = cast(places < xp.minimum(x.rank, y.rank)[..., None], values.dtype)
    return values * live, a * live[..., None, :], b * live[..., None, :]


def _coefficients(whitening: _Whitening, vectors: Array) -> Array:
    return whitening.axes @ (vectors * whitening.inverse_root[..., None])


class CanonicalPairs(NamedTuple):
    values: Array  # descending; the correlations, if there is no ridge
    a: Array  # zero past the smaller rank
    b: Array
    x_rank: Array
    y_rank: Array
    converged: Array
    whole: Array  # whether `tol` dropped only rounding; None if that cannot be in doubt

    @property
    def has_full_rank(self) -> bool:
        """Whether the joint matrix is known to, so that no guard for a lost rank is needed."""
        return self.whole is None


def canonical_pairs(joint: Joint, p: int, ridge: tuple[float, float], tol: float) -> CanonicalPairs:
    xp = namespace(joint.root)
    root = joint.root
    (white_x, x), (white_y, y) = whiten_both(joint, p, ridge, tol)
    left, values, right = xp.linalg.svd(transpose(white_x) @ white_y, full_matrices=False)
    right = transpose(right)
    converged = all_finite(values, 1)
    if x.whole is not None:
        values, left, right = _within_ranks(x, y, values, left, right)
    solution = values, _coefficients(x, left), _coefficients(y, right)
    if joint.factors is not None:
        rule = functools.partial(_rule, ridge)
        solution = library(root).attach_derivative(solution, joint.factors, (x, y), rule)
    return CanonicalPairs(
        *solution, x.rank, y.rank, converged, None if x.whole is None else x.whole & y.whole
    )


def _solve_metric(
    whitening: _Whitening, ridge: float, block: Callable[..., Array], factors: Factors, f: Array
) -> Array:
    """M^-1 f, where `block(factors, v)` is this set's C v. Within the rank if M is singular."""
    axes = whitening.axes

    def solve(b: Array) -> Array:
        along = transpose(axes) @ b
        inside = axes @ (along * whitening.inverse_root[..., None] ** 2)
        return inside + (b - axes @ along) / ridge if ridge else inside

    def multiply(factors: Factors, v: Array) -> Array:
        return (1 - ridge) * block(factors, v) + ridge * v

    return library(f).solve_symmetric(multiply, factors, f, solve)


def _rule(
    ridge: tuple[float, float], solution: Any, factors: Factors, tangents: Factors, sets: Any
) -> tuple[Array, Array, Array]:
    """Differentiate the defining equations, for pair i:

        r Mx da - Cxy db + dr Mx a = fx = dCxy b - r dMx a,    and likewise fy.

    Put da = A c + rest and db = B d + rest, and multiply by pair j's a' and b':

        (r_i - r_j)(c + d) = a_j'fx + b_j'fy,        (r_i + r_j)(c - d) = a_j'fx - b_j'fy.

    Where a factor on the left vanishes, the unit variances decide instead. No eigenvectors of
    Cxx or Cyy are differentiated, so ties among their eigenvalues do no harm.
    """
    r, a, b = solution
    xp = namespace(r)
    p = a.shape[-2]
    row = r[..., None, :]
    moved = functools.partial(tangent_times, factors, tangents)
    push = blocks_times(moved, a, b)
    metric_a = (1 - ridge[0]) * push.xx_a
    metric_b = (1 - ridge[1]) * push.yy_b
    fx = push.xy_b - metric_a * row
    fy = push.yx_a - metric_b * row
    alpha = transpose(a) @ fx
    beta = transpose(b) @ fy
    stretch_a = transpose(a) @ metric_a
    stretch_b = transpose(b) @ metric_b
    rounding = 64 * epsilon(r) * xp.where(r[..., :1, None] > 1, r[..., :1, None], 1.0)

    def mixing(sign: int) -> Array:
        gap = row - sign * r[..., :, None]
        apart = xp.abs(gap) > rounding
        tied = -(stretch_a + sign * stretch_b) / 2
        return xp.where(apart, (alpha + sign * beta) / xp.where(apart, gap, 1.0), tied)

    total = mixing(1)
    difference = mixing(-1)
    inverse = divide_where(row > rounding, 1.0, row)

    def x_block(multiply: Callable[[Array], Array], v: Array) -> Array:
        return multiply(xp.concat([v, backend.zeros(b.shape, b)], axis=-2))[..., :p, :]

    def y_block(multiply: Callable[[Array], Array], v: Array) -> Array:
        return multiply(xp.concat([backend.zeros(a.shape, a), v], axis=-2))[..., p:, :]

    def rest(side: int, block: Any, vectors: Array, f: Array, along: Array) -> Array:
        def of_factors(factors: Factors, v: Array) -> Array:
            return block(functools.partial(times, factors), v)

        whitening = sets[side]
        size = vectors.shape[-2]
        solve = functools.partial(_solve_metric, whitening, ridge[side], of_factors, factors)
        outside = (solve(f) - vectors @ along) * inverse
        if ridge[side]:
            return outside
        # Coefficients of a collinear set are the shortest, so they turn with its null space.
        turned = block(moved, solve(vectors))
        turned = turned - whitening.axes @ (transpose(whitening.axes) @ turned)
        return outside + turned * cast(whitening.rank < size, r.dtype)[..., None, None]

    return (
        diagonal(alpha + beta) / 2,
        a @ (total + difference) / 2 + rest(0, x_block, a, fx, alpha),
        b @ (total - difference) / 2 + rest(1, y_block, b, fy, beta),
    )
