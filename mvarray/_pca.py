"""Principal component analysis, of data and of a covariance matrix."""

from __future__ import annotations  # nested functions' annotations would slow small calls

import dataclasses
from typing import Any, Literal, NamedTuple

from . import _backend as backend
from ._backend import Array, compiled, detach, entry, namespace, raised
from ._errors import warn
from ._input import arrays, options, values
from ._input.arrays import Argument
from ._input.covariance import Covariance, as_covariance, report_faults
from ._input.labels import UNLABELLED
from ._linalg import leading
from ._linalg.column_stats import ColumnStats, ranges_of, stats_of
from ._linalg.elementary import (
    all_finite,
    at_least,
    axis_signs,
    diagonal,
    divide_where,
    none_of,
    nonzero,
    safe_sqrt,
    scaled_both_ways,
    unit_interval,
    zero_unless,
)
from ._linalg.leading import Eigenpairs
from ._linalg.scaled_data import ScaledData
from ._pca_result import PCAResult
from ._solver_choice import Outcome, pca_budget, solve_automatically


class Settings(NamedTuple):
    k: int
    center: bool = True
    scale: Any = False  # False, True, "range", or an array of divisors
    ddof: float = 1.0
    scores: bool = True
    keep_stats: bool = False  # for an estimator that may be given more rows


@entry
def pca(
    x: Array,
    /,
    n_components: int | None = None,
    *,
    center: bool = True,
    scale: bool | Literal["range"] | Array = False,
    weights: Array | None = None,
    ddof: float = 1,
    scores: bool = True,
    solver: Literal["auto", "eigh", "svd", "krylov"] = "auto",
    check: bool = True,
    progress: bool = False,
) -> PCAResult:
    """Principal components of the rows of `x`.

    Parameters
    ----------
    x : (..., n, p) array, data frame, Dask array or sparse matrix
        One observation a row.
    n_components : int, optional
        By default all there are: min(n - 1, p), or min(n, p) uncentred.
    center : bool
        Subtract the column means.
    scale : bool, "range" or (..., p) array
        Divide the columns by nothing, by their standard deviations (True), by their ranges, or
        by these positive numbers. A constant column gets divisor 1.
    weights : (..., n) array, optional
        Frequencies. A row of weight 0 takes no part, even if it holds NaN.
    ddof : float
        Variances are divided by the number of observations less this.
    scores : bool
        Also project the rows.
    solver : "auto", "eigh", "svd" or "krylov"
        They differ in speed, not in accuracy.
    check : bool
        Raise for bad values. If False, or under a trace, they give NaN and a false `ok`.
    progress : bool
        Show a bar during long eager work.

    Examples
    --------
    >>> import mvarray as mv
    >>> result = mv.pca([[2.0, 0.0], [0.0, 1.0], [-2.0, 0.0], [0.0, -1.0]])
    >>> result.proportion
    array([0.8, 0.2])
    """
    data = arrays.as_matrix(x, "x", lazy=True, allow_sparse=True)
    arrays.require_rows(data, 2)
    table = arrays.as_table(data, weights=weights)
    n, p = table.shape[-2:]
    center = options.flag(center, "center")
    most, reason = min(n - center, p), f"x has {n} rows and {p} columns"
    settings = Settings(
        k=options.count_up_to(n_components, "n_components", most, reason),
        center=center,
        scale=_as_scale(scale, data, table),
        ddof=options.number_in(ddof, "ddof", 0),
        scores=options.flag(scores, "scores"),
    )
    if weights is None and settings.ddof >= n:
        raise ValueError(f"ddof must be less than the {n} rows of x, not {ddof}.")

    with backend.showing_progress(progress):
        return analyse(data, table, settings, solver, options.flag(check, "check"))


def analyse(data: Argument, table: Any, settings: Settings, solver: str, check: bool) -> PCAResult:
    result, faults = _solve(table, settings, solver)
    if check:
        _report(raised(faults), faults, result, data, table, settings)
    return result if data.labels is UNLABELLED else dataclasses.replace(result, _labels=data.labels)


