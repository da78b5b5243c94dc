"""The same rows under many sets of weights, as a bootstrap has them."""

import dataclasses

from .._backend import column_sums, cross, library, namespace, transpose, when
from .._linalg.elementary import safe_divisor, unit_for
from . import first_pass
from .column_stats import ColumnStats
from .table import Table


@dataclasses.dataclass(frozen=True, eq=False)
class Reweighted(Table):
    """A table whose first batch axis differs only in the weights, so it is centred once."""

    def stats(self, products: bool) -> ColumnStats:
        if not products or self.weights is None:
            return super().stats(products)
        xp = namespace(self.like)
        count, *batch, n, p = self.shape
        totals = first_pass.total_weight(self)
        shares = self.weights / safe_divisor(totals[0])[..., None, None]

        # The mean under all the weights together is near each one's.
        pooled = xp.mean(shares, axis=0)
        rows = self.joined([part[0, ...] for part in self.parts])
        pivot = xp.max(xp.where(pooled > 0, rows, -xp.inf), axis=-2, keepdims=True)
        shift = pivot + column_sums(xp.where(pooled > 0, rows - pivot, 0.0) * pooled)[..., None, :]
        rows = xp.where(pooled > 0, rows - shift, 0.0)
        unit = unit_for(xp.max(xp.abs(rows), axis=-2, keepdims=True))
        rows = rows / unit

        # Every member's weighted columns stand side by side in one product.
        shares = xp.moveaxis(transpose(shares), 0, -3)
        weighted = shares * library(rows).products.row_major(transpose(rows))[..., None, :, :]
        second = cross(transpose(xp.reshape(weighted, (*batch, count * p, n))), rows)
        second = xp.moveaxis(xp.reshape(second, (*batch, count, p, p)), -3, 0)
        first = xp.moveaxis(cross(transpose(shares[..., 0, :]), rows), -2, 0)
        shift, unit = (xp.broadcast_to(row[..., 0, :], first.shape) for row in (shift, unit))
        stats, is_sound = first_pass.from_sums(self, totals, (shift, unit), first, second)
        return when(~is_sound, lambda: first_pass.careful_stats(self, products), stats)
