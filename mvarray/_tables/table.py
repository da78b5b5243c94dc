"""Rows of data, with the statistics and the products that a fit asks of them."""

import dataclasses
import itertools

from .. import _costs as costs
from .._backend import Array, beside
from .._linalg.krylov import narrow_width
from . import first_pass
from .column_stats import ColumnStats
from .rows import Rows
from .standardised import Standardised


@dataclasses.dataclass(frozen=True, eq=False)
class Table(Rows):
    """Dense rows in memory. `SparseTable` and `ChunkedTable` override what they do differently."""

    def stats(self, products: bool) -> ColumnStats:
        """Give the count, the means, and the cross-products or only the squares."""
        if self.shape[-2] == 0:
            return first_pass.of_no_rows(self, products)
        return first_pass.stats(self, products)

    @beside
    def ranges(self) -> Array:
        """Give each column's greatest value less its least, among the rows that take part."""
        low, high = self.reduce(first_pass.live_extremes, first_pass.widest)
        return high - low

    def standardised(
        self, stats: ColumnStats, factors: Array, usable: Array, center: bool = True
    ) -> Standardised:
        """Centre this table, and multiply each column by its factor."""
        return Standardised(self, stats, factors, usable, center)

    def each_set(self) -> list["Table"]:
        """Give one table for each set of columns."""
        stops = itertools.accumulate(part.shape[-1] for part in self.parts)
        return [
            dataclasses.replace(
                self, parts=(part,), epsilons=self.epsilons[stop - part.shape[-1] : stop]
            )
            for part, stop in zip(self.parts, stops, strict=True)
        ]

    def product_cost(self, width: int) -> float:
        """Give the cost of multiplying Z'Z by this many vectors, without forming it."""
        n, p = self.shape[-2:]
        return n * p * (costs.DENSE_READ + costs.DENSE_PER_VECTOR * width)

    def gram_cost(self) -> float:
        """Give the cost of forming the smaller of Z'Z and ZZ'."""
        n, p = self.shape[-2:]
        return n * p * min(n, p) / 2

    def narrow_width(self, k: int) -> int:
        """Give the width of the blocks that Lanczos tries first, or 0 for no such try."""
        return narrow_width(self.like, k)
