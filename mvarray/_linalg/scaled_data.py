"""The matrix Z that PCA decomposes: the data centred, scaled and weighted, without a copy."""

import math
from typing import Any, NamedTuple

from .. import _backend as backend
from .._backend import Array, detach, epsilon, namespace
from . import leading
from .column_stats import ColumnStats
from .elementary import (
    divide_where,
    nonzero,
    promised_accuracy,
    safe_sqrt,
    scaled_both_ways,
    unit_interval,
    zero_unless,
)
from .leading import Eigenpairs


class ScaledData(NamedTuple):
    """Z is also divided by `size`, so its largest column is about 1 and no square overflows."""

    z: Any  # products with Z
    centred: Any  # the same about the mean, if Z is not
    gram: Array  # Z'Z, or None where it is not to be formed
    size: Array
    spread: Array  # the standard deviations, in Z's units
    trace: Array  # of Z'Z

    @classmethod
    def of(
        cls, table: Any, stats: ColumnStats, scale: Array, center: bool, usable: Array
    ) -> "ScaledData":
        xp, deviation = namespace(scale), stats.deviation
        extent = deviation if center else xp.maximum(deviation, xp.abs(stats.mean))
        size = nonzero(detach(xp.max(extent / scale, axis=-1, keepdims=True)))
        factors = 1 / (scale * size)
        z = table.standardised(stats.total, stats.mean, stats.mean_error, factors, usable)
        gram = scaled_both_ways(stats.scatter, stats.unit * factors) if stats.has_products else None
        spread = deviation * factors
        centred, squares = None, spread * spread
        if not center:
            offset, zero = stats.mean * factors, xp.zeros_like(stats.mean)
            centred, z = z, table.standardised(stats.total, zero, zero, factors, usable)
            squares = squares + offset * offset
            gram = None if gram is None else gram + offset[..., :, None] * offset[..., None, :]
        gram = None if gram is None else zero_unless(usable, gram)
        return cls(z, centred, gram, size, spread, xp.sum(squares, axis=-1, keepdims=True))

    def eigenpairs(self, k: int, solver: str, most_products: int | None) -> Eigenpairs:
        if self.gram is not None:
            return leading.of_tall(self.z, self.gram, k, solver)
        if solver == "krylov":
            return leading.of_large(self.z, k, most_products)
        return leading.of_wide(self.z, k, solver)

    def rank(self, pairs: Eigenpairs) -> Array:
        """Leaves out the last components if they are only the rounding of the stored data.

        Far from the origin that rounding is coarse, and would hide an exact collinearity.
        """
        xp, (n, p) = namespace(self.size), self.z.table.shape[-2:]
        values, vectors, _ = pairs.known
        offset = detach(self.z.centring.mean * self.z.centring.factors)
        rounding = (offset * (0.4 * (1 + (p / n) ** 0.5) * epsilon(offset))) ** 2
        if backend.surely(values[..., -1:] > rounding + pairs.floor):
            return backend.full(values.shape[:-1], values.shape[-1], values, xp.int32)
        rounding = xp.where(self.spread > 0, rounding, 0.0)[..., None, :]
        if vectors.shape[-2] == p:
            noise = (rounding @ vectors[..., : values.shape[-1]] ** 2)[..., 0, :]
        else:  # wide data, whose discarded axes are not known
            kept = (rounding @ detach(pairs.vectors) ** 2)[..., 0, :]
            rest = xp.mean(rounding, axis=-1) + 0 * values[..., kept.shape[-1] :]
            noise = xp.concat([kept, rest], axis=-1)
        places = backend.arange(values.shape[-1], values, xp.int32) + 1
        return xp.max(xp.where(values > pairs.floor + noise, places, 0), axis=-1)

    def correlations(self, by_loadings: Array, axes: Array, variances: Array, solver: str) -> Array:
        """Of variables with components, put right where the loadings do not give them."""
        xp = namespace(axes)
        if self.centred is not None:  # uncentred components have means of their own
            covariances = self.centred.gram_times(axes)
            return _correlations(covariances, xp.sum(axes * covariances, axis=-2), self.spread)
        # An axis errs by eps in every entry, which swamps the loading of a variable in tiny
        # units. That variable's covariance with the component is accurate.
        limit = 10 * epsilon(axes) / promised_accuracy(axes)
        if backend.surely(self.spread > limit):
            return by_loadings
        rough, axes, variances, spread, gram, z = detach(
            (by_loadings, axes, variances, self.spread, self.gram, self.z)
        )

        def mended() -> Array:
            covariances = z.gram_times(axes) if gram is None else gram @ axes
            small = spread[..., None] ** 2 < variances[..., None, :]
            return xp.where(small, _correlations(covariances, variances, spread), rough)

        if gram is not None or solver == "svd":  # cheap, or sworn not to branch
            return backend.with_derivative_of(mended(), by_loadings)
        value = backend.when((spread > 0) & (spread <= limit), mended, rough)
        return backend.with_derivative_of(value, by_loadings)

    def scores(self, pairs: Eigenpairs, signs: Array, axes: Array) -> Array:
        """The rows times `axes`, which are the signed eigenvectors in the data's own units."""
        table, centring = self.z.table, self.z.centring
        if pairs.images is not None and table.weights is None and not table.is_lazy:
            # `axes` is NaN for a failed batch member, and its scores must be too.
            stretch = signs * self.size[..., None] * table.shape[-2] ** 0.5 + 0 * axes[..., :1, :]
            return pairs.images * stretch
        if math.prod(table.shape) > 2**22 and (norm := self.z.offset_norm()) is not None:
            # Centring after the product saves a pass, if the mean's rounding is lost in the scores.
            negligible = promised_accuracy(norm) / 100 * safe_sqrt(pairs.values)
            if backend.surely(epsilon(norm) * norm < negligible):
                offset = (centring.mean + centring.mean_error)[..., None, :] @ axes
                return table.map(lambda block, _: block @ axes - offset, 128)
        return table.project(centring.mean, centring.mean_error, axes)


def _correlations(covariances: Array, variances: Array, spread: Array) -> Array:
    product = spread[..., None] * safe_sqrt(variances)[..., None, :]
    return unit_interval(divide_where(product > 0, covariances, product))
