"""What `solver="auto"` does. The constants are fitted to `python -m benchmarks.crossovers`.

Costs are in multiply-adds of a large matrix product. Krylov is tried when the dense solver costs
as much as enough of its products. If those do not suffice, the dense solver runs after all, so
a flat spectrum costs at most twice the dense time.
"""

from collections.abc import Callable
from typing import TypeVar

from ._backend import Array, arrays_in, can_loop, is_eager, raised
from ._linalg.krylov import block_width

R = TypeVar("R")
Outcome = tuple[R, dict[str, Array]]

_EIGH = 5.0  # times size^3
_LEAST_PRODUCTS = 13
_MARGIN = 0.7  # of the dense solver's cost, that Krylov may spend


def _affordable(dense: float, product: float, size: int, k: int) -> int:
    width = block_width(k)
    basis = max(256, 8 * width)
    upkeep = size * width * (6 * basis + 150 * width) + 3 * basis**3 + 1.5e8
    products = int(_MARGIN * dense / (product + upkeep))
    return products if products >= _LEAST_PRODUCTS and size >= 6 * width else 0


def pca_budget(n: int, p: int, k: int) -> int:
    """How many Krylov products to try for data of this shape; 0 to go straight to `eigh`."""
    short = min(n, p)
    dense = n * p * short / 2 + _EIGH * short**3
    return _affordable(dense, n * p * (50 + 2.5 * block_width(k)), p, k)


def pcoa_budget(n: int, k: int) -> int:
    return _affordable(_EIGH * n**3, n * n * (50 + 1.5 * block_width(k)), n, k)


def solve_automatically(
    fit: Callable[[str, int | None], Outcome[R]], budget: int, inputs: object
) -> Outcome[R]:
    """`fit(solver, most_products)` with the solver that suits the budget."""
    if budget and all(map(can_loop, arrays_in(inputs))):
        if not all(map(is_eager, arrays_in(inputs))):  # a traced call cannot change its mind
            return fit("krylov", None)
        outcome = fit("krylov", budget)
        if not raised({"unconverged": outcome[1]["unconverged"]}):
            return outcome
    return fit("eigh", None)
