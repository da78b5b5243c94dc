"""The PCoA estimator."""

from typing import Any, Self, get_args

import numpy as np
from sklearn.metrics import pairwise_distances
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import _backend as backend
from .._backend import Array, entry
from .._distances import matrix
from .._input.labels import Labels, Levels
from .._input.readers import frames
from .._pcoa.fit import pcoa
from ._base import Transformer, stays_put


def _is_mixed(x: Any) -> bool:
    if isinstance(x, (list, tuple, np.ndarray)):
        x = np.asarray(x)
        return x.dtype.kind in "UT" or (
            x.dtype.kind == "O" and any(isinstance(v, str) for v in x.flat)
        )
    return not stays_put(x) and bool(frames.declared_levels(x))


class PCoA(Transformer):
    """`mv.pcoa` of the distances between rows, in place of `sklearn.manifold.ClassicalMDS`.

    Parameters
    ----------
    n_components, correction, solver
        As for `mv.pcoa`.
    metric : str or callable
        One of `mv.distances`', or "precomputed" if X holds distances. Any other goes to
        scikit-learn's `pairwise_distances`, which works on the host.
    metric_params : dict, optional
        For `pairwise_distances`.

    Attributes
    ----------
    embedding_, eigenvalues_, explained_variance_ratio_, n_components_, result_
        The fit.
    dissimilarity_matrix_
        The distances between the fitted rows, computed when asked for.
    """

    _levels: tuple[Levels | None, ...] = ()  # of the fitted columns, if any held categories

    def __init__(
        self,
        n_components: int = 2,
        *,
        metric: Any = "euclidean",
        metric_params: dict[str, Any] | None = None,
        correction: Any = None,
        solver: Any = "auto",
    ) -> None:
        self.n_components = n_components
        self.metric = metric
        self.metric_params = metric_params
        self.correction = correction
        self.solver = solver

    def _distances(self, x: Array = None) -> Array:
        """Give the distances from these rows to the fitted ones, or among those."""
        sets = [self._rows] if x is None else [x, self._rows]
        if self.metric == "precomputed":
            return sets[0]
        if self.metric_params or self.metric not in get_args(matrix.MetricName):
            d = pairwise_distances(
                *map(backend.to_host, sets), metric=self.metric, **self.metric_params or {}
            )
            return backend.library(self._rows).from_host(d, self._rows)
        name = matrix.metric_name(self.metric)
        fitted = matrix.as_rows(self._rows, "X", name)
        fitted = fitted._replace(labels=Labels(levels=self._levels))
        rows = matrix.in_common(*([] if x is None else [matrix.as_rows(x, "X", name)]), fitted)
        return matrix.between(rows, matrix.metric_for(name, rows[-1]), check=True)

    def _read(self, x: Any, *, fitting: bool, least: int = 1) -> Array:
        """Read the rows as numbers.

        Text and categories become positions among the fitted levels.
        """
        is_mixed = self.metric in matrix.TAKE_CATEGORIES and not self.metric_params and _is_mixed(x)
        if not (is_mixed or self._levels):
            return self._validated(x, fitting=fitting, least=least)
        if not fitting:
            check_is_fitted(self, "result_")
        validate_data(self, x, reset=fitting, skip_check_array=True)
        wanted = None if fitting else Labels(levels=self._levels)
        rows = matrix.as_rows(x, "X", self.metric, wanted)
        if fitting:
            self._levels = rows.labels.levels
        return rows.values

    @entry
    def fit(self, X: Array, y: Any = None) -> Self:
        """Find the coordinates of the points.

        Parameters
        ----------
        X : (n, p) or (n, n) array or data frame
            One observation a row or, with `metric="precomputed"`, their distances.
        y : None
            It is ignored, and is here for pipelines.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._levels = ()
        x = self._read(X, fitting=True, least=2)
        self._rows = x if self.metric == "precomputed" else backend.library(x).copy(x)
        self.result_ = pcoa(
            self._distances(), self.n_components, correction=self.correction, solver=self.solver
        )
        self.embedding_ = self.result_.coordinates
        self.eigenvalues_ = self.result_.eigenvalues
        self.explained_variance_ratio_ = self.result_.proportion
        self.n_components_ = self.embedding_.shape[-1]
        return self

    @property
    @entry
    def dissimilarity_matrix_(self) -> Array:
        """The distances (n, n) between the fitted rows."""
        check_is_fitted(self, "result_")
        return self._distances()

    @entry
    def fit_transform(self, X: Array, y: Any = None) -> Array:
        """Find the coordinates of the points, and give them.

        Parameters
        ----------
        X : (n, p) or (n, n) array or data frame
            One observation a row or, with `metric="precomputed"`, their distances.
        y : None
            It is ignored, and is here for pipelines.

        Returns
        -------
        (n, k) array
            The coordinates.
        """
        return self._output(backend.library(self.fit(X).embedding_).copy(self.embedding_))

    @entry
    def transform(self, X: Array) -> Array:
        """Place new points among the fitted ones.

        Parameters
        ----------
        X : (m, p) or (m, n) array or data frame
            New rows or, with `metric="precomputed"`, their distances to the fitted ones.

        Returns
        -------
        (m, k) array
            The new points' coordinates.
        """
        x = self._read(X, fitting=False)
        return self._output(self.result_.transform(self._distances(x)))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        tags.input_tags.allow_nan = self.metric == "gower"
        return tags
