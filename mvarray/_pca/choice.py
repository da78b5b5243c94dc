"""Which solvers a PCA tries, in turn, and why. The costs are in `mvarray._costs`."""

from .. import _backend as backend
from .. import _costs as costs
from .._backend import Sight, library, namespace, sight, transpose
from .._fitting import size
from .._input import options
from .._linalg import krylov
from .._linalg.elementary import safe_divisor
from .._linalg.lanczos import block_width
from .._tables import wide
from .._tables.table import Table
from . import fast
from .fallback import CarefulKrylov, Fallback, SecondPass, TallSvd, WideFallback, WideSvd
from .fit import Settings
from .solver import Solver

_NEVER_TOO_LARGE = 2**14  # entries


def choose_solvers(
    table: Table, settings: Settings, solver: str, fallback: bool = True
) -> list[Solver]:
    """Fast ones and then a fallback, less any that there is no memory for."""
    solver = options.one_of(solver, "solver", ("auto", "eigh", "svd", "krylov"))
    n, p = table.shape[-2:]
    if solver == "svd" and table.is_sparse:
        raise ValueError(
            'solver="svd" would make a sparse x dense. Use "auto", which is as accurate.'
        )
    solvers: list[Solver]
    if solver == "svd":
        solvers = [TallSvd() if n >= p else WideSvd()]
    elif solver == "eigh":
        solvers = direct_solvers(table)
    elif solver == "krylov":
        solvers = _krylov_solvers(table, settings)
    else:
        solvers = _automatic(table, settings)
    solvers = _that_fit(solvers, table, settings)
    if not fallback and len(solvers) > 1 and solvers[-1].name == "eigh":
        return [solver for solver in solvers if not isinstance(solver, (SecondPass, WideFallback))]
    return solvers


def direct_solvers(table: Table, by_lanczos: bool = False) -> list[Solver]:
    """The cross-product on the short side, and its fallback."""
    n, p = table.shape[-2:]
    if n >= p:
        return [fast.CrossProduct(by_lanczos), SecondPass()]
    return [fast.RowProduct(by_lanczos), WideFallback()]


def _is_eager(table: Table, settings: Settings) -> bool:
    return sight(table, settings) >= Sight.AFTER_A_WAIT


def _krylov_solvers(table: Table, settings: Settings) -> list[Solver]:
    if not _is_eager(table, settings):
        return [CarefulKrylov()]
    if table.shape[-1] < costs.SIDE_PER_BLOCK * block_width(settings.k):
        # It takes the whole space, so a direct solver can settle what it cannot resolve.
        return [CarefulKrylov(), direct_solvers(table)[-1]]
    return [fast.Krylov(costs.MOST_QUICK_PRODUCTS), CarefulKrylov()]


def _automatic(table: Table, settings: Settings) -> list[Solver]:
    *batch, n, p = table.shape
    k = settings.k
    side = min(n, p)
    if side < costs.SIDE_PER_BLOCK * block_width(1):
        return direct_solvers(table) if not table.is_sparse else _for_sparse(table, k, False)
    can_loop = sight(table, settings) > Sight.NEVER
    is_eager = can_loop and _is_eager(table, settings)

    # Lanczos on the data goes first if the cross-product costs as much as enough of its products.
    product = table.product_cost(block_width(k))
    direct = table.gram_cost() + costs.EIGH * side**3
    budget = krylov.budget(direct, product, p, k) if can_loop else 0
    if budget and not is_eager:
        return [CarefulKrylov()]  # a trace would have to compile every solver
    is_plain_and_wide = is_eager and n < p and table.is_in_memory and not (batch or table.is_sparse)
    if not budget and is_plain_and_wide and direct > 2 * costs.STEEP_PRODUCTS * product:
        budget = costs.STEEP_PRODUCTS if _falls_steeply(table, settings) else 0
    first: list[Solver] = [fast.Krylov(budget)] if budget else []

    # A few pairs of one large cross-product come sooner from Lanczos than from `eigh`.
    by_lanczos = (
        can_loop
        and not batch
        and not table.is_lazy
        and krylov.pays_on_gram(table.like, side, k + 1)
    )
    if table.is_sparse:
        return first + _for_sparse(table, k, by_lanczos)
    if is_plain_and_wide and by_lanczos and _is_of_small_integers(table, settings):
        first.append(fast.Float32RowProduct(by_lanczos))
    return first + direct_solvers(table, by_lanczos)


def _for_sparse(table: Table, k: int, by_lanczos: bool) -> list[Solver]:
    """A dense fallback costs more than Lanczos does, unless the data is small."""
    n, p = table.shape
    first, dense = direct_solvers(table, by_lanczos)
    least_side = max(costs.SPARSE_LEAST_SIDE, costs.SPARSE_SIDE_PER_COMPONENT * k)
    is_large = costs.SPARSE_ROWS_PER_COMPONENT * k < n < p or least_side <= p <= n
    return [first, CarefulKrylov() if is_large else dense]


def _falls_steeply(table: Table, settings: Settings) -> bool:
    """Whether a sample's spectrum is so steep that Lanczos needs only a few products."""
    later = 2 * block_width(settings.k)
    if 2 * later > table.shape[-2]:
        return False
    rows, _ = table.sample(later + 8)
    xp = namespace(rows)
    rows = xp.where(xp.isfinite(rows), rows, 0.0)
    rows = rows - xp.mean(rows, axis=0) if settings.center else rows
    rows = rows / safe_divisor(xp.max(xp.abs(rows), axis=None if settings.scale is False else 0))
    rows = xp.where(xp.isfinite(rows), rows, 0.0)
    with library(rows).between_passes():
        values = xp.linalg.eigvalsh(rows @ transpose(rows))
    return bool(backend.read(values[-settings.k] > costs.STEEP_FALL * xp.abs(values[-later])))


def _is_of_small_integers(table: Table, settings: Settings) -> bool:
    xp = namespace(table.like)
    is_narrow = xp.isdtype(table.parts[0].dtype, (xp.bool, xp.int8, xp.uint8))
    if not (is_narrow and table.like.dtype == xp.float64):
        return False
    if table.weights is not None or not settings.center:
        return False
    rows, _ = table.sample(16)
    return bool(backend.read(xp.max(rows) - xp.min(rows) <= wide.LARGEST_EXACT))


def _that_fit(solvers: list[Solver], table: Table, settings: Settings) -> list[Solver]:
    n, p = table.shape[-2:]
    k = settings.k
    if n * p < _NEVER_TOO_LARGE:
        return solvers

    def entries(solver: Solver) -> float:
        return solver.entries(table, k) + (n * k if settings.scores and not table.is_lazy else 0)

    solvers = size.that_fit(solvers, entries, table.like)
    if not isinstance(solvers[-1], Fallback):  # it has no other to leave the work to
        solvers.append(CarefulKrylov())
    remedy = 'Ask for fewer components, as with n_components=10, solver="krylov" and scores=False.'
    work = f"Finding {k:,} components"
    size.require_room(table.like, table.shape, entries(solvers[0]), work, remedy)
    return solvers
