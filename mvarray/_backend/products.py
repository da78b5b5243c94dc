"""Products and long sums: the arithmetic on which a pass spends its time."""

import itertools
import operator
from collections.abc import Callable, Sequence

from . import blocks
from .part import Part
from .types import Array

_LEAST_STRIP = 96  # This counts the columns in a product of upper tiles.
_MOST_STRIPS = 4


class Products(Part):
    group_rows = 512  # Long sums go in groups, since a library may add a group's terms one by one.
    has_symmetric_product = False  # This says whether `x.T @ x` works out only one triangle.

    def row_major(self, x: Array) -> Array:
        """Give the same values, laid out for a loop along the rows."""
        return x

    def product(self, a: Array, b: Array) -> Array:
        """Multiply a by a narrow b."""
        return a @ b

    def add_product(self, total: Array, a: Array, b: Array) -> Array:
        """Give total + a * b, where `total` is a temporary that may be overwritten."""
        total += a * b
        return total

    def scratch_subtraction(self) -> Callable[[Array, Array], Array]:
        """Make a subtraction for the blocks of one pass.

        Each result may overwrite the one before.
        """
        return operator.sub

    def add_to_diagonal(self, matrix: Array, entries: Array) -> Array:
        """Add to the diagonal of a square matrix, which is a temporary that may be overwritten."""
        xp = self.library.namespace(matrix)
        identity = xp.eye(matrix.shape[-1], dtype=matrix.dtype, device=self.library.device(matrix))
        return matrix + identity * entries[..., None]

    def symmetric_product(self, a: Array, b: Array) -> Array:
        """Multiply a symmetric a (..., p, p) by a narrow b (..., p, m)."""
        return a @ b

    def cross(self, a: Array, b: Array) -> Array:
        """Give a'b. Long columns are summed in groups, since a running float32 sum drifts."""
        xp = self.library.namespace(a)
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
        """Give a'b as one sum. Of a'a, only the tiles on and above the diagonal are multiplied."""
        xp = self.library.namespace(a)
        side = a.shape[-1]
        flip = xp.matrix_transpose
        repays_copies = min(a.shape[-2:]) >= (256 if self.library.uses_host_memory(a) else 4096)
        if a is not b or self.has_symmetric_product or not repays_copies:
            return flip(a) @ b
        if self.library.can_write(a):
            out = xp.empty(
                (*a.shape[:-2], side, side), dtype=a.dtype, device=self.library.device(a)
            )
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
        return max(self.group_rows, 4 * side)  # A group's product must be smaller than its rows.

    def longest_sum(self, rows: int, side: int) -> int:
        """Bound the roundings that a term of x'x passes through, whatever the order of adding."""
        return min(rows, 2 * self._group_size(side) + 2 * self.group_rows)

    def sum_of_products(self, groups: Sequence[Array]) -> Array:
        return self.library.namespace(groups[0]).sum(
            self.short_cross(groups[0], groups[-1]), axis=-3
        )

    def column_sums(self, x: Array, factor: float) -> Array:
        """Give the column sums of `factor * x`. Long ones are summed in groups, as in `cross`."""
        xp = self.library.namespace(x)
        if x.shape[-2] <= 2 * self.group_rows:
            return xp.sum(x if factor == 1 else x * factor, axis=-2)
        factors = xp.full((x.shape[-2], 1), factor, dtype=x.dtype, device=self.library.device(x))
        return self.cross(factors, x)[..., 0, :]

    def column_products(self, a: Array, b: Array) -> Array:
        return self.column_sums(a * b, 1)

    def sum_of_magnitudes(self, scratch: Array) -> Array:
        """Sum the columns of |scratch|, which is a temporary that may be overwritten."""
        return self.column_sums(self.library.namespace(scratch).abs(scratch), 1)

    def triangular_factor(self, x: Array) -> Array:
        """Give R of x = QR."""
        return self.library.namespace(x).linalg.qr(x)[1]
