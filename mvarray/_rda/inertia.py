"""The matrix G of the samples' inner products, from rows or from distances. It is never formed."""

import math
from typing import NamedTuple, Protocol

from .. import _backend as backend
from .._backend import Array, Sight, cross, detach, library, namespace, transpose
from .._fitting.checks import Checks, Severity
from .._fitting.variables import measured, standardise
from .._linalg import dense
from .._linalg.dense import Spectrum
from .._linalg.elementary import reciprocal, safe_sqrt, symmetrised, widened
from .._linalg.rounding import formula_rounding, svd_rounding
from .._pca.fit import principal_axes
from .._pca.settings import PCASettings
from .._pca.solvers.choice import plan_for
from .._pcoa.double_centred import DoubleCentred
from .._pcoa.solvers import Solver
from .._permanova.gower import Gower
from .._stats.permutations import batch_size
from .._tables.table import Table

RESIDUAL_AXES = 2
_MOST_FORMED = 256  # The G of this many samples is small enough to be formed for its residual axes.


class Residual(NamedTuple):
    """What is left of G outside a basis."""

    trace: Array  # (..., 1)
    values: Array  # (..., 2): its first eigenvalues, with 0 for any that is only rounding
    vectors: Array  # (..., n, 2)


class Inertia(Protocol):
    """G, in units in which no square overflows. Every vector that it is given sums to 0."""

    @property
    def unit(self) -> Array:
        """(..., 1): the root of what its eigenvalues must be multiplied by."""

    @property
    def trace(self) -> Array:
        """The total inertia, which has the shape (..., 1)."""

    def times(self, vectors: Array) -> Array:
        """Give G times vectors (..., n, m)."""

    def spectrum_within(self, basis: Array) -> tuple[Array, Spectrum]:
        """Give Q'GQ for an orthonormal basis Q (n, m), and its spectrum as a constant."""

    def products_within(self, sets: Array) -> Array:
        """Give W'GW, as (..., b, r, r), for each set W of vectors in (n, b, r)."""

    def most_sets(self, r: int) -> int:
        """Say how many such sets to take at a time."""

    def residual(self, checks: Checks, basis: Array, explained: Array) -> Residual:
        """Analyse what is left outside a basis, within which the trace is `explained`."""


class OfRows(NamedTuple):
    """G = Y Y', for the centred rows Y."""

    y: Array
    unit: Array
    trace: Array

    @classmethod
    def of(cls, checks: Checks, table: Table, scale: bool) -> "OfRows":
        stats = measured(checks, table, products=False)
        z, variables = standardise(checks, table, stats, True, scale, 1)
        return cls(z.rows(), variables.unit, variables.trace)

    def along(self, vectors: Array) -> Array:
        """Give Y' times vectors (..., n, m)."""
        return cross(
            self.y,
            namespace(vectors).broadcast_to(vectors, (*self.y.shape[:-1], vectors.shape[-1])),
        )

    def times(self, vectors: Array) -> Array:
        return self.y @ self.along(vectors)

    def spectrum_within(self, basis: Array) -> tuple[Array, Spectrum]:
        root = transpose(self.along(basis))
        vectors, deviations, _ = dense.thin_svd(widened(detach(root), max(root.shape[-2:])))
        floor = svd_rounding(root) ** 2 * detach(self.trace)
        return root @ transpose(root), Spectrum(deviations * deviations, vectors, floor)

    def products_within(self, sets: Array) -> Array:
        xp = namespace(sets)
        n, b, r = sets.shape
        roots = transpose(xp.reshape(sets, (n, b * r))) @ self.y
        roots = xp.reshape(roots, (*roots.shape[:-2], b, r, roots.shape[-1]))
        return roots @ transpose(roots)

    def most_sets(self, r: int) -> int:
        n = self.y.shape[-2]
        return max(-(-128 // r), batch_size(self.y, r * (3 * n + math.prod(self.y.shape) // n)))

    def residual(self, checks: Checks, basis: Array, explained: Array) -> Residual:
        xp = namespace(basis)
        left = self.y - basis @ transpose(self.along(basis))
        table = Table(library(left).zero(left, left.dtype), (left,))
        settings = PCASettings(min(RESIDUAL_AXES, left.shape[-1]), ddof=0.0, scores=False)
        unreported = Checks()  # Its doubts are not the user's, since the residuals may well be 0.
        _, variables, pairs = principal_axes(unreported, table, settings, plan_for(table, settings))
        checks.take_over(
            tuple(c for c in unreported.conditions if c.severity is not Severity.DOUBT)
        )
        unit = variables.size**2 * left.shape[-2]
        floor = (svd_rounding(left)) ** 2 * self.trace
        values = xp.where(pairs.live & (pairs.values * unit > floor), pairs.values * unit, 0.0)
        vectors = left @ (pairs.axes * reciprocal(safe_sqrt(values))[..., None, :])
        trace = xp.where(variables.trace * unit > floor, variables.trace * unit, 0.0)
        return Residual(trace, widened(values, RESIDUAL_AXES), widened(vectors, RESIDUAL_AXES))


class OfDistances(NamedTuple):
    """G is -D^2 / 2, double-centred."""

    gower: Gower

    @classmethod
    def of(cls, checks: Checks, d: Table) -> "OfDistances":
        return cls(Gower.of(DoubleCentred.of(checks, d, may_store=False)))

    @property
    def unit(self) -> Array:
        return self.gower.b.squares.unit[..., 0]

    @property
    def trace(self) -> Array:
        return self.gower.trace

    @property
    def _rounding(self) -> Array:
        return formula_rounding(self.trace) * detach(self.trace)

    def times(self, vectors: Array) -> Array:
        shape = (*self.gower.b.d.shape[:-1], vectors.shape[-1])
        return self.gower.b.times(namespace(vectors).broadcast_to(vectors, shape))

    def spectrum_within(self, basis: Array) -> tuple[Array, Spectrum]:
        within = symmetrised(transpose(basis) @ self.times(basis))
        return within, dense.widened_spectrum(detach(within))._replace(noise_floor=self._rounding)

    def products_within(self, sets: Array) -> Array:
        return self.gower.products_within(sets)

    def most_sets(self, r: int) -> int:
        """Count the permutations to take at a time.

        Wide products are quicker, but their vectors must take less room than the distances.
        """
        *batch, n, _ = self.gower.b.d.shape
        return int(max(min(n / 6, 2048), 2**14 / max(1, n * math.prod(batch))) / (r + 2))

    def residual(self, checks: Checks, basis: Array, explained: Array) -> Residual:
        xp = namespace(basis)
        b = self.gower.b._replace(taken_out=basis)
        iterates = basis.shape[0] > _MOST_FORMED and backend.sight(self.trace) > Sight.NEVER
        pairs, name = Solver(0, "krylov" if iterates else "eigh").largest(checks, b, RESIDUAL_AXES)
        checks.converged(pairs.converged, name, "float64")
        trace = self.trace - explained
        trace = xp.where(xp.abs(trace) > self._rounding, trace, 0.0)
        values = xp.where(pairs.values > self._rounding, pairs.values, 0.0)
        return Residual(trace, values, pairs.signed().vectors)
