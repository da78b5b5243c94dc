"""Principal coordinates of rows whose metric is Euclidean after a change of each row.

They are the principal component scores of the changed rows, so no n x n matrix is needed.
"""

from .._backend import namespace
from .._distances.matrix import Metric
from .._fitting.checks import Checks, Fault
from .._linalg.elementary import axis_signs, widened
from .._pca import fit as pca
from .._pca.solver import Solver
from .._tables.table import Table
from .result import PCoAResult, Space, embedded


def settings_for(table: Table, k: int, spectrum: bool) -> pca.Settings:
    most = min(table.shape[-2] - 1, table.shape[-1])
    return pca.Settings(most if spectrum else min(k, most))


def fit(
    checks: Checks, table: Table, metric: str, k: int, spectrum: bool, solver: Solver
) -> PCoAResult:
    xp = namespace(table.like)
    n = table.shape[-2]
    table = embedded(checks, table, metric)
    components = pca.fit(checks, table, settings_for(table, k, spectrum), solver)

    checks.warn_of(Fault.FLAT_AXES, widened(components._live, k))
    signs = xp.where(components._live[..., None, :], axis_signs(components.scores), 0.0)
    eigenvalues = components.singular_values**2
    proportion = widened(components.proportion, k)
    cumulative = xp.cumulative_sum(proportion, axis=-1)
    return PCoAResult(
        coordinates=widened(components.scores * signs, k),
        eigenvalues=widened(eigenvalues, k),
        proportion=proportion,
        cumulative_proportion=cumulative,
        additive_constant=xp.zeros_like(components.total_variance),
        spectrum=widened(eigenvalues, n) if spectrum else None,
        goodness_of_fit=xp.stack([cumulative[..., -1]] * 2, axis=-1) if spectrum else None,
        ok=checks.ok,
        solver=solver.name,
        _squares=None,
        _row_means=None,
        _placement=widened(components.eigenvectors * signs, k),
        _space=Space(Metric(metric), mean=components.mean, mean_error=components._mean_error),
    )
