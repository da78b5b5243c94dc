"""Permutations: drawn alike on every backend, run in bounded memory, and counted with ties."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _backend as backend
from .._backend import STATIC, Array, Record, cast, library, namespace, transpose

# These are MurmurHash3's, as signed numbers.
_MULTIPLIERS = (0x85EBCA6B - 2**32, 0xC2B2AE35 - 2**32)


def _scrambled(keys: Array) -> Array:
    """Hash 32-bit integers one to one, so that no two keys tie. Products wrap round."""
    for shift, multiplier in zip((16, 13), _MULTIPLIERS, strict=True):
        keys = (keys ^ ((keys >> shift) & (2 ** (32 - shift) - 1))) * multiplier
    return keys ^ ((keys >> 16) & 0xFFFF)


def seeds_for(count: int, seed: int, like: Array) -> Array:
    """Draw seeds (count, 2). Only these come from the host, so `jit` holds no permutations."""
    seeds = np.random.default_rng(seed).integers(-(2**31), 2**31, (count, 2), dtype=np.int32)
    return backend.constant(seeds, like, namespace(like).int32)


def random_keys(seeds: Array, size: int) -> Array:
    """Hash the seeds into keys (count, size), which are 32-bit integers."""
    counter = backend.arange(size, seeds, namespace(seeds).int32)
    return _scrambled(_scrambled(counter + seeds[:, :1]) ^ seeds[:, 1:])


def random_orders(seeds: Array, *shape: int) -> Array:
    """Draw orders (count, *shape), with a new permutation along each run of the last axis."""
    xp = namespace(seeds)
    keys = random_keys(seeds, math.prod(shape))
    return xp.argsort(xp.reshape(keys, (seeds.shape[0], *shape)), axis=-1, stable=False)


def inverses(orders: Array) -> Array:
    xp = namespace(orders)
    return xp.argsort(cast(orders, xp.int32), axis=-1, stable=False)


def taken(x: Array, orders: Array, axis: int) -> Array:
    """Put `x` in each order. Its negative `axis` becomes the two axes of `orders`."""
    xp = namespace(x)
    at = x.ndim + axis
    flat = xp.take(x, xp.reshape(orders, (-1,)), axis=at)
    return xp.reshape(flat, (*x.shape[:at], *orders.shape, *x.shape[at + 1 :]))


class Units(NamedTuple):
    """Sets of rows that move together."""

    of_row: Array  # (n,): each row's unit
    place: Array  # (n,): its place among that unit's rows
    rows: Array  # (n,): all the rows, unit by unit
    starts: Array  # (units,): where each unit's begin among those

    def totals(self, x: Array) -> Array:
        """Add up the rows of (..., n, any) in each unit, which gives (..., units, any)."""
        xp = namespace(x)
        edges = xp.concat([self.starts, xp.full_like(self.starts[:1], x.shape[-2])])
        running = xp.cumulative_sum(taken(x, self.rows, -2), axis=-2, include_initial=True)
        return taken(running, edges[1:], -2) - taken(running, edges[:-1], -2)

    def sums(self, x: Array) -> Array:
        """Give each row of (..., n, any) the sum of its unit's rows."""
        return taken(self.totals(x), self.of_row, -2)

    def means(self, x: Array) -> Array:
        """Give each row of (..., n, any) the mean of its unit's rows."""
        return self.sums(x) / self.sums(backend.full((x.shape[-2], 1), 1, x))

    def row_orders(self, orders: Array) -> Array:
        """Give the rows' orders (b, n), from orders (b, units) that exchange only units of one
        size.
        """
        firsts = namespace(orders).take(taken(self.starts, orders, -1), self.of_row, axis=-1)
        return taken(self.rows, firsts + self.place, -1)


