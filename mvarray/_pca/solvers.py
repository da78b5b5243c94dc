"""Which solvers a PCA tries, by their speed and the memory that they need."""

from .._fitting import size
from .._fitting.solvers import EIGH, Solver, solvers_for
from .._input import options
from .._linalg.lanczos import block_width
from .._tables.table import Table
from .fit import Settings


def solvers_that_fit(table: Table, settings: Settings, solver: str) -> list[Solver]:
    n, p = table.shape[-2:]
    k = settings.k

    def entries(solver: Solver) -> float:
        scores = n * k * (settings.scores and not table.is_lazy)
        if solver.name == "krylov":
            return size.of_krylov(p, k) + scores
        whole = n * p * (n < p and not (table.is_compact and solver.gives_way))
        return size.of_eigh(min(n, p)) + whole + p * k + scores

    solvers = _solvers(table, settings, solver)
    if n * p < 2**14:
        return solvers
    solvers = size.that_fit(solvers, entries, table.like)
    remedy = 'Ask for fewer components, as with n_components=10, solver="krylov" and scores=False.'
    size.require_room(
        table.like, table.shape, entries(solvers[0]), f"Finding {k:,} components", remedy
    )
    return solvers


def _solvers(table: Table, settings: Settings, solver: str) -> list[Solver]:
    table.refuse_solver(options.one_of(solver, "solver", ("auto", "eigh", "svd", "krylov")))
    n, p = table.shape[-2:]
    k = settings.k
    if solver == "krylov" and p < 6 * block_width(k):  # it takes the whole space then
        return [Solver(solver), Solver("eigh")]
    if solver != "auto":
        return [Solver(solver)]
    direct = table.gram_cost() + EIGH * min(n, p) ** 3
    product = table.product_cost(block_width(k))
    solvers = solvers_for(direct, product, p, k, (table, settings))
    # Refining a cross-product of sparse data costs more than Krylov, unless it is small.
    if table.is_compact and (4 * k < n < p or max(1000, 20 * k) <= p <= n):
        # A flat spectrum would need as many products with the data, which may be dearer.
        most = None if p * p * (25 + block_width(k)) < product else 40
        return [*solvers[:-1], Solver("eigh", most, gives_way=True), Solver("krylov")]
    return [s._replace(may_truncate=True) for s in solvers] if n > p > 12 * k else solvers
