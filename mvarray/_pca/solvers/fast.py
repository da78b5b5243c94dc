"""A PCA as an eigenproblem for the fast solvers, and the solution from a claim that stands.

The eigenvalues that it gives are the measured variances of the scores, which err only to the
second order.
"""

from collections.abc import Callable

from ... import _backend as backend
from ..._backend import Array, library, namespace, placed
from ..._linalg.dense import Spectrum
from ..._linalg.elementary import count_true, diagonal, safe_sqrt, signed
from ..._linalg.elimination import count_above
from ..._linalg.operator import Operator
from ..._linalg.rounding import promised_accuracy, sum_floor
from ..._solving.driver import Attempt
from ..._solving.eigenproblem import Eigenproblem, Measured, descending
from ..._solving.solvers import Claim
from ..._tables.transposed import Transposed
from .solution import Solution, Wanted, clear_of_rounding, from_left_vectors

Solver = Callable[[Operator, int], Claim]


def attempt(wanted: Wanted, z: Operator, solver: Solver, name: str) -> Attempt:
    """Put a solver to work on Z'Z or, if `z` is transposed, on ZZ'."""
    problem = _OfRows(wanted, z, name) if isinstance(z, Transposed) else _OfColumns(wanted, name)
    title = f"{getattr(solver, 'func', solver).__name__} of {problem.title}"
    return Attempt(title, problem, lambda: solver(z, wanted.k), problem.solution)


class _OfColumns(Eigenproblem):
    """The eigenvectors of Z'Z are the axes."""

    title = "Z'Z"

    def __init__(self, wanted: Wanted, name: str) -> None:
        super().__init__(wanted.z, wanted.k)
        self.wanted, self.name = wanted, name
        self.scored = wanted.k if wanted.scores and wanted.z.table.is_in_memory else 0
        self.size = wanted.variables.size

    def squares(self) -> Array:
        return self.wanted.variables.squares

    def is_null(self, claim: Claim) -> Array:
        """Mark the pairs that have no variance.

        Among the last, there is one for each constant column.
        """
        varying = count_true(self.squares() > 0)[..., None]
        return backend.arange(self.k, varying, varying.dtype) >= varying

    def solution(self, claim: Claim, measured: Measured | None) -> Solution:
        k, rounding = self.k, self.wanted.variables.rounding
        xp = namespace(rounding)
        if measured is None:
            values, axes, scores = claim.found.values[..., :k], signed(claim.basis[..., :k]), None
        else:
            variances = xp.where(
                measured.evidence.is_null, 0.0, measured.evidence.variances[..., :k]
            )
            values, axes, scores = descending(variances), measured.basis[..., :k], measured.scores
        live = clear_of_rounding(values, 0.0, axes, rounding)
        rank = count_true(live)
        if self.z.has_gram and k < self.z.side:
            rank = xp.maximum(rank, _rank_of(self.z, claim.found, self.squares(), rounding, values))
        return Solution(
            values, axes, _settled(claim), live, rank, scores, claim.converged, self.name
        )


class _OfRows(Eigenproblem):
    """Each eigenvector u of ZZ' gives the axis Z'u."""

    is_of_rows = True
    z: Transposed

    def __init__(self, wanted: Wanted, z: Transposed, name: str) -> None:
        super().__init__(z, wanted.k)
        self.wanted, self.name = wanted, name
        self.scored = wanted.k
        self.title = "ZZ' in float32" if z.is_rough else "ZZ'"

    def squares(self) -> Array:
        return placed(diagonal(self.z.gram), self.z.like)

    def solution(self, claim: Claim, measured: Measured) -> Solution:
        k, z, rounding = self.k, self.z, self.wanted.variables.rounding
        xp = namespace(rounding)
        variances = measured.evidence.variances[..., :k]
        left, images = measured.basis[..., :k], measured.scores
        axes, scores = from_left_vectors(self.wanted, left, images, safe_sqrt(variances), variances)
        values = descending(variances)
        live = clear_of_rounding(values, 0.0, axes, rounding)
        rank = count_true(live)
        if k < z.side - self.wanted.z.is_centred:
            rank = xp.maximum(rank, self._rank(claim, measured.drift, values))
        return Solution(
            values, axes, _settled(claim), live, rank, scores, claim.converged, self.name
        )

    def _rank(self, claim: Claim, drift: Array, values: Array) -> Array:
        z, rounding = self.z, self.wanted.variables.rounding
        # The later axes are not known, so they get the columns' mean rounding.
        rounding = namespace(values).mean(rounding, axis=-1, keepdims=True) + z.cancelled
        if not z.is_rough:
            return _rank_of(z, claim.found, self.squares(), rounding, values)
        rank = _rank_of(z, claim.found, self.squares(), rounding + drift, values)
        is_exact = drift[..., 0] <= promised_accuracy(drift) * values[..., 0]
        if backend.read(is_exact | (rank == z.side - 1)):
            return rank
        floors = sum_floor(z.side, values) * self.squares() + rounding  # Float32 could not tell.
        return placed(count_above(self.wanted.z.T.gram, floors), values)


def _settled(claim: Claim) -> Spectrum:
    """Give the pairs that were found.

    The certificate has shown that the kept ones are no rounding.
    """
    values, vectors, floor = claim.found
    return Spectrum(values, vectors, namespace(floor).zeros_like(floor[..., :1]))


def _rank_of(z: Operator, found: Spectrum, squares: Array, rounding: Array, kept: Array) -> Array:
    """Count the directions in which the formed matrix stands clear of its own rounding."""
    xp = namespace(squares)
    floors = sum_floor(z.side, squares) * squares + rounding

    def by_elimination() -> Array:
        return placed(count_above(library(z.gram).control.after(kept, z.gram), floors), kept)

    values, vectors, solver_floor = found
    if values.shape[-1] < z.side:
        return by_elimination()
    rank = count_true(clear_of_rounding(values, solver_floor, vectors, floors))
    # `eigh` errs by eps times the largest value, which may swamp a column in small units.
    least = xp.min(xp.where(squares > 0, floors, xp.inf), axis=-1)
    may_be_more = (rank < count_true(squares > 0)) & (solver_floor[..., 0] > least)
    return backend.when(may_be_more, by_elimination, rank)
