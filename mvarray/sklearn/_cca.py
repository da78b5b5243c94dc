"""The CCA estimator."""

import inspect
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn import base
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_array

from .. import _backend as backend
from .._backend import Array, compiled, entry, namespace, replace, transpose
from .._cca.derived import slopes_on
from .._cca.interface import cca
from .._cca.result import CCAResult
from .._errors import warn
from .._input import matching, tables
from .._input.labels import Axis
from .._input.readers import frames
from .._results.result import numbered
from .._tables.table import Table
from ._base import AS_FLOATS, Transformer, by_position, following, stays_put


class _Variates(NamedTuple):
    """The pair that scikit-learn's CCA gives, which a pipeline's next step reads as `x`."""

    x: Array
    y: Array

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        if not any(name.startswith("sklearn.") for name in _callers()):
            warn(
                "NumPy reads this pair of x and y variates as the x variates alone. Unpack it "
                "first, as in u, v = cca.fit_transform(x, y).",
                UserWarning,
            )
        return np.asarray(self.x, dtype=dtype, copy=copy)


def _callers() -> Iterator[str]:
    """List the modules on the call stack."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        yield frame.f_globals.get("__name__", "")


def _feeds_another_step() -> bool:
    """Tell whether a pipeline, union or column transformer is the caller.

    They cannot take a pair.
    """
    # Released behaviour leaves no other way. `fit_transform` gives a pair when it is called
    # directly, and scikit-learn calls it with the very same arguments from a pipeline.
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("sklearn.", "mvarray.")):
        if frame.f_code.co_name == "_fit_transform_one":
            return True
        frame = frame.f_back
    return False


def _column_names(y: Any) -> tuple[Any, ...]:
    return tuple(getattr(y, "columns", ())) if not hasattr(y, "column_names") else ()


class CCA(base.RegressorMixin, base.MultiOutputMixin, Transformer):
    """`mv.cca` as a transformer and regressor, in place of scikit-learn's `CCA`.

    Parameters
    ----------
    n_components, ridge, tol
        As for `mv.cca`.
    scale : bool
        Whether `x_weights_` and `y_weights_` are for standardised columns. Nothing else in a CCA
        depends on units.
    max_iter, copy
        Accepted so that existing code runs. They have no effect.

    Attributes
    ----------
    correlations_, x_loadings_, y_loadings_, n_components_, result_
        The fit.
    x_rotations_, y_rotations_
        The coefficients, which `transform` uses. They are in the columns' own units, where
        scikit-learn's are for standardised columns.
    x_weights_, y_weights_
        Those, made orthonormal one after another.
    coef_, intercept_
        `predict` is `(X - mean) @ coef_.T + intercept_`.
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        ridge: float | tuple[float, float] = 0.0,
        tol: float | None = None,
        scale: bool = True,
        max_iter: int = 500,
        copy: bool = True,
    ) -> None:
        self.n_components = n_components
        self.ridge = ridge
        self.tol = tol
        self.scale = scale
        self.max_iter = max_iter
        self.copy = copy

    def _by_name(self, y: Any) -> Any:
        """Put y's columns in the fitted order, if both have names."""
        fitted = getattr(self, "_target_names", None)
        names = _column_names(y)
        order = names and fitted and matching.positions(names, Axis(fitted), "y")
        return (y.iloc if frames.is_pandas(y) else y)[:, order] if order else y

    def _targets(self, y: Any, x: Array) -> Array:
        if y is None:
            raise ValueError("CCA requires y to be passed, but the target y is None.")
        if stays_put(y) or stays_put(x):
            return following(y, x)
        return check_array(y, ensure_2d=False, input_name="y", **AS_FLOATS | {"dtype": x.dtype})

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Self:
        """Find the canonical pairs of two sets.

        Parameters
        ----------
        X : (n, p) array or data frame
            Rows of the first set.
        y : (n, q) array or data frame
            The same rows of the second set.
        sample_weight : (n,) array, optional
            Frequencies. A row of weight 0 takes no part.

        Returns
        -------
        self
            The fitted estimator.
        """
        x = self._validated(X, fitting=True, least=2)
        self._target_names = _column_names(y)
        y = self._targets(y, x)
        self.result_ = result = cca(
            x,
            y,
            self.n_components,
            weights=by_position(sample_weight, x),
            ridge=self.ridge,
            tol=self.tol,
            scores=False,
        )
        self._one_target = np.ndim(y) == 1
        self.n_components_ = result.correlations.shape[-1]
        self.correlations_ = result.correlations
        self.x_rotations_ = result.x_coefficients
        self.y_rotations_ = result.y_coefficients
        self.x_loadings_ = result.x_loadings
        self.y_loadings_ = result.y_loadings
        self.intercept_, self.n_iter_ = result.y_mean, [1] * self.n_components_
        self._coef = None
        return self

    def _edited(self) -> CCAResult:
        """Give the fit, with whatever the user has since made of its attributes."""
        return replace(
            self.result_, x_coefficients=self.x_rotations_, y_coefficients=self.y_rotations_
        )

    @property
    def coef_(self) -> Array:
        """The slopes (q, p) by which `predict` turns x into y."""
        if self._coef is None:  # It is q x p, which wide sets cannot afford unasked.
            self._coef = _product(self.result_._slopes, self.result_.x_coefficients)
        return self._coef

    @coef_.setter
    def coef_(self, value: Array) -> None:
        self._coef = value

    @property
    def x_weights_(self) -> Array:
        """Orthonormal weights (p, k) whose first columns span the first x coefficients."""
        return _weights(self.result_, "x", bool(self.scale))

    @property
    def y_weights_(self) -> Array:
        """Orthonormal weights (q, k) whose first columns span the first y coefficients."""
        return _weights(self.result_, "y", bool(self.scale))

    def transform(self, X: Array, y: Array | None = None, copy: bool = True) -> Any:
        """Give the variates of rows.

        Parameters
        ----------
        X : (n, p) array or data frame
            Rows of the first set.
        y : (n, q) array or data frame, optional
            The same rows of the second set.
        copy : bool
            It has no effect, since the input is never changed.

        Returns
        -------
        (n, k) array, or a pair of them
            The x variates or, given y, the x and the y variates.
        """
        x = self._validated(X, fitting=False)
        if y is None:
            return self._output(self._edited().transform(x)[0])
        y = self._targets(self._by_name(y), x)
        return _Variates(*map(self._output, self._edited().transform(x, y)))

    def fit_transform(self, X: Array, y: Array = None, sample_weight: Array | None = None) -> Any:
        """Find the canonical pairs, and give the variates.

        Parameters
        ----------
        X : (n, p) array or data frame
            Rows of the first set.
        y : (n, q) array or data frame
            The same rows of the second set.
        sample_weight : (n,) array, optional
            Frequencies. A row of weight 0 takes no part.

        Returns
        -------
        pair of (n, k) arrays
            The x and the y variates. The next step of a pipeline gets the x variates alone.
        """
        return self.fit(X, y, sample_weight).transform(X, None if _feeds_another_step() else y)

    def inverse_transform(self, X: Array, y: Array | None = None) -> Any:
        """Give the rows that these variates predict by least squares.

        Parameters
        ----------
        X : (n, k) array
            The x variates.
        y : (n, k) array, optional
            The y variates.

        Returns
        -------
        (n, p) array, or a pair of arrays
            The rows of x or, given y, those of both sets.
        """
        x = _restored(self.result_, "x", self._in_order(X))
        return x if y is None else (x, _restored(self.result_, "y", y))

    @entry
    def predict(self, X: Array, copy: bool = True) -> Array:
        """Predict y by least squares on the x variates.

        Parameters
        ----------
        X : (n, p) array or data frame
            Rows of the first set.
        copy : bool
            It has no effect, since the input is never changed.

        Returns
        -------
        (n, q) array
            The predicted rows of y.
        """
        x = self._validated(X, fitting=False)
        if self._coef is None:
            predicted = replace(self.result_, y_mean=self.intercept_).predict(x)
        else:
            change = replace(self.result_, x_coefficients=transpose(self._coef)).transform(x)[0]
            predicted = change + self.intercept_
        return predicted[..., 0] if self._one_target else predicted

    def score(self, X: Array, y: Array, sample_weight: Array | None = None) -> float:
        """Give the R squared of `predict`.

        Parameters
        ----------
        X : (n, p) array or data frame
            Rows of the first set.
        y : (n, q) array or data frame
            The same rows of the second set.
        sample_weight : (n,) array, optional
            Frequencies. A row of weight 0 takes no part.

        Returns
        -------
        float
            Its mean over the y variables.
        """
        truth, predicted, weights = (
            backend.to_host(a) if backend.is_array(a) else a
            for a in (self._by_name(y), self.predict(X), sample_weight)
        )
        return float(r2_score(truth, predicted, sample_weight=weights))


