"""Canonical correlation analysis, of data and of a covariance matrix."""

import dataclasses
from typing import Any, NamedTuple

from . import _backend as backend
from ._backend import Array, cast, compiled, detach, entry, epsilon, namespace, raised, transpose
from ._cca_result import CCAResult
from ._errors import warn
from ._input import arrays, options, values
from ._input.covariance import Covariance, as_covariance, report_faults
from ._input.labels import Labels
from ._linalg import dense
from ._linalg.canonical import Joint, blocks_times, canonical_pairs
from ._linalg.column_stats import stats_of
from ._linalg.elementary import (
    at_most,
    axis_signs,
    count_true,
    divide_where,
    none_of,
    nonzero,
    safe_sqrt,
    scaled_both_ways,
    unit_interval,
    zero_unless,
)
from ._linalg.table import Table
from ._solver_choice import Outcome

Ridge = float | tuple[float, float]


class _Settings(NamedTuple):
    p: int
    k: int
    ridge: tuple[float, float]
    tol: float


@entry
def cca(
    x: Array,
    y: Array,
    /,
    n_components: int | None = None,
    *,
    weights: Array | None = None,
    ridge: Ridge = 0.0,
    tol: float | None = None,
    scores: bool = True,
    check: bool = True,
    progress: bool = False,
) -> CCAResult:
    """Canonical correlations between two sets of variables on the same rows.

    Parameters
    ----------
    x, y : (..., n, p) and (..., n, q) arrays, data frames or Dask arrays
        A one-dimensional array is one variable.
    n_components : int, optional
        By default min(p, q).
    weights : (..., n) array, optional
        Frequencies. A row of weight 0 takes no part, even if it holds NaN.
    ridge : float from 0 to 1, or one for each set
        Shrinks each set's correlation matrix toward the identity. Needed if n <= p + q.
    tol : float, optional
        A set's rank counts the singular values of its standardised columns above `tol` times
        the largest. By default sqrt(eps).
    scores : bool
        Also compute the variates of the rows.
    check, progress : bool
        As for `pca`.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.cca([1, 2, 3, 4, 5], [2, 1, 4, 3, 5]).correlations.round(6)
    array([0.8])
    """
    first = arrays.as_matrix(x, "x", vector=True, lazy=True)
    second = arrays.as_paired_matrix(y, "y", first)
    arrays.require_rows(first, 2)
    table = arrays.as_table(first, second, weights=weights)
    n, p, q = table.shape[-2], first.values.shape[-1], second.values.shape[-1]
    settings = _settings(p, q, n_components, ridge, tol, table.like)
    if weights is None and not any(settings.ridge) and n < p + q:
        raise ValueError(_too_few(n, p, q))

    with backend.showing_progress(progress):
        result, faults = backend.map_members(
            _fit, table.parts[0], table, settings, options.flag(scores, "scores")
        )
    if options.flag(check, "check"):
        found = raised(faults)
        if "values" in found:
            values.refuse_table(table, first, second)
        if "count" in found:
            values.refuse_too_few(faults["count"], values.count_of(table), "1 is needed")
        _report(found, faults, table, p, q)
    rows = first.labels.rows or second.labels.rows
    x_labels, y_labels = (dataclasses.replace(s.labels, rows=rows) for s in (first, second))
    return dataclasses.replace(result, _x_labels=x_labels, _y_labels=y_labels)


@compiled
def _fit(table: Table, settings: _Settings, scores: bool) -> Outcome[CCAResult]:
    (n, width), p = table.shape[-2:], settings.p
    stats = stats_of(table, products=n >= width)
    count, spread = stats.total, stats.deviation
    faults = {"values": ~stats.finite, "count": ~(count > 1 + 1e-5)}
    usable = none_of(faults)

    # Z'Z is the joint correlation matrix. Wide data is its own root, so that is never formed.
    factors = divide_where(spread > 0, 1.0, spread)
    z = table.standardised(count, stats.mean, stats.mean_error, factors, usable)
    differentiated = backend.is_differentiated(z)
    if n >= width:
        matrix = zero_unless(usable, scaled_both_ways(stats.scatter, stats.unit * factors))
        spectrum = dense.refined_spectrum(detach(z), detach(matrix), width)
        joint = Joint(spectrum.root, (matrix,) if differentiated else None)
    else:
        joint = Joint(z.whole(), z.gram_factors() if differentiated else None)

    deviation = spread * safe_sqrt(divide_where(usable, count, count - 1))[..., None]
    result, faults = _analyse(
        joint, stats.mean, stats.mean_error, deviation, count, settings, faults
    )
    if scores:
        x, y = (table._replace(parts=(part,)) for part in table.parts)
        result = dataclasses.replace(
            result,
            x_scores=x.project(result.x_mean, stats.mean_error[..., :p], result.x_coefficients),
            y_scores=y.project(result.y_mean, stats.mean_error[..., p:], result.y_coefficients),
        )
    return result, faults


