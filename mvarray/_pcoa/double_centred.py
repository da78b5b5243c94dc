"""Gower's matrix B = -J (d^2) J / 2, where J subtracts the mean."""

from collections.abc import Callable
from typing import NamedTuple

from .. import _backend as backend
from .._backend import Array, beside, detach, is_numpy, library, namespace, transpose
from .._fitting.checks import Checks, Fault
from .._input import dissimilarities
from .._linalg.elementary import safe_divisor, zero_unless
from .._linalg.operator import symmetric_times
from .._tables.table import Table


def centred(x: Array) -> Array:
    """Subtract each column's mean.

    It is done twice, or the first mean's rounding would pass for an axis.
    """
    for _ in range(2):
        x = x - backend.column_sums(x, 1 / x.shape[-2])[..., None, :]
    return x


class Squares(NamedTuple):
    """Turns distances into (d / unit + shift)^2 + lift, as the two corrections ask."""

    unit: Array  # each (..., 1, 1)
    shift: Array | None = None
    lift: Array | None = None

    def of(self, d: Array) -> Array:
        d = d if backend.known_true(self.unit == 1) else d / self.unit
        if self.shift is not None:
            d = d + self.shift
        return d * d if self.lift is None else d * d + self.lift

    @property
    def at_zero(self) -> Array:
        """What this makes of a point's distance from itself, which should stay 0."""
        return self.of(namespace(self.unit).zeros_like(self.unit))


class DoubleCentred(NamedTuple):
    """B for distances d, applied without being formed."""

    d: Table
    squares: Squares
    reach: Array  # (..., 1, 1): the largest distance, in units
    usable: Array  # batch members with bad values count as zero
    diagonal: Array  # (..., n, 1): the diagonal of d
    may_store: bool  # whether there is memory to spare for all the squares
    stored: Array = None  # those, as constants
    taken_out: Array = None  # (n, any): centred, orthonormal columns that J subtracts too

    @classmethod
    def of(cls, checks: Checks, d: Table, may_store: bool) -> "DoubleCentred":
        xp = namespace(d.home)
        largest, proper, diagonal = d.small(_surveyed(d))
        checks.rule_out(Fault.VALUES, proper)
        largest = xp.where(proper, largest, 1.0)[..., None, None]
        # Eigenvalues, which get squared in turn, must not overflow.
        unit = xp.where((largest > 1e-3) & (largest < 1e3), 1.0, safe_divisor(largest))
        return cls(d, Squares(unit), largest / unit, proper, diagonal, may_store)

    def by_rows(self, function: Callable[..., Array], *others: Array) -> Array:
        """Apply a function to each block of rows of d, and of the other arrays."""
        lib = library(self.d.like)
        dtype = self.d.like.dtype
        arrays = (self.d.parts[0], *others)
        n = self.d.shape[-1]
        rows = lib.passes.block_rows(arrays, max(1, min(128, n // 64)))
        if is_numpy(self.d.like) and not self.may_store:
            rows = min(rows, max(64, n // 8))
        return lib.passes.map_rows(
            lambda d, *rest: function(backend.cast(d, dtype), *rest), arrays, rows
        )

    @property
    def own_squares(self) -> Array:
        """The diagonal (..., n, 1) that a correction, or another program's rounding, leaves."""
        return self.squares.of(self.diagonal)

    def row_means(self) -> Array:
        """Give the mean (..., n, 1) of each row of the squares."""
        return self.d.small(self._row_means()) - self.own_squares / self.d.shape[-1]

    @beside
    def _row_means(self) -> Array:
        xp = namespace(self.usable)
        if self.stored is None or backend.is_differentiated(self):
            return self.by_rows(lambda d: xp.mean(self.squares.of(d), axis=-1, keepdims=True))
        return backend.column_sums(transpose(self.stored), 1)[..., None] / self.d.shape[-1]

    def with_stored_squares(self) -> "DoubleCentred":
        """Store all the squares, for many products, if there is memory to spare."""
        if not self.may_store or self.stored is not None:
            return self
        return self._replace(stored=detach(self)._all_squares())

    @beside
    def _all_squares(self) -> Array:
        return self.by_rows(self.squares.of)

    @beside
    def _unstored_times(self, vectors: Array, are_squared: bool) -> Array:
        if are_squared:
            return self.by_rows(lambda d: self.squares.of(d) @ vectors)
        return self.by_rows(lambda d: (d / self.squares.unit) @ vectors)

    def squares_times(self, vectors: Array) -> Array:
        if self.stored is None:
            image = self._unstored_times(vectors, True)
        else:
            image = symmetric_times(self.stored, vectors)
        return zero_unless(self.usable, self.d.small(image) - self.own_squares * vectors)

    def _residuals(self, x: Array) -> Array:
        x = centred(x)
        basis = self.taken_out
        return x if basis is None else x - basis @ backend.cross(basis, x)

    def times(self, vectors: Array) -> Array:
        return self._residuals(self.squares_times(self._residuals(vectors))) / -2

    def plain_times(self, vectors: Array) -> Array:
        """Give -J d J vectors / 2, in which the distances are not squared."""
        return -centred(self.d.small(self._unstored_times(centred(vectors), False))) / 2

    @beside
    def matrix(self) -> Array:
        """Form B beside d.

        It is built a block at a time, so that it is the only new n x n array.
        """
        xp = namespace(self.usable)
        like = self.d.like
        squares = self.squares
        points = backend.arange(self.d.shape[-1], like)

        def entries(d: Array, mirror: Array, point: Array, *means: Array) -> Array:
            block = squares.of(d / 2 + backend.cast(mirror, like.dtype) / 2)
            block = xp.where((point != points) & self.usable[..., None, None], block, 0.0)
            for mean, every in zip(means, found, strict=True):
                block = (block - mean) - transpose(every - xp.mean(every, axis=-2, keepdims=True))
            return block

        def row_means(*blocks: Array) -> Array:
            return xp.mean(entries(*blocks), axis=-1, keepdims=True)

        beside = (transpose(self.d.parts[0]), points[:, None])
        found = list[Array]()
        for _ in range(2):  # The second round takes out the first's rounding.
            found.append(self.by_rows(row_means, *beside, *found))
        matrix = self.by_rows(lambda *blocks: entries(*blocks) / -2, *beside, *found)
        if self.taken_out is None:
            return matrix
        return self._residuals(transpose(self._residuals(matrix)))


@beside
def _surveyed(d: Table) -> tuple[Array, Array, Array]:
    """Find the largest distance, whether the matrix is proper, and its diagonal (..., n, 1)."""
    diagonal = namespace(d.like).linalg.diagonal(d.parts[0])[..., None]
    return *dissimilarities.survey(d.parts[0], d.like), backend.cast(diagonal, d.like.dtype)
