"""Factors among the variables of `arrows`, as by vegan's `factorfit`.

Each level is an indicator column. If it holds a share s of the rows and has the correlation c with
an axis, then its centroid lies c sqrt((1 - s) / s) deviations along that axis. Its part of the
axis' variance between the levels is (1 - s) c^2.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from ... import _backend as backend
from ..._backend import Array, namespace, transpose
from ..._input import factors, row_values
from ..._input.arrays import Argument
from ..._input.labels import Axis
from ..._input.readers import frames
from ..._input.readers.columns import Column
from ..._linalg.elementary import at_most, divide_where, safe_divisor, safe_sqrt


class Sources(NamedTuple):
    """How the columns of the table, with its indicators, belong to the variables."""

    variable: Array  # (columns,)
    first: Array  # (variables,): each one's first column
    is_level: Array  # (columns,): 1 or 0
    levels: Array  # those columns' places

    def of_quantities(self, matrix: Array) -> Array:
        """Give a row of (..., columns, k) for each variable, and NaN for a factor."""
        xp = namespace(matrix)
        return xp.take(xp.where(self.is_level[:, None] > 0, xp.nan, matrix), self.first, axis=-2)


class Levels(NamedTuple):
    sources: Sources
    others: Array  # (..., columns): for a level, the share of the rows that are not in it
    deviations: Array  # (..., 1, k): of the axes
    root: Array  # (..., k, k): Cholesky's factor of the axes' correlation matrix

    def by_variable(self, white: Array) -> Array:
        """Give each variable's r2, from its columns' correlations with the whitened axes."""
        xp = namespace(white)
        sizes = self.deviations / safe_divisor(xp.max(self.deviations, axis=-1, keepdims=True))
        shares = sizes * sizes / safe_divisor(xp.sum(sizes * sizes, axis=-1, keepdims=True))
        between = self.others * xp.sum(shares * (white @ transpose(self.root)) ** 2, axis=-1)
        parts = xp.where(self.sources.is_level > 0, between, xp.sum(white * white, axis=-1))
        count = self.sources.first.shape[0]
        belongs = self.sources.variable[:, None] == backend.arange(count, self.sources.variable)
        return at_most((parts[..., None, :] @ backend.cast(belongs, parts.dtype))[..., 0, :], 1.0)

    def centroids(self, correlations: Array, middle: Array) -> Array:
        xp = namespace(correlations)
        others = xp.take(self.others, self.sources.levels, axis=-1)[..., None]
        steps = xp.take(correlations, self.sources.levels, axis=-2) * self.deviations
        along = steps * safe_sqrt(divide_where(others < 1, others, 1 - others))
        return xp.where(others < 1, middle[..., None, :] + along, xp.nan)


def with_indicators(
    given: Argument, variables: Any
) -> tuple[Argument, Sources | None, tuple[str, ...]]:
    """Give each factor a column for each of its levels, and name those levels.

    Categories keep their own order, and other levels are sorted.
    """
    if not given.labels.levels:
        return given, None, ()
    names = given.labels.columns.values if given.labels.columns else range(given.values.shape[1])
    names = names if given.labels.columns else [f"x{i}" for i in names]
    factors.require_room(
        given, [len(levels.values) if levels else 1 for levels in given.labels.levels], names
    )
    declared = {name for name, levels in frames.declared_levels(variables).items() if levels.values}
    blocks, levels = [], []
    for name, column, its_levels in zip(names, given.values.T, given.labels.levels, strict=True):
        if its_levels is None:
            blocks.append(column[:, None])
            continue
        items = [None if np.isnan(code) else its_levels.values[int(code)] for code in column]
        codes, used = row_values.sorted_codes(
            Column(name, "", items, "O", its_levels if name in declared else None)
        )
        blocks.append(np.where(codes[:, None] < 0, np.nan, codes[:, None] == np.arange(len(used))))
        levels += [f"{name}={level}" for level in used]
    widths = [block.shape[1] for block in blocks]
    variable = np.repeat(np.arange(len(blocks)), widths)
    is_level = np.array([given.labels.levels[i] is not None for i in variable], int)
    sources = Sources(variable, np.cumsum(widths) - widths, is_level, np.flatnonzero(is_level))
    labels = dataclasses.replace(
        given.labels, columns=Axis(tuple(names[i] for i in variable.tolist())), levels=()
    )
    # Indicators lose nothing in float32, so the quantities decide the type.
    epsilons = given.epsilons or (0.0,) * len(blocks)
    is_single = all(
        eps or levels for eps, levels in zip(epsilons, given.labels.levels, strict=True)
    )
    values = np.hstack(blocks).astype("float32" if is_single else float)
    return Argument(given.name, values, labels, is_native=False), sources, (*levels,)