def _analyse(
    joint: Joint,
    mean: Array,
    mean_error: Array,
    deviation: Array,
    count: Array | None,
    settings: _Settings,
    faults: dict[str, Array],
) -> Outcome[CCAResult]:
    """Everything that follows from the joint correlation matrix."""
    xp, (p, k, ridge, tol) = namespace(mean), settings
    q = mean.shape[-1] - p
    pairs = canonical_pairs(joint, p, ridge, tol)

    # Each variate gets variance 1, and each pair the sign that its x loadings ask for.
    raw = blocks_times(joint.times, pairs.a, pairs.b)
    signs = axis_signs(raw.xx_a)
    x_unit = signs / nonzero(safe_sqrt(xp.sum(pairs.a * raw.xx_a, axis=-2, keepdims=True)))
    y_unit = signs / nonzero(safe_sqrt(xp.sum(pairs.b * raw.yy_b, axis=-2, keepdims=True)))
    a, x_loadings, y_on_x = pairs.a * x_unit, raw.xx_a * x_unit, raw.yx_a * x_unit
    b, y_loadings, x_on_y = pairs.b * y_unit, raw.yy_b * y_unit, raw.xy_b * y_unit
    correlations = xp.abs(xp.sum(a * x_on_y, axis=-2)) if any(ridge) else pairs.values

    # Near 1, the variance of the variates' difference gives 1 - r without cancellation.
    difference = joint.root @ detach(xp.concat([a, -b], axis=-2))
    shortfall = backend.with_derivative_of(xp.sum(difference**2, axis=-2) / 2, 1 - correlations)
    shortfall = xp.where(correlations > 0.5, shortfall, 1 - correlations)
    perfect = shortfall <= 4 * epsilon(mean)
    correlations = xp.where(perfect, 1.0, at_most(correlations, 1.0))
    finite = divide_where(~perfect, correlations**2, shortfall * (1 + correlations))
    any_perfect = xp.any(perfect, axis=-1, keepdims=True)
    shares = xp.where(any_perfect, cast(perfect, mean.dtype), finite)

    def widened(x: Array, columns: int = k) -> Array:
        """Wide sets have fewer pairs than columns. The rest are zero."""
        if x.shape[-1] >= columns:
            return x[..., :columns]
        return xp.concat([x, backend.zeros((*x.shape[:-1], columns - x.shape[-1]), x)], axis=-1)

    def mean_square(loadings: Array, deviation: Array) -> Array:
        varying = cast(count_true(deviation > 0), mean.dtype)[..., None]
        return xp.sum(loadings**2, axis=-2) / nonzero(varying)

    inverse = divide_where(deviation > 0, 1.0, deviation)[..., None]
    eigenvalues = xp.where(perfect, xp.inf, finite)
    slopes = _slopes(a[..., :k], x_loadings[..., :k], y_on_x[..., :k]) if ridge[0] else y_on_x
    per_pair = {
        "correlations": correlations,
        "eigenvalues": eigenvalues,
        "proportion": shares / nonzero(xp.sum(shares, axis=-1, keepdims=True)),
        "x_coefficients": a * inverse[..., :p, :],
        "y_coefficients": b * inverse[..., p:, :],
        "x_loadings": unit_interval(x_loadings),
        "y_loadings": unit_interval(y_loadings),
        "x_redundancy": mean_square(x_on_y, deviation[..., :p]),
        "y_redundancy": mean_square(y_on_x, deviation[..., p:]),
        "_slopes": slopes * deviation[..., p:, None],
    }

    if count is not None and not any(ridge):
        ranks = cast(pairs.x_rank + pairs.y_rank, mean.dtype)
        faults = faults | {"few": (count < p + q) | (count <= ranks)}
    usable = none_of(faults)
    ok = usable & pairs.converged
    fields: dict[str, Any] = {name: widened(field) for name, field in per_pair.items()} | {
        "x_rank": pairs.x_rank,
        "y_rank": pairs.y_rank,
        "x_mean": mean[..., :p],
        "y_mean": mean[..., p:],
        "n_observations": count,
        "ok": ok,
        "_mean_error": mean_error,
        "_all_eigenvalues": widened(eigenvalues, min(p, q)),
    }
    result = CCAResult(**values.voided(ok, fields), x_scores=None, y_scores=None, _ridge=ridge)
    return result, faults | {
        "unconverged": usable & ~pairs.converged,
        "perfect": any_perfect[..., 0],
        "constant": (pairs.x_rank == 0) | (pairs.y_rank == 0),
    }


