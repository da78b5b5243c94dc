"""Products with a standardised sparse table, which stays sparse."""

import dataclasses
from collections.abc import Callable
from typing import Any

from .. import _backend as backend
from .._backend import Array, add_each, cast, fold_pairwise, library, namespace
from .._backend.sparse import Panel, sparse_library
from .._linalg.elementary import zero_unless
from .measurement import Measurement
from .standardised import Block, Standardised
from .wide import RowProducts


@dataclasses.dataclass(frozen=True, eq=False)
class SparseStandardised(Standardised):
    table: Any  # a SparseTable

    def _shares(self, panel: Panel) -> Any:
        weights = self.table.weights
        return self._weighting.shares(None if weights is None else weights[panel.rows])

    def multiplier(self, *, quick: bool) -> Callable[[Array], Array]:
        xp = namespace(self.mean)
        sparse = sparse_library(self.table.parts[0])
        panels, offset = self.table.centred(self.mean, clear_dead_rows=True)
        offset = offset + self.mean_error
        factors = self.factors[:, None]
        # A column's entries are added one by one, so in float64. They are cast only once.
        wide = {
            rows.start: sparse.with_values(matrix, cast(matrix.data, xp.float64))
            for rows, matrix in panels
        }

        def multiply(vectors: Array) -> Array:
            scaled = library(vectors).row_major(vectors * factors)
            shift = offset @ scaled

            def product(panel: Panel) -> tuple[Array, ...]:
                image = cast((panel.matrix @ scaled - shift) * self._shares(panel), xp.float64)
                total = sparse.transposed_product(wide[panel.rows.start], image)
                return total, backend.column_sums(image)

            total, sums = fold_pairwise(add_each, self.table.each_panel(product, panels))
            total = (total - offset[:, None] * sums) * factors
            return zero_unless(self.usable, cast(total, vectors.dtype))

        return multiply

    def gram_times(self, vectors: Array) -> Array:
        return self.multiplier(quick=False)(vectors)

    def measure(self, vectors: Array, variances: Array, scored: int, size: Array) -> Measurement:
        xp = namespace(vectors)
        panels, offset = self.table.centred(self.mean, clear_dead_rows=True)
        scaled = library(vectors).row_major(vectors * self.factors[:, None])
        shift = (offset + self.mean_error) @ scaled

        def products(panel: Panel) -> tuple[Array, tuple[Array, ...]]:
            scores = panel.matrix @ scaled - shift
            block = Block(panel.matrix, offset, self._shares(panel))
            squares = block.mean_products(scores, scores)[None, :]
            return scores[:, :scored] * size, (block.covariance_of(scores), squares)

        scores, totals = zip(*self.table.each_panel(products, panels), strict=True)
        covariance, squares = (zero_unless(self.usable, t) for t in fold_pairwise(add_each, totals))
        return Measurement(covariance, squares[0, :], xp.concat(scores, axis=0) if scored else None)

    def row_products(self) -> RowProducts:
        """With Z = A - roots offset', ZZ' is AA' and three outer products. All in float64."""
        table = self.table
        xp = namespace(self.mean)
        sparse = sparse_library(table.parts[0])
        panels, offset = table.centred(self.mean, clear_dead_rows=True)
        stored = sparse.stacked([m for _, m in panels])
        factors = cast(self.factors, xp.float64)
        a = sparse.with_values(stored, stored.data * factors[stored.indices])
        offset = ((offset + self.mean_error) * factors)[:, None]
        shares = self._weighting.shares(table.weights)
        roots = xp.sqrt(backend.zeros((a.shape[0], 1), factors) + shares)
        along = a @ offset
        squared = xp.sum(offset * offset)
        gram = (sparse.row_products(a) - along - along.T + squared) * roots * roots.T

        def through(vectors: Array) -> tuple[Array, Array, Array]:
            """Z' vectors, their squared lengths, and ZZ' vectors."""
            axes = sparse.transposed_product(a, vectors * roots)
            axes -= offset * xp.sum(vectors * roots, axis=0)
            axes = zero_unless(self.usable, axes)
            image = zero_unless(self.usable, (a @ axes - offset.T @ axes) * roots)
            return axes, backend.column_products(axes, axes), image

        def measure(vectors: Array, scored: int) -> Measurement:
            # Each axis is larger than the data may be, so few are held at a time.
            later = backend.spans(vectors.shape[-1], scored)[1:]
            others = [through(vectors[:, span])[1:] for span in later]
            axes, *first = through(vectors[:, :scored])
            variances, image = (
                xp.concat(each, axis=-1) for each in zip(first, *others, strict=True)
            )
            products = vectors.T @ image  # of which the later vector's image errs the less
            covariance = xp.triu(products) + xp.triu(products, k=1).T
            return backend.cast_floats(
                Measurement(covariance, variances, axes, image), vectors.dtype
            )

        cancelled = 256 * 2.0**-52 * squared * roots[:, 0] ** 2
        gram, cancelled = backend.cast_floats(
            (zero_unless(self.usable, gram), cancelled), self.mean.dtype
        )
        return RowProducts(gram, measure, cancelled)

    def offset_norm(self) -> None:
        """None, since sparse products never centre first."""
