"""The fields of a principal component analysis. `PCAResult` describes them, and adds methods."""

import dataclasses
from typing import Any, Generic, Self

from ..._backend import STATIC, Array, ArrayT, PublicRecord, replace
from ..._input.labels import UNLABELLED, Labels
from ..._results.result import Result


@dataclasses.dataclass(frozen=True, eq=False)
class Gaps(PublicRecord):
    """The rule by which a fit filled its gaps, and how many it filled."""

    rule: str = dataclasses.field(metadata=STATIC)  # "impute" or "mean"
    share: Array  # of the cells that took part
    means: Array  # of the observed values


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Components(Result, Generic[ArrayT]):
    eigenvalues: ArrayT
    singular_values: ArrayT
    eigenvectors: ArrayT
    loadings: ArrayT
    correlations: ArrayT
    scores: ArrayT
    proportion: ArrayT
    cumulative_proportion: ArrayT
    total_variance: ArrayT
    mean: ArrayT
    scale: ArrayT
    n_observations: ArrayT
    rank: ArrayT
    ok: ArrayT
    solver: str = dataclasses.field(metadata=STATIC)
    _deviations: Array  # of the components; finite even where their squares overflow
    _mean_error: Array
    _correlation: Array  # (p, p), for standard errors, where the solver formed it
    _matrix: str = dataclasses.field(metadata=STATIC)  # "covariance", "correlation", "kendall", ...
    _complete: bool = dataclasses.field(metadata=STATIC)
    _live: Array = None  # which components stand clear of rounding; if None, the first `rank`
    _ranked: Array = None  # the fitted rows, against which a rank PCA ranks new ones
    _stats: Any = None  # only on the way to an estimator
    _labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)
    _centred: bool = dataclasses.field(default=True, metadata=STATIC)
    _rest: Array = None  # the proportions of the next component, and of all that were left out
    _gaps: Gaps | None = None
    _column_weights: Array = None
    _weights: Array = None  # of the rows, beside their scores
    _dropped: Array = None  # how many rows, if the fit was given missing="drop"

    @property
    def _may_have_empty_columns(self) -> bool:
        """Such a column took no part, and its mean is NaN."""
        return self._gaps is not None or self._column_weights is not None

    @property
    def _small(self) -> Self:
        """The fit without what a compiled method or a Dask task has no use for."""
        return replace(
            self,
            scores=None,
            loadings=None,
            correlations=None,
            _ranked=None,
            _weights=None,
            _labels=UNLABELLED,
        )
