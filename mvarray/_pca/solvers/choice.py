"""Which solvers a PCA tries, in turn, and why. The costs are in `mvarray._costs`."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from ... import _backend as backend
from ... import _costs as costs
from ..._backend import Array, Sight, library, namespace, sight, transpose
from ..._fitting import size
from ..._input import options
from ..._linalg import krylov
from ..._linalg.elementary import safe_divisor
from ..._linalg.lanczos import block_width
from ..._linalg.operator import Operator
from ..._solving import solvers
from ..._tables.standardised import Standardised
from ..._tables.table import Table
from ..._tables.transposed import LARGEST_EXACT
from ..settings import PCASettings
from . import careful
from .fast import Solver
from .solution import Solution, Wanted

_NEVER_TOO_LARGE = 2**14  # This counts entries.


class Step(NamedTuple):
    name: str  # as `fit.solver` reports it
    solver: Solver
    operator: Callable[[Standardised], Operator]  # the side of Z that the solver works on
    finds_every_pair: bool = False  # or only those of its basis, and the next


class Plan(NamedTuple):
    fast: list[Step]  # the cheapest first
    careful: Callable[[Wanted, str], Solution] | None
    careful_name: str
    needs_gram: bool  # whether the first pass must form Z'Z
    passes: float  # the cost of the passes over the rows
    algebra: float  # and of the work between them


def _itself(z: Standardised) -> Operator:
    return z


def _short_side(z: Standardised) -> Operator:
    return z if z.shape[-2] >= z.side else z.T


def _rough_transpose(z: Standardised) -> Operator:
    return z.T.roughly()


def with_solver(
    table: Table, settings: PCASettings, solver: str, fallback: bool = True
) -> PCASettings:
    """Add the user's choice of solver to the settings, and what there is memory for.

    This comes before any work, and refuses what cannot fit.
    """
    solver = options.one_of(solver, "solver", ("auto", "eigh", "svd", "krylov"))
    if solver == "svd" and table.is_sparse:
        raise ValueError(
            'solver="svd" would make a sparse x dense. Use "auto", which is as accurate.'
        )
    settings = settings._replace(solver=solver, fallback=fallback)
    n, p = table.shape[-2:]
    if n * p < _NEVER_TOO_LARGE:
        return settings
    k = settings.k
    results = p * k + (n * k if settings.scores and not table.is_lazy else 0)
    direct = size.of_eigh(min(n, p)) + results
    with_copy = direct + n * p * (n < p)
    iterative = size.of_krylov(p, k) + results
    needed = {"eigh": direct, "svd": with_copy, "krylov": iterative}
    remedy = 'Ask for fewer components, as with n_components=10, solver="krylov" and scores=False.'
    entries = needed.get(solver, min(direct, iterative))
    size.require_room(table.like, table.shape, entries, f"Finding {k:,} components", remedy)
    return settings._replace(
        has_room_for_gram=direct <= iterative or size.has_room(table.like, direct),
        has_room_for_copy=size.has_room(table.like, with_copy),
    )


def plan_for(table: Table, settings: PCASettings) -> Plan:
    n, p = table.shape[-2:]
    k = settings.k
    side = min(n, p)
    seen = sight(table, settings)
    product = table.product_cost(block_width(k))
    passes, eigh = table.gram_cost() + 2 * min(product, table.gram_cost()), costs.EIGH * side**3
    lanczos_alone = Plan([], careful.by_restarted_lanczos, "krylov", False, passes, 0)

    if settings.solver == "svd":
        by_qr = careful.by_qr if n >= p else careful.by_qr_of_transpose
        return Plan([], by_qr, "svd", n >= p, passes, eigh)  # Derivatives and errors need Z'Z.
    if settings.solver == "krylov" or (
        settings.solver == "auto" and not settings.has_room_for_gram
    ):
        return lanczos_alone

    fast = [Step("eigh", solvers.by_eigh, _short_side, finds_every_pair=True)]
    algebra = eigh
    may_iterate = settings.solver == "auto" and seen > Sight.NEVER
    if may_iterate and side >= costs.SIDE_PER_BLOCK * block_width(1):
        if _pays_on_gram(table, k):
            fast, algebra = [Step("eigh", solvers.by_lanczos_on_gram, _short_side)], eigh / 8
            if _is_plain_and_wide(table, seen) and _is_of_small_integers(table, settings):
                fast.insert(0, Step("eigh", solvers.by_lanczos_on_gram, _rough_transpose))
        # Lanczos on the data goes first if the direct way costs as much as enough of its products.
        if budget := _budget(table, settings, table.gram_cost() + eigh, product, seen):
            if seen is Sight.IN_A_PROGRAM:  # A program would have to compile every solver.
                return lanczos_alone
            solver = functools.partial(solvers.by_lanczos, most_products=budget)
            fast, algebra = [Step("krylov", solver, _itself), *fast], 0

    needs_gram = n >= p and fast[0].name == "eigh"
    last, name = (careful.by_second_pass if n >= p else careful.by_qr_of_transpose), "eigh"
    if not settings.has_room_for_copy or (table.is_sparse and _is_large(table, k)):
        last, name = careful.by_restarted_lanczos, "krylov"
    elif not settings.fallback:
        return Plan(fast, None, "", needs_gram, passes, algebra)
    if seen is Sight.NEVER or (seen is Sight.IN_A_PROGRAM and name == "krylov"):
        fast = []  # Nothing could choose between two answers, or they have different shapes.
    if seen is Sight.IN_A_PROGRAM and fast:
        name = fast[0].name  # A program reports one name, whichever branch it takes.
    return Plan(fast, last, name, needs_gram, passes, algebra)


def _pays_on_gram(table: Table, k: int) -> bool:
    """Tell whether a few pairs of a large cross-product come sooner from Lanczos than `eigh`."""
    if len(table.shape) > 2 or table.is_lazy:
        return False
    like = table.like
    has_cheap_steps = library(like).uses_host_memory(like) and sight(like) > Sight.IN_A_PROGRAM
    least = costs.GRAM_LEAST_SIDE if has_cheap_steps else costs.GRAM_LEAST_SIDE_ELSEWHERE
    return min(table.shape) >= max(least, costs.GRAM_SIDE_PER_PAIR * block_width(k + 1))


def _budget(table: Table, settings: PCASettings, direct: float, product: float, seen: Sight) -> int:
    """Count the products with the data that Lanczos may take, or give 0 if it is not to try."""
    if budget := krylov.budget(direct, product, table.shape[-1], settings.k):
        return budget
    may_pay = _is_plain_and_wide(table, seen) and direct > 2 * costs.STEEP_PRODUCTS * product
    return costs.STEEP_PRODUCTS if may_pay and _falls_steeply(table, settings) else 0


def _is_plain_and_wide(table: Table, seen: Sight) -> bool:
    *batch, n, p = table.shape
    is_dense = table.is_in_memory and not table.is_sparse
    return n < p and is_dense and not batch and seen >= Sight.AFTER_A_WAIT


def _is_large(table: Table, k: int) -> bool:
    """Tell whether a dense fallback would cost more than Lanczos does on this sparse data."""
    n, p = table.shape
    least_side = max(costs.SPARSE_LEAST_SIDE, costs.SPARSE_SIDE_PER_COMPONENT * k)
    return bool(costs.SPARSE_ROWS_PER_COMPONENT * k < n < p or least_side <= p <= n)


def _falls_steeply(table: Table, settings: PCASettings) -> bool:
    """Tell whether a sample's spectrum is so steep that Lanczos needs only a few products."""
    later = 2 * block_width(settings.k)
    if 2 * later > table.shape[-2]:
        return False
    with backend.one_kind_of_threads(passes=table.gram_cost(), algebra=0):
        rows, _ = table.sample(later + 8)
        gram = table.small(_gram_of_sample(rows, settings.center, settings.scale is not False))
        values = namespace(gram).linalg.eigvalsh(gram)
    return bool(backend.read(values[-settings.k] > costs.STEEP_FALL * abs(values[-later])))


@backend.compiled
def _gram_of_sample(rows: Array, center: bool, scale: bool) -> Array:
    xp = namespace(rows)
    rows = xp.where(xp.isfinite(rows), rows, 0.0)
    rows = rows - xp.mean(rows, axis=0) if center else rows
    rows = rows / safe_divisor(xp.max(xp.abs(rows), axis=0 if scale else None))
    rows = xp.where(xp.isfinite(rows), rows, 0.0)
    return rows @ transpose(rows)


def _is_of_small_integers(table: Table, settings: PCASettings) -> bool:
    xp = namespace(table.like)
    is_narrow = xp.isdtype(table.parts[0].dtype, (xp.bool, xp.int8, xp.uint8))
    if not (is_narrow and table.like.dtype == xp.float64):
        return False
    if table.weights is not None or not settings.center:
        return False
    rows, _ = table.small(table.sample(16))
    xp = namespace(rows)
    return bool(backend.read(xp.max(rows) - xp.min(rows) <= LARGEST_EXACT))
