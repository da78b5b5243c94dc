"""The `permutations` and `seed` of a test, read and checked."""

from typing import Any

import numpy as np

from .. import _backend as backend
from .._backend import Array, library
from .._errors import WrongKindError
from .._input import arrays, options
from .._stats.permutations import Permutations, seeds_for
from .checks import Checks, Fault


def is_count(permutations: Any) -> bool:
    return not isinstance(permutations, (list, tuple)) and not getattr(permutations, "ndim", 0)


def as_count(permutations: Any, width: int, like: Array) -> int:
    """Read a count whose statistics fit in memory, with a dozen working arrays of their size."""
    count = options.at_least(permutations, "permutations", 1)
    size = count * (32 + 12 * 8 * (width + 1))
    backend.require_memory(like, size, f"Keeping {count:,} permutations", "Use 9,999 or so.")
    return count


def as_permutations(
    given: Any,
    seed: Any,
    n: int,
    like: Array,
    strata: Any = None,
    least: int | None = None,
    width: int = 1,
) -> Permutations:
    """Read a count or an array. Given ones may move only the first `least` rows.

    Each gives `width` statistics.
    """
    strata = None if strata is None else backend.index_array(strata, like)
    seed = options.at_least(seed, "seed", 0)
    if is_count(given):
        seeds = seeds_for(as_count(given, width, like), seed, like)
        return Permutations(n, seeds=seeds, strata=strata)
    orders = arrays.as_argument(given, "permutations").values
    xp = backend.namespace(orders)
    shape = tuple(orders.shape)
    if len(shape) != 2 or shape[0] == 0 or shape[1] not in (n, least):
        raise ValueError(
            f"permutations must be a count, or an array of shape (B, {n}), but has shape {shape}."
        )
    if not xp.isdtype(orders.dtype, "integral"):
        raise WrongKindError(
            f"permutations must hold whole numbers, not {orders.dtype}. Cast it to int."
        )
    rest = backend.arange(n, like)[shape[1] :] if shape[1] < n else backend.arange(0, like)
    if library(orders) != library(like):
        orders = backend.index_array(np.array(backend.to_host(orders), dtype=np.int64), like)
    xp = backend.namespace(like)
    orders = xp.concat(
        [backend.cast(orders, rest.dtype), xp.broadcast_to(rest, (shape[0], rest.shape[0]))],
        axis=-1,
    )
    return Permutations(n, given=orders, strata=strata)


def as_optional(
    given: Any, seed: Any, n: int, like: Array, strata: Any = None, width: int = 1
) -> Permutations | None:
    """Read the permutations of a method whose test is left out if their count is 0."""
    if is_count(given) and not options.at_least(given, "permutations", 0):
        return None
    return as_permutations(given, seed, n, like, strata, width=width)


def require_valid(checks: Checks, permutations: Permutations) -> None:
    if permutations.given is not None:
        xp = backend.namespace(permutations.given)
        checks.rule_out(
            Fault.PERMUTATIONS, xp.broadcast_to(xp.all(permutations.valid_rows()), checks.ok.shape)
        )
