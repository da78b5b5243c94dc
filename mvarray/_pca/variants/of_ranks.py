"""Principal components of Spearman's or Kendall's rank correlation matrix."""

from collections.abc import Hashable
from typing import Literal

from ..._backend import (
    Array,
    Data,
    InputT,
    beside,
    cast,
    detach,
    entry,
    library,
    namespace,
    replace,
)
from ..._fitting import size
from ..._fitting.checks import Checks, Fault
from ..._fitting.diagnosis import Given
from ..._fitting.running import run_fit
from ..._input import arrays, options, square
from ..._input.covariance import Covariance
from ..._linalg.elementary import all_finite, safe_divisor
from ..._stats.ranks import comparable, doubled_ranks, kendall_matrix
from ..._tables.table import Table
from ..fit import fit, fit_covariance
from ..result import PCAResult
from ..settings import PCASettings


def _fit(checks: Checks, table: Table, k: int, method: str) -> PCAResult:
    """Do the PCA of the rank correlations. Spearman's is a PCA of the ranks themselves."""
    x, is_finite, doubled, ranks = _ranked(table)
    checks.rule_out(Fault.VALUES, table.small(is_finite))
    table = replace(table, parts=(ranks,))
    if method == "spearman":
        result = fit(checks, table, PCASettings(k, scale=True, solver="eigh"))
    else:
        result = _kendall(checks, table, kendall_matrix(doubled, table.like.dtype), k)
    return replace(result, _matrix=method, _correlation=None, _ranked=x)


@beside
def _ranked(table: Table) -> tuple[Array, Array, Array, Array]:
    """Give a copy of the values, whether they are finite, twice their ranks, and the ranks."""
    dtype = table.like.dtype
    x = comparable(table.parts[0], table.like)
    doubled = doubled_ranks(x)
    return library(x).copy(x), all_finite(cast(x, dtype), 2), doubled, cast(doubled, dtype) / 2


def _kendall(checks: Checks, ranks: Table, tau: Array, k: int) -> PCAResult:
    n, p = ranks.shape[-2:]
    stats = ranks.stats(products=False)
    scale = safe_divisor(stats.deviation * (n / (n - 1)) ** 0.5)
    unit = namespace(scale).ones_like(scale)
    matrix = Covariance(tau, unit, stats.mean, stats.mean_error, stats.total)
    result = fit_covariance(checks, matrix, k, False)
    scores = ranks.project(stats.mean, stats.mean_error, result.eigenvectors / scale[..., None])
    return replace(result, scale=scale, scores=scores, _complete=k == min(n * (n - 1) // 2, p))


@entry
def rank_pca(
    x: Data[InputT],
    /,
    n_components: int | None = None,
    *,
    method: Literal["spearman", "kendall"] = "spearman",
    sample_dim: Hashable = None,
    check: bool = True,
) -> PCAResult[InputT]:
    """Find the principal components of a rank correlation matrix.

    Ties get their average rank, and Kendall's coefficient is tau-b. The scores project the
    standardised ranks, and `transform` ranks new rows against the fitted ones, so the result keeps
    a copy of `x`. `mean`, `scale` and `inverse_transform` are in ranks.

    Parameters
    ----------
    x : (..., n, p) array or data frame
        A frame's columns may be ordered categories.
    n_components : int, optional
        By default all there are: min(n - 1, p) for Spearman, min(n (n - 1) / 2, p) for Kendall.
    method : one of "spearman" or "kendall"
        The rank correlation to analyse.
    sample_dim : str, optional
        For an xarray field, the dimension of the observations. All others hold the variables.
    check : bool
        Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

    Returns
    -------
    PCAResult
        The components, whose chi-square tests and standard errors are NaN.

    See Also
    --------
    pca : Principal components of a table.

    References
    ----------
    .. [1] Spearman, C. (1904). The proof and measurement of association between two things.
       American Journal of Psychology 15.
    .. [2] Kendall, M. G. (1945). The treatment of ties in ranking problems. Biometrika 33.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.rank_pca([[1, 10], [2, 1000], [3, 100]]).eigenvalues
    array([1.5, 0.5])
    """
    data = arrays.as_matrix(x, "x", categories="ordered", sample_dim=sample_dim)
    arrays.require_rows(data, 2)
    if check:
        square.warn_if_not_variables(data)
    method = options.one_of(method, "method", ("spearman", "kendall"))
    n, p = data.values.shape[-2:]
    most = min(n - 1 if method == "spearman" else n * (n - 1) // 2, p)
    k = options.count_up_to(n_components, "n_components", most, f"x has {n} rows and {p} columns")
    like = arrays.working_type(data)
    if method == "kendall":
        remedy = 'Use method="spearman", which needs no p x p matrix, or fewer columns.'
        size.require_room(like, data.values.shape, size.of_eigh(p), "Kendall's PCA", remedy)
    size.require_room(like, data.values.shape, 4 * n * p, "Ranking a table", "Use fewer rows.")
    inputs = Table(like, (detach(data.values),)), k, method
    is_hostable = data.values.ndim == 2 and method == "spearman"
    result = run_fit(_fit, *inputs, check=check, given=Given(sets=[data]), is_hostable=is_hostable)
    return replace(result, _labels=data.labels)
