"""What `partial_fit` remembers: the rows while they are fewer than the columns, then `Moments`."""

from typing import NamedTuple

import numpy as np

from .. import _backend as backend
from .._backend import Array, namespace
from .._fitting.checks import Checks, Fault
from .._fitting.diagnosis import Given
from .._fitting.running import run_fit
from .._input import arrays, tables
from .._linalg.rounding import promised_accuracy
from .._moments.state import Moments
from .._tables.column_stats import ColumnStats
from .._tables.table import Table


def _checked_copy(checks: Checks, table: Table) -> tuple[Array, Array]:
    checks.rule_out(Fault.VALUES, table.stats(products=False).finite)
    rows = table.map(lambda block, _: block + 0)
    weights = (
        backend.full(rows.shape[:1], 1, table.like)
        if table.weights is None
        else table.weights[:, 0] + 0
    )
    return backend.library(rows).in_memory(rows), backend.library(weights).in_memory(weights)


class Stream(NamedTuple):
    moments: Moments | None = None
    held: tuple[Array, ...] = ()  # rows and their weights

    @property
    def is_empty(self) -> bool:
        return self.moments is None and not self.held

    @property
    def length(self) -> int:
        return int(self.held[0].shape[0]) if self.held else 0

    @property
    def count(self) -> Array:
        return self.moments.count if self.moments else namespace(self.held[1]).sum(self.held[1])

    def updated(self, x: Array, weights: Array | None) -> "Stream":
        if self.moments is not None:
            return Stream(self.moments.update(x, weights))
        data = arrays.as_matrix(x, "X", lazy=True, allow_sparse=True)
        n, p = data.values.shape[-2:]
        if self.length + n >= p:
            return Stream(
                Moments.of(*self.held).update(x, weights) if self.held else Moments.of(x, weights)
            )
        table = tables.as_table(data, weights=weights)
        new = run_fit(_checked_copy, table, check=True, given=Given(table, [data]))
        if not self.held:
            return Stream(held=new)
        return Stream(
            held=tuple(namespace(a).concat([a, b]) for a, b in zip(self.held, new, strict=True))
        )

    def rows(self, least: int) -> tuple[Array, Array]:
        """Give the rows and their weights, with enough of weight 0 to give this many components."""
        spare = max(least, 2) - self.length
        if spare <= 0:
            return self.held[0], self.held[1]
        rows, weights = (
            namespace(a).concat([a, backend.zeros((spare, *a.shape[1:]), a)]) for a in self.held
        )
        return rows, weights


class Unmeasured(NamedTuple):
    """The data of a fit that formed no covariance matrix, which `partial_fit` would need.

    Forming it would slow every such fit, and a copy would double its memory. So this is the
    caller's own array, with its means and deviations to show whether it has been changed.
    """

    rows: Array
    weights: Array | None
    mean: Array
    deviation: Array

    @classmethod
    def of(cls, rows: Array, weights: Array | None, stats: ColumnStats) -> "Unmeasured":
        mean, deviation = (np.array(backend.to_host(a)) for a in (stats.mean, stats.deviation))
        return cls(rows, weights, mean, deviation)

    def _is_unchanged(self) -> bool:
        data = arrays.as_matrix(self.rows, "X", lazy=True, allow_sparse=True)
        now = _column_stats(tables.as_table(data, weights=self.weights))
        allowed = promised_accuracy(now.mean) * self.deviation
        allowed = allowed + 4 * backend.epsilon(now.mean) * abs(self.mean)
        pairs = (now.mean, self.mean), (now.deviation, self.deviation)
        return all((abs(backend.to_host(new) - old) <= allowed).all() for new, old in pairs)

    def as_stream(self) -> Stream:
        if not self._is_unchanged():
            raise ValueError(
                "partial_fit needs the rows that fit was given, and that array has since been "
                "changed. Give fit a copy of it, or use partial_fit from the start."
            )
        return Stream().updated(self.rows, self.weights)

    def summarised(self) -> Stream | None:
        """Give the rows as `Moments`, if those are smaller and can be had from memory."""
        lib = backend.library(self.rows)
        is_dense = backend.is_array(self.rows) and not (lib.is_sparse or lib.is_chunked)
        if not (is_dense and self.rows.shape[0] >= self.rows.shape[1] and self._is_unchanged()):
            return None
        return Stream(Moments.of(self.rows, self.weights))


@backend.entry
@backend.compiled
def _column_stats(table: Table) -> ColumnStats:
    return table.stats(products=False)
