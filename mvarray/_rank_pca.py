"""Principal components of Spearman's or Kendall's rank correlation matrix."""

import dataclasses
from typing import Literal

from . import _backend as backend
from . import _pca
from ._backend import Array, cast, compiled, detach, entry, namespace, raised
from ._input import arrays, options, values
from ._input.covariance import Covariance
from ._linalg.column_stats import stats_of
from ._linalg.elementary import all_finite, nonzero
from ._linalg.table import Table
from ._pca_result import PCAResult
from ._solver_choice import Outcome
from ._stats.ranks import comparable, doubled_ranks, kendall_matrix


@entry
def rank_pca(
    x: Array,
    /,
    n_components: int | None = None,
    *,
    method: Literal["spearman", "kendall"] = "spearman",
    check: bool = True,
) -> PCAResult:
    """Principal components of a rank correlation matrix.

    Ties get their average rank, and Kendall's coefficient is tau-b. The scores project the
    standardised ranks, and `transform` ranks new rows against the fitted ones, so the result
    keeps a copy of `x`. `mean`, `scale` and `inverse_transform` are in ranks.

    Parameters
    ----------
    x : (..., n, p) array or data frame
    n_components : int, optional
        By default all there are: min(n - 1, p) for Spearman, min(n (n - 1) / 2, p) for Kendall.
    method : "spearman" or "kendall"
    check : bool
        As for `pca`.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.rank_pca([[1, 10], [2, 1000], [3, 100]]).eigenvalues
    array([1.5, 0.5])
    """
    data = arrays.as_matrix(x, "x")
    arrays.require_rows(data, 2)
    method = options.one_of(method, "method", ("spearman", "kendall"))
    n, p = data.values.shape[-2:]
    most = min(n - 1 if method == "spearman" else n * (n - 1) // 2, p)
    k = options.count_up_to(n_components, "n_components", most, f"x has {n} rows and {p} columns")
    result, faults = _fit(detach(data.values), arrays.working_type(data), k, method)
    if options.flag(check, "check"):
        found = raised(faults)
        if "values" in found:
            values.refuse_non_finite(data)
        _pca.report_solution(found, faults, result.solver)
    return dataclasses.replace(result, _labels=data.labels)


@compiled
def _fit(x: Array, like: Array, k: int, method: str) -> Outcome[PCAResult]:
    xp, (n, p) = namespace(like), x.shape[-2:]
    x = comparable(x, like)
    finite = all_finite(x, 2)
    doubled = doubled_ranks(x)
    ranks = xp.where(finite[..., None, None], cast(doubled, like.dtype) / 2, xp.nan)
    table = Table(like, (ranks,))
    if method == "spearman":
        result, faults = _pca.fit(table, _pca.Settings(k, scale=True), "eigh", None)
    else:
        stats = stats_of(table, products=False)
        scale = nonzero(stats.deviation * (n / (n - 1)) ** 0.5)
        tau = kendall_matrix(doubled, like.dtype)
        matrix = Covariance(tau, xp.ones_like(scale), stats.mean, stats.mean_error, stats.total)
        result, faults = _pca.fit_covariance(matrix, k, False)
        result = dataclasses.replace(
            result,
            scale=scale,
            scores=table.project(
                stats.mean, stats.mean_error, result.eigenvectors / scale[..., None]
            ),
            _complete=k == min(n * (n - 1) // 2, p),
        )
    result = dataclasses.replace(
        result, _matrix=method, _correlation=None, _ranked=values.voided(finite, backend.copy(x))
    )
    reported = {name: faults[name] for name in ("unconverged", "constant")}
    return result, reported | {"values": ~finite}
