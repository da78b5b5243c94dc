"""What each row and variable adds to a component, and how well each component shows it."""

import dataclasses
from typing import Any, Generic

import numpy as np

from ... import _backend as backend
from ..._backend import STATIC, Array, ArrayT, compiled, namespace
from ..._input import tables
from ..._input.labels import UNLABELLED, Labels
from ..._input.values import refuse_weights
from ..._linalg.elementary import reciprocal, safe_divisor
from ..._results.loadings import Loadings, Section
from ..._results.result import Along, Layout, MainTable, Result, names_along, numbered
from ..._tables.table import Table
from . import projections
from .components import Components
from .new_rows import NewRows


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Quality(Result, Generic[ArrayT]):
    """Shares of 1, for m rows and p variables on k components. With any batch axes.

    Attributes
    ----------
    row_cos2, column_cos2 : (m, k) and (p, k)
        The share of each row's squared length, and of each variable's variance, that lies along
        each component. A row's length is taken after centring and scaling.
    row_contributions, column_contributions : (m, k) and (p, k)
        The share of each component's variance that is due to each row, and to each variable.
    ok
        False where bad input left NaN.
    """

    row_cos2: ArrayT
    row_contributions: ArrayT
    column_cos2: ArrayT
    column_contributions: ArrayT
    ok: ArrayT
    _labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)  # the fit's labels
    _rows: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)

    def _heading(self) -> str:
        m, k = self.row_cos2.shape[-2:]
        return f"rows={m}, variables={self.column_cos2.shape[-2]}, components={k}"

    def _layout(self) -> Layout:
        fields = dict.fromkeys(("row_cos2", "row_contributions"), Along.rows(self._rows))
        fields |= dict.fromkeys(
            ("column_cos2", "column_contributions"), Along.columns(self._labels)
        )
        return Layout("PC", self._labels, fields)

    def _table(self) -> MainTable:
        names = numbered("PC", self.column_cos2.shape[-1])
        parts = {"contribution": self.column_contributions, "cos2": self.column_cos2}
        columns = {
            f"{kind}_{name}": part[:, i]
            for kind, part in parts.items()
            for i, name in enumerate(names)
        }
        return MainTable(self._labels.columns, columns)

    def _sections(self) -> list[Section]:
        variables = names_along(self._labels.columns, len(self.column_cos2), "x")
        rows = names_along(self._rows.rows, len(self.row_cos2), "row ")
        return [
            Loadings("The variables' contributions", variables, self.column_contributions, "PC"),
            Loadings("Their squared cosines", variables, self.column_cos2, "PC"),
            Loadings("The rows' contributions", rows, self.row_contributions, "PC", noun="rows"),
            Loadings("Their squared cosines", rows, self.row_cos2, "PC", noun="rows"),
        ]


def weights_for(fit: Components, rows: NewRows, given: Any) -> Array | None:
    """Give the rows' weights (..., m, 1): those that are given, or else any of the fit's own."""
    if given is not None:
        weights = tables.as_table(rows.argument, weights=given, like=rows.table.like).weights
        if backend.sight(weights) >= backend.Sight.AFTER_A_WAIT:
            refuse_weights(weights)
        return weights
    if fit._weights is None:
        return None
    weights = backend.library(fit._weights).in_memory(fit._weights)[..., None]
    fitted, passed = fit._labels.rows, rows.argument.labels.rows
    if not (fitted and passed):
        return weights if weights.shape[-2] == rows.table.shape[-2] else None
    place = {label: i for i, label in enumerate(fitted.values)}
    if tuple(passed.values) == tuple(fitted.values):
        return weights
    # A row that the fit never saw takes the last place, which holds a weight of 1.
    places = np.array([place.get(label, len(fitted.values)) for label in passed.values])
    xp = namespace(weights)
    weights = xp.concat([weights, xp.ones_like(weights[..., :1, :])], axis=-2)
    return xp.take(weights, backend.index_array(places, weights), axis=-2)


@compiled
def quality(
    table: Table, fit: Components, correlations: Array, weights: Array | None, fitted: Array | None
) -> Quality:
    """Find how well the components show each row and variable.

    `fitted` are the fit's scores, where its singular values are not their lengths.
    """
    scores = projections.scores(table, fit, False)
    xp = namespace(scores)
    squares = scores * scores
    lengths = xp.sum(squares, axis=-1) + projections.squared_residuals(table, fit)
    totals = fit.singular_values**2 if fitted is None else namespace(fitted).sum(fitted**2, axis=-2)
    shares = reciprocal(totals) * backend.cast(projections.whitening_of(fit) != 0, totals.dtype)
    contributions = squares * shares[..., None, :]
    batch = scores.shape[:-2]
    column_cos2, column_contributions = (
        namespace(matrix).broadcast_to(matrix * matrix, (*batch, *matrix.shape[-2:]))
        for matrix in (correlations, fit.eigenvectors)
    )
    return Quality(
        squares / safe_divisor(lengths)[..., None],
        contributions if weights is None else contributions * weights,
        column_cos2,
        column_contributions,
        namespace(fit.ok).broadcast_to(fit.ok, batch),
    )