def _slopes(a: Array, x_loadings: Array, y_on_x: Array) -> Array:
    """Least squares of y on x variates that a ridge has left correlated with each other."""
    xp, among = namespace(a), transpose(a) @ x_loadings
    identity = backend.eye(among.shape[-1], a)
    # Zero variates get a 1 on the diagonal, like the others.
    among = xp.where(identity > 0, 1 + 4 * epsilon(a), among)
    return transpose(xp.linalg.solve(among, transpose(y_on_x)))


def _settings(p: int, q: int, n_components: Any, ridge: Any, tol: Any, like: Array) -> _Settings:
    reason = f"the sets have {p} and {q} variables"
    k = options.count_up_to(n_components, "n_components", min(p, q), reason)
    pair = (
        ridge
        if isinstance(ridge, (tuple, list)) or getattr(ridge, "ndim", None)
        else (ridge, ridge)
    )
    if len(pair) != 2:
        raise ValueError(f"ridge must be one number or a pair, not {ridge!r}.")
    x_ridge, y_ridge = (options.number_in(value, "ridge", 0, 1) for value in pair)
    tol = epsilon(like) ** 0.5 if tol is None else options.number_in(tol, "tol", 0, 1)
    if tol == 1:
        raise ValueError("tol must be below 1, or every set would have rank 0.")
    return _Settings(p, k, (x_ridge, y_ridge), max(tol, 50 * epsilon(like)))


def _too_few(n: float, p: int, q: int, where: str = "") -> str:
    return (
        f"{n:g} observations{where} are too few for {p} + {q} variables: some correlations would "
        "be 1 whatever the data. Pass ridge (such as ridge=0.1), or use fewer variables."
    )


def _report(found: set[str], faults: dict[str, Array], counted: Any, p: int, q: int) -> None:
    def member(fault: str) -> str:
        return values.in_member(values.first_true(faults[fault]))

    if "few" in found:
        counts = (
            values.count_of(counted) if isinstance(counted, Table) else backend.to_host(counted)
        )
        raise ValueError(_too_few(counts[values.first_true(faults["few"])], p, q, member("few")))
    if "unconverged" in found:
        values.refuse_unconverged(faults["unconverged"], "svd")
    if "negative" in found:
        warn(
            f"c has clearly negative eigenvalues{member('negative')}, so it is not the covariance "
            "matrix of any data. They are taken as 0."
        )
    if "constant" in found:
        warn(f"Every variable in one set is constant{member('constant')}, so all variates are 0.")
    if "perfect" in found:
        warn(
            f"A canonical correlation is 1{member('perfect')}: a combination of x equals one of y. "
            "Look for a variable that is in both sets."
        )


@entry
def cca_from_covariance(
    c: Array,
    /,
    n_x: int,
    n_components: int | None = None,
    *,
    n_observations: float | Array | None = None,
    ridge: Ridge = 0.0,
    tol: float | None = None,
    check: bool = True,
) -> CCAResult:
    """Canonical correlations from the joint covariance matrix of both sets.

    Parameters
    ----------
    c : (..., p + q, p + q) symmetric array, data frame or Moments
        The x variables come first. `Moments` brings its mean and count.
    n_x : int
        p, the number of x variables.
    n_observations : float, optional
        Needed for the tests.
    n_components, ridge, tol, check
        As for `cca`.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.cca_from_covariance([[4.0, 1.0], [1.0, 1.0]], 1).correlations.round(6)
    array([0.5])
    """
    covariance, labels = as_covariance(c, n_observations)
    width = covariance.matrix.shape[-1]
    n_x = options.whole_number(n_x, "n_x")
    p = options.count_up_to(n_x, "n_x", width - 1, f"c has {width} variables, and y needs one")
    settings = _settings(p, width - p, n_components, ridge, tol, covariance.matrix)
    result, faults = _fit_covariance(covariance, settings)
    if options.flag(check, "check"):
        found = raised(faults)
        report_faults(found, covariance, labels)
        _report(found, faults, covariance.total, p, width - p)
    x_labels, y_labels = (
        Labels(None, labels.columns and labels.columns[span], labels.library)
        for span in (slice(p), slice(p, None))
    )
    return dataclasses.replace(result, _x_labels=x_labels, _y_labels=y_labels)


@compiled
def _fit_covariance(c: Covariance, settings: _Settings) -> Outcome[CCAResult]:
    faults, deviation = c.faults(), c.deviation
    matrix = c.scaled(divide_where(deviation > 0, 1.0, deviation), none_of(faults))
    spectrum = dense.symmetric_spectrum(detach(matrix))
    joint = Joint(spectrum.root, (matrix,) if backend.is_differentiated(matrix) else None)
    result, faults = _analyse(joint, c.mean, c.mean_error, deviation, c.total, settings, faults)
    return result, faults | {"negative": spectrum.clearly_indefinite}
