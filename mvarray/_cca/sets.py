"""The two sets of a CCA and their covariates, read into one table."""

import dataclasses
from collections.abc import Hashable
from typing import Any, NamedTuple

from .._gaps import dropping
from .._gaps.dropping import Dropped
from .._gaps.rules import Missing, as_fillable
from .._input import arrays, factors, tables
from .._input.arrays import Argument
from .._input.labels import UNLABELLED, Labels
from .._input.readers import fields
from .._input.row_values import Points
from .._tables.table import Table


class Sets(NamedTuple):
    arguments: list[Argument]  # x, y and any covariates, whose factors are now indicators
    table: Table
    covariate_labels: Labels  # as they were given
    missing: Missing
    dropped: Dropped | None

    @property
    def widths(self) -> tuple[int, int]:
        return self.table.parts[0].shape[-1], self.table.parts[1].shape[-1]

    @property
    def has_covariates(self) -> bool:
        return len(self.arguments) == 3

    @property
    def points(self) -> Points:
        """The rows, for whatever else describes them."""
        labels = [argument.labels for argument in self.arguments]
        return Points(
            next((of_set for of_set in labels if of_set.rows), labels[0]), self.table.shape[-2]
        )


def as_sets(
    x: Any,
    y: Any,
    covariates: Any,
    weights: Any,
    missing: Missing,
    sample_dim: Hashable,
    *,
    lazy: bool = False,
) -> Sets:
    """Read both sets and the covariates. `sample_dim` is for whichever of them are fields."""
    how: dict[str, Any] = {"lazy": lazy, "gaps": missing.allows_gaps}
    has_other_field = fields.reads(y) or fields.reads(covariates)

    def dim_of(data: Any) -> Hashable:
        return sample_dim if fields.reads(data) or (data is x and not has_other_field) else None

    first = arrays.as_matrix(x, "x", vector=True, sample_dim=dim_of(x), **how)
    sets = [first, arrays.as_paired_matrix(y, "y", first, sample_dim=dim_of(y), **how)]
    labels = UNLABELLED
    if covariates is not None:
        how |= {"sample_dim": dim_of(covariates), "categories": "all"}
        given = arrays.as_paired_matrix(covariates, "covariates", first, **how)
        given = factors.with_used_levels(given)
        labels = dataclasses.replace(given.labels, rows=None)
        sets.append(factors.as_indicators(given, labels))
    sets = [as_fillable(argument) for argument in sets] if missing.allows_gaps else sets
    arrays.require_rows(first, 2)
    table = tables.as_table(*sets, weights=weights)
    dropped = dropping.without_gaps(table) if missing.drops else None
    return Sets(sets, dropped.table if dropped else table, labels, missing, dropped)
