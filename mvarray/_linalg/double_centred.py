"""Gower's matrix B = -J (d^2) J / 2, where J subtracts the mean, and its leading eigenpairs."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from .. import _backend as backend
from .._backend import Array, detach, namespace, transpose
from . import krylov, leading
from .elementary import symmetrised, zero_unless
from .leading import Eigenpairs
from .table import Table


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
        d = d if backend.surely(self.unit == 1) else d / self.unit
        if self.shift is not None:
            d = d + self.shift
        return d * d if self.lift is None else d * d + self.lift

    @property
    def at_zero(self) -> Array:
        """What this wrongly puts on the diagonal, where distances stay 0."""
        return self.of(namespace(self.unit).zeros_like(self.unit))


class DoubleCentred(NamedTuple):
    """B for distances d, applied without being formed."""

    d: Table
    squares: Squares
    reach: Array  # (..., 1, 1): the largest distance, in units
    usable: Array  # batch members with bad values count as zero
    may_store: bool  # whether there is memory to spare for all the squares

    def _rows(self, function: Callable[[Array], Array]) -> Array:
        rows = max(1, min(128, self.d.shape[-1] // 64))
        return self.d.map(lambda block, _: function(zero_unless(self.usable, block)), rows)

    def row_means(self) -> Array:
        """Of the squares, as (..., n, 1)."""
        xp, n = namespace(self.usable), self.d.shape[-1]
        means = self._rows(lambda d: xp.mean(self.squares.of(d), axis=-1, keepdims=True))
        return means - self.squares.at_zero / n

    def multiplier(self) -> Callable[[Array], Array]:
        """`times`, for calling many times over."""
        return functools.partial(
            self.times, stored=self._rows(self.squares.of) if self.may_store else None
        )

    def times(self, vectors: Array, stored: Array = None) -> Array:
        vectors = centred(vectors)
        if stored is None:
            image = self._rows(lambda d: self.squares.of(d) @ vectors)
        else:
            image = backend.product(stored, vectors)
        return (self.squares.at_zero * vectors - centred(image)) / 2

    def plain_times(self, vectors: Array) -> Array:
        """-J d J vectors / 2: the same with the distances not squared."""
        vectors = centred(vectors)
        return -centred(self._rows(lambda d: (d / self.squares.unit) @ vectors)) / 2

    def matrix(self) -> Array:
        own = self.squares.at_zero * backend.eye(self.d.shape[-1], self.d.like)
        return symmetrised(centred(transpose(centred(own - self._rows(self.squares.of))))) / 2


def _eigenpairs(
    b: DoubleCentred, k: int, solver: str, most_products: int | None, lowest: bool
) -> Eigenpairs:
    xp, (*batch, n, _) = namespace(b.usable), b.d.shape

    def oriented(image: Array, vectors: Array) -> Array:
        # B always has the eigenvalue 0 for a constant vector. Push it out of the way.
        return -image - b.reach**2 * xp.mean(vectors, axis=-2, keepdims=True) if lowest else image

    def matrix() -> Array:
        return oriented(b.matrix(), backend.eye(n, b.d.like))

    if solver == "eigh":
        return leading.of_matrix(matrix(), k)
    fixed = detach(b)
    multiply = fixed.multiplier()
    operator = krylov.Operator(
        lambda v: oriented(multiply(v), v), (*batch,), n, fixed.squares.unit, False
    )
    factors = (lambda: (matrix(),)) if backend.is_differentiated(b) else None
    return leading.of_operator(operator, k, factors, most_products=most_products)


def largest_eigenpairs(b: DoubleCentred, k: int, solver: str, most: int | None) -> Eigenpairs:
    return _eigenpairs(b, k, solver, most, lowest=False)


def lowest_eigenpair(b: DoubleCentred, solver: str, most: int | None) -> Eigenpairs:
    """Among the vectors that sum to zero."""
    pair = _eigenpairs(b, 1, solver, most, lowest=True)
    return pair._replace(values=-pair.values)
