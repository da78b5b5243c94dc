"""Resamples, each as how often it holds every row."""

from typing import Any, NamedTuple

import numpy as np

from .. import _backend as backend
from .._backend import Array, cast, library, namespace
from .._errors import WrongKindError, warn
from .._fitting import permuting
from .._fitting import units as grouped
from .._input import arrays, options
from .._input.row_values import Points
from .._linalg.elementary import safe_divisor
from .._stats.permutations import Units, random_keys, seeds_for

_FEWEST_UNITS = 3


def _counts(draws: Array, size: int) -> Array:
    """Count, as (b, size), how often each row of draws holds each number.

    The standard has no way to scatter.
    """
    xp = namespace(draws)
    count = draws.shape[0]
    edges = backend.arange(count * size + 1, draws)
    in_order = cast(xp.sort(draws, axis=-1, stable=False), edges.dtype) + edges[:-1:size, None]
    starts = xp.searchsorted(xp.reshape(in_order, (-1,)), edges)
    return xp.reshape(starts[1:] - starts[:-1], (count, size))


class Resamples(NamedTuple):
    rows: Array  # each resample's two seeds, or else the numbers of its rows
    units: Units | None  # if they are drawn from seeds
    size: int  # how many units or rows there are to draw from

    def counts(self, rows: Array) -> Array:
        """Count, as (b, n), how often each of these resamples draws each row."""
        if self.units is None:
            return _counts(rows, self.size)
        draws = (random_keys(rows, self.size) & (2**31 - 1)) % self.size
        return namespace(rows).take(_counts(draws, self.size), self.units.of_row, axis=-1)

    def effective_size(self, weights: Array) -> Array:
        """Count the units as Kish does, given the rows' weights (..., n, 1).

        Units of equal weight count 1 each, and unequal ones count for less.
        """
        xp = namespace(weights)
        weights = weights / safe_divisor(xp.max(weights, axis=-2, keepdims=True))
        totals = weights if self.units is None else self.units.totals(weights)
        return xp.sum(totals, axis=(-2, -1)) ** 2 / safe_divisor(xp.sum(totals**2, axis=(-2, -1)))

    def are_valid(self) -> Array:
        xp = namespace(self.rows)
        return xp.all(((self.rows >= 0) & (self.rows < self.size)) | (self.units is not None))


def as_resamples(resamples: Any, units: Any, seed: Any, points: Points, like: Array) -> Resamples:
    seed = options.at_least(seed, "seed", 0)
    if permuting.is_count(resamples):
        count = options.at_least(resamples, "resamples", 2)
        backend.require_memory(like, 32 * count, f"Drawing {count:,} resamples", "Use 999 or so.")
        codes = grouped.as_units(units, points)
        if (size := int(codes.max()) + 1) < _FEWEST_UNITS:
            raise ValueError(
                f"There are only {size} {'rows' if units is None else 'units'} to draw from, too "
                "few to show how a fit varies. Use more."
            )
        return Resamples(seeds_for(count, seed, like), grouped.gathered(codes, like), size)
    if units is not None:
        raise ValueError(
            "With units, resamples must be a count, since whole units are drawn. Pass one, or "
            "leave units out."
        )
    rows = arrays.as_argument(resamples, "resamples").values
    if rows.ndim != 2 or 0 in rows.shape:
        raise ValueError(
            f"resamples must be a count, or hold one row of row numbers for each resample, but "
            f"has shape {tuple(rows.shape)}."
        )
    if not namespace(rows).isdtype(rows.dtype, "integral"):
        raise WrongKindError(
            f"resamples must hold whole numbers, not {rows.dtype}. Cast it to int."
        )
    if rows.shape[1] != points.n:
        remedy = "Transpose it." if rows.shape[0] == points.n else f"Draw {points.n} rows for each."
        warn(
            f"resamples has shape {tuple(rows.shape)}, so each resample holds {rows.shape[1]} rows "
            f"where the data has {points.n}. The intervals and standard errors are then those of "
            f"{rows.shape[1]} rows. {remedy}"
        )
    if library(rows) != library(like):
        rows = backend.index_array(np.array(backend.to_host(rows), dtype=np.int64), like)
    return Resamples(rows, None, points.n)
