"""The sets of a table side by side, standardised as Z, so that Z'Z is their correlation matrix."""

from typing import NamedTuple

from .._backend import Array, detach, library, namespace
from .._fitting.checks import Checks
from .._fitting.variables import measured_carefully, require_invertible, stored_rounding
from .._linalg import refinement
from .._linalg.elementary import reciprocal
from .._tables.column_stats import ColumnStats
from .._tables.standardised import Standardised
from .._tables.table import Table
from .ridges import Ridges
from .whitening import Whitening, from_root


class Joint(NamedTuple):
    z: Standardised
    spread: Array  # each column's standard deviation
    rounding: Array  # the variance of what storing each column of Z may have added


def joint_of(checks: Checks, table: Table, stats: ColumnStats, noise: Array = None) -> Joint:
    """`noise` is the standard deviation of rounding that the columns are known to carry."""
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
    return joint_of(checks, table, measured_carefully(checks, table, products=False), noise)


def root_of(z: Standardised) -> Array:
    """R with R'R = Z'Z, which keeps the accuracy of QR. Where Z'Z was not formed, it is Z."""
    if z.gram is None:
        return z.whole()
    root = refinement.accurate_root(z.gram, z.rotated_gram)
    # Householder's steps keep a small row accurate only if the large ones come first
    # (Cox and Higham, 1998).
    xp = namespace(root)
    order = xp.argsort(-xp.max(xp.abs(root), axis=-1, keepdims=True), axis=-2)
    return xp.take_along_axis(root, xp.broadcast_to(order, root.shape), axis=-2)


def whiten_both(
    root: Array, rounding: Array, p: int, ridge: Ridges, tol: float
) -> tuple[tuple[Array, Whitening], tuple[Array, Whitening]]:
    """`from_root` of the first p columns, and then of the others."""
    first = from_root(root[..., :p], rounding[..., :p], ridge[0], tol)
    later = library(root).after(first[0], root[..., p:])
    return first, from_root(later, rounding[..., p:], ridge[1], tol)