def _solve(table: Any, settings: Settings, solver: str) -> Outcome[PCAResult]:
    solver = options.one_of(solver, "solver", ("auto", "eigh", "svd", "krylov"))
    if table.is_sparse:
        if solver not in ("auto", "krylov"):
            raise ValueError(
                f'solver="{solver}" would make a sparse x dense. Use "krylov", or x.toarray().'
            )
        return fit(table, settings, "krylov", None)

    def attempt(solver: str, most_products: int | None) -> Outcome[PCAResult]:
        return backend.map_members(fit, table.parts[0], table, settings, solver, most_products)

    if solver != "auto":
        return attempt(solver, None)
    n, p = table.shape[-2:]
    # Each pass over a Dask array computes it again.
    budget = 0 if table.is_lazy else pca_budget(n, p, settings.k)
    return solve_automatically(attempt, budget, (table, settings))


@compiled
def fit(
    table: Any, settings: Settings, solver: str, most_products: int | None
) -> Outcome[PCAResult]:
    (n, p), ddof = table.shape[-2:], settings.ddof
    stats = stats_of(table, products=n >= p and solver != "krylov")
    count = stats.total
    # Weights that were meant to sum to ddof may exceed it by rounding.
    faults = {"values": ~stats.finite, "count": ~(count > ddof + 1e-5 * min(ddof, 1))}
    correction = safe_sqrt(divide_where(~faults["count"], count, count - ddof))[..., None]
    scale = _divisors(settings.scale, table, stats, correction)
    if backend.is_array(settings.scale):
        faults["scale"] = ~namespace(scale).all((scale > 0) & (scale < float("inf")), axis=-1)
    usable = none_of(faults)

    # The principal axes are the leading eigenvectors of Z'Z, for the centred, scaled data Z.
    data = ScaledData.of(table, stats, scale, settings.center, usable)
    pairs = data.eigenpairs(settings.k, solver, most_products)
    signs = axis_signs(pairs.vectors)
    fields = _components(pairs, signs, data.trace, data.size * correction, data.spread)

    ok, standardised = usable & pairs.converged, settings.scale is True
    fields |= {
        "singular_values": fields["_deviations"] * safe_sqrt(count - ddof)[..., None],
        "correlations": data.correlations(
            fields["correlations"], fields["eigenvectors"], pairs.values, solver
        ),
        "mean": data.z.centring.mean,
        "scale": scale,
        "n_observations": count,
        "rank": data.rank(pairs),
        "ok": ok,
        "_mean_error": data.z.centring.mean_error,
        "_correlation": _as_correlation(data.gram) if standardised else None,
    }
    fields = values.voided(ok, fields)
    axes = fields["eigenvectors"]
    if settings.scale is not False:
        axes = axes / scale[..., None]
    result = PCAResult(
        **fields,
        scores=data.scores(pairs, signs, axes) if settings.scores else None,
        solver=solver,
        _matrix="correlation" if standardised else "covariance",
        _complete=settings.k >= min(n - settings.center, p),
        _stats=stats if settings.keep_stats and stats.has_products else None,
    )
    faults["unconverged"] = usable & ~pairs.converged
    faults["constant"] = data.trace[..., 0] == 0
    return result, faults


def _divisors(scale: Any, table: Any, stats: ColumnStats, correction: Array) -> Array:
    if scale is False:
        return backend.full(stats.mean.shape, 1, correction)
    if scale is True:
        return nonzero(stats.deviation * correction)
    return nonzero(ranges_of(table)) if isinstance(scale, str) else scale


def _components(
    pairs: Eigenpairs, signs: Array, total: Array, size: Array, spread: Array
) -> dict[str, Array]:
    """The fields that follow from the eigenpairs of a covariance matrix divided by size^2.

    `total` is that matrix's trace, and `spread` the square roots of its diagonal.
    """
    xp = namespace(total)
    variances = at_least(pairs.values, 0.0)
    deviations = safe_sqrt(variances)
    axes = pairs.vectors * signs
    proportion = variances / nonzero(total)
    loadings = axes * (deviations * size)[..., None, :]
    standardised_loadings = loadings * divide_where(spread > 0, 1 / size, spread)[..., None]
    return {
        "eigenvalues": variances * size * size,
        "eigenvectors": axes,
        "loadings": loadings,
        "correlations": unit_interval(standardised_loadings),
        "proportion": proportion,
        "cumulative_proportion": xp.cumulative_sum(proportion, axis=-1),
        "total_variance": (total * size * size)[..., 0],
        "_deviations": deviations * size,
    }


def _as_correlation(gram: Array) -> Array:
    if gram is None:
        return None
    return scaled_both_ways(gram, 1 / nonzero(safe_sqrt(diagonal(gram))))


