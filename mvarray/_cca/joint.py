"""The joint correlation matrix of a table's sets, as a root that keeps the accuracy of QR."""

from .._backend import Array, detach, epsilon, is_differentiated, namespace
from .._fitting.checks import Checks
from .._fitting.variables import measured, stored_rounding
from .._linalg import dense
from .._linalg.elementary import divide_where
from .._linalg.graded import ROUNDING
from .._tables.standardised import Standardised
from .._tables.table import Table
from .pairs import Joint


def joint_of(
    checks: Checks, table: Table, noise: Array = None, by_rows: bool = False
) -> tuple[Joint, Standardised, Array]:
    """Also the standardised table Z, and the standard deviations. Wide data is its own root.

    `noise` is the standard deviation of rounding that the columns are known to carry.
    """
    n, width = table.shape[-2:]
    stats = measured(checks, table, products=n >= width and not by_rows)
    spread = stats.deviation
    if noise is not None:
        spread = namespace(spread).where(spread > noise, spread, 0.0)
    z = table.standardised(stats, divide_where(spread > 0, 1.0, spread), checks.ok)
    root = (
        z.whole()
        if z.gram is None
        else dense.correlation_root(detach(z.gram), detach(z).rotated_gram)
    )
    rounding = stored_rounding(z.mean, z.factors, spread * z.factors, table.epsilons, n)
    if noise is not None:
        rounding = rounding + (noise * detach(z.factors)) ** 2
    factors = z.gram_factors() if is_differentiated(z) else None
    return Joint(root, factors, rounding, ROUNDING * epsilon(root)), z, spread
