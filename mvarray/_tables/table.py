"""Weighted rows of data. Dense rows in memory are the plain case; other tables override it."""

from __future__ import annotations  # nested functions' annotations would slow small calls

import contextlib
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import ClassVar, TypeVar

from .. import _backend as backend
from .._backend import Array, Record, library, namespace
from .._linalg.krylov import narrow_width
from . import first_pass
from .column_stats import ColumnStats
from .standardised import Standardised, rows_for

T = TypeVar("T")


@dataclasses.dataclass(frozen=True, eq=False)
class Table(Record):
    """Sets of columns side by side, which are joined and made floating one block at a time.

    A pass gives each dense block of rows, less `about`, to `function(block, weights)`. The next
    block may overwrite it, so the function keeps no view of it.
    """

    like: Array  # a scalar of the library, device and type to compute in
    parts: tuple[Array, ...]  # each (..., n, columns)
    weights: Array | None = None  # (..., n, 1)
    # The eps of the type that each column was stored in, if any was coarser than `like`.
    epsilons: tuple[float, ...] = dataclasses.field(default=(), metadata=backend.STATIC)

    is_in_memory: ClassVar[bool] = True
    is_compact: ClassVar[bool] = False  # whether its rows, made dense, would take far more memory

    @property
    def shape(self) -> tuple[int, ...]:
        if len(self.parts) == 1:
            return tuple(self.parts[0].shape)
        return (*self.parts[0].shape[:-1], sum(part.shape[-1] for part in self.parts))

    @property
    def is_lazy(self) -> bool:
        """Whether `map` gives a graph."""
        return any(library(part).is_lazy for part in self.parts)

    def reduce(
        self,
        function: Callable[[Array, Array], T],
        combine: Callable[[T, T], T],
        about: Array = None,
        least_rows: int = 1,
    ) -> T:
        on_blocks, arrays, rows = self._pass(function, about, least_rows)
        return library(self.like).reduce_rows(on_blocks, combine, arrays, rows)

    def map(
        self, function: Callable[[Array, Array], Array], about: Array = None, least_rows: int = 32
    ) -> Array:
        """For a function that treats each row by itself."""
        return library(self.like).map_rows(*self._pass(function, about, least_rows))

    def multiplying(self, width: int) -> contextlib.AbstractContextManager[None]:
        """For a pass that only multiplies the rows, as they are, by this many vectors."""
        are_views = len(self.parts) == 1 and self.parts[0].dtype == self.like.dtype
        if are_views and self.is_in_memory and not self.is_compact and width <= 32:
            return backend.on_views() if self.shape[-2] >= 2048 else contextlib.nullcontext()
        return contextlib.nullcontext()

    def stats(self, products: bool) -> ColumnStats:
        """With all cross-products, or only the squares."""
        return first_pass.measure(self, products)

    def first_guess(self, totals: tuple[Array, Array], products: bool) -> tuple[Array, ColumnStats]:
        """A likely shift, and the statistics from unguarded sums about it."""
        shift = first_pass.sample_mean(self)
        return shift, first_pass.about(self, totals, shift, None, products)

    def sample(self, count: int) -> Array:
        """About this many evenly spaced rows, as constants."""
        take = library(self.like).sample_rows
        return self.joined([take(backend.detach(part), count) for part in self.parts])

    def ranges(self) -> Array:
        """Each column's greatest value less its least, among the rows that take part."""
        low, high = self.reduce(first_pass.live_extremes, first_pass.widest)
        return high - low

    def project(self, mean: Array, mean_error: Array, axes: Array) -> Array:
        """(x - mean - mean_error) @ axes."""
        axes = library(axes).row_major(axes)
        offset = mean_error[..., None, :] @ axes
        product = library(axes).product
        if self.weights is None or not backend.is_differentiated((self, axes)):
            return self.map(lambda z, _: product(z, axes) - offset, mean, rows_for(axes))

        def guarded(block: Array, _: Array) -> Array:
            # A row of weight 0 may hold NaN, which must not reach the other rows' derivatives.
            xp = namespace(block)
            whole = xp.all(xp.isfinite(block), axis=-1, keepdims=True)
            return xp.where(whole, xp.where(whole, block, 0.0) @ axes - offset, xp.nan)

        return self.map(guarded, mean)

    def standardised(
        self, stats: ColumnStats, factors: Array, usable: Array, center: bool = True
    ) -> Standardised:
        return Standardised.of(self, stats, factors, usable, center)

    def product_cost(self, width: int) -> float:
        """Of Z'Z times this many vectors, in multiply-adds of a large matrix product."""
        return self.shape[-2] * self.shape[-1] * (50 + 2.5 * width)

    def narrow_width(self, k: int) -> int:
        """Of the blocks that Krylov tries first; 0 for no such try."""
        return narrow_width(self.like, k)

    def gram_cost(self) -> float:
        """Of the cross-product on the short side, likewise."""
        n, p = self.shape[-2:]
        return n * p * min(n, p) / 2

    def refuse_solver(self, solver: str) -> None:
        """Raise if this table cannot be given to that solver."""

    def each_set(self) -> list[Table]:
        return [dataclasses.replace(self, parts=(part,)) for part in self.parts]

    def joined(self, parts: Sequence[Array]) -> Array:
        parts = [backend.cast(part, self.like.dtype) for part in parts]
        return parts[0] if len(parts) == 1 else namespace(self.like).concat(parts, axis=-1)

    def _pass(
        self, function: Callable[[Array, Array], T], about: Array, least_rows: int
    ) -> tuple[Callable[..., T], tuple[Array, ...], int]:
        arrays = (*self.parts, self.weights)
        lib = library(self.like)

        def on_block(*blocks: Array) -> T:
            rows = self.joined(blocks[:-1])
            return function(rows if about is None else rows - about[..., None, :], blocks[-1])

        n = self.parts[0].shape[-2]
        is_small = n <= least_rows or math.prod(self.shape) < 2**14
        rows = n if is_small else lib.block_rows(arrays, least_rows)
        return on_block, arrays, rows
