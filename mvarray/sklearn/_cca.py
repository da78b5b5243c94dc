"""The CCA estimator."""

from typing import Any, NamedTuple, Self

import numpy as np
from sklearn import base
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_array

from .. import _backend as backend
from .._backend import Array
from .._cca.fit import cca
from ._base import AS_FLOATS, Transformer, by_position, stays_put


class _Variates(NamedTuple):
    """Unpacks as a pair, as scikit-learn's CCA does. A pipeline's next step reads it as `x`."""

    x: Array
    y: Array

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self.x, dtype=dtype, copy=copy)


class CCA(base.RegressorMixin, base.MultiOutputMixin, Transformer):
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
        if stays_put(y) or stays_put(x):
            return y
        return check_array(y, ensure_2d=False, input_name="y", **AS_FLOATS | {"dtype": x.dtype})

    def fit(self, X: Array, y: Array, sample_weight: Array | None = None) -> Self:
        x = self._validated(X, fitting=True, least=2)
        y = self._targets(y, x)
        self.result_ = result = cca(
            x,
            y,
            self.n_components,
            weights=by_position(sample_weight),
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
            return self._output(self.result_.transform(x)[0])
        return _Variates(*map(self._output, self.result_.transform(x, self._targets(y, x))))

    def fit_transform(self, X: Array, y: Array = None, sample_weight: Array | None = None) -> Any:
        return self.fit(X, y, sample_weight).transform(X, y)

    def predict(self, X: Array) -> Array:
        x = self._validated(X, fitting=False)
        predicted = self.result_.predict(x)
        return predicted[..., 0] if self._one_target else predicted

    def score(self, X: Array, y: Array, sample_weight: Array | None = None) -> float:
        """R squared of `predict`."""
        truth, predicted, weights = (
            backend.to_host(a) if backend.is_array(a) else a
            for a in (y, self.predict(X), sample_weight)
        )
        return float(r2_score(truth, predicted, sample_weight=weights))
