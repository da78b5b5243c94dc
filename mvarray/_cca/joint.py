"""The joint correlation matrix of a table's sets, as a root that keeps the accuracy of QR."""

from .._backend import Array, detach, epsilon, is_differentiated, namespace
from .._fitting.checks import Checks
from .._fitting.variables import measured, require_invertible, stored_rounding
from .._linalg import cross_product, refinement
from .._linalg.elementary import diagonal, reciprocal, safe_sqrt
from .._linalg.graded import ROUNDING
from .._tables.standardised import Standardised
from .._tables.table import Table
from .canonical import Joint


def _root_of_gram(checks: Checks, z: Standardised, rounding: Array) -> tuple[Array, Array | None]:
    """R with R'R = Z'Z, and the rounding that its rank must be judged by, if that is in doubt."""
    product = cross_product.decomposed(z.gram, z.shape[-1], z.shape[-2])
    vectors = product.spectrum.vectors

    def second_pass() -> Array:
        root = refinement.accurate_root(safe_sqrt(diagonal(z.gram)), vectors, z.rotated_gram)
        # Householder's steps keep a small row accurate only if the large ones come first
        # (Cox and Higham, 1998).
        xp = namespace(root)
        order = xp.argsort(-xp.max(xp.abs(root), axis=-1, keepdims=True), axis=-2)
        return xp.take_along_axis(root, xp.broadcast_to(order, root.shape), axis=-2)

    return cross_product.vouched(
        checks,
        product,
        finish=lambda spectrum: (spectrum.root, None if spectrum.noise_floor is None else rounding),
        measure=lambda _: z.variances_along(vectors),
        careful=lambda: (second_pass(), rounding),
        rounding=rounding,
    )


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
    require_invertible(checks, spread)
    z = table.standardised(stats, reciprocal(spread), checks.ok)
    rounding = stored_rounding(z.mean * z.factors, spread * z.factors, table.epsilons, n)
    if noise is not None:
        rounding = rounding + (noise * detach(z.factors)) ** 2
    root, doubt = (
        (z.whole(), rounding) if z.gram is None else _root_of_gram(checks, detach(z), rounding)
    )
    factors = z.gram_factors() if is_differentiated(z) else None
    return Joint(root, factors, rounding, ROUNDING * epsilon(root), doubt is None), z, spread
