"""The extreme eigenpairs of Gower's matrix B, and the choice of a way to them."""

import functools
from typing import NamedTuple

from .. import _backend as backend
from .. import _costs as costs
from .._backend import (
    Array,
    Sight,
    compiled,
    detach,
    is_differentiated,
    namespace,
    placed,
    sight,
)
from .._fitting import size
from .._fitting.checks import Checks
from .._linalg import dense, krylov, leading
from .._linalg.dense import Spectrum
from .._linalg.eigen_derivative import by_iteration
from .._linalg.lanczos import block_width
from .._linalg.leading import Eigenpairs
from .._linalg.operator import Operator
from .._linalg.rounding import formula_rounding
from .._solving.driver import Attempt, first_accurate
from .._solving.eigenproblem import Eigenproblem, Measured, descending
from .._solving.solvers import Claim, by_lanczos
from .._tables.table import Table
from .double_centred import DoubleCentred


class _Gower(Operator):
    """B; or, if it is negated, -B among the vectors that sum to zero.

    B always has the eigenvalue 0 for a constant vector, which is then pushed out of the way.
    """

    is_cross_product = False
    has_cheap_images = True

    def __init__(self, b: DoubleCentred, is_negated: bool) -> None:
        super().__init__(b.reach[..., 0], b.d.shape[-1], b.usable)
        self.b = b
        self.is_negated = is_negated

    def _formed(self) -> Array:
        matrix = self.b.d.square(self.b.matrix())
        return _negated(matrix, self.b.reach) if self.is_negated else matrix

    def gram_times(self, vectors: Array) -> Array:
        image = self.b.times(vectors)
        if not self.is_negated:
            return image
        return -image - self.b.reach**2 * namespace(vectors).mean(vectors, axis=-2, keepdims=True)

    def narrow_width(self, k: int) -> int:
        return krylov.narrow_width(self.b.d.like, k, is_stored=self.b.may_store)


@backend.beside
def _negated(matrix: Array, reach: Array) -> Array:
    return -matrix - reach**2 / matrix.shape[-1]


class _GowerProblem(Eigenproblem):
    z: _Gower

    def rounding(self, claim: Claim) -> Array:
        of_squares = formula_rounding(self.z.like) * self.z.like**2 * self.z.side**0.5
        return 6 * claim.found.noise_floor + of_squares

    def is_null(self, claim: Claim) -> Array:
        """Mark the pairs that have no positive value.

        A pair with no positive value gives no axis, and rests on the solver's convergence.
        """
        return claim.found.values[..., : self.k] <= self.rounding(claim)


class Solver(NamedTuple):
    """Lanczos within a budget of products, if there is one; and then the way that is named."""

    budget: int
    careful: str  # "eigh", or "krylov" for Lanczos with no budget

    @property
    def iterates(self) -> bool:
        return self.budget > 0 or self.careful == "krylov"

    def largest(self, checks: Checks, b: DoubleCentred, k: int) -> tuple[Eigenpairs, str]:
        """Find the k algebraically largest eigenpairs, and name the solver that found them."""
        return self._leading(checks, b, k, is_negated=False)

    def lowest(self, checks: Checks, b: DoubleCentred) -> Eigenpairs:
        """Find the lowest eigenpair among the vectors that sum to zero."""
        pair, _ = self._leading(checks, b, 1, is_negated=True)
        return pair._replace(values=-pair.values)

    def _leading(
        self, checks: Checks, b: DoubleCentred, k: int, is_negated: bool
    ) -> tuple[Eigenpairs, str]:
        moving = _Gower(b, is_negated)
        z = _Gower(detach(b).with_stored_squares() if self.iterates else detach(b), is_negated)

        def from_lanczos(claim: Claim, measured: Measured | None = None) -> tuple[Eigenpairs, str]:
            factors = (moving.gram,) if is_differentiated(b) else None
            pairs = leading.of_spectrum(claim.found, k, factors, by_iteration)
            return pairs._replace(converged=pairs.converged & claim.converged), "krylov"

        def accepted(claim: Claim, measured: Measured) -> tuple[Eigenpairs, str]:
            values, vectors, floor = claim.found
            concat = namespace(values).concat
            values = concat([descending(measured.evidence.variances), values[..., k:]], axis=-1)
            vectors = concat([measured.basis, vectors[..., k:]], axis=-1)
            return from_lanczos(claim._replace(found=Spectrum(values, vectors, floor)))

        def carefully() -> tuple[Eigenpairs, str]:
            if self.careful == "krylov":
                return from_lanczos(by_lanczos(z, k, None))
            if is_differentiated(b):
                return leading.of_matrix(moving.gram, k), "eigh"
            return leading.of_spectrum(placed(_first_pairs(z.gram, k), z.like), k, None), "eigh"

        solve = functools.partial(by_lanczos, z, k, self.budget)
        attempt = Attempt("by_lanczos of B", _GowerProblem(z, k), solve, accepted)
        return first_accurate(checks, [attempt] if self.budget else [], carefully)


@compiled
def _first_pairs(matrix: Array, k: int) -> Spectrum:
    """Find all the eigenvalues, and the first k vectors."""
    values, vectors, floor = dense.symmetric_spectrum(matrix)
    return Spectrum(values, vectors[..., :k], floor)


def has_room_for_eigh(d: Table, k: int, spectrum: bool, solver: str) -> bool:
    """Tell before any work whether `eigh` fits in memory, and refuse what cannot fit in any way."""
    n = d.shape[-1]
    needed = {"eigh": size.of_eigh(n), "krylov": size.of_krylov(n, k) + 2 * n * n * spectrum}
    remedy = 'Ask for a few axes, with solver="krylov" and no spectrum.'
    entries = needed.get(solver, min(needed.values()))
    size.require_room(d.like, d.shape, entries, f"Finding {k:,} axes", remedy)
    return needed["eigh"] <= needed["krylov"] or size.has_room(d.like, needed["eigh"])


def choose_solver(d: Table, k: int, solver: str) -> Solver:
    """Choose the solver. Lanczos goes first if `eigh` costs as much as enough of its products."""
    n = d.shape[-1]
    seen = sight(d)
    if solver != "auto" or seen is Sight.NEVER:
        return Solver(0, "krylov" if solver == "krylov" else "eigh")
    product = n * n * (costs.DISTANCE_READ + costs.DISTANCE_PER_VECTOR * block_width(k))
    is_narrow = krylov.narrow_width(d.like, k) > 0
    budget = krylov.budget(costs.EIGH * n**3, product, n, k, narrow=is_narrow)
    if budget and seen is Sight.IN_A_PROGRAM:  # A program would have to compile both.
        return Solver(0, "krylov")
    return Solver(budget, "eigh")
