"""scikit-learn estimators over `mv.pca`, `mv.cca` and `mv.pcoa`.

Each keeps its whole result in `result_`. CuPy, JAX and PyTorch arrays stay on their device.
"""

import dataclasses
import math
import numbers
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from . import _backend as backend
from . import _pca
from ._backend import Array, compiled, entry, namespace, transpose
from ._cca import cca
from ._distances import distances
from ._errors import import_optional
from ._input import arrays, options
from ._moments import Moments
from ._pca_result import PCAResult
from ._pcoa import pcoa

if not TYPE_CHECKING:
    import_optional("sklearn", extra="sklearn", purpose="mvarray.sklearn")

from sklearn import base
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

__all__ = ["CCA", "PCA", "PCoA"]

_SOLVERS = {"full": "svd", "covariance_eigh": "eigh", "arpack": "krylov", "randomized": "auto"}
_AS_FLOATS: dict[str, Any] = {"dtype": [np.float64, np.float32], "ensure_all_finite": False}


def _stays_put(x: Any) -> bool:
    return backend.library(x) not in (None, "numpy", "scipy.sparse") or np.ma.is_masked(x)


def _weights(sample_weight: Any) -> Any:
    if (
        isinstance(sample_weight, (list, tuple))
        or sample_weight is None
        or _stays_put(sample_weight)
    ):
        return sample_weight
    return np.asarray(sample_weight)  # by position, as everywhere in scikit-learn


class _Transformer(base.ClassNamePrefixFeaturesOutMixin, base.TransformerMixin, base.BaseEstimator):
    n_components_: int

    def _validated(self, x: Any, *, fitting: bool, least: int = 1, sparse: bool = False) -> Array:
        if not fitting:
            check_is_fitted(self, "result_")
        if _stays_put(x):
            return validate_data(self, x, reset=fitting, skip_check_array=True)
        return validate_data(
            self, x, reset=fitting, accept_sparse=sparse, ensure_min_samples=least, **_AS_FLOATS
        )

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class PCA(_Transformer):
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
        table = arrays.as_table(data, weights=_weights(sample_weight))
        if len(table.shape) > 2:
            raise ValueError(f"X has shape {table.shape}. For batch axes, use mv.pca.")
        most = min(table.shape)  # scikit-learn counts the null component that centring leaves
        scale = options.flag(self.scale, "scale")
        settings = _pca.Settings(self._count(most), scale=scale, scores=False, keep_stats=True)
        solver = "auto" if table.is_sparse else _SOLVERS.get(self.svd_solver, self.svd_solver)
        result = _pca.analyse(data, table, settings, solver, check=True)
        self._moments = result._stats and Moments(result._stats)
        return self._keep(dataclasses.replace(result, _stats=None), most)

    @entry
    def partial_fit(self, X: Array, y: Any = None, sample_weight: Array | None = None) -> Self:
        """Add rows. The result is that of one fit to all of them, to a cross-product's accuracy."""
        first = not hasattr(self, "_moments")
        if not first and self._moments is None:
            raise ValueError(
                "partial_fit cannot continue a fit of wide or sparse data, or one by the Krylov "
                "solver, which formed no covariance matrix. Use partial_fit from the start."
            )
        x = X if _stays_put(X) else check_array(X, **_AS_FLOATS)
        validate_data(self, X, reset=first, skip_check_array=True)
        weights = _weights(sample_weight)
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
        return self.result_.transform(x, self.whiten, check=False)  # the fit has checked

    def transform(self, X: Array) -> Array:
        x = self._validated(X, fitting=False, sparse=True)
        return self.result_.transform(x, self.whiten)

    def inverse_transform(self, X: Array) -> Array:
        check_is_fitted(self, "result_")
        return self.result_.inverse_transform(X, self.whiten)

    @entry
    def get_covariance(self) -> Array:
        """Of the data under probabilistic PCA: the kept components, and equal noise elsewhere."""
        check_is_fitted(self, "result_")
        return _model_covariance(self.result_, self.noise_variance_)

    @entry
    def get_precision(self) -> Array:
        covariance = self.get_covariance()
        return namespace(covariance).linalg.inv(covariance)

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
        scores = self.score_samples(X)
        return float(namespace(scores).mean(scores))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _plain(count: Array) -> float:
    number = float(backend.detach(count))
    return int(number) if number.is_integer() else number


