"""Weighted rows of data, and passes over them. Dense rows in memory are the plain case."""

import dataclasses
import math
import operator
from collections.abc import Callable, Sequence
from typing import ClassVar, TypeVar

import numpy as np

from .. import _backend as backend
from .._backend import Array, Record, beside, is_numpy, library, namespace

T = TypeVar("T")

_ONE_BLOCK = 2**14  # No library would cut up so few entries.


def rows_for(width: int) -> int:
    """Give enough rows for a block to pay for reading a factor of this width in a product."""
    return int(max(32, min(8 * width, 512)))


def rows_for_gram(n: int, p: int) -> int:
    """Choose the length of a block for a cross-product.

    A block's p x p product costs as much to store and add as a few hundred rows to multiply.
    """
    return min(max(p, n // 8), 4 * p, 4096)


@dataclasses.dataclass(frozen=True, eq=False)
class Rows(Record):
    """Sets of columns side by side, which are joined and made floating one block at a time.

    `reduce` and `map` give each dense block of rows, less `about`, to `function(block, weights)`.
    A pass is a function, marked `@beside`, that calls one of them. It takes its small operands as
    arguments, so that they can be sent to the rows' device, and compiled with it there.
    """

    like: Array  # a zero of the library, device and type to compute in
    parts: tuple[Array, ...]  # each (..., n, columns)
    weights: Array | None = None  # (..., n, 1)
    # The eps of the type that each column was stored in, if any was coarser than `like`.
    epsilons: tuple[float, ...] = dataclasses.field(default=(), metadata=backend.STATIC)
    # Whether the small results of its passes are fetched, for NumPy to work on.
    is_hosted: bool = dataclasses.field(default=False, metadata=backend.STATIC)

    is_in_memory: ClassVar[bool] = True
    is_sparse: ClassVar[bool] = False

    @property
    def shape(self) -> tuple[int, ...]:
        if len(self.parts) == 1:
            return tuple(self.parts[0].shape)
        return (*self.parts[0].shape[:-1], sum(part.shape[-1] for part in self.parts))

    @property
    def home(self) -> Array:
        """A zero of the library and type in which the small algebra is done."""
        if not self.is_hosted:
            return self.like
        return np.zeros((), f"float{8 * library(self.like).itemsize(self.like)}")

    def small(self, results: T) -> T:
        """Bring a pass's small results to where the small algebra is done."""
        return backend.placed(results, backend.HOST) if self.is_hosted else results

    def square(self, matrix: Array) -> Array:
        """Fetch a matrix that is to be decomposed, as `small` does.

        An accelerator keeps a large one.
        """
        return self.small(matrix) if self.is_hosted and backend.is_for_host(matrix) else matrix

    @property
    def is_lazy(self) -> bool:
        """Whether `map` gives a graph."""
        return not self.is_in_memory and any(library(part).is_lazy for part in self.parts)

    @property
    def holds_whole_numbers(self) -> bool:
        xp = namespace(self.like)
        return all(xp.isdtype(part.dtype, ("integral", "bool")) for part in self.parts)

    def reduce(
        self,
        function: Callable[[Array, Array], T],
        combine: Callable[[T, T], T],
        about: Array = None,
        least_rows: int = 1,
    ) -> T:
        """Apply a function to each block, and combine the results."""
        on_blocks, arrays, rows = self._pass(function, about, least_rows)
        return library(self.like).passes.reduce_rows(on_blocks, combine, arrays, rows)

    def map(
        self, function: Callable[[Array, Array], Array], about: Array = None, least_rows: int = 32
    ) -> Array:
        """Apply a function that treats each row by itself to each block, and stack the results."""
        return library(self.like).passes.map_rows(*self._pass(function, about, least_rows))

    def map_and_sum(
        self,
        function: Callable[[Array, Array], tuple[Array, tuple[Array, ...]]],
        about: Array,
        least_rows: int,
    ) -> tuple[Array, tuple[Array, ...]]:
        """Stack a function's first result and add up its others. Only dense rows offer this."""
        return library(self.like).passes.map_and_sum_rows(*self._pass(function, about, least_rows))

    @beside
    def sample(self, count: int) -> tuple[Array, Array | None]:
        """Take about this many scattered rows and their weights, as constants."""
        take = library(self.like).passes.sample_rows
        rows = self.joined([take(backend.detach(part), count) for part in self.parts])
        return rows, None if self.weights is None else take(backend.detach(self.weights), count)

    @beside
    def project(self, mean: Array, mean_error: Array, axes: Array) -> Array:
        """Give (x - mean - mean_error) @ axes, as (..., n, k), for axes (..., p, k)."""
        product = library(axes).products.product
        axes = library(axes).products.row_major(axes)
        offset = mean_error[..., None, :] @ axes

        def plain(block: Array, _: Array) -> Array:
            image = product(block, axes)
            image -= offset
            return image

        if self.weights is None or not backend.is_differentiated((self, axes)):
            return self.map(plain, mean, rows_for(axes.shape[-1]))

        def guarded(block: Array, _: Array) -> Array:
            # A row of weight 0 may hold NaN, which must not reach the other rows' derivatives.
            xp = namespace(block)
            whole = xp.all(xp.isfinite(block), axis=-1, keepdims=True)
            return xp.where(whole, xp.where(whole, block, 0.0) @ axes - offset, xp.nan)

        return self.map(guarded, mean)

    def joined(self, parts: Sequence[Array]) -> Array:
        """Join the same rows of each part into one floating array."""
        parts = [backend.cast(part, self.like.dtype) for part in parts]
        return parts[0] if len(parts) == 1 else namespace(self.like).concat(parts, axis=-1)

    def _pass(
        self, function: Callable[[Array, Array], T], about: Array, least_rows: int
    ) -> tuple[Callable[..., T], tuple[Array, ...], int]:
        # A hosted table takes no derivative, so nothing keeps a block once its turn is over.
        subtract = (
            library(self.like).products.scratch_subtraction() if self.is_hosted else operator.sub
        )

        def on_block(*blocks: Array) -> T:
            rows = self.joined(blocks[:-1])
            if about is not None and rows is not blocks[0] and is_numpy(about) and about.ndim == 1:
                rows -= about  # It is a copy already.
            elif about is not None:
                rows = subtract(rows, about[..., None, :])
            return function(rows, blocks[-1])

        arrays = (*self.parts, self.weights)
        shape = self.shape
        # Sizes may be symbols in a program for export.
        is_symbolic = not all(type(size) is int for size in shape)
        if is_symbolic or math.prod(shape) < _ONE_BLOCK:
            return on_block, arrays, shape[-2]
        return on_block, arrays, library(self.like).passes.block_rows(arrays, least_rows)
