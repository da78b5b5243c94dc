"""Derivatives, passes and products, as the standard allows them to be built from `Primitives`."""

import itertools
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from . import blocks, tiles
from .blocks import Totals
from .primitives import Array, Primitives

T = TypeVar("T")

_LEAST_STRIP = 96  # columns, in a product of upper tiles
_MOST_STRIPS = 4


class Library(Primitives):
    """All that mvarray asks of an array library."""

    # Derivatives. Solvers work on detached values, so they are free to branch and loop. The
    # derivative is attached afterwards, by a rule that is written once, in array operations.

    def is_differentiated(self, x: Array) -> bool:
        return False

    def detach(self, x: Array) -> Array:
        return x

    def attach_derivative(
        self, solution: T, inputs: Any, constants: Any, rule: Callable[..., T]
    ) -> T:
        """A constant `solution`, given the tangent `rule(solution, inputs, tangents, constants)`.

        The rule must be linear in the inputs' tangents, and may close over no array.
        """
        return solution

    def with_derivative_of(self, value: Array, formula: Array) -> Array:
        return self.attach_derivative(value, formula, (), lambda _, __, tangent, ___: tangent)

    def with_gradients(
        self, value: Array, inputs: tuple[Array, ...], gradients: tuple[Array, ...], what: str
    ) -> Array:
        """A constant for each batch member, given its gradients in matrices. That is all it has."""
        return value

    def solve_symmetric(
        self,
        multiply: Callable[[Any, Array], Array],
        parameters: Any,
        b: Array,
        solve: Callable[[Array], Array],
        *,
        iterative: bool = False,
    ) -> Array:
        """Solve `multiply(parameters, x) = b` inside a derivative's rule.

        `solve` finds x, from constants.
        """
        return solve(b)

    # Passes over rows. Each takes arrays (..., n, any), some of which may be None, and gives the
    # same rows of each to a function.

    def block_rows(self, arrays: Sequence[Array], least: int) -> int:
        return max(least, self.block_bytes(arrays[0]) // blocks.row_bytes(arrays))

    def sample_rows(self, x: Array, count: int) -> Array:
        """Take about this many rows. They are the same ones for any array of this length."""
        if x.shape[-2] <= 2 * count:
            return x
        places = self.from_host(blocks.scattered_rows(x.shape[-2], count), x)
        return self.namespace(x).take(x, places, axis=-2)

    def reduce_rows(
        self,
        function: Callable[..., T],
        combine: Callable[[T, T], T],
        arrays: Sequence[Array],
        rows: int,
    ) -> T:
        """`function` of each block of at most `rows` rows, with the results combined."""
        return blocks.reduce_rows(self, function, combine, arrays, rows)

    def map_rows(self, function: Callable[..., Array], arrays: Sequence[Array], rows: int) -> Array:
        """A function that treats each row by itself, given at most `rows` rows at a time."""
        return blocks.map_and_sum_rows(self, lambda *a: (function(*a), ()), arrays, rows)[0]

    def map_and_sum_rows(
        self, function: Callable[..., tuple[Array, Totals]], arrays: Sequence[Array], rows: int
    ) -> tuple[Array, Totals]:
        """In one pass, `map_rows` of a function's first result, and the sums of its second.

        The first is an array or a tuple of them, and the second is a tuple.
        """
        return blocks.map_and_sum_rows(self, function, arrays, rows)

    def map_pieces(
        self, function: Callable[..., Array], arrays: Sequence[Array], row_bytes: int, name: str
    ) -> Array:
        """`map_rows` where each row stands for a whole job, with this much scratch memory."""
        rows = self.jobs_at_a_time(arrays[0], row_bytes)
        return blocks.map_pieces(self, function, arrays, rows, rows * row_bytes, name)

    def jobs_at_a_time(self, like: Array, row_bytes: int) -> int:
        return max(1, max(2**22, self.block_bytes(like)) // row_bytes)

    def map_members(self, function: Callable[..., T], data: Array, *args: object) -> list[T]:
        """`function(*args)` for each slice of the batch. Every array has `data`'s batch axes."""
        return [function(*args)]

    # Passes over pairs of rows

    def map_pairs(
        self, tile: tiles.Tile, x: tiles.Rows, y: tiles.Rows | None, exact: tiles.Exact | None
    ) -> Array:
        """The (..., n, m) matrix of `tile(rows of x, rows of y)`; without y, exactly symmetric.

        Given `exact`, a tile may answer with a negative number to ask for that instead.
        """
        return tiles.map_pairs(self, tile, x, y, exact)

    def reduce_mirrored(
        self, function: Callable[[Array, Array], T], combine: Callable[[T, T], T], matrix: Array
    ) -> T:
        """Reduce `function(tile, the same tile of the transpose)` over tiles that may overlap."""
        both = (matrix, self.namespace(matrix).matrix_transpose(matrix))
        return self.reduce_rows(function, combine, both, self.block_rows(both, 1))

    # Products

    def product(self, a: Array, b: Array) -> Array:
        """a b, for a narrow b."""
        return a @ b

    def add_product(self, total: Array, a: Array, b: Array) -> Array:
        """total + a * b, where `total` is a temporary that may be overwritten."""
        total += a * b
        return total

    def scratch_subtraction(self) -> Callable[[Array, Array], Array]:
        """A subtraction for the blocks of one pass. Each result may overwrite the one before."""
        return operator.sub

    def add_to_diagonal(self, matrix: Array, entries: Array) -> Array:
        """The sum, where the square `matrix` is a temporary that may be overwritten."""
        xp = self.namespace(matrix)
        identity = xp.eye(matrix.shape[-1], dtype=matrix.dtype, device=self.device(matrix))
        return matrix + identity * entries[..., None]

    def symmetric_product(self, a: Array, b: Array) -> Array:
        """Multiply a symmetric a (..., p, p) by a narrow b (..., p, m)."""
        return a @ b

    def cross(self, a: Array, b: Array) -> Array:
        """a'b. Long columns are summed in groups, since a running float32 sum drifts."""
        xp = self.namespace(a)
        n = a.shape[-2]
        rows = self._group_size(a.shape[-1])
        if n <= 2 * rows:
            return self.short_cross(a, b)
        rows = blocks.even_size(n, rows)
        whole = n - n % rows
        sides = (a,) if a is b else (a, b)
        groups = [
            xp.reshape(x[..., :whole, :], (*x.shape[:-2], n // rows, rows, x.shape[-1]))
            for x in sides
        ]
        total = self.sum_of_products(groups)
        if whole == n:
            return total
        return total + xp.matrix_transpose(a[..., whole:, :]) @ b[..., whole:, :]

    def short_cross(self, a: Array, b: Array) -> Array:
        """a'b as one sum. Of a'a, only the tiles on and above the diagonal are multiplied."""
        xp = self.namespace(a)
        side = a.shape[-1]
        flip = xp.matrix_transpose
        repays_copies = min(a.shape[-2:]) >= (256 if self.uses_host_memory(a) else 4096)
        if a is not b or self.has_symmetric_product or not repays_copies:
            return flip(a) @ b
        if self.can_write(a):
            out = xp.empty((*a.shape[:-2], side, side), dtype=a.dtype, device=self.device(a))
            for strip in blocks.spans(side, max(_LEAST_STRIP, -(-side // _MOST_STRIPS))):
                upper = flip(a[..., strip]) @ a[..., strip.start :]
                out[..., strip.start :, strip] = flip(upper)
                out[..., strip, strip.start :] = upper
            return out
        # Square tiles, since a compiled program copies each slice that it multiplies.
        count = min(side // _LEAST_STRIP, _MOST_STRIPS)
        strips = [a[..., columns] for columns in blocks.spans(side, -(-side // count))]
        tiles: dict[tuple[int, int], Array] = {}
        for i, j in itertools.combinations_with_replacement(range(count), 2):
            tiles[i, j] = flip(strips[i]) @ strips[j]
            tiles.setdefault((j, i), flip(tiles[i, j]))
        rows = [xp.concat([tiles[i, j] for j in range(count)], axis=-1) for i in range(count)]
        return xp.concat(rows, axis=-2)

    def _group_size(self, side: int) -> int:
        return max(self.group_rows, 4 * side)  # so that their products are smaller than the rows

    def longest_sum(self, rows: int, side: int) -> int:
        """The most roundings that a term of x'x passes through, in whatever order a group adds."""
        return min(rows, 2 * self._group_size(side) + 2 * self.group_rows)

    def sum_of_products(self, groups: Sequence[Array]) -> Array:
        return self.namespace(groups[0]).sum(self.short_cross(groups[0], groups[-1]), axis=-3)

    def column_sums(self, x: Array, factor: float) -> Array:
        """The column sums of `factor * x`. Long ones are summed in groups, as in `cross`."""
        xp = self.namespace(x)
        if x.shape[-2] <= 2 * self.group_rows:
            return xp.sum(x if factor == 1 else x * factor, axis=-2)
        factors = xp.full((x.shape[-2], 1), factor, dtype=x.dtype, device=self.device(x))
        return self.cross(factors, x)[..., 0, :]

    def column_products(self, a: Array, b: Array) -> Array:
        return self.column_sums(a * b, 1)

    def sum_of_magnitudes(self, scratch: Array) -> Array:
        """The column sums of |scratch|, a temporary that may be overwritten."""
        return self.column_sums(self.namespace(scratch).abs(scratch), 1)

    def shards(self, x: Array) -> Array | None:
        """Long rows as (..., devices, rows, columns), if they may lie on several devices."""
        return None

    def triangular_factor(self, x: Array) -> Array:
        """R of x = QR."""
        return self.namespace(x).linalg.qr(x)[1]
