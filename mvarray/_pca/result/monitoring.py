"""Monitoring a process by a PCA: limits for T^2 and the squared residual, and who is to blame."""

import dataclasses
from typing import Any, Generic

import numpy as np

from ..._backend import STATIC, Array, ArrayT, cast, is_array, namespace, replace
from ..._fitting.checks import Checks
from ..._input.labels import UNLABELLED, Axis, Labels
from ..._input.readers import fields
from ..._linalg.elementary import all_finite, count_true, safe_divisor
from ..._results import frames
from ..._results.labelled import labelled_rows
from ..._results.loadings import Section
from ..._results.report import Grid
from ..._results.result import Along, Layout, MainTable, Result, names_along
from ..._stats.tails import chi_square_point, f_point
from .components import Components
from .projections import whitening_of

_STATISTICS = ("t2", "squared_residuals")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ControlLimits(Result, Generic[ArrayT]):
    """What a new row that is in control exceeds with the chance alpha. With any batch axes.

    Attributes
    ----------
    t2, squared_residuals
        The limits for `hotelling_t2` and `squared_residuals`.
    ok
        False where bad input left NaN.
    """

    t2: ArrayT
    squared_residuals: ArrayT
    ok: ArrayT
    _alpha: float = dataclasses.field(metadata=STATIC)
    _labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)

    def _heading(self) -> str:
        return f"alpha={self._alpha:g}"

    def _layout(self) -> Layout:
        return Layout(
            "", self._labels, dict.fromkeys(_STATISTICS, Along("limit", Axis(("limit",))))
        )

    def _table(self) -> MainTable:
        return self._side_by_side(*_STATISTICS)

    def _sections(self) -> list[Section]:
        title = f"Control limits, each exceeded by {100 * self._alpha:g}% of the rows in control"
        limits = {"limit": [self.t2, self.squared_residuals]}
        return [Grid(title, ["Hotelling's T2", "squared residual"], limits)]


def limits(checks: Checks, residuals: Array, fit: Components, alpha: float) -> ControlLimits:
    """Find both limits, from the squared residuals (..., m) of rows that are in control."""
    xp = namespace(residuals)
    batch = residuals.shape[:-1]
    n = cast(fit.n_observations, residuals.dtype)
    k = cast(count_true(whitening_of(fit) != 0), n.dtype)
    checks.require(xp.broadcast_to(fit.ok, batch), "The fit{member} has no axes: its ok is False.")
    counts = xp.ones_like(residuals) > 0 if fit._dropped is None else ~xp.isnan(residuals)
    m = cast(count_true(counts), n.dtype)
    residuals = xp.where(counts, residuals, 0.0)
    checks.require(
        all_finite(residuals, 1), "x has rows{member} with no value at all. Leave those out."
    )
    checks.require(m > 1, "x has fewer than 2 rows{member} without gaps. Pass more.")
    checks.require(
        xp.broadcast_to((n > k) & (k > 0), batch),
        "The limit of T2 needs some variance, and more observations than components{member}.",
    )
    # Tracy, Young and Mason (1992). The variances' divisor is n - 1 unless ddof was given.
    divisor = cast((fit.singular_values[..., 0] / fit._deviations[..., 0]) ** 2, n.dtype)
    t2 = k * (n + 1) / n * divisor / (n - k) * f_point(alpha, k, n - k)
    # Box's (1954) scaled chi-square of the same mean and variance (Nomikos and MacGregor, 1995).
    mean = xp.sum(residuals, axis=-1) / m
    departures = xp.where(counts, residuals - mean[..., None], 0.0) / safe_divisor(mean)[..., None]
    variance = xp.sum(departures * departures, axis=-1) / (m - 1)
    df = 2 / safe_divisor(variance)
    residual = mean * xp.where(variance > 0, chi_square_point(alpha, df) / df, 1.0)
    # New rows' residuals exceed the fitted rows' by about this share. If these rows are the fitted
    # ones, that must be small beside their spread.
    excess = (2 * k + 2) / safe_divisor(n - k)
    left_out = fit.total_variance - xp.sum(fit.eigenvalues, axis=-1)
    fitted = cast(left_out, n.dtype) * divisor / n
    checks.warn_unless(
        (xp.abs(mean - fitted) >= fitted * excess / 4) | (excess < xp.sqrt(variance) / 3),
        "x{member} seems to hold the fitted rows, which are so few that their residuals are "
        "smaller than new rows' will be. That gives too many false alarms. Pass other rows.",
    )
    return ControlLimits(xp.broadcast_to(t2, batch), residual, checks.ok, alpha)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Contributions(Result, Generic[ArrayT]):
    """What each of p variables adds to the statistics of m rows. With any batch axes.

    Attributes
    ----------
    t2, squared_residuals : (m, p)
        Each row adds up to that row's `hotelling_t2` or `squared_residuals`. With
        `labelled=True` they are frames or fields.
    ok
        False where bad input left NaN.
    """

    t2: ArrayT
    squared_residuals: ArrayT
    ok: ArrayT
    _labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)  # of the rows
    _variables: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)  # the fit's labels

    def _as_arrays(self) -> "Contributions[ArrayT]":
        if is_array(self.t2) and self.t2.ndim > self.ok.ndim + 1:
            return self
        if is_array(self.t2):  # These are of one row.
            both = {name: getattr(self, name)[..., None, :] for name in _STATISTICS}
            return replace(self, **both)
        width = len(self._variables.columns.values) if self._variables.columns else None

        def bare(table: Any) -> Array:
            values = table.data if fields.reads(table) else table.to_numpy()
            return values.reshape(*self._batch, -1, width or values.shape[-1])

        return replace(self, t2=bare(self.t2), squared_residuals=bare(self.squared_residuals))

    def _heading(self) -> str:
        m, p = self._as_arrays().t2.shape[-2:]
        return f"rows={m}, variables={p}"

    def _layout(self) -> Layout:
        return Layout("", self._labels, dict.fromkeys(_STATISTICS, Along.rows(self._labels)))

    def _labelled(self, field: str) -> tuple[Any, Along, Any]:
        values, along, _ = Result._labelled(self._as_arrays(), field)
        names = self._variables.columns or Axis(range(values.shape[1]))
        return values, along, frames.index(names)

    def to_xarray(self, field: str) -> Any:
        """Give a field on the dimensions of the rows and of the variables.

        Parameters
        ----------
        field : one of "t2" or "squared_residuals"
            The name of the field.

        Returns
        -------
        DataArray
            The field, with its coordinates.
        """
        values, _, _ = Result._labelled(self._as_arrays(), field)
        rows = dataclasses.replace(self._labels, library="xarray")
        return labelled_rows(
            values, field, None, rows, self._variables, Along.columns(self._variables)
        )

    def _table(self) -> MainTable:
        """Tabulate each variable's mean over the rows."""
        means = {}
        for name in _STATISTICS:
            values = np.asarray(getattr(self._as_arrays(), name))
            has_values = ~np.isnan(values).any(axis=1)
            means[name] = values[has_values].sum(axis=0) / max(1, has_values.sum())
        return MainTable(self._variables.columns, means)

    def _sections(self) -> list[Section]:
        t2, residual = self._table().columns.values()
        names = names_along(self._variables.columns, len(t2), "x")
        order = np.argsort(-residual, kind="stable")
        title = "Mean contributions, by the largest to the residual"
        columns = {"Hotelling's T2": t2[order], "squared residual": residual[order]}
        return [Grid(title, [names[i] for i in order.tolist()], columns)]
