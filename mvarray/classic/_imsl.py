"""IMSL's principal_components."""

import math
from typing import NamedTuple

from .._backend import Array, compiled, entry, full, replace
from .._errors import warn
from .._input import options
from .._linalg.elementary import safe_divisor, safe_sqrt
from .._pca.interface import pca_from_covariance
from .._pca.result import PCAResult
from .._pca.result.standard_errors import girshick_sums


class PrincipalComponents(NamedTuple):
    eigenvalues: Array
    eigenvectors: Array
    cum_percent: Array
    correlations: Array
    std_dev: Array


@entry
def imsl_principal_components(
    c: Array, *, matrix: str = "covariance", n_degrees_freedom: float = 100
) -> PrincipalComponents:
    """Find IMSL's principal components.

    Parameters
    ----------
    c : (..., p, p) array
        A covariance or correlation matrix.
    matrix : one of "covariance" or "correlation"
        Which of those it is.
    n_degrees_freedom : float
        The matrix's degrees of freedom, on which `std_dev` depends.

    Returns
    -------
    PrincipalComponents
        Its `cum_percent` holds fractions. For a correlation matrix, `std_dev` reproduces IMSL's
        numbers, which are not the eigenvalues' standard errors: `PCAResult.standard_errors()` gives
        those.

    See Also
    --------
    pca_from_covariance : The same from a covariance matrix or a stream.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.classic.imsl_principal_components([[2.0, 1.0], [1.0, 2.0]]).cum_percent.round(6)
    array([0.75, 1.  ])
    """
    kind = matrix.lower() if isinstance(matrix, str) else matrix
    kind = options.one_of(kind, "matrix", ("covariance", "correlation"))
    df = options.number_in(n_degrees_freedom, "n_degrees_freedom", -math.inf)
    if df <= 0:
        warn(f"n_degrees_freedom is {df:g}, which is not positive; 100 is used instead.")
        df = 100
    fit = pca_from_covariance(c, scale=kind == "correlation")
    fit = replace(fit, n_observations=full(fit.ok.shape, df + 1, fit.mean))
    # Negative eigenvalues count as 0 in the total too.
    cumulative = fit.cumulative_proportion / safe_divisor(fit.cumulative_proportion[..., -1:])
    std_dev = fit.standard_errors() if kind == "covariance" else _imsl_std_dev(fit, df)
    return PrincipalComponents(
        fit.eigenvalues, fit.eigenvectors, cumulative, fit.correlations, std_dev
    )


@compiled
def _imsl_std_dev(fit: PCAResult, df: float) -> Array:
    """Apply Girshick's formula as IMSL does, with unit eigenvectors where loadings belong."""
    fourth_powers, mixed = girshick_sums(fit)
    variance = fit.eigenvalues * (fit.eigenvalues - 2 * fourth_powers) + mixed
    return safe_sqrt(variance * (2 / df))
