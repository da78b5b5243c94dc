"""The sets of a table side by side, standardised as Z, so that Z'Z is their correlation matrix."""

from typing import NamedTuple

from .._backend import Array, beside, detach, library, namespace, placed
from .._fitting.checks import Checks
from .._fitting.variables import measured, require_invertible
from .._linalg.elementary import reciprocal
from .._linalg.rounding import stored_rounding
from .._linalg.whitening.within_rank import DEFAULT_TOL, Whitening, from_root
from .._tables.column_stats import ColumnStats
from .._tables.standardised import Standardised
from .._tables.table import Table
from .ridges import Ridges


class Joint(NamedTuple):
    z: Standardised
    spread: Array  # each column's standard deviation
    rounding: Array  # the variance of what storing each column of Z may have added


def joint_of(checks: Checks, table: Table, stats: ColumnStats, noise: Array = None) -> Joint:
    """Standardise the sets.

    `noise` is the standard deviation of rounding that the columns are known to carry.
    """
    spread = stats.deviation
    if noise is not None:
        spread = namespace(spread).where(spread > noise, spread, 0.0)
    require_invertible(checks, spread)
    z = table.standardised(stats, reciprocal(spread), checks.ok)
    n = table.shape[-2]
    rounding = stored_rounding(z.mean * z.factors, spread * z.factors, table.epsilons, n)
    if noise is not None:
        rounding = rounding + (noise * detach(z.factors)) ** 2
    return Joint(z, spread, rounding)


def without_products(checks: Checks, table: Table, noise: Array = None) -> Joint:
    return joint_of(checks, table, measured(checks, table, products=False), noise)


def detached(joint: Joint) -> Joint:
    return Joint(joint.z.detached(), *detach(joint[1:]))


def large_rows_first(root: Array) -> Array:
    """Sort a root's rows by falling size.

    Only so do Householder's steps keep a small row accurate (Cox and Higham, 1998).
    """
    if root.shape[-2] < root.shape[-1]:  # These are the rows of wide data.
        return root
    xp = namespace(root)
    order = xp.argsort(-xp.max(xp.abs(root), axis=-1, keepdims=True), axis=-2)
    return xp.take_along_axis(root, xp.broadcast_to(order, root.shape), axis=-2)


def whitening_of_one_set(z: Standardised, rounding: Array) -> Whitening:
    """Whiten all of Z's columns in the careful way, with no ridge and no derivative."""
    return placed(_whitening_from(z.detached().root(), rounding), z.like)


@beside
def _whitening_from(root: Array, rounding: Array) -> Whitening:
    return from_root(large_rows_first(root), rounding, 0.0, DEFAULT_TOL)[1]


def scores_of(z: Standardised, a: Array, b: Array) -> tuple[Array, Array]:
    """Multiply each set's centred rows by its coefficients, (..., p, k) and (..., q, k)."""
    p = a.shape[-2]
    x, y = z.table.each_set()
    return (
        x.project(z.mean[..., :p], z.mean_error[..., :p], a),
        y.project(z.mean[..., p:], z.mean_error[..., p:], b),
    )


def whiten_both(
    root: Array, rounding: Array, p: int, ridge: Ridges, tol: float
) -> tuple[tuple[Array, Whitening], tuple[Array, Whitening]]:
    """Whiten the first p columns of a root, and then the others."""
    first = from_root(root[..., :p], rounding[..., :p], ridge[0], tol)
    later = library(root).control.after(first[0], root[..., p:])
    return first, from_root(later, rounding[..., p:], ridge[1], tol)
