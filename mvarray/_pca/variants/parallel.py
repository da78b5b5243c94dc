"""Parallel analysis: which components beat those of data with each column shuffled by itself."""

import dataclasses
import math
from collections.abc import Hashable
from typing import Generic, Literal

from ... import _backend as backend
from ..._backend import STATIC, Array, ArrayT, Data, InputT, entry, namespace, replace, transpose
from ..._fitting import permuting, size
from ..._fitting.checks import Checks
from ..._fitting.diagnosis import Given
from ..._fitting.running import run_fit
from ..._gaps import dropping
from ..._gaps.filling import mean_filled
from ..._gaps.rules import as_missing
from ..._input import arrays, options, square, tables
from ..._input.labels import UNLABELLED, Labels
from ..._linalg.elementary import at_least
from ..._linalg.rounding import product_rounding
from ..._results.loadings import Section
from ..._results.report import Grid, dropped_rows_note
from ..._results.result import Along, Layout, MainTable, Result, numbered
from ..._stats import permutations as shuffles
from ..._tables.table import Table
from ..fit import principal_axes
from ..result.counting import leading_true
from ..settings import PCASettings
from ..solvers.choice import plan_for


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ParallelAnalysisResult(Result, Generic[ArrayT]):
    """A PCA's eigenvalues beside those of shuffled data. Every array also has the batch axes.

    Attributes
    ----------
    eigenvalues, thresholds : (min(n - 1, p),)
        The data's, and the 1 - alpha quantiles of the shuffled data's.
    n_components
        How many eigenvalues exceed their thresholds, before the first that does not.
    ok
        False where bad input left NaN.
    """

    eigenvalues: ArrayT
    thresholds: ArrayT
    n_components: ArrayT
    ok: ArrayT
    _alpha: float = dataclasses.field(metadata=STATIC)
    _permutations: int = dataclasses.field(metadata=STATIC)
    _labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)
    _dropped: int = dataclasses.field(default=0, metadata=STATIC)

    def _heading(self) -> str:
        return f"components={self.eigenvalues.shape[-1]}, permutations={self._permutations}"

    def _layout(self) -> Layout:
        components = Along.components("PC", self.eigenvalues.shape[-1])
        return Layout("PC", self._labels, dict.fromkeys(("eigenvalues", "thresholds"), components))

    def _table(self) -> MainTable:
        return self._side_by_side("eigenvalues", "thresholds")

    def _sections(self) -> list[Section]:
        columns = {"eigenvalue": self.eigenvalues, "threshold": self.thresholds}
        return [
            f"Parallel analysis keeps {self.n_components} of {len(self.eigenvalues)} components.",
            Grid("Components", numbered("PC", len(self.eigenvalues)), columns),
            f"A threshold is the {1 - self._alpha:g} quantile over {self._permutations} "
            "permutations of each column by itself.",
            *dropped_rows_note(self._dropped),
        ]


def _quantile(samples: Array, share: float) -> Array:
    """Take a quantile along the second last axis, interpolated as NumPy and R do by default."""
    ordered = namespace(samples).sort(samples, axis=-2)
    place = share * (samples.shape[-2] - 1)
    low = ordered[..., math.floor(place), :]
    high = ordered[..., math.ceil(place), :]
    return low + (high - low) * (place % 1)


