"""The result of a bootstrap."""

import dataclasses
import itertools
import math
from typing import Any, Generic

import numpy as np

from .. import _backend as backend
from .._backend import STATIC, Array, ArrayT, entry, namespace
from .._cca.result.summary import OPTIMISM
from .._input import options
from .._input.labels import Axis, listed
from .._results.loadings import Section
from .._results.report import MOST_ROWS, Grid, dropped_rows_note
from .._results.result import Along, Layout, MainTable, Result, names_along, numbered, on_host
from . import intervals
from .doubts import Evidence, doubts
from .fields import interval_of, loadings_in

_MOST_SHOWN = 3  # A summary shows the loadings of this many components.


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class BootstrapResult(Result, Generic[ArrayT]):
    """How a PCA or a CCA varies between resamples. Every array also has the input's batch axes.

    Attributes
    ----------
    fit : PCAResult or CCAResult
        Of all the rows.
    stability : (k,)
        For each component, the share of resamples in which the one of the same number was the most
        like it. Where that is low, it mixes with its neighbours, and means little by itself.
    n_failed
        How many resamples gave no fit. They are left out of the intervals.
    n_perfect
        How many gave a canonical correlation of 1 that the fit does not have.
    ok
        False where bad input left NaN.
    """

    fit: Any
    stability: ArrayT
    n_failed: ArrayT
    n_perfect: ArrayT
    ok: ArrayT
    _values: Array  # (resamples, entries), with the fields flat and side by side
    _fields: tuple[str, ...] = dataclasses.field(metadata=STATIC)
    _units: Array = None  # how many rows or units were drawn, counted as Kish does

    @entry
    def resampled(self, field: str) -> ArrayT:
        """Give a field of each resample.

        Parameters
        ----------
        field : str
            The name of a field, such as "loadings".

        Returns
        -------
        array
            The field's shape, with the resamples along a last axis. One that failed is NaN.
        """
        self._require_field(field)
        xp = namespace(self._values)
        shapes = [getattr(self.fit, name).shape[self.ok.ndim :] for name in self._fields]
        place = self._fields.index(field)
        start = sum(map(math.prod, shapes[:place]))
        draws = xp.matrix_transpose(self._values[..., start : start + math.prod(shapes[place])])
        draws = backend.library(draws).copy(draws)
        values: ArrayT = xp.reshape(draws, (*self._batch, *shapes[place], draws.shape[-1]))
        return values

    @entry
    def interval(self, field: str, level: float = 0.95) -> tuple[ArrayT, ArrayT]:
        """Give the interval of each entry of a field.

        For axes, loadings and coefficients they are the resamples' quantiles. Values and shares are
        biased upwards, so theirs are reflected about the estimate, which they need not hold.

        Parameters
        ----------
        field : str
            The name of a field, such as "loadings".
        level : float
            The chance with which an interval should cover the true value.

        Returns
        -------
        low : array
            The lower ends, shaped like that field of the fit.
        high : array
            The upper ends.

        See Also
        --------
        standard_error : A field's standard error.

        References
        ----------
        .. [1] Efron, B. and Tibshirani, R. J. (1993). An Introduction to the Bootstrap. Chapman and
           Hall.
        """
        self._require_field(field)
        return interval_of(self.fit, field, self.resampled, options.chance(level, "level"))

    @entry
    def standard_error(self, field: str) -> ArrayT:
        """Give the standard deviation of a field between the resamples.

        Parameters
        ----------
        field : str
            The name of a field, such as "loadings".

        Returns
        -------
        array
            It is shaped like that field of the fit.

        See Also
        --------
        interval : A field's interval.

        References
        ----------
        .. [1] Efron, B. and Tibshirani, R. J. (1993). An Introduction to the Bootstrap. Chapman and
           Hall.
        """
        error: ArrayT = intervals.standard_deviation(self.resampled(field))
        return error

    def to_frame(self, field: str | None = None, *, library: str | None = None) -> Any:
        """Give each entry of a field with its 95% interval and its standard error.

        Parameters
        ----------
        field : str, optional
            The name of a field. By default the eigenvalues or canonical correlations are given,
            with their stability.
        library : "pandas" or "polars", optional
            The kind of frame. By default it is Polars if the input was, and else pandas.

        Returns
        -------
        DataFrame
            The table, with its labels.
        """
        if field in (None, "stability"):
            return super().to_frame(field, library=library)
        self._require_one_fit()
        return self._as_frame(on_host(self)._table_of(field), library)

    def _require_field(self, field: str) -> None:
        if not isinstance(field, str) or field not in self._fields:
            raise ValueError(
                f"{field!r} has no interval. field must be one of {listed(self._fields, 20)}."
            )

    def _table_of(self, field: str) -> MainTable:
        low, high = self.interval(field)
        estimate = getattr(self.fit, field)
        columns = {"estimate": estimate, "low": low, "high": high}
        columns["standard_error"] = self.standard_error(field)
        prefix, _, fields = self.fit._layout()
        components = numbered(prefix, estimate.shape[-1])
        rows = Axis((*components,))
        if estimate.ndim == 2:
            variables = names_along(fields[field].axis, len(estimate), "xy"[field[0] == "y"])
            rows = Axis((*itertools.product(components, variables),), ("component", "variable"))
        return MainTable(rows, {name: column.T.ravel() for name, column in columns.items()})

    def _heading(self) -> str:
        return f"components={self.stability.shape[-1]}, resamples={self._values.shape[-2]}"

    def _layout(self) -> Layout:
        prefix, labels, _ = self.fit._layout()
        return Layout(
            prefix, labels, {"stability": Along.components(prefix, self.stability.shape[-1])}
        )

    def _table(self) -> MainTable:
        rows, columns = self._table_of(self._fields[0])
        return MainTable(rows, {**columns, "stability": self.stability})

    def _sections(self) -> list[Section]:
        k = len(self.stability)
        prefix = self._layout().prefix
        title = {"PC": "Eigenvalues", "CV": "Canonical correlations"}[prefix]
        columns = {name.replace("_", " "): c for name, c in self._table().columns.items()}
        sections: list[Section] = [
            f"Bootstrap, {len(self._values)} resamples, with 95% intervals\n{self.fit._title()}",
            *dropped_rows_note(self.fit._dropped),
            Grid(title, numbered(prefix, k), columns),
            *[OPTIMISM] * self._has_ridge,
            *doubts(self._evidence()),
        ]
        for field in loadings_in(self.fit):
            sections.append(self._loadings(field))
        return sections

    def _loadings(self, field: str) -> Grid:
        prefix, _, fields = self.fit._layout()
        estimate = getattr(self.fit, field)[:, :_MOST_SHOWN]
        p, k = estimate.shape
        low, high = self.interval(field)
        largest = np.argsort(-abs(np.nan_to_num(estimate)).max(axis=1), kind="stable")
        shown = np.sort(largest[:MOST_ROWS])
        columns: dict[str, Any] = {}
        for i, name in enumerate(numbered(prefix, k)):
            columns |= {name: estimate[shown, i]}
            columns |= {f"{name} low": low[shown, i], f"{name} high": high[shown, i]}
        title = "Loadings" + f" of {field[0]}" * (field != "loadings")
        title += f", first {k} of {len(self.stability)}" * (k < len(self.stability))
        title += f" (the {MOST_ROWS} largest of {p} variables)" * (p > MOST_ROWS)
        names = names_along(fields[field].axis, p, "xy"[field[0] == "y"])
        return Grid(title, [names[i] for i in shown.tolist()], columns)

    @property
    def _has_ridge(self) -> bool:
        return any(getattr(self.fit, "_has_ridge", ()))

    def _evidence(self) -> Evidence:
        """Gather the small figures by which the intervals are judged."""
        main = self._fields[0]
        values = self.resampled(main)
        estimate = getattr(self.fit, main)
        figures = self.stability, self.n_failed, self.n_perfect, self._units
        bias = intervals.relative_bias(estimate, values)
        return Evidence(*figures, bias, values.shape[-1], main + " with a ridge" * self._has_ridge)
