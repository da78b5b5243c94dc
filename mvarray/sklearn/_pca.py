"""The PCA estimator."""

import math
import numbers
from typing import Any, Self

from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from .. import _backend as backend
from .._backend import Array, compiled, entry, namespace, transpose
from .._input import arrays, options, tables
from .._moments.state import Moments
from .._pca import fit as _pca
from .._pca.result import PCAResult
from ._base import AS_FLOATS, Transformer, by_position, stays_put

_SOLVERS = {"full": "svd", "covariance_eigh": "eigh", "arpack": "krylov", "randomized": "auto"}


class PCA(Transformer):
    """In place of `sklearn.decomposition.PCA` and `IncrementalPCA`, with the same attributes.

    Parameters
    ----------
    n_components : int, float or None
        A float between 0 and 1 keeps the fewest components that explain that share.
    whiten : bool
        Give the scores variance 1.
    scale : bool
        Standardise the columns first.
    svd_solver : str
        One of scikit-learn's or one of `mv.pca`'s. Every one is exact.
    copy, tol, iterated_power, n_oversamples, power_iteration_normalizer, random_state
        Accepted so that existing code runs. They have no effect: no solver here is random,
        approximate or destructive.
    """

    def __init__(
        self,
        n_components: float | None = None,
        *,
        whiten: bool = False,
        scale: bool = False,
        svd_solver: str = "auto",
        copy: bool = True,
        tol: float = 0.0,
        iterated_power: int | str = "auto",
        n_oversamples: int = 10,
        power_iteration_normalizer: str = "auto",
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.whiten = whiten
        self.scale = scale
        self.svd_solver = svd_solver
        self.copy = copy
        self.tol = tol
        self.iterated_power = iterated_power
        self.n_oversamples = n_oversamples
        self.power_iteration_normalizer = power_iteration_normalizer
        self.random_state = random_state

    @entry
    def fit(self, X: Array, y: Any = None, sample_weight: Array | None = None) -> Self:
        data = arrays.as_matrix(
            self._validated(X, fitting=True, least=2, sparse=True),
            "X",
            lazy=True,
            allow_sparse=True,
        )
        arrays.require_rows(data, 2)
        table = tables.as_table(data, weights=by_position(sample_weight))
        if len(table.shape) > 2:
            raise ValueError(f"X has shape {table.shape}. For batch axes, use mv.pca.")
        most = min(table.shape)  # scikit-learn counts the null component that centring leaves
        scale = options.flag(self.scale, "scale")
        settings = _pca.Settings(self._count(most), scale=scale, scores=False, keep_stats=True)
        solver = (
            "auto"
            if backend.library(data.values).is_sparse
            else _SOLVERS.get(self.svd_solver, self.svd_solver)
        )
        result = _pca.analyse(data, table, settings, solver, check=True)
        self._moments = result._stats and Moments(result._stats)
        return self._keep(backend.amended(result, _stats=None), most)

    @entry
    def partial_fit(self, X: Array, y: Any = None, sample_weight: Array | None = None) -> Self:
        """Add rows. The result is that of one fit to all of them, to a cross-product's accuracy."""
        first = not hasattr(self, "_moments")
        if not first and self._moments is None:
            raise ValueError(
                "partial_fit cannot continue a fit of wide or sparse data, or one by the Krylov "
                "solver, which formed no covariance matrix. Use partial_fit from the start."
            )
        x = X if stays_put(X) else check_array(X, **AS_FLOATS)
        validate_data(self, X, reset=first, skip_check_array=True)
        weights = by_position(sample_weight)
        self._moments = Moments.of(x, weights) if first else self._moments.update(x, weights)
        self.n_samples_seen_ = _plain(self._moments.count)
        if self.n_samples_seen_ <= 1:
            return self  # no variance yet
        p = x.shape[-1]
        result = _pca.pca_from_covariance(self._moments, self._count(p), scale=self.scale)
        return self._keep(result, min(p, math.ceil(self.n_samples_seen_)))

    def _is_fraction(self) -> bool:
        k = self.n_components
        return isinstance(k, numbers.Real) and 0 < float(k) < 1

    def _count(self, most: int) -> int:
        k = None if self._is_fraction() else self.n_components
        return options.count_up_to(k, "n_components", most, "or a fraction between 0 and 1")

    def _keep(self, result: PCAResult, most: int) -> Self:
        if self._is_fraction():
            result = result.truncate(int(result.n_components_for(self.n_components or 0)))
        xp, k = namespace(result.mean), result.eigenvalues.shape[-1]
        self.result_ = result
        self.n_components_ = k
        self.n_samples_ = self.n_samples_seen_ = _plain(result.n_observations)
        self.components_ = transpose(result.eigenvectors)
        self.explained_variance_ = result.eigenvalues
        self.explained_variance_ratio_ = result.proportion
        self.singular_values_ = result.singular_values
        self.mean_ = result.mean
        rest = float(backend.detach(result.total_variance - xp.sum(result.eigenvalues)))
        self.noise_variance_ = max(rest, 0.0) / (most - k) if k < most else 0.0
        return self

    def fit_transform(self, X: Array, y: Any = None, sample_weight: Array | None = None) -> Array:
        self.fit(X, sample_weight=sample_weight)
        x = self._validated(X, fitting=False, sparse=True)
        return self._output(
            self.result_.transform(x, self.whiten, check=False)
        )  # the fit has checked

    def transform(self, X: Array) -> Array:
        x = self._validated(X, fitting=False, sparse=True)
        return self._output(self.result_.transform(x, self.whiten))

    def inverse_transform(self, X: Array) -> Array:
        check_is_fitted(self, "result_")
        return self.result_.inverse_transform(X, self.whiten)

    def get_covariance(self) -> Array:
        """Of the data under probabilistic PCA: the kept components, and equal noise elsewhere."""
        check_is_fitted(self, "result_")
        return _model_covariance(self.result_, self.noise_variance_)

    def get_precision(self) -> Array:
        return _inverse(self.get_covariance())

    @entry
    def score_samples(self, X: Array) -> Array:
        """Each row's log-likelihood under probabilistic PCA (Tipping and Bishop, 1999)."""
        x, fit = self._validated(X, fitting=False, sparse=True), self.result_
        xp, (p, k) = namespace(fit.mean), fit.eigenvectors.shape
        distance = fit.hotelling_t2(x)
        if int(fit.rank) < k or (k < p and self.noise_variance_ == 0):
            return distance - xp.inf  # a singular model has no density
        volume = xp.sum(xp.log(fit.eigenvalues)) + 2 * xp.sum(xp.log(fit.scale))
        if k < p:
            distance = distance + fit.squared_residuals(x) / self.noise_variance_
            volume = volume + (p - k) * math.log(self.noise_variance_)
        return -(distance + volume + p * math.log(2 * math.pi)) / 2

    def score(self, X: Array, y: Any = None) -> float:
        return float(backend.to_host(self.score_samples(X)).mean(dtype=float))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _plain(count: Array) -> float:
    number = float(backend.detach(count))
    return int(number) if number.is_integer() else number


@entry
def _inverse(matrix: Array) -> Array:
    return namespace(matrix).linalg.inv(matrix)


@entry
@compiled
def _model_covariance(fit: PCAResult, noise: float) -> Array:
    axes, scale = fit.eigenvectors, fit.scale
    matrix = (axes * (fit.eigenvalues - noise)) @ transpose(axes)
    return (matrix + noise * backend.eye(axes.shape[0], axes)) * scale * scale[:, None]