def _fit(
    checks: Checks, table: Table, scale: bool, seeds: Array, alpha: float, fills: bool
) -> ParallelAnalysisResult:
    xp = namespace(table.like)
    *batch, n, p = table.shape
    table = mean_filled(table).table if fills else table
    k = min(n - 1, p)
    settings = PCASettings(k, scale=scale, scores=False, solver="eigh")
    # Beside the permutations, a fast solver would save nothing.
    plan = plan_for(table, settings)._replace(fast=[])
    z, variables, solution = principal_axes(checks, table, settings, plan)
    values = solution.values
    rows = backend.library(values).control.after(values, z.rows())
    columns = xp.reshape(transpose(rows), (*batch, p * n))

    def shuffled_eigenvalues(seeds: Array) -> Array:
        orders = shuffles.random_orders(seeds, p, n) + n * backend.arange(p, seeds)[:, None]
        shuffled = shuffles.taken(columns, orders, -1)
        gram = shuffled @ transpose(shuffled) if n >= p else transpose(shuffled) @ shuffled
        return xp.flip(xp.linalg.eigvalsh(gram), axis=-1)[..., :k]

    most = shuffles.batch_size(table.like, 2 * math.prod(table.shape))
    thresholds = _quantile(shuffles.in_batches(shuffled_eigenvalues, (seeds,), most), 1 - alpha)
    values = at_least(values, 0.0)
    thresholds = at_least(thresholds, 0.0)
    unit = variables.unit
    rounding = product_rounding(values) * values[..., :1]
    kept = leading_true(values > thresholds + rounding)
    return ParallelAnalysisResult(
        values * unit * unit, thresholds * unit * unit, kept, checks.ok, alpha, seeds.shape[0]
    )


@entry
def parallel_analysis(
    x: Data[InputT],
    /,
    *,
    scale: bool = False,
    permutations: int = 199,
    alpha: float = 0.05,
    seed: int = 0,
    missing: Literal["raise", "mean", "drop"] = "raise",
    sample_dim: Hashable = None,
    check: bool = True,
    progress: bool = False,
) -> ParallelAnalysisResult[InputT]:
    """Count the principal components that stand above chance.

    Parameters
    ----------
    x : (..., n, p) array, data frame or xarray field
        One observation a row.
    scale : bool
        Standardise the columns. Do so unless they share a unit: shuffling keeps each variance.
    permutations : int
        How many times to shuffle each column by itself.
    alpha : float
        The thresholds are the 1 - alpha quantiles of the shuffled eigenvalues.
    seed : int
        The same seed gives the same shuffles on every backend.
    missing : one of "raise", "mean" or "drop"
        "mean" gives each gap its column's mean, and then shuffles the completed columns. With
        "drop", each row that has a gap is left out. The gaps must be known before any tracing.
    sample_dim : str, optional
        For an xarray field, the dimension of the observations. All others hold the variables.
    check : bool
        Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.
    progress : bool
        Show a bar during long eager work.

    Returns
    -------
    ParallelAnalysisResult
        The `eigenvalues`, their `thresholds`, and `n_components`.

    See Also
    --------
    pca : Principal components of a table.

    References
    ----------
    .. [1] Horn, J. L. (1965). A rationale and test for the number of factors in factor analysis.
       Psychometrika 30.
    .. [2] Buja, A. and Eyuboglu, N. (1992). Remarks on parallel analysis. Multivariate Behavioral
       Research 27.

    Examples
    --------
    >>> import numpy as np
    >>> import mvarray as mv
    >>> rng = np.random.default_rng(0)
    >>> x = 2 * rng.normal(size=(200, 1)) + rng.normal(size=(200, 6))  # One factor, and noise.
    >>> int(mv.parallel_analysis(x, scale=True).n_components)
    1
    """
    gaps = as_missing(missing, "mean", "drop")
    data = arrays.as_matrix(x, "x", sample_dim=sample_dim, gaps=gaps.allows_gaps)
    arrays.require_rows(data, 2)
    if check:
        square.warn_if_not_variables(data)
    table = tables.as_table(data)
    count_given = table.shape[-2]
    if gaps.drops:
        table = dropping.only_complete_rows(table, data, gaps)
    level = options.chance(alpha, "alpha")
    n, p = table.shape[-2:]
    entries = 5 * n * p + size.of_eigh(min(n, p))
    size.require_room(table.like, table.shape, entries, "Parallel analysis", "Use fewer rows.")
    count = permuting.as_count(permutations, min(n, p) // 4, table.like)
    seeds = shuffles.seeds_for(count, options.at_least(seed, "seed", 0), table.like)
    inputs = table, options.flag(scale, "scale"), seeds, level, gaps.fills
    with backend.showing_progress(progress):
        result = run_fit(_fit, *inputs, check=check, given=Given(table, [data], missing=gaps))
    return replace(result, _labels=Labels(library=data.labels.library), _dropped=count_given - n)
