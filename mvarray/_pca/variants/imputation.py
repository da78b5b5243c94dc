"""PCA of a table with gaps: fill them, then analyse the completed table.

Regularised iterative PCA (Josse and Husson, 2012) starts from the column means. It then fits the
completed table and refills the gaps from the shrunken components, until the fills stand still.
Each refill solves for the fills that its axes would lead to, which a nearly empty row would
otherwise take thousands of steps to reach.
"""

from ... import _backend as backend
from ..._backend import Array, beside, cast, namespace, replace, transpose
from ..._fitting import size
from ..._fitting.checks import Checks, Fault, refuse_derivatives
from ..._fitting.running import nan_where_failed
from ..._gaps.filling import mean_filled
from ..._linalg.elementary import count_true, safe_divisor, safe_sqrt, zero_unless
from ..._linalg.fixed_point import fixed_point
from ..._linalg.rounding import svd_reach
from ..._tables.table import Table
from .. import fit as complete
from ..result import PCAResult
from ..result.gaps import (
    Gaps,
    blanked,
    completed,
    noise_shares,
    shrunken_scores,
    without_empty_columns,
)
from ..settings import PCASettings

_TOO_MANY = (
    'missing="impute" estimates the noise from the components that are left out, so n_components '
    "must be at most min(n - 2, p - 1), counting only rows and columns that have values"
)


def require_feasible(table: Table, settings: PCASettings) -> None:
    n, p = table.shape[-2:]
    iterates = settings.missing == "impute"
    if iterates and settings.k > (most := min(n - 1 - settings.center, p - 1)):
        raise ValueError(f'{_TOO_MANY}: {most} here, not {settings.k}. Or use missing="mean".')
    entries = (10 if iterates else 3) * n * p
    size.require_room(
        table.like, table.shape, entries, "Filling the gaps", "Use fewer rows, or float32."
    )


def fit(checks: Checks, table: Table, settings: PCASettings) -> PCAResult:
    xp = namespace(table.home)
    whole, observed, means, empty, share = mean_filled(table)
    if not isinstance(settings.scale, (bool, str)):
        settings = settings._replace(scale=xp.where(empty, 1.0, settings.scale))
    if settings.missing == "impute":
        whole = _imputed(checks, whole, observed, empty, settings)
    result = complete.fit(checks, whole, settings._replace(scores=False))
    result = blanked(replace(result, _gaps=Gaps(settings.missing, share, means)), empty)
    if not settings.scores:
        return result
    scores = _scores(table, whole.weights, result._small)
    return replace(result, scores=scores, _weights=complete.kept_weights(table))


@beside
def _scores(table: Table, weights: Array | None, fit: PCAResult) -> Array:
    rows = Table(table.like, (completed(table, fit, True),), weights)
    plain = without_empty_columns(fit)
    return rows.project(plain.mean, plain._mean_error, plain.eigenvectors / plain.scale[..., None])


def _imputed(
    checks: Checks, table: Table, observed: Array, empty: Array, settings: PCASettings
) -> Table:
    """Give the completed table, starting from the one that has means in its gaps."""
    refuse_derivatives((table, settings), 'missing="impute"', 'use missing="mean"')
    xp = namespace(table.like)
    stats = table.stats(products=False)
    checks.rule_out(Fault.VALUES, stats.finite)
    most = xp.minimum(
        stats.total - 1 - int(settings.center), cast(count_true(~empty), stats.total.dtype) - 1
    )
    checks.require(most > settings.k - 1, f"{_TOO_MANY}{{member}}. Weights count as frequencies.")

    origin = stats.mean[..., None, :] * int(settings.center)  # An offset would coarsen the fills.
    start = zero_unless(checks.ok, table.parts[0] - origin)
    unit = _units(
        stats.deviation if settings.center else xp.hypot(stats.deviation, stats.mean), settings
    )
    is_gap = ~observed if table.weights is None else ~observed & (table.weights > 0)
    step_settings = settings._replace(scores=False, keep_stats=False, solver="eigh", fallback=True)
    blank = xp.where(empty, xp.nan, stats.mean)
    seen = cast(observed, start.dtype)
    known = xp.where(observed, start, 0.0)
    first_fills = stats.mean[..., None, :] - origin

    def refill(change: Array) -> Array:
        """Give the new fills less the first ones, in the columns' units."""
        current = Table(table.like, (start + change * unit,), table.weights)
        of_step = Checks()
        fit = complete.fit(of_step, current, step_settings)
        fit = nan_where_failed(of_step.ok, fit)
        to_scores = fit.eigenvectors / fit.scale[..., None]
        projected = known @ to_scores - seen @ (to_scores * fit.mean[..., None])
        noise = noise_shares(replace(fit, mean=blank))
        shrunken = shrunken_scores(projected, seen, fit.eigenvectors, noise)
        axes = transpose(fit.eigenvectors * fit.scale[..., None])
        # A column of ones adds the mean within the product.
        left = xp.concat([shrunken, xp.ones_like(shrunken[..., :1])], axis=-1)
        right = xp.concat([axes, fit.mean[..., None, :] - first_fills], axis=-2)
        return xp.where(is_gap, left @ (right / unit), 0.0)

    change, converged = fixed_point(refill, xp.zeros_like(start), "filling gaps")
    remedies = ["scale=True"] * (settings.scale is not True) + ["fewer components"]
    remedies += ["float64"] * (not backend.is_double(start))
    checks.converged(converged, "imputation", ", or ".join(remedies))
    return replace(table, parts=(xp.where(is_gap, start + change * unit + origin, table.parts[0]),))


def _units(spread: Array, settings: PCASettings) -> Array:
    """Give the unit (..., 1, p) of each column's error, so far as the axes resolve it."""
    xp = namespace(spread)
    scale = settings.scale
    if scale is True or isinstance(scale, str):
        scale = safe_divisor(spread)
    scale = 1.0 if scale is False else scale
    if settings.column_weights is not None:
        scale = scale / safe_divisor(safe_sqrt(settings.column_weights))
    least = xp.max(spread / scale, axis=-1, keepdims=True) * (100 * svd_reach(spread))
    return safe_divisor(xp.maximum(spread, least * scale))[..., None, :]
