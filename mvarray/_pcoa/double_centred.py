"""Gower's matrix B = -J (d^2) J / 2, where J subtracts the mean."""

from collections.abc import Callable
from typing import NamedTuple

from .. import _backend as backend
from .._backend import Array, detach, is_numpy, library, namespace, transpose
from .._fitting.checks import Checks, Fault
from .._input import dissimilarities
from .._linalg.elementary import safe_divisor, zero_unless
from .._tables.table import Table


def centred(x: Array) -> Array:
    """Each column less its mean. Twice, or the first mean's rounding would pass for an axis."""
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
    may_store: bool  # whether there is memory to spare for all the squares
    stored: Array = None  # those, as constants

    @classmethod
    def of(cls, checks: Checks, d: Table, may_store: bool) -> "DoubleCentred":
        xp = namespace(d.like)
        largest, proper = dissimilarities.survey(d.parts[0], d.like)
        checks.rule_out(Fault.VALUES, proper)
        largest = xp.where(proper, largest, 1.0)[..., None, None]
        # Eigenvalues, which get squared in turn, must not overflow.
        unit = xp.where((largest > 1e-3) & (largest < 1e3), 1.0, safe_divisor(largest))
        return cls(d, Squares(unit), largest / unit, proper, may_store)

    def by_rows(self, function: Callable[..., Array], *others: Array) -> Array:
        """`function` of each block of rows of d, and of the other arrays."""
        lib = library(self.usable)
        dtype = self.d.like.dtype
        arrays = (self.d.parts[0], *others)
        n = self.d.shape[-1]
        rows = lib.block_rows(arrays, max(1, min(128, n // 64)))
        if is_numpy(self.d.like) and not self.may_store:
            rows = min(rows, max(64, n // 8))
        return lib.map_rows(lambda d, *rest: function(backend.cast(d, dtype), *rest), arrays, rows)

    @property
    def own_squares(self) -> Array:
        """(..., n, 1): what a correction, or another program's rounding, puts on the diagonal."""
        own = namespace(self.usable).linalg.diagonal(self.d.parts[0])[..., None]
        return self.squares.of(backend.cast(own, self.d.like.dtype))

    def row_means(self) -> Array:
        """Of the squares, as (..., n, 1)."""
        xp = namespace(self.usable)
        n = self.d.shape[-1]
        if self.stored is None or backend.is_differentiated(self):
            means = self.by_rows(lambda d: xp.mean(self.squares.of(d), axis=-1, keepdims=True))
        else:
            means = backend.column_sums(transpose(self.stored), 1)[..., None] / n
        return means - self.own_squares / n

    def with_stored_squares(self) -> "DoubleCentred":
        """For many products, if there is memory to spare."""
        if not self.may_store or self.stored is not None:
            return self
        fixed = detach(self)
        return self._replace(stored=fixed.by_rows(fixed.squares.of))

    def squares_times(self, vectors: Array) -> Array:
        if self.stored is None:
            image = self.by_rows(lambda d: self.squares.of(d) @ vectors)
        else:
            image = library(vectors).symmetric_product(self.stored, vectors)
        return zero_unless(self.usable, image - self.own_squares * vectors)

    def times(self, vectors: Array) -> Array:
        return centred(self.squares_times(centred(vectors))) / -2

    def plain_times(self, vectors: Array) -> Array:
        """-J d J vectors / 2: the same with the distances not squared."""
        vectors = centred(vectors)
        return -centred(self.by_rows(lambda d: (d / self.squares.unit) @ vectors)) / 2

    def matrix(self) -> Array:
        """Built a block at a time, so that it is the only n x n array."""
        xp = namespace(self.usable)
        like = self.d.like
        squares = self.squares
        points = backend.arange(self.d.shape[-1], like)

        def entries(d: Array, mirror: Array, point: Array, *means: Array) -> Array:
            block = squares.of(d / 2 + backend.cast(mirror, like.dtype) / 2)
            block = xp.where((point != points) & self.usable[..., None, None], block, 0.0)
            for own, every in zip(means, found, strict=True):
                block = (block - own) - transpose(every - xp.mean(every, axis=-2, keepdims=True))
            return block

        def row_means(*blocks: Array) -> Array:
            return xp.mean(entries(*blocks), axis=-1, keepdims=True)

        beside = (transpose(self.d.parts[0]), points[:, None])
        found = list[Array]()
        for _ in range(2):  # as in `centred`
            found.append(self.by_rows(row_means, *beside, *found))
        return self.by_rows(lambda *blocks: entries(*blocks) / -2, *beside, *found)
