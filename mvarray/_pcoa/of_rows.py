"""Principal coordinates of rows whose metric is Euclidean after a change of each row.

They are the principal component scores of the changed rows, so no n x n matrix is needed.
"""

from .._backend import Array, beside, namespace
from .._distances.matrix import Metric
from .._fitting.checks import Checks, Fault
from .._linalg.elementary import axis_signs, widened
from .._pca import fit as pca
from .._pca.settings import PCASettings
from .._tables.table import Table
from .result import PCoAResult, Space, embedded


def settings_for(table: Table, k: int, spectrum: bool) -> PCASettings:
    most = min(table.shape[-2] - 1, table.shape[-1])
    return PCASettings(most if spectrum else min(k, most))


def fit(
    checks: Checks, table: Table, metric: str, k: int, spectrum: bool, settings: PCASettings
) -> PCoAResult:
    xp = namespace(table.home)
    n = table.shape[-2]
    table = embedded(checks, table, metric)
    components = pca.fit(checks, table, settings)

    checks.warn_of(Fault.OF_THE_METHOD, widened(components._live, k))
    coordinates, signs = _with_signs(components.scores, components._live, k)
    eigenvalues = components.singular_values**2
    proportion = widened(components.proportion, k)
    cumulative = xp.cumulative_sum(proportion, axis=-1)
    return PCoAResult(
        coordinates=coordinates,
        eigenvalues=widened(eigenvalues, k),
        proportion=proportion,
        cumulative_proportion=cumulative,
        additive_constant=xp.zeros_like(components.total_variance),
        spectrum=widened(eigenvalues, n) if spectrum else None,
        goodness_of_fit=xp.stack([cumulative[..., -1]] * 2, axis=-1) if spectrum else None,
        ok=checks.ok,
        solver=components.solver,
        _squares=None,
        _row_means=None,
        _placement=_turned(components.eigenvectors, table.small(signs), k),
        _space=Space(Metric(metric), mean=components.mean, mean_error=components._mean_error),
    )


@beside
def _with_signs(scores: Array, live: Array, k: int) -> tuple[Array, Array]:
    """Give the k coordinates, and the signs (..., 1, k) that they got. A null component gets 0."""
    signs = namespace(scores).where(live[..., None, :], axis_signs(scores), 0.0)
    return widened(scores * signs, k), signs


@beside
def _turned(axes: Array, signs: Array, k: int) -> Array:
    return widened(axes * signs, k)
