"""The smallest constants that make distances Euclidean.

Each correction gives the corrected matrix, its constant in that matrix's units, and whether the
search converged.
"""

from typing import Any

from .. import _backend as backend
from .._backend import Array, detach, namespace
from .._fitting.checks import Checks
from .._linalg.elementary import divide_where, safe_sqrt
from .._linalg.rounding import formula_rounding
from .double_centred import DoubleCentred
from .solvers import Solver

_MOST_CAILLIEZ_STEPS = 40
_USUAL_CAILLIEZ_STEPS = 8


def lingoes(checks: Checks, b: DoubleCentred, solver: Solver) -> tuple[DoubleCentred, Array, Array]:
    """Find Lingoes' constant.

    Adding 2c to the squares adds c to the eigenvalues, so c is minus the lowest.
    """
    lowest = solver.lowest(checks, b)
    c = namespace(b.usable).where(lowest.values < -lowest.known.noise_floor, -lowest.values, 0.0)
    return b._replace(squares=b.squares._replace(lift=2 * c[..., None])), c, lowest.converged


def cailliez(
    checks: Checks, b: DoubleCentred, solver: Solver
) -> tuple[DoubleCentred, Array, Array]:
    """Find the least c for which d + c is Euclidean.

    With P = -J d J / 2, adding c turns B into B + 2c P + c^2 J / 2. For any unit vector v that
    sums to zero, v'Bv + 2c v'Pv + c^2 / 2 may not be negative, so its larger root is a lower
    bound on c. Taking v as the lowest eigenvector at the last bound converges quadratically.
    This avoids the usual unsymmetric eigenproblem of order 2n, which GPUs cannot solve.
    """
    xp = namespace(b.usable)

    def shifted(b: DoubleCentred, c: Array) -> DoubleCentred:
        return b._replace(squares=b.squares._replace(shift=c[..., None]))

    def root(b: DoubleCentred, v: Array) -> Array:
        square, plain = (xp.sum(v * image, axis=-2) for image in (b.times(v), b.plain_times(v)))
        reach = safe_sqrt(4 * plain**2 - 2 * square)
        stable = divide_where(plain > 0, -2 * square, reach + 2 * plain)
        return xp.where(plain > 0, stable, reach - 2 * plain)

    def improve(_: Any, state: tuple[Array, ...]) -> tuple[Array, ...]:
        c, v, settled, converged = state
        lowest = solver.lowest(checks, shifted(fixed, c))
        euclidean = lowest.values >= -lowest.known.noise_floor
        bound = root(fixed, lowest.vectors)
        moves = ~(settled | euclidean)
        settled = ~moves | (bound <= c * (1 + formula_rounding(c))) | ~lowest.converged[..., None]
        v = xp.where(moves[..., None], lowest.vectors, v)
        return xp.where(moves, bound, c), v, settled, converged & lowest.converged

    fixed = detach(b)
    zero = xp.zeros_like(b.squares.unit[..., 0])
    start = (zero, backend.zeros((*b.d.shape[:-1], 1), zero), zero != 0, xp.ones_like(b.usable))
    c, v, settled, converged = backend.iterate(
        improve,
        start,
        lambda state: state[2],
        _MOST_CAILLIEZ_STEPS,
        unread=0 if solver.iterates else _USUAL_CAILLIEZ_STEPS,
    )
    if backend.is_differentiated(b):
        # The root is stationary in v, so v's own derivative matters only to the second order.
        moving = backend.with_derivative_of(c, root(b, v))
        v = solver.lowest(checks, shifted(b, moving)).vectors
        c = xp.where(c > 0, backend.with_derivative_of(c, root(b, v)), 0.0)
        c = backend.library(c).control.after(v, c)
    return shifted(b, c), c, converged & settled[..., 0]
