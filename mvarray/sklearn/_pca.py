"""The PCA estimator."""

import math
import numbers
from collections.abc import Callable
from typing import Any, Self

from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from .. import _backend as backend
from .._backend import Array, compiled, entry, namespace, replace, transpose
from .._gaps import rules
from .._input import arrays, options, tables
from .._input.arrays import Argument
from .._linalg.elementary import safe_sqrt
from .._linalg.rounding import svd_reach
from .._moments.state import Moments, completed
from .._pca import interface
from .._pca.result import PCAResult, projections
from .._pca.settings import PCASettings
from .._tables.table import Table
from ._base import AS_FLOATS, Transformer, by_position, stays_put
from ._stream import Stream, Unmeasured

_SOLVERS = {"full": "svd", "covariance_eigh": "eigh", "arpack": "auto", "randomized": "auto"}


class PCA(Transformer):
    """A stand-in for scikit-learn's `PCA` and `IncrementalPCA`, with the same attributes.

    Parameters
    ----------
    n_components : one of int, float, "mle" or None
        A float between 0 and 1 keeps the fewest components that explain that share, and "mle"
        chooses by Minka's rule.
    whiten : bool or "zca"
        Give the scores variance 1.
    scale : bool
        Standardise the columns first.
    missing : one of "raise", "impute" or "mean"
        As for `mv.pca`.
    svd_solver : str
        One of scikit-learn's or one of `mv.pca`'s. Every one is exact.
    batch_size, copy, tol, iterated_power, n_oversamples, power_iteration_normalizer, random_state
        Accepted so that existing code runs. They have no effect: no solver here is random,
        approximate or destructive.
    """

    def __init__(
        self,
        n_components: float | str | None = None,
        *,
        whiten: projections.Whiten = False,
        scale: bool = False,
        missing: Any = "raise",
        svd_solver: str = "auto",
        batch_size: int | None = None,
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
        self.missing = missing
        self.svd_solver = svd_solver
        self.batch_size = batch_size
        self.copy = copy
        self.tol = tol
        self.iterated_power = iterated_power
        self.n_oversamples = n_oversamples
        self.power_iteration_normalizer = power_iteration_normalizer
        self.random_state = random_state

    @entry
    def fit(self, X: Array, y: Any = None, sample_weight: Array | None = None) -> Self:
        """Find the components of the rows.

        Parameters
        ----------
        X : (n, p) array, sparse matrix or data frame
            One observation a row.
        y : None
            It is ignored, and is here for pipelines.
        sample_weight : (n,) array, optional
            Frequencies. A row of weight 0 takes no part.

        Returns
        -------
        self
            The fitted estimator.
        """
        x = self._validated(X, fitting=True, least=2, sparse=True)
        result = self._fit_rows(x, by_position(sample_weight, x))
        can_go_on = result._stats.has_products and result._gaps is None
        self._stream = Stream(completed(Moments(result._stats))) if can_go_on else None
        self._unmeasured = None
        if result._gaps is None and not can_go_on:
            self._unmeasured = Unmeasured.of(x, by_position(sample_weight, x), result._stats)
        self.batch_size_ = self.batch_size or 5 * result.mean.shape[-1]
        return self

    def _fit_rows(self, x: Array, weights: Array | None, most: int | None = None) -> PCAResult:
        solver = self._solver()
        projections.as_whiten(self.whiten)
        missing = rules.as_missing(self.missing, "impute", "mean")
        if missing.rule == "impute" and not isinstance(self.n_components, numbers.Integral):
            raise ValueError(
                f'missing="impute" needs a whole n_components, not {self.n_components!r}.'
            )
        data = rules.as_matrix(x, "X", missing, lazy=True, allow_sparse=True)
        arrays.require_rows(data, 2)
        table = tables.as_table(data, weights=weights)
        if len(table.shape) > 2:
            raise ValueError(f"X has shape {table.shape}. For batch axes, use mv.pca.")
        most = most or min(table.shape)  # scikit-learn counts the null component of centring.
        scale = options.flag(self.scale, "scale")
        k = self._count(min(table.shape), most)
        settings = PCASettings(k, scale=scale, scores=False, keep_stats=True, missing=missing.rule)
        solver = "auto" if table.is_sparse and solver != "eigh" else solver
        result = interface.analyse(
            data, table, settings, solver, check=True, offered=missing.offered
        )
        self._keep(result, result._stats, most, lambda kept: _left_out(kept, data, table, settings))
        return result

    @entry
    def partial_fit(self, X: Array, y: Any = None, sample_weight: Array | None = None) -> Self:
        """Add rows to the fit.

        The result is that of one fit to all the rows so far, to a cross-product's accuracy.

        Parameters
        ----------
        X : (n, p) array, sparse matrix or data frame
            One observation a row.
        y : None
            It is ignored, and is here for pipelines.
        sample_weight : (n,) array, optional
            Frequencies. A row of weight 0 takes no part.

        Returns
        -------
        self
            The fitted estimator.
        """
        if self.missing != "raise":
            raise ValueError("partial_fit cannot fill gaps, which takes all the rows. Use fit.")
        self._solver()
        stream = getattr(self, "_stream", Stream())
        if unmeasured := getattr(self, "_unmeasured", None):
            stream = unmeasured.as_stream()
        if stream is None:
            raise ValueError(
                "partial_fit cannot continue a fit that filled gaps, or a pickled fit of wide, "
                "sparse or stored data, which formed no covariance matrix. Use partial_fit from "
                "the start."
            )
        x = X if stays_put(X) else check_array(X, accept_sparse=True, **AS_FLOATS)
        validate_data(self, X, reset=stream.is_empty, skip_check_array=True)
        self._stream = stream = stream.updated(x, by_position(sample_weight, x))
        self._unmeasured = None
        self.n_samples_seen_ = _plain(stream.count)
        if self.n_samples_seen_ <= 1:
            return self  # There is no variance yet.
        p = self.n_features_in_
        most = min(p, math.ceil(self.n_samples_seen_))
        if stream.moments is None:
            rows, weights = stream.rows(self._count(p, most))
            self._fit_rows(rows, weights, min(most, stream.length))
            return self
        result = interface.pca_from_covariance(stream.moments, scale=self.scale)
        result = result if self._is_rule() else result.truncate(self._count(p, most))
        self._keep(result, stream.moments._stats, most, _share_left_out)
        return self

    def __getstate__(self) -> dict[str, Any]:
        """Leave the rows of the data out of a pickle."""
        state = dict(super().__getstate__())
        if unmeasured := state.pop("_unmeasured", None):
            state["_stream"] = unmeasured.summarised()
        return state

    @property
    def _n_features_out(self) -> int:
        return int(self.n_features_in_ if self.whiten == "zca" else self.n_components_)

    def _solver(self) -> str:
        ours = ("auto", "eigh", "svd", "krylov")
        solver = options.one_of(self.svd_solver, "svd_solver", (*ours, *_SOLVERS))
        return _SOLVERS.get(solver, solver)

    def _is_rule(self) -> bool:
        k = self.n_components
        return k == "mle" or (isinstance(k, numbers.Real) and 0 < float(k) < 1)

    def _is_zero(self) -> bool:
        """Tell whether this is the model of noise alone, which a search over `score` may try."""
        return (
            type(self.n_components) is not bool
            and isinstance(self.n_components, numbers.Integral)
            and self.n_components == 0
        )

    def _count(self, limit: int, default: int) -> int:
        if self._is_rule() or self.n_components is None:
            return default
        if self._is_zero():
            return 1
        reason = 'or a fraction between 0 and 1, or "mle"'
        return options.count_up_to(self.n_components, "n_components", limit, reason)

    def _keep(
        self, result: PCAResult, stats: Any, most: int, left_out: Callable[[PCAResult], float]
    ) -> None:
        if self._is_rule():
            rule: Any = self.n_components
            count = result.n_components_by(rule) if rule == "mle" else result.n_components_for(rule)
            result = result.truncate(max(1, int(count)))
        if self._is_zero():
            result = result._first(0)
            left_out = _share_left_out
        self.result_ = result = replace(result, _stats=None)
        self.n_components_ = k = result.eigenvalues.shape[-1]
        self.n_samples_ = self.n_samples_seen_ = _plain(result.n_observations)
        self.components_ = backend.row_major(transpose(result.eigenvectors))
        self.explained_variance_ = result.eigenvalues
        self.explained_variance_ratio_ = result.proportion
        self.singular_values_ = result.singular_values
        self.mean_ = result.mean
        self.var_ = stats.deviation**2
        self.noise_variance_ = float(left_out(result)) / (most - k) if k < most else 0.0

    def _edited(self) -> PCAResult:
        """Give the fit, with whatever the user has since made of its attributes."""
        check_is_fitted(self, "result_")
        return _with_attributes(
            self.result_._small, self.mean_, self.components_, self.explained_variance_
        )

    @entry
    def fit_transform(self, X: Array, y: Any = None, sample_weight: Array | None = None) -> Array:
        """Find the components of the rows, and give their scores.

        Parameters
        ----------
        X : (n, p) array, sparse matrix or data frame
            One observation a row.
        y : None
            It is ignored, and is here for pipelines.
        sample_weight : (n,) array, optional
            Frequencies. A row of weight 0 takes no part.

        Returns
        -------
        (n, k) array
            The scores.
        """
        self.fit(X, sample_weight=sample_weight)
        x = self._validated(X, fitting=False, sparse=True)
        # The fit has checked these rows.
        return self._output(self.result_.transform(x, self.whiten, check=False))

    @entry
    def transform(self, X: Array) -> Array:
        """Give the scores of rows.

        Parameters
        ----------
        X : (n, p) array, sparse matrix or data frame
            One observation a row.

        Returns
        -------
        (n, k) array
            The scores.
        """
        x = self._validated(X, fitting=False, sparse=True)
        return self._output(self._edited().transform(x, self.whiten))

    @entry
    def inverse_transform(self, X: Array) -> Array:
        """Give the rows in the kept subspace that have these scores.

        Parameters
        ----------
        X : (n, k) array
            The scores.

        Returns
        -------
        (n, p) array
            The rows, in the data's own units.
        """
        return self._edited().inverse_transform(self._in_order(X), self.whiten)

    def get_covariance(self) -> Array:
        """Give the covariance matrix under probabilistic PCA.

        Returns
        -------
        (p, p) array
            It has the kept components, and equal noise in every other direction.

        References
        ----------
        .. [1] Tipping, M. E. and Bishop, C. M. (1999). Probabilistic principal component analysis.
           Journal of the Royal Statistical Society B 61.
        """
        return _model_covariance(self._edited(), self.noise_variance_)

    def get_precision(self) -> Array:
        """Give the inverse of `get_covariance()`.

        Returns
        -------
        (p, p) array
            The precision matrix.
        """
        return _inverse(self.get_covariance())

    @entry
    def score_samples(self, X: Array) -> Array:
        """Give each row's log-likelihood under probabilistic PCA.

        Parameters
        ----------
        X : (n, p) array, sparse matrix or data frame
            One observation a row.

        Returns
        -------
        (n,) array
            The log-likelihoods.

        References
        ----------
        .. [1] Tipping, M. E. and Bishop, C. M. (1999). Probabilistic principal component analysis.
           Journal of the Royal Statistical Society B 61.
        """
        x = self._validated(X, fitting=False, sparse=True)
        fit = self._edited()
        xp = namespace(fit.mean)
        p, k = fit.eigenvectors.shape
        distance = fit.hotelling_t2(x)
        if int(fit.rank) < k or (k < p and self.noise_variance_ == 0):
            return distance - xp.inf  # A singular model has no density.
        volume = xp.sum(xp.log(fit.eigenvalues)) + 2 * xp.sum(xp.log(fit.scale))
        if k < p:
            distance = distance + fit.squared_residuals(x) / self.noise_variance_
            volume = volume + (p - k) * math.log(self.noise_variance_)
        return -(distance + volume + p * math.log(2 * math.pi)) / 2

    def score(self, X: Array, y: Any = None) -> float:
        """Give the rows' mean log-likelihood under probabilistic PCA.

        Parameters
        ----------
        X : (n, p) array, sparse matrix or data frame
            One observation a row.
        y : None
            It is ignored, and is here for pipelines.

        Returns
        -------
        float
            The mean of `score_samples`.
        """
        return float(backend.to_host(self.score_samples(X)).mean(dtype=float))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = self.missing == "raise"
        tags.input_tags.allow_nan = self.missing != "raise"
        return tags


@entry
def _with_attributes(fit: PCAResult, mean: Array, components: Array, variances: Array) -> PCAResult:
    xp = namespace(fit.mean)
    k = components.shape[0]
    if mean is not fit.mean:
        zero = xp.zeros_like(fit.mean)
        fit = replace(fit, mean=zero + (0 if mean is None else mean), _mean_error=zero)
    if k < fit.eigenvalues.shape[-1]:
        fit = fit._first(k)
        variances = variances[:k]
    in_range = (variances > 0) & (variances < xp.inf)  # Out of range, the fit's own root is better.
    deviations = xp.where(in_range, safe_sqrt(variances), fit._deviations)
    return replace(
        fit, eigenvectors=transpose(components), eigenvalues=variances, _deviations=deviations
    )


def _share_left_out(fit: PCAResult) -> float:
    return _plain(fit._rest[1] * fit.total_variance)


def _left_out(fit: PCAResult, data: Argument, table: Table, settings: PCASettings) -> float:
    """Give the variance outside the kept components.

    It is found afresh if their rounding hides it.
    """
    xp = namespace(fit.mean)
    most = min(table.shape)
    resolved = 10 * svd_reach(fit.mean)
    if fit._gaps is not None or settings.k == most or _plain(fit._rest[1]) > resolved:
        return _share_left_out(fit)
    if fit.solver != "krylov" and not table.is_sparse:
        whole = interface.analyse(data, table, settings._replace(k=most), "auto", check=False)
        return _plain(xp.sum(xp.where(whole._live, whole.eigenvalues, 0.0)[settings.k :]))
    squares = fit.squared_residuals(data.values, check=False)
    squares = backend.library(squares).in_memory(squares)
    if table.weights is not None:
        squares = xp.where(table.weights[:, 0] > 0, squares * table.weights[:, 0], 0.0)
    return _plain(xp.sum(squares) / (fit.n_observations - 1))


def _plain(count: Array) -> float:
    number = float(backend.detach(count))
    return int(number) if number.is_integer() else number


@entry
def _inverse(matrix: Array) -> Array:
    return namespace(matrix).linalg.inv(matrix)


@entry
@compiled
def _model_covariance(fit: PCAResult, noise: float) -> Array:
    axes = fit.eigenvectors
    scale = fit.scale
    matrix = (axes * (fit.eigenvalues - noise)) @ transpose(axes)
    return (matrix + noise * backend.eye(axes.shape[0], axes)) * scale * scale[:, None]
