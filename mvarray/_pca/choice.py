"""Which routes a PCA tries, in turn, and why. The costs are in `mvarray._costs`."""

from .. import _costs as costs
from .._backend import arrays_in, library
from .._fitting import size
from .._input import options
from .._linalg import krylov
from .._linalg.lanczos import block_width
from .._tables.table import Table
from . import routes
from .fit import Settings
from .routes import Route

_NEVER_TOO_LARGE = 2**14  # entries


def choose_routes(table: Table, settings: Settings, solver: str) -> list[Route]:
    """The routes for this solver, less any that there is no memory for."""
    solver = options.one_of(solver, "solver", ("auto", "eigh", "svd", "krylov"))
    n, p = table.shape[-2:]
    k = settings.k
    direct = direct_route(table)

    if solver == "svd" and table.is_sparse:
        raise ValueError(
            'solver="svd" would make a sparse x dense. Use "auto", which is as accurate.'
        )
    if solver == "svd":
        return _that_fit([routes.TallSvd() if n >= p else routes.WideSvd()], table, settings)
    if solver == "eigh":
        return _that_fit([direct], table, settings)
    if solver == "krylov":
        takes_whole_space = p < costs.SIDE_PER_BLOCK * block_width(k)
        then = [direct] if takes_whole_space else []
        return _that_fit([routes.Krylov(), *then], table, settings)

    # Lanczos goes first if the direct route costs as much as enough of its products.
    product = table.product_cost(block_width(k))
    budget = krylov.budget(table.gram_cost() + costs.EIGH * min(n, p) ** 3, product, p, k)
    arrays = list(arrays_in((table, settings))) if budget else []
    first: list[Route] = []
    if budget and all(library(a).can_loop(a) for a in arrays):
        if not all(library(a).is_eager(a) for a in arrays):
            return _that_fit([routes.Krylov()], table, settings)  # a trace cannot change its mind
        first = [routes.Krylov(budget)]

    # A second pass over sparse data costs more than Lanczos does, unless the data is small.
    least_side = max(costs.SPARSE_LEADING_LEAST_SIDE, costs.SPARSE_LEADING_SIDE_PER_COMPONENT * k)
    if table.is_sparse and costs.SPARSE_ROWS_PER_COMPONENT * k < n < p:
        return _that_fit([*first, routes.SparseRowProduct(), routes.Krylov()], table, settings)
    if table.is_sparse and least_side <= p <= n:
        # A flat spectrum would need as many products with the data, which may be dearer.
        is_cheaper = p * p * (costs.STORED_PRODUCT_READ + block_width(k)) < product
        stored = routes.SparseCrossProduct(None if is_cheaper else costs.SPARSE_LEADING_BUDGET)
        return _that_fit([*first, stored, routes.Krylov()], table, settings)

    # On the host, a few pairs of one large cross-product come sooner from Lanczos than from `eigh`.
    least_side = max(costs.LEADING_LEAST_SIDE, costs.LEADING_SIDE_PER_BLOCK * block_width(k + 1))
    if least_side <= p < n and len(table.shape) == 2 and library(table.like).on_host:
        direct = routes.LeadingPairs()
    return _that_fit([*first, direct], table, settings)


def direct_route(table: Table) -> Route:
    """`eigh` of the cross-product on the short side."""
    n, p = table.shape[-2:]
    return routes.CrossProduct() if n >= p else routes.RowProduct()


def _that_fit(tried: list[Route], table: Table, settings: Settings) -> list[Route]:
    n, p = table.shape[-2:]
    k = settings.k
    if n * p < _NEVER_TOO_LARGE:
        return tried

    def entries(route: Route) -> float:
        return route.entries(table, k) + (n * k if settings.scores and not table.is_lazy else 0)

    tried = size.that_fit(tried, entries, table.like)
    if isinstance(tried[-1], routes.Krylov):  # it has no other to leave the work to
        tried[-1] = routes.Krylov()
    remedy = 'Ask for fewer components, as with n_components=10, solver="krylov" and scores=False.'
    work = f"Finding {k:,} components"
    size.require_room(table.like, table.shape, entries(tried[0]), work, remedy)
    return tried
