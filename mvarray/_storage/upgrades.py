"""What a result from an earlier version of the format lacks, where it can be derived."""

from typing import Any

import numpy as np

from .._backend import replace
from .._cca.result import CCAResult
from .._cca.ridges import side_by_side
from .._rotation.result import RotationResult, with_shares, with_structure


def whole_rotation(result: RotationResult) -> RotationResult:
    result = with_structure(result)
    if result._pca is None or result.proportion is not None:
        return result
    return with_shares(result, result._pca)


def cca_of_version_4(result: CCAResult) -> CCAResult:
    """Add to an older CCA what can be derived of the fields that came with version 4."""
    if result.x_proportion is not None:
        return result
    x_ridge, y_ridge = result._has_ridge  # In that version, this field held their values.
    added: dict[str, Any] = {"_has_ridge": (bool(x_ridge), bool(y_ridge))}
    if x_ridge or y_ridge:
        added["_ridges"] = side_by_side(result._has_ridge, result.x_mean)
    else:
        added["criterion"] = result.correlations.copy()
    p = result.x_mean.shape[-1]
    for side, columns in (("x", slice(p)), ("y", slice(p, None))):
        loadings = getattr(result, f"{side}_loadings")
        varying = np.nan_to_num(loadings).any(axis=-1)
        if result._deviation is not None:
            deviation = result._deviation[..., columns]
            varying = deviation > 0
            coefficients = getattr(result, f"{side}_coefficients")
            added[f"{side}_std_coefficients"] = coefficients * deviation[..., None]
        count = np.maximum(1, varying.sum(axis=-1, keepdims=True)).astype(loadings.dtype)
        added[f"{side}_proportion"] = np.nansum(loadings**2, axis=-2) / count
        if not (x_ridge or y_ridge):
            added[f"{side}_cross_loadings"] = loadings * result.correlations[..., None, :]
    if (x_ridge or y_ridge) and result._deviation is not None:
        among = np.nan_to_num(added["x_std_coefficients"]).mT @ np.nan_to_num(result.x_loadings)
        deviation = result._deviation[..., p:, None]
        cross = result._slopes @ among / np.where(deviation > 0, deviation, np.inf)
        added["y_cross_loadings"] = np.where(np.isnan(result.y_loadings), np.nan, cross)
    return replace(result, **added)
