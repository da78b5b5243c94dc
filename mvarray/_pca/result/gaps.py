"""Filling the gaps in rows, from a fit's axes.

With observed columns o and gaps m, a row's scores t solve (I - Vm'Vm S) t = Vo'z, and its fills
are Vm S t. S shrinks each component by the share of its variance that is noise.
"""

import math
from typing import TypeVar

from ... import _backend as backend
from ..._backend import Array, cast, compiled, library, namespace, replace, transpose
from ..._gaps.filling import blanked_variables
from ..._linalg.elementary import at_least, at_most, count_true, safe_divisor
from ..._linalg.rounding import formula_rounding
from ..._tables.table import Table
from .components import Components
from .components import Gaps as Gaps  # Pickles name it here.

Fit = TypeVar("Fit", bound=Components)


def noise_shares(fit: Components) -> Array:
    """Give the share (..., k) of each component's variance that is noise.

    It is estimated as in Josse and Husson's missMDA.
    """
    xp = namespace(fit.mean)
    kept = fit.proportion
    k = fit.proportion.shape[-1]
    p = cast(count_true(~xp.isnan(fit.mean)), kept.dtype)[..., None]
    following = kept[..., -1:]
    rest = 1 - fit.cumulative_proportion[..., -1:]
    if fit._rest is not None:
        following = fit._rest[..., :1]
        rest = fit._rest[..., 1:]
    noise = rest / safe_divisor(p - k)
    if fit.n_observations is not None:
        n = fit.n_observations[..., None]
        df = n - int(fit._centred)
        noise = noise * (n / safe_divisor(df - k)) * (p / xp.minimum(p, df))
    noise = xp.minimum(following, at_least(noise, 0.0))
    return xp.where(kept > 0, at_most(noise / safe_divisor(kept), 1.0), 1.0)


def blanked(fit: Fit, empty: Array) -> Fit:
    """Give the fit with NaN for the columns that took no part."""
    xp = namespace(empty)
    names = "eigenvectors", "loadings", "correlations"
    tables = {name: blanked_variables(getattr(fit, name), empty) for name in names}
    return replace(fit, **tables, mean=xp.where(empty, xp.nan, fit.mean))


def without_empty_columns(fit: Components) -> Components:
    """Put zeros for the NaN of columns that took no part, so that they add nothing to a product."""
    if not fit._may_have_empty_columns:
        return fit
    xp = namespace(fit.mean)
    empty = xp.isnan(fit.mean) & fit.ok[..., None]
    axes = xp.where(empty[..., None], 0.0, fit.eigenvectors)
    return replace(fit, mean=xp.where(empty, 0.0, fit.mean), eigenvectors=axes)


def shrunken_scores(projected: Array, seen: Array, axes: Array, noise: Array) -> Array:
    """Give S t for each row, from Vo'z and the row's ones and zeros for observed and missing."""
    xp = namespace(axes)
    *batch, p, k = axes.shape
    noise = at_least(noise, formula_rounding(axes))[..., None, None, :]
    is_narrow = k * k * p <= 2**22
    pairs = (
        xp.reshape(axes[..., None] * axes[..., None, :], (*batch, p, k * k)) if is_narrow else None
    )

    def solved(projected: Array, seen: Array) -> Array:
        if is_narrow:
            overlap = xp.reshape(seen @ pairs, (*projected.shape, k))
        else:
            overlap = (transpose(axes)[..., None, :, :] * seen[..., None, :]) @ axes[
                ..., None, :, :
            ]
        # V'V = I turns I - Vm'Vm S into a sum, which cannot cancel.
        system = overlap * (1 - noise) + backend.eye(k, axes) * noise
        return xp.linalg.solve(system, projected[..., None])[..., 0] * (1 - noise[..., 0, :])

    entries = math.prod(seen.shape[:-2]) * k * (k if is_narrow else p)
    rows = max(32 if is_narrow else 1, library(axes).block_bytes(axes) // (8 * max(1, entries)))
    return library(axes).passes.map_rows(solved, (projected, seen), rows)


def _by_components(x: Array, observed: Array, fit: Components, shrink: bool) -> Array:
    xp = namespace(x)
    noise = noise_shares(fit) if shrink else xp.zeros_like(fit.proportion)
    fit = without_empty_columns(fit)
    axes = fit.eigenvectors
    mean, error, scale = (a[..., None, :] for a in (fit.mean, fit._mean_error, fit.scale))
    z = xp.where(observed, xp.where(observed, x, mean) - mean - error, 0.0)
    scores = shrunken_scores(z @ (axes / transpose(scale)), cast(observed, x.dtype), axes, noise)
    return scores @ (transpose(axes) * scale) + error + mean


@compiled
def completed(
    table: Table, fit: Components, for_scores: bool, least_squares: bool = False
) -> Array:
    """Give the rows (..., m, p) with their gaps filled.

    For scores, a column that took no part is 0, and a row with no values is NaN.
    """
    xp = namespace(table.like)
    fit = backend.cast_floats(fit, table.like.dtype)
    x, empty = xp.broadcast_arrays(table.joined(table.parts), xp.isnan(fit.mean)[..., None, :])
    observed = ~xp.isnan(x) & ~empty
    if fit._gaps is not None and fit._gaps.rule == "mean" and not least_squares:
        fills = fit._gaps.means[..., None, :]
    else:
        fills = _by_components(x, observed, fit, not least_squares)
    whole = xp.where(observed, x, fills)
    if not for_scores:
        return xp.where(empty, x, whole)
    return xp.where(xp.any(observed, axis=-1, keepdims=True), xp.where(empty, 0.0, whole), xp.nan)


@compiled
def has_mostly_gaps(table: Table, fit: Components) -> Array:
    """Tell whether any row has values, but in less than half of the columns that took part."""
    xp = namespace(table.like)
    takes_part = ~xp.isnan(fit.mean)[..., None, :]
    observed = count_true(~xp.isnan(table.joined(table.parts)) & takes_part)
    return xp.any((observed > 0) & (2 * observed < count_true(takes_part)))
