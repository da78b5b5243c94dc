"""Variables drawn on principal coordinates: the regression of each on the axes."""

import dataclasses
from typing import Any, Generic

from .. import _backend as backend
from .._backend import STATIC, Array, ArrayT, amended, namespace, transpose
from .._fitting.checks import Checks
from .._fitting.running import fitted
from .._fitting.variables import explaining, measured
from .._input import arrays, row_values
from .._input.arrays import Argument
from .._input.labels import UNLABELLED, Labels
from .._linalg.elementary import at_most, divide_where, safe_sqrt
from .._results.report import Grid
from .._results.result import Along, Layout, Result, by_variable, names_along
from .._tables.table import Table


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ArrowsResult(Result, Generic[ArrayT]):
    """p variables on k principal axes. Every array also has the input's batch axes.

    Attributes
    ----------
    coefficients : (p, k)
        Each variable's change for a unit step along each axis. A row points the way in which
        that variable rises fastest.
    r2 : (p,)
        The share of each variable's variance that the k axes explain; 0 for a constant.
    ok
        False where bad input left NaN.
    """

    coefficients: ArrayT
    r2: ArrayT
    ok: ArrayT
    _explained: Array  # (p, k), by each axis
    _labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)

    def _heading(self) -> str:
        p, k = self.coefficients.shape[-2:]
        return f"variables={p}, components={k}"

    def _layout(self) -> Layout:
        return Layout(
            "PCo", self._labels, dict.fromkeys(("coefficients", "r2"), Along.columns(self._labels))
        )

    def _sections(self) -> list[str | Grid]:
        names = names_along(self._labels.columns, len(self.r2), "x")
        return [
            by_variable(
                "Variables on the axes", names, self.coefficients, "PCo", self.r2, r2=self.r2
            )
        ]


def _fit(checks: Checks, table: Table, axes: Array, fit_ok: Array) -> ArrowsResult:
    """The axes are uncorrelated, so each coefficient is that of a simple regression."""
    xp = namespace(table.like)
    stats = measured(checks, table, products=False)
    checks.require(
        xp.broadcast_to(fit_ok, checks.ok.shape), "The fit{member} has no axes: its ok is False."
    )
    spread = stats.deviation
    axes = backend.cast(axes, table.like.dtype) / table.shape[-2] ** 0.5
    z = table.standardised(stats, divide_where(spread > 0, 1.0, spread), checks.ok).rows()
    size = backend.detach(
        xp.max(xp.abs(axes), axis=-2, keepdims=True)
    )  # so that no square overflows
    axes = divide_where(size > 0, axes, size)
    lengths = safe_sqrt(xp.sum(axes * axes, axis=-2, keepdims=True))
    correlations = divide_where(lengths > 0, transpose(z) @ axes, lengths)
    coefficients = divide_where(lengths > 0, correlations * spread[..., None], lengths * size)
    explained = correlations**2
    return ArrowsResult(
        coefficients, at_most(xp.sum(explained, axis=-1), 1.0), checks.ok, explained
    )


def arrows(variables: Any, axes: Array, ok: Array, points: Labels, check: bool) -> ArrowsResult:
    given = arrays.as_matrix(variables, "variables", vector=True)
    n = axes.shape[-2]
    order = row_values.row_order(given.labels.rows, points, "variables", of_distances=True)
    if order is not None:
        labels = dataclasses.replace(given.labels, rows=points.rows)
        given = given._replace(values=given.values[..., order, :], labels=labels)
    if given.values.shape[-2] != n:
        raise ValueError(
            f"variables has {given.values.shape[-2]} rows, but the fit has {n} points."
        )
    like = arrays.working_type(Argument("the fit", axes), given)
    batch = arrays.common_batch(
        **{"variables": given.values.shape[:-2], "the fit": axes.shape[:-2]}
    )
    table = Table(like, (arrays.with_batch(arrays.placed(given, like), batch),))
    explain = explaining(table, given, remedy="fill it in, or leave that variable out")
    result = fitted(_fit, table, axes, ok, check=check, explain=explain)
    return amended(result, _labels=dataclasses.replace(given.labels, rows=None))
