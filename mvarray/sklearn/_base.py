"""What the estimators share."""

from typing import Any

import numpy as np
from sklearn import base, get_config
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import _backend as backend
from .._backend import Array
from .._input import arrays
from .._input.labels import Labels
from .._input.readers import annotated, frames, on_disk
from .._input.readers.request import index_axis

AS_FLOATS: dict[str, Any] = {"dtype": [np.float64, np.float32], "ensure_all_finite": False}


def stays_put(x: Any) -> bool:
    """Tell whether scikit-learn's conversion would move `x`, load it whole or drop its mask."""
    if on_disk.reads(x) or annotated.reads(x) or np.ma.is_masked(x):
        return True
    return backend.library(x).name not in (None, "numpy", "scipy.sparse")


def following(values: Any, x: Any) -> Any:
    """Move NumPy's targets or weights to the library and device of x, as scikit-learn does."""
    like = backend.library(x).prototype(x) if backend.is_array(x) else None
    if like is None or backend.is_numpy(like) or type(values) is not np.ndarray:
        return values
    like = arrays.working_type(arrays.Argument("X", like))
    return arrays.floating(arrays.as_argument(values, "y"), like)


def by_position(sample_weight: Any, x: Any) -> Any:
    if (
        isinstance(sample_weight, (list, tuple))
        or sample_weight is None
        or stays_put(sample_weight)
    ):
        return sample_weight
    # Weights go by position, as everywhere in scikit-learn.
    return following(np.asarray(sample_weight), x)


class Transformer(base.ClassNamePrefixFeaturesOutMixin, base.TransformerMixin, base.BaseEstimator):
    n_components_: int

    def _output(self, rows: Array) -> Array:
        """Bring the rows to the host, if `set_output` asks for a frame."""
        chosen = getattr(self, "_sklearn_output_config", {}).get("transform")
        is_frame = (chosen or get_config()["transform_output"]) != "default"
        return backend.to_host(rows) if is_frame else rows

    def _in_order(self, scores: Any) -> Any:
        """Match the columns by name, if they have the names of our output."""
        check_is_fitted(self, "result_")
        names = self.get_feature_names_out().tolist()
        is_named = set(names) == set(map(str, getattr(scores, "columns", ())))
        return scores[names] if is_named else scores

    def _validated(self, x: Any, *, fitting: bool, least: int = 1, sparse: bool = False) -> Array:
        if not fitting:
            check_is_fitted(self, "result_")
        if stays_put(x):
            return validate_data(self, x, reset=fitting, skip_check_array=True)
        values = validate_data(
            self, x, reset=fitting, accept_sparse=sparse, ensure_min_samples=least, **AS_FLOATS
        )
        if fitting and frames.is_pandas(x) and isinstance(values, np.ndarray):
            labels = Labels(index_axis(x.index), index_axis(x.columns))
            frames.warn_of_bookkeeping(values, labels, "X")
        return values

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    @property
    def _n_features_out(self) -> int:
        return self.n_components_

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
