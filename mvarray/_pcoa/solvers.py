"""The solvers for the extreme eigenpairs of Gower's matrix B, and the choice between them."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar

from .. import _costs as costs
from .._backend import (
    Array,
    Sight,
    column_products,
    detach,
    epsilon,
    is_differentiated,
    namespace,
    sight,
)
from .._fitting import size
from .._fitting.checks import Checks
from .._linalg import krylov, leading
from .._linalg.lanczos import Operator, block_width
from .._linalg.leading import Eigenpairs
from .._tables.table import Table
from .certificate import Evidence, is_accurate
from .double_centred import DoubleCentred

Multiply = Callable[[DoubleCentred, Array], Array]


@dataclasses.dataclass(frozen=True)
class Solver:
    name: ClassVar[str]  # as `fit.solver` reports it

    def entries(self, n: int, k: int, spectrum: bool) -> int:
        """The memory that it takes, in numbers."""
        raise NotImplementedError

    def prepared(self, b: DoubleCentred) -> DoubleCentred:
        """B in the form that suits this solver."""
        return b

    def judge(self, checks: Checks, stands: Array) -> None:
        """Note whether the eigenpairs that it gave all `converged`."""
        checks.converged(stands, self.name)

    def _leading(
        self, b: DoubleCentred, k: int, matrix: Callable[[], Array], multiply: Multiply
    ) -> Eigenpairs:
        raise NotImplementedError

    def largest(self, b: DoubleCentred, k: int) -> Eigenpairs:
        """The k algebraically largest eigenpairs."""
        return self._leading(b, k, b.matrix, DoubleCentred.times)

    def lowest(self, b: DoubleCentred) -> Eigenpairs:
        """The lowest eigenpair among the vectors that sum to zero.

        B always has the eigenvalue 0 for a constant vector, which is pushed out of the way.
        """

        def multiply(b: DoubleCentred, vectors: Array) -> Array:
            means = namespace(vectors).mean(vectors, axis=-2, keepdims=True)
            return -b.times(vectors) - b.reach**2 * means

        pair = self._leading(b, 1, lambda: -b.matrix() - b.reach**2 / b.d.shape[-1], multiply)
        return pair._replace(values=-pair.values)


@dataclasses.dataclass(frozen=True)
class Eigh(Solver):
    """Form B, and find all of its eigenpairs."""

    name = "eigh"

    def entries(self, n: int, k: int, spectrum: bool) -> int:
        return size.of_eigh(n)

    def _leading(
        self, b: DoubleCentred, k: int, matrix: Callable[[], Array], multiply: Multiply
    ) -> Eigenpairs:
        return leading.of_matrix(matrix(), k)


@dataclasses.dataclass(frozen=True)
class Krylov(Solver):
    """Block Lanczos on products with the squared distances, restarted until it converges."""

    most_products: int | None = dataclasses.field(default=None, repr=False)
    name = "krylov"

    def entries(self, n: int, k: int, spectrum: bool) -> int:
        return size.of_krylov(n, k) + (2 * n * n if spectrum else 0)

    def prepared(self, b: DoubleCentred) -> DoubleCentred:
        return b.with_stored_squares()

    def _leading(
        self, b: DoubleCentred, k: int, matrix: Callable[[], Array], multiply: Multiply
    ) -> Eigenpairs:
        *batch, n, _ = b.d.shape
        fixed = self.prepared(detach(b))
        narrow = krylov.narrow_width(b.reach, k, is_stored=b.may_store)
        operator = Operator(lambda v: multiply(fixed, v), (*batch,), n, fixed.reach, narrow=narrow)
        factors = (lambda: (matrix(),)) if is_differentiated(b) else None
        return leading.of_operator(operator, k, factors, self.most_products)


@dataclasses.dataclass(frozen=True)
class QuickKrylov(Krylov):
    """The fast solver: the same within a budget. `certificate.py` judges what it finds."""

    def judge(self, checks: Checks, stands: Array) -> None:
        checks.certify(stands, "a residual is too large")

    def _leading(
        self, b: DoubleCentred, k: int, matrix: Callable[[], Array], multiply: Multiply
    ) -> Eigenpairs:
        pairs = super()._leading(b, k, matrix, multiply)
        fixed = self.prepared(detach(b))
        values, vectors, floor = pairs.known
        image = multiply(fixed, vectors[..., :k])
        residuals = image - vectors[..., :k] * values[..., None, :k]
        evidence = Evidence(
            values=values,
            quotients=column_products(vectors[..., :k], image),
            residuals=namespace(image).sqrt(column_products(residuals, residuals)),
            rounding=6 * floor
            + 16 * epsilon(image) * fixed.reach[..., 0] ** 2 * b.d.shape[-1] ** 0.5,
        )
        return pairs._replace(converged=pairs.converged & is_accurate(evidence))


def choose_solvers(d: Table, k: int, spectrum: bool, solver: str) -> list[Solver]:
    """The solvers to try in turn, less any that there is no memory for."""
    n = d.shape[-1]
    distances = d.parts[0]
    tried: list[Solver] = [Krylov() if solver == "krylov" else Eigh()]
    if solver == "auto" and sight(distances) > Sight.NEVER:
        # Lanczos goes first if `eigh` costs as much as enough of its products.
        product = n * n * (costs.DISTANCE_READ + costs.DISTANCE_PER_VECTOR * block_width(k))
        is_narrow = krylov.narrow_width(d.like, k) > 0
        if budget := krylov.budget(costs.EIGH * n**3, product, n, k, narrow=is_narrow):
            can_change_its_mind = sight(distances) >= Sight.AFTER_A_WAIT
            tried = [QuickKrylov(budget), Eigh()] if can_change_its_mind else [Krylov()]

    tried = size.that_fit(tried, lambda solver: solver.entries(n, k, spectrum), d.like)
    if isinstance(tried[-1], Krylov):  # it has no other to leave the work to
        tried[-1] = Krylov()
    remedy = 'Ask for a few axes, with solver="krylov" and no spectrum.'
    entries = tried[0].entries(n, k, spectrum)
    size.require_room(d.like, d.shape, entries, f"Finding {k:,} axes", remedy)
    return tried
