"""What `solver="auto"` does. The constants are fitted to `python -m benchmarks.crossovers`.

Costs are in multiply-adds of a large matrix product. Krylov is tried when the dense solver costs
as much as enough of its products. If those do not suffice, the dense solver runs after all, so
a flat spectrum costs at most twice the dense time.
"""

from typing import NamedTuple

from .._backend import arrays_in, library
from .._linalg.lanczos import block_width

EIGH = 5.0  # times size^3
_LEAST_PRODUCTS = 13
_EARLY_PRODUCTS = 20  # in narrow blocks, these need half the upkeep
_MARGIN = 0.7  # of the dense solver's cost, that Krylov may spend


class Solver(NamedTuple):
    name: str
    most_products: int | None = None
    gives_way: bool = False  # to the next solver, where its first answer is too coarse
    may_truncate: bool = False  # whether "eigh" may find just the leading pairs, if that will do


def solvers_for(
    dense: float, product: float, size: int, k: int, inputs: object, *, keen: bool = False
) -> list[Solver]:
    """Those to try in turn, given the costs of `eigh` and of one Krylov product.

    `keen` allows for narrow blocks. A PCA never is, since `eigh` tells it more, such as the rank.
    """
    width = block_width(k)
    basis = max(256, 8 * width)
    upkeep = size * width * (6 * basis + 150 * width) + 3 * basis**3 + 1.5e8
    products = int(_MARGIN * dense / (product + upkeep))
    if keen:
        early = int(_MARGIN * dense / (product + upkeep / 2))
        products = max(products, min(early, _EARLY_PRODUCTS))
    worthwhile = products >= _LEAST_PRODUCTS and size >= 6 * width
    if not worthwhile or not all(library(a).can_loop(a) for a in arrays_in(inputs)):
        return [Solver("eigh")]
    if not all(library(a).is_eager(a) for a in arrays_in(inputs)):
        return [Solver("krylov")]  # a traced call cannot change its mind
    return [Solver("krylov", products), Solver("eigh")]