@dataclasses.dataclass(frozen=True, eq=False)
class Permutations(Record):
    """B permutations of n rows: given, or else drawn from seeds within any strata."""

    n: int = dataclasses.field(metadata=STATIC)
    given: Array = None  # (B, n)
    seeds: Array = None  # (B, 2)
    strata: Array = None  # whole numbers, one for each row or else for each unit
    units: Units | None = None
    # Drawn orders are as random as their inverses, so a caller may take them for either.
    draws_inverses: bool = dataclasses.field(default=False, metadata=STATIC)

    @property
    def count(self) -> int:
        return int((self.seeds if self.given is None else self.given).shape[0])

    def valid_rows(self) -> Array:
        """Mark the given orders that hold each of 0 to n - 1 once, and keep to the strata."""
        xp = namespace(self.given)
        valid = xp.all(xp.sort(self.given, axis=-1) == backend.arange(self.n, self.given), axis=-1)
        if self.strata is None:
            return valid
        inside = xp.where(valid[:, None], self.given, 0)
        return valid & xp.all(taken(self.strata, inside, -1) == self.strata, axis=-1)

    def _orders(self, rows: Array, inverse: bool) -> Array:
        xp = namespace(rows)
        if self.given is not None:
            return inverses(rows) if inverse else xp.where((rows >= 0) & (rows < self.n), rows, 0)
        orders = random_orders(rows, self.n if self.units is None else self.units.starts.shape[0])
        if self.strata is not None:
            by_stratum = xp.argsort(taken(self.strata, orders, -1), axis=-1, stable=True)
            places = inverses(xp.argsort(self.strata, stable=True))
            orders = xp.take(xp.take_along_axis(orders, by_stratum, axis=-1), places, axis=-1)
        if inverse != self.draws_inverses:
            orders = inverses(orders)
        return orders if self.units is None else self.units.row_orders(orders)

    def map(
        self,
        statistic: Callable[[Array], Array],
        most: int,
        *,
        inverse: bool = False,
        labels: Array = None,
    ) -> Array:
        """Give `statistic` as (..., 1 + B, any), taking at most `most` orders (b, n) at a time.

        The identity comes first, so that the observed value is rounded as the others are. Given
        `labels` (n,), it gets those in each order instead, which takes far less memory.
        """
        rows = self.seeds if self.given is None else self.given
        xp = namespace(rows)
        identity = backend.arange(self.n, rows)

        def orders(block: Array, place: Array) -> Array:
            return xp.where(
                place == 0, identity, cast(self._orders(block, inverse), identity.dtype)
            )

        def of_block(*blocks: Array) -> Array:
            if labels is None:
                return statistic(orders(*blocks))
            few = library(rows).passes.map_rows(
                lambda *a: taken(labels, orders(*a), -1), blocks, 8 + self.n // 64
            )
            return statistic(few)

        places = backend.arange(self.count + 1, rows)[:, None]
        return in_batches(of_block, (xp.concat([rows[:1, :], rows], axis=0), places), most)


def in_batches(function: Callable[..., Array], arrays: tuple[Array, ...], most: int) -> Array:
    def quietly(*blocks: Array) -> Array:
        with backend.showing_progress(False):
            return function(*blocks)

    with backend.counting("permutations"):
        return library(arrays[0]).passes.map_rows(quietly, arrays, max(1, most))


def batch_size(like: Array, entries: float) -> int:
    """Count the permutations to take at a time, if each needs this many entries of scratch."""
    return int(max(2**22, library(like).block_bytes(like)) // (8 * max(1, entries)))


def pvalues(observed: Array, permuted: Array, rounding: Any) -> Array:
    """Give (1 + how many of the permuted (..., B, any) reach the observed (..., any)) / (B + 1).

    A permutation that gives the same value but for `rounding` is a tie, and counts.
    """
    xp = namespace(observed)
    observed, permuted, rounding = backend.detach((observed, permuted, rounding))
    reached = cast(~(permuted < _least_tie(observed, rounding)[..., None, :]), observed.dtype)
    return (1 + xp.sum(reached, axis=-2)) / (permuted.shape[-2] + 1)


def _least_tie(values: Array, rounding: Any) -> Array:
    xp = namespace(values)
    return values - xp.where(xp.isfinite(values), 2.0**-26 * xp.abs(values) + rounding, 0.0)


def pvalues_of_all(observed: Array, permuted: Array, rounding: Array) -> Array:
    """Give (..., 1 + B, any): the p-value of the observed value, and then of each permuted one."""
    xp = namespace(observed)
    values = transpose(xp.concat([observed[..., None, :], permuted], axis=-2))
    count = values.shape[-1]
    # Each threshold is sorted in among the values, ahead of any that equal it.
    both = xp.concat([_least_tie(values, rounding[..., None]), values], axis=-1)
    order = xp.argsort(both, axis=-1, stable=True)
    below = xp.cumulative_sum(cast(order >= count, order.dtype), axis=-1)
    below = xp.take_along_axis(below, inverses(order)[..., :count], axis=-1)
    return transpose(cast(count - below, values.dtype) / count)


def running_maximum(each: Array) -> Array:
    """Raise each of a sequence of p-values (..., k) to the largest so far."""
    xp = namespace(each)
    square = xp.broadcast_to(each[..., None, :], (*each.shape, each.shape[-1]))
    return xp.max(xp.tril(square), axis=-1)
