"""Square matrices that were passed in place of observations, or that hold only one triangle."""

import numpy as np

from .. import _backend as backend
from .._backend import Array, Sight, library, sight, to_host
from .._errors import warn
from .arrays import Argument
from .labels import Labels

_CORNER = 32  # Only this many rows and columns are looked at.


def warn_if_not_observations(rows: Argument, if_distances: str, if_covariances: str) -> None:
    """Warn of a square, symmetric table with a telling diagonal.

    The last two arguments are remedies.
    """
    x = rows.values
    n = x.shape[-1]
    if n != x.shape[-2] or n < 3 or 0 in x.shape:
        return
    lib = library(x)
    if lib.is_sparse or lib.is_chunked or sight(x) < Sight.AFTER_A_WAIT:
        return
    side = slice(min(n, _CORNER))
    corner = to_host(backend.detach(x)[(*[0] * (x.ndim - 2), side, side)]).astype(float)
    diagonal = np.diag(corner)
    others = corner - np.diag(diagonal)
    if not others.any() or not np.allclose(corner, corner.T, rtol=1e-5, atol=0):
        return
    if abs(diagonal).max() <= 1e-3 * others.max() and (others >= 0).all():
        kind, remedy = "distances", if_distances
    elif (others**2 <= 1.001 * np.outer(diagonal, diagonal)).all() and (diagonal >= 0).all():
        kind, remedy = "covariances, correlations or similarities", if_covariances
    else:
        return
    warn(
        f"{rows.name} is square and symmetric, like a matrix of {kind}, but its rows are taken for "
        f"observations. If it is one, {remedy}."
    )


def warn_if_not_variables(rows: Argument) -> None:
    """Warn of a square matrix that was given to a method which relates the columns."""
    warn_if_not_observations(rows, "use mv.pcoa", "use mv.pca_from_covariance")


def refuse_triangle(matrix: Array, name: str, labels: Labels, has_diagonal: bool = False) -> None:
    """Raise if only one side of the diagonal is filled, with zeros or NaN on the other."""
    mirror = ".to_numpy().T" if labels.library else ".T" if matrix.ndim == 2 else ".mT"
    for filled, empty, other in (
        ("lower", np.triu(matrix, 1), np.tril(matrix, -1)),
        ("upper", np.tril(matrix, -1), np.triu(matrix, 1)),
    ):
        if np.nan_to_num(empty).any() or not other.any() or not np.isfinite(other).all():
            continue
        whole = name
        if np.isnan(matrix).any():
            whole = (
                f"{name}.fillna(0)" if labels.library == "pandas" else f"numpy.nan_to_num({name})"
            )
        remedy = f"{whole} + {whole}{mirror}"
        if has_diagonal:
            identity = f"numpy.eye({matrix.shape[-1]})"
            is_empty = not np.nan_to_num(np.linalg.diagonal(matrix)).any()
            remedy += f" + {identity}" if is_empty else f" - {whole} * {identity}"
        raise ValueError(f"{name} holds only its {filled} triangle. Pass {remedy}.")
