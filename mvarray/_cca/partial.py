"""Covariates, taken out of both sets by least squares."""

import dataclasses
from typing import NamedTuple

from .. import _backend as backend
from .._backend import STATIC, Array, PublicRecord, detach, epsilon, namespace, transpose
from .._fitting.checks import Checks
from .._input.labels import UNLABELLED, Labels
from .._linalg.elementary import zero_unless
from .._linalg.graded import ROUNDING
from .._tables.chunked import table_of
from .._tables.standardised import Block
from .._tables.table import Table
from .joint import joint_of, root_of, without_products
from .whitening import DEFAULT_TOL, from_root


@dataclasses.dataclass(frozen=True, eq=False)
class Covariates(PublicRecord):
    mean: Array
    mean_error: Array
    slopes: Array  # (c, p + q), of the x and y variables on them
    rank: Array
    labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)


class Residuals(NamedTuple):
    table: Table  # of x and y
    rounding: Array  # the standard deviation of what storing and fitting may have added
    covariates: Covariates
    mean: Array  # of x and y themselves
    mean_error: Array


def residuals_of(checks: Checks, table: Table) -> Residuals:
    """Of a table's first two sets on its third."""
    xp = namespace(table.like)
    p, q, c = (part.shape[-1] for part in table.parts)
    z, spread, rounding = without_products(checks, table)
    fixed = detach(z)
    sets = slice(0, p + q)
    given = slice(p + q, p + q + c)
    covariates = detach(table).each_set()[2]
    own = joint_of(checks, covariates, covariates.careful_stats(products=table.shape[-2] >= c))
    _, whitening = from_root(root_of(own.z), rounding[..., given], 0.0, DEFAULT_TOL)
    inverse_root = whitening.matrix

    # Regress on the whitened covariates, whose own rounding a Newton step takes out.
    padding = backend.zeros((*table.shape[:-2], p + q, inverse_root.shape[-1]), table.like)
    basis = xp.concat([padding, inverse_root], axis=-2) * fixed.factors[..., None]

    def products(block: Block) -> tuple[None, tuple[Array, ...]]:
        scores = block.times(basis)
        return None, (block.covariance_of(scores), block.of_columns(sets).covariances_with(scores))

    _, (among, along) = fixed.over_blocks(products, basis)
    along = transpose(zero_unless(z.usable, along * fixed.factors[..., sets, None]))
    slopes = inverse_root @ (2 * along - among @ along)
    for _ in range(2 * backend.is_differentiated(z)):  # each Newton step gives one more derivative
        identity = xp.broadcast_to(backend.eye(p + q, slopes), (*slopes.shape[:-2], p + q, p + q))
        slope = z.gram_times(xp.concat([identity, -slopes], axis=-2))[..., given, :]
        slopes = backend.with_derivative_of(
            slopes, slopes + inverse_root @ (transpose(inverse_root) @ slope)
        )

    # Judged against the columns before residualising, or an explained one would pass for data.
    noise = xp.sqrt(rounding + (ROUNDING * epsilon(slopes)) ** 2)
    noise = noise[..., sets] + (noise[..., None, given] @ xp.abs(detach(slopes)))[..., 0, :]

    slopes = slopes * z.factors[..., given, None] * spread[..., None, sets]
    error = z.mean_error[..., None, :]
    is_guarded = table.weights is not None and backend.is_differentiated(slopes)

    def of_block(block: Array, _: Array) -> Array:
        block = block - error
        if not is_guarded:
            return block[..., sets] - block[..., given] @ slopes
        whole = xp.isfinite(block[..., given])  # NaN in a row of weight 0 must spoil no derivative
        return xp.where(
            xp.all(whole, axis=-1, keepdims=True),
            block[..., sets] - xp.where(whole, block[..., given], 0.0) @ slopes,
            xp.nan,
        )

    rows = table.map(of_block, z.mean)
    return Residuals(
        table_of(table.like, (rows[..., :p], rows[..., p:]), table.weights),
        noise * detach(spread[..., sets]),
        Covariates(z.mean[..., given], z.mean_error[..., given], slopes, whitening.rank),
        z.mean[..., sets],
        z.mean_error[..., sets],
    )
