"""The derivative of the canonical pairs, at the solution."""

import functools
from collections.abc import Callable
from typing import Any

from .. import _backend as backend
from .._backend import Array, cast, library, namespace, transpose
from .._linalg.eigen_derivative import Factors, tangent_times, times
from .._linalg.elementary import diagonal, divide_where, reciprocal
from .._linalg.rounding import product_rounding
from .._linalg.whitening.within_rank import Whitening
from .canonical import Pairs, blocks_times
from .ridges import Ridges, is_given


def with_derivative(pairs: Pairs, factors: Factors, ridge: Ridges) -> Pairs:
    """Make the pairs functions of the ridges, and of the joint correlation matrix's factors."""
    given = tuple(share if is_given(share) else None for share in ridge)
    values, a, b = library(pairs.a).derivatives.attach_derivative(
        (pairs.values, pairs.a, pairs.b), (factors, given), (pairs.x, pairs.y), _rule
    )
    return pairs._replace(values=values, a=a, b=b)


def _solve_metric(
    whitening: Whitening, ridge: Array, block: Callable[..., Array], factors: Factors, f: Array
) -> Array:
    """Give M^-1 f, within the rank if M is singular. `block(factors, v)` is this set's C v."""
    axes = whitening.axes
    inverse = None if ridge is None else reciprocal(library(ridge).derivatives.detach(ridge))

    def solve(b: Array) -> Array:
        inside = whitening.matrix @ (transpose(whitening.matrix) @ b)
        return inside if ridge is None else inside + (b - axes @ (transpose(axes) @ b)) * inverse

    def multiply(parameters: tuple[Factors, Array], v: Array) -> Array:
        factors, ridge = parameters
        return block(factors, v) if ridge is None else (1 - ridge) * block(factors, v) + ridge * v

    return library(f).derivatives.solve_symmetric(multiply, (factors, ridge), f, solve)


def _rule(solution: Any, inputs: Any, steps: Any, sets: Any) -> tuple[Array, Array, Array]:
    """Differentiate the defining equations, for pair i:

        r Mx da - Cxy db + dr Mx a = fx = dCxy b - r dMx a,    and likewise fy.

    Put da = A c + rest and db = B d + rest, and multiply by pair j's a' and b':

        (r_i - r_j)(c + d) = a_j'fx + b_j'fy,        (r_i + r_j)(c - d) = a_j'fx - b_j'fy.

    Where a factor on the left vanishes, the unit variances decide instead. No eigenvectors of
    Cxx or Cyy are differentiated, so ties among their eigenvalues do no harm.
    """
    r, a, b = solution
    factors, ridge = inputs
    tangents, ridge_steps = steps
    xp = namespace(r)
    p = a.shape[-2]
    row = r[..., None, :]
    moved = functools.partial(tangent_times, factors, tangents)
    push = blocks_times(moved, a, b)
    metric_a, metric_b = push.xx_a, push.yy_b
    if any(share is not None for share in ridge):  # dM = (1 - ridge) dC + dridge (I - C)
        still = blocks_times(functools.partial(times, factors), a, b)
        if ridge[0] is not None:
            metric_a = (1 - ridge[0]) * metric_a + ridge_steps[0] * (a - still.xx_a)
        if ridge[1] is not None:
            metric_b = (1 - ridge[1]) * metric_b + ridge_steps[1] * (b - still.yy_b)
    fx = push.xy_b - metric_a * row
    fy = push.yx_a - metric_b * row
    alpha = transpose(a) @ fx
    beta = transpose(b) @ fy
    stretch_a = transpose(a) @ metric_a
    stretch_b = transpose(b) @ metric_b
    rounding = product_rounding(r) * xp.where(r[..., :1, None] > 1, r[..., :1, None], 1.0)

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
        # Coefficients of a collinear set are the shortest, so they turn with its null space.
        turned = block(moved, solve(vectors))
        turned = turned - whitening.axes @ (transpose(whitening.axes) @ turned)
        turns = (whitening.rank < size) & (ridge[side] is None or ridge[side] == 0)
        return outside + turned * cast(turns, r.dtype)[..., None, None]

    return (
        diagonal(alpha + beta) / 2,
        a @ (total + difference) / 2 + rest(0, x_block, a, fx, alpha),
        b @ (total - difference) / 2 + rest(1, y_block, b, fy, beta),
    )