def _as_scale(scale: Any, data: Argument, table: Any) -> Any:
    if isinstance(scale, str):
        return options.one_of(scale, "scale", (False, True, "range"))
    if options.is_flag(scale):
        return bool(scale)
    return arrays.as_column_values(scale, "scale", data, table)


def _report(
    found: set[str],
    faults: dict[str, Array],
    result: PCAResult,
    data: Argument,
    table: Any,
    settings: Settings,
) -> None:
    if "values" in found:
        values.refuse_table(table, data)
    if "count" in found:
        values.refuse_too_few(
            faults["count"], values.count_of(table), f"ddof={settings.ddof:g} are needed"
        )
    if "scale" in found:
        scale = settings.scale
        good = (scale > 0) & namespace(scale).isfinite(scale)
        values.refuse_unless(good, scale, "scale", "every divisor must be positive and finite")
    report_solution(found, faults, result.solver)


def report_solution(found: set[str], faults: dict[str, Array], solver: str) -> None:
    if "unconverged" in found:
        values.refuse_unconverged(faults["unconverged"], solver)
    if "constant" in found:
        member = values.in_member(values.first_true(faults["constant"]))
        warn(f"Every variable is constant{member}, so the axes are arbitrary and explain nothing.")
    if "negative" in found:
        member = values.in_member(values.first_true(faults["negative"]))
        warn(
            f"c has clearly negative eigenvalues{member}, so it is not the covariance matrix of "
            "any data. They are given as 0; proportions are still over the trace."
        )


@entry
def pca_from_covariance(
    c: Array,
    /,
    n_components: int | None = None,
    *,
    n_observations: float | Array | None = None,
    scale: bool = False,
    check: bool = True,
) -> PCAResult:
    """Principal components of a covariance matrix.

    Parameters
    ----------
    c : (..., p, p) symmetric array, data frame or Moments
        `Moments` brings its mean and count. With a matrix, `mean` is 0.
    n_components : int, optional
        By default p.
    n_observations : float, optional
        Needed for `singular_values`, `test()` and `standard_errors()`.
    scale : bool
        Analyse the correlation matrix of `c`.
    check : bool
        As for `pca`.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.pca_from_covariance([[2.0, 1.0], [1.0, 2.0]]).eigenvalues
    array([3., 1.])
    """
    covariance, labels = as_covariance(c, n_observations)
    p = covariance.matrix.shape[-1]
    k = options.count_up_to(n_components, "n_components", p, f"c has {p} variables")
    result, faults = fit_covariance(covariance, k, options.flag(scale, "scale"))
    if options.flag(check, "check"):
        found = raised(faults)
        report_faults(found, covariance, labels)
        report_solution(found, faults, "eigh")
    return dataclasses.replace(result, _labels=labels)


@compiled
def fit_covariance(c: Covariance, k: int, standardise: bool) -> Outcome[PCAResult]:
    xp, faults, spread = namespace(c.matrix), c.faults(), c.deviation
    scale = nonzero(spread) if standardise else xp.ones_like(spread)
    size = nonzero(detach(xp.max(spread / scale, axis=-1, keepdims=True)))
    factors = 1 / (scale * size)
    matrix = c.scaled(factors, none_of(faults))
    faults["matrix"] = faults["matrix"] | ~all_finite(matrix, 2)
    usable = none_of(faults)

    pairs = leading.of_matrix(zero_unless(usable, matrix), k)
    total = xp.sum(diagonal(matrix), axis=-1, keepdims=True)
    fields = _components(pairs, axis_signs(pairs.vectors), total, size, spread * factors)
    root_df = None if c.total is None else safe_sqrt(c.total - 1)[..., None]
    ok = usable & pairs.converged
    fields |= {
        "singular_values": None if root_df is None else fields["_deviations"] * root_df,
        "mean": c.mean,
        "scale": scale,
        "n_observations": c.total,
        "rank": pairs.rank,
        "ok": ok,
        "_mean_error": c.mean_error,
        "_correlation": matrix if standardise else None,
    }

    faults["unconverged"] = usable & ~pairs.converged
    faults["constant"] = total[..., 0] == 0
    faults["negative"] = pairs.known.clearly_indefinite
    result = PCAResult(
        **values.voided(ok, fields),
        scores=None,
        solver="eigh",
        _matrix="correlation" if standardise else "covariance",
        _complete=k == matrix.shape[-1],
    )
    return result, faults
