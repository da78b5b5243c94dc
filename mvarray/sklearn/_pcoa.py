"""The PCoA estimator."""

from typing import Any, Self

from .. import _backend as backend
from .._backend import Array, entry
from .._distances.matrix import distances
from .._pcoa.fit import pcoa
from ._base import Transformer


class PCoA(Transformer):
    """`mv.pcoa` of the distances between rows, with `transform` placing new ones.

    `metric` is one of `mv.distances`', or "precomputed" if X holds distances. The other
    parameters are those of `mv.pcoa`. Fitted attributes: `embedding_`, `eigenvalues_`,
    `explained_variance_ratio_` and `n_components_`.
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        metric: Any = "euclidean",
        correction: Any = None,
        solver: Any = "auto",
    ) -> None:
        self.n_components = n_components
        self.metric = metric
        self.correction = correction
        self.solver = solver

    @entry
    def fit(self, X: Array, y: Any = None) -> Self:
        x = self._validated(X, fitting=True, least=2)
        self._rows = None if self.metric == "precomputed" else backend.library(x).copy(x)
        d = x if self._rows is None else distances(x, metric=self.metric)
        self.result_ = pcoa(d, self.n_components, correction=self.correction, solver=self.solver)
        self.embedding_ = self.result_.coordinates
        self.eigenvalues_ = self.result_.eigenvalues
        self.explained_variance_ratio_ = self.result_.proportion
        self.n_components_ = self.embedding_.shape[-1]
        return self

    @entry
    def fit_transform(self, X: Array, y: Any = None) -> Array:
        return self._output(backend.library(self.fit(X).embedding_).copy(self.embedding_))

    def transform(self, X: Array) -> Array:
        x = self._validated(X, fitting=False)
        d = x if self._rows is None else distances(x, self._rows, metric=self.metric)
        return self._output(self.result_.transform(d))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        return tags
