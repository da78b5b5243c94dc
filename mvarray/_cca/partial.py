"""Covariates, taken out of both sets by least squares."""

import dataclasses
from typing import NamedTuple

from .. import _backend as backend
from .._backend import STATIC, Array, PublicRecord, beside, detach, namespace, transpose
from .._fitting.checks import Checks
from .._input.labels import UNLABELLED, Labels
from .._linalg.elementary import zero_unless
from .._linalg.rounding import svd_rounding
from .._tables.chunked import table_of
from .._tables.passes import Block, Coefficients, Source, Totals
from .._tables.table import Table
from .joint import joint_of, whitening_of_one_set, without_products


@dataclasses.dataclass(frozen=True, eq=False)
class Covariates(PublicRecord):
    mean: Array
    mean_error: Array
    slopes: Array  # (c, p + q), of the x and y variables on them
    rank: Array
    labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)


class Residuals(NamedTuple):
    table: Table  # the residuals of x and y
    rounding: Array  # the standard deviation of what storing and fitting may have added
    covariates: Covariates
    mean: Array  # of x and y themselves
    mean_error: Array


def residuals_of(checks: Checks, table: Table) -> Residuals:
    """Regress a table's first two sets on its third, and give what is left of them."""
    xp = namespace(table.home)
    p, q, c = (part.shape[-1] for part in table.parts)
    z, spread, rounding = without_products(checks, table)
    fixed = z.detached()
    sets = slice(0, p + q)
    given = slice(p + q, p + q + c)
    covariates = detach(table).each_set()[2]
    of_covariates = joint_of(checks, covariates, covariates.stats(products=table.shape[-2] >= c))
    whitening = whitening_of_one_set(of_covariates.z, rounding[..., given])
    inverse_root = whitening.matrix

    # Regress on the whitened covariates, whose own rounding a Newton step takes out.
    padding = backend.zeros((*table.shape[:-2], p + q, inverse_root.shape[-1]), table.home)
    basis = xp.concat([padding, inverse_root], axis=-2)
    among, along = map(
        fixed.cleared, table.small(_products(fixed.source, fixed.coefficients(basis), p + q))
    )
    along = transpose(zero_unless(z.usable, along * fixed.factors[..., sets, None]))
    slopes = inverse_root @ (2 * along - among @ along)
    for _ in range(2 * z.is_differentiated):  # Each Newton step gives one more derivative.
        identity = xp.broadcast_to(backend.eye(p + q, slopes), (*slopes.shape[:-2], p + q, p + q))
        slope = z.gram_times(xp.concat([identity, -slopes], axis=-2))[..., given, :]
        slopes = backend.with_derivative_of(
            slopes, slopes + inverse_root @ (transpose(inverse_root) @ slope)
        )

    # Judged against the columns before residualising, or an explained one would pass for data.
    noise = xp.sqrt(rounding + (svd_rounding(slopes)) ** 2)
    noise = noise[..., sets] + (noise[..., None, given] @ xp.abs(detach(slopes)))[..., 0, :]

    slopes = slopes * z.factors[..., given, None] * spread[..., None, sets]
    residuals = _less_fitted(table, z.mean, z.mean_error, slopes, p)
    return Residuals(
        backend.replace(table_of(table.like, residuals, table.weights), is_hosted=table.is_hosted),
        noise * detach(spread[..., sets]),
        Covariates(z.mean[..., given], z.mean_error[..., given], slopes, whitening.rank),
        z.mean[..., sets],
        z.mean_error[..., sets],
    )


@beside
def _products(source: Source, basis: Coefficients, width: int) -> Totals:
    """Give the covariances of the basis' scores with themselves and the first `width` columns."""

    def of_block(block: Block) -> tuple[None, Totals]:
        scores = block.times(basis)
        along = block.of_columns(slice(0, width)).covariances_with(scores)
        return None, (block.covariance_of(scores), along)

    return source.sweep(of_block, basis.matrix.shape[-1], keeps_rows=False)[1]


@beside
def _less_fitted(
    table: Table, mean: Array, mean_error: Array, slopes: Array, p: int
) -> tuple[Array, Array]:
    """Subtract the centred covariates times the slopes from the centred rows of x and of y."""
    xp = namespace(table.like)
    sets, given = slice(0, slopes.shape[-1]), slice(slopes.shape[-1], table.shape[-1])
    is_guarded = table.weights is not None and backend.is_differentiated(slopes)

    def of_block(block: Array, _: Array) -> Array:
        block = block - mean_error[..., None, :]
        if not is_guarded:
            return block[..., sets] - block[..., given] @ slopes
        whole = xp.isfinite(block[..., given])  # NaN in a row of weight 0 must spoil no derivative.
        return xp.where(
            xp.all(whole, axis=-1, keepdims=True),
            block[..., sets] - xp.where(whole, block[..., given], 0.0) @ slopes,
            xp.nan,
        )

    rows = table.map(of_block, mean)
    return rows[..., :p], rows[..., p:]