@compiled
def _model_covariance(fit: PCAResult, noise: float) -> Array:
    axes, scale = fit.eigenvectors, fit.scale
    matrix = (axes * (fit.eigenvalues - noise)) @ transpose(axes)
    return (matrix + noise * backend.eye(axes.shape[0], axes)) * scale * scale[:, None]


class _Variates(NamedTuple):
    """Unpacks as a pair, as scikit-learn's CCA does. A pipeline's next step reads it as `x`."""

    x: Array
    y: Array

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self.x, dtype=dtype, copy=copy)


class CCA(base.RegressorMixin, base.MultiOutputMixin, _Transformer):
    """`mv.cca` as a transformer and regressor. The parameters are those of `mv.cca`.

    Fitted attributes: `correlations_`, `x_rotations_` and `y_rotations_` (the coefficients),
    `x_loadings_`, `y_loadings_` and `n_components_`.
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        ridge: float | tuple[float, float] = 0.0,
        tol: float | None = None,
    ) -> None:
        self.n_components = n_components
        self.ridge = ridge
        self.tol = tol

    def _targets(self, y: Any, x: Array) -> Array:
        if y is None:
            raise ValueError("CCA requires y to be passed, but the target y is None.")
        if _stays_put(y) or _stays_put(x):
            return y
        return check_array(y, ensure_2d=False, input_name="y", **_AS_FLOATS | {"dtype": x.dtype})

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Self:
        x = self._validated(X, fitting=True, least=2)
        y = self._targets(y, x)
        self.result_ = result = cca(
            x,
            y,
            self.n_components,
            weights=_weights(sample_weight),
            ridge=self.ridge,
            tol=self.tol,
            scores=False,
        )
        self._one_target = np.ndim(y) == 1
        self.n_components_ = result.correlations.shape[-1]
        self.correlations_ = result.correlations
        self.x_rotations_, self.y_rotations_ = result.x_coefficients, result.y_coefficients
        self.x_loadings_, self.y_loadings_ = result.x_loadings, result.y_loadings
        return self

    def transform(self, X: Array, y: Array | None = None) -> Any:
        """The x variates or, given y too, the pair of x and y variates."""
        x = self._validated(X, fitting=False)
        if y is None:
            return self.result_.transform(x)[0]
        return _Variates(*self.result_.transform(x, self._targets(y, x)))

    def fit_transform(self, X: Array, y: Array = None, sample_weight: Array | None = None) -> Any:
        return self.fit(X, y, sample_weight).transform(X, y)

    def predict(self, X: Array) -> Array:
        x = self._validated(X, fitting=False)
        predicted = self.result_.predict(x)
        return predicted[..., 0] if self._one_target else predicted


class PCoA(_Transformer):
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

    def fit(self, X: Array, y: Any = None) -> Self:
        x = self._validated(X, fitting=True, least=2)
        self._rows = None if self.metric == "precomputed" else backend.copy(x)
        d = x if self._rows is None else distances(x, metric=self.metric)
        self.result_ = pcoa(d, self.n_components, correction=self.correction, solver=self.solver)
        self.embedding_ = self.result_.coordinates
        self.eigenvalues_ = self.result_.eigenvalues
        self.explained_variance_ratio_ = self.result_.proportion
        self.n_components_ = self.embedding_.shape[-1]
        return self

    def fit_transform(self, X: Array, y: Any = None) -> Array:
        return backend.copy(self.fit(X).embedding_)

    def transform(self, X: Array) -> Array:
        x = self._validated(X, fitting=False)
        d = x if self._rows is None else distances(x, self._rows, metric=self.metric)
        return self.result_.transform(d)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.metric == "precomputed"
        return tags
