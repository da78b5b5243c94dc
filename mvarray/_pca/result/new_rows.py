"""Rows that are given to a fit's methods: read, matched by label, ranked or filled, and checked."""

from typing import Any, NamedTuple

from ... import _backend as backend
from ..._backend import Array
from ..._gaps.rules import as_fillable
from ..._input import arrays, options, tables, values
from ..._input.arrays import Argument
from ..._results.labelled import labelled_rows
from ..._results.result import Along
from ..._stats.ranks import ranks_among
from ..._tables.chunked import table_of
from ..._tables.table import Table
from .. import column_weights
from . import gaps
from .components import Components


class NewRows(NamedTuple):
    x: Any
    argument: Argument
    table: Table  # without gaps
    with_gaps: Table | None  # the rows as given, if they may have gaps and are in memory
    may_have_gaps: bool
    labelled: bool

    def checked(self, result: Array, fit: Components, check: bool) -> Array:
        if not self.may_have_gaps:
            fill = "fill it in" + ", as fit.impute does" * (fit._ranked is None)
            return values.checked_rows(
                result, self.argument, check, fill, drops=fit._dropped is not None
            )
        if check and self.with_gaps is not None and backend.read(values.has_non_finite(result)):
            values.refuse_infinite(self.argument)
        return result

    def returned(
        self, result: Array, name: str, fit: Components, across: Along | None = None
    ) -> Any:
        if not self.labelled:
            return result
        return labelled_rows(result, name, self.x, self.argument.labels, fit._labels, across)


def with_gaps(
    fit: Components, x: Any, *, may_be_lazy: bool = False, **how: Any
) -> tuple[Argument, Table]:
    how |= {"lazy": True, "allow_sparse": True, "gaps": True}
    argument, table = tables.as_new_rows(x, "x", fit.mean, fit._labels, **how)
    if may_be_lazy and table.is_lazy:
        return argument, table
    argument = as_fillable(argument)
    return argument, Table(table.like, (arrays.placed(argument, table.like),))


def read(fit: Components, x: Any, labelled: Any = False, least_squares: bool = False) -> NewRows:
    labelled = options.flag(labelled, "labelled")
    if fit._ranked is not None:
        if least_squares:
            raise ValueError("A rank PCA takes no gaps, so leave least_squares out.")
        argument, table = tables.as_new_rows(x, "x", fit.mean, fit._labels, categories="ordered")
        table = Table(table.like, (ranks_among(table.parts[0], fit._ranked, table.like),))
        return NewRows(x, argument, table, None, False, labelled)
    if fit._gaps is None and not least_squares:
        how = {"lazy": True, "allow_sparse": True, "stays_lazy": labelled}
        how["gaps"] = fit._dropped is not None
        argument, table = tables.as_new_rows(x, "x", fit.mean, fit._labels, **how)
        if fit._column_weights is not None:
            argument, table = column_weights.masked(argument, table, fit._column_weights, False)
        return NewRows(x, argument, table, None, False, labelled)
    argument, given = with_gaps(fit, x, may_be_lazy=True, stays_lazy=labelled)
    small = fit._small
    like = given.like

    def completed(rows: Array, _: None = None) -> Array:
        return gaps.completed(Table(like, (rows,)), small, True, least_squares)

    whole = table_of(like, (given.map(completed) if given.is_lazy else completed(given.parts[0]),))
    return NewRows(x, argument, whole, None if given.is_lazy else given, True, labelled)