@entry
@compiled
def _product(a: Array, b: Array) -> Array:
    return a @ transpose(b)


def _of_side(fit: CCAResult, side: str) -> tuple[Array, Array, Array, Array]:
    """Give one set's mean, standard deviations, coefficients and loadings."""
    p = fit.x_mean.shape[-1]
    if side == "x":
        return fit.x_mean, fit._deviation[..., :p, None], fit.x_coefficients, fit.x_loadings
    return fit.y_mean, fit._deviation[..., p:, None], fit.y_coefficients, fit.y_loadings


@entry
@compiled
def _weights(fit: CCAResult, side: str, scale: bool) -> Array:
    _, deviation, coefficients, _ = _of_side(fit, side)
    xp = namespace(deviation)
    q, r = xp.linalg.qr(coefficients * deviation if scale else coefficients)
    return q * xp.sign(xp.linalg.diagonal(r))[..., None, :]


@entry
def _restored(fit: CCAResult, side: str, variates: Any) -> Array:
    _, table = tables.as_scores(
        variates, side.upper(), fit.correlations, numbered("CV", fit.correlations.shape[-1])
    )
    return _from_variates(table, *_of_side(fit, side))


@compiled
def _from_variates(table: Table, *side: Array) -> Array:
    mean, deviation, coefficients, loadings = backend.cast_floats(side, table.like.dtype)
    slopes = transpose(slopes_on(coefficients * deviation, loadings, loadings) * deviation)
    return table.map(lambda variates, _: variates @ slopes + mean[..., None, :])
