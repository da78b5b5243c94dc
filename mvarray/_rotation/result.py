"""The result of a rotation."""

import dataclasses
from typing import Any, Generic

import numpy as np

from .._backend import STATIC, Array, ArrayT, entry, eye, namespace, replace, transpose
from .._input import options, tables
from .._input.labels import UNLABELLED, Labels
from .._linalg.elementary import at_most
from .._pca.result import PCAResult
from .._results.loadings import Loadings, Section
from .._results.one_row import names_a_component, takes_one_row
from .._results.report import Grid
from .._results.result import (
    Along,
    Layout,
    MainTable,
    Result,
    by_component,
    names_along,
    numbered,
)
from .._tables.chunked import table_of


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RotationResult(Result, Generic[ArrayT]):
    """Rotated loadings. Every array also has the input's batch axes.

    Attributes
    ----------
    loadings : (p, k)
        The given loadings times `rotation`. After an oblique rotation, this is the pattern.
    rotation : (k, k)
        Orthogonal for varimax, oblique for promax and oblimin.
    scores : (n, k) or None
        If a fit was rotated: its rows on the rotated components, with variance 1.
    component_correlations : (k, k)
        The correlations of the rotated components. The identity for varimax.
    structure : (p, k)
        The variables' correlations with those. For bare loadings it is `loadings` times
        `component_correlations`, which is the same if the variables were standardised.
    proportion : (k,) or None
        If a fit was rotated: each component's share of the total variance.
    communalities : (p,) or None
        If a fit was rotated: the share of each variable's variance that the components explain.
        NaN for an uncentred fit.
    ok
        False where bad input or a failed solver left NaN.
    """

    loadings: ArrayT
    rotation: ArrayT
    ok: ArrayT
    _labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)
    scores: ArrayT = None  # type: ignore[assignment]
    component_correlations: ArrayT = None  # type: ignore[assignment]
    _weights: Array = None  # from the fit's scores to these
    _pca: PCAResult | None = None
    proportion: ArrayT = None  # type: ignore[assignment]
    communalities: ArrayT = None  # type: ignore[assignment]
    structure: ArrayT = None  # type: ignore[assignment]
    _method: str = dataclasses.field(default="", metadata=STATIC)  # It is unknown in an older file.

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        vars(self).update(vars(with_structure(self)))

    @property
    def _is_oblique(self) -> bool:
        """Whether the components are correlated. It needs one fit that is held in NumPy."""
        return bool(abs(self.component_correlations - np.eye(len(self.rotation))).max() > 1e-4)

    @entry
    @takes_one_row("x")
    def transform(
        self, x: Array, *, least_squares: bool = False, labelled: bool = False, check: bool = True
    ) -> Array:
        """Give the rotated scores of new rows.

        Parameters
        ----------
        x : (..., m, p) array, data frame or field
            Rows with the fit's columns. Labelled columns are matched by label.
        least_squares : bool
            Take rows with gaps, and give the scores that best fit the values that each row has.
        labelled : bool
            Return a data frame, series or field that has the labels of the rows.
        check : bool
            Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

        Returns
        -------
        (..., m, k) array
            The scores. Those of the fitted rows have variance 1.

        See Also
        --------
        inverse_transform : The rows that have given scores.
        """
        pca = self._fit("transform")
        rows, scores = pca._scores(x, False, least_squares, labelled, check)
        _, table = tables.as_new_rows(scores, "x", pca.eigenvalues, lazy=True)
        across = Along.components("RC", scores.shape[-1])
        return rows.returned(tables.times(table, self._weights), "scores", pca, across)

    @entry
    @takes_one_row("z", is_column=names_a_component)
    def inverse_transform(self, z: Array, *, labelled: bool = False, check: bool = True) -> Array:
        """Give the rows that have these rotated scores.

        Parameters
        ----------
        z : (..., m, k) array, data frame or field
            Scores. A frame or field may hold only some of the components, by name. The others are
            then 0.
        labelled : bool
            Return a data frame, series or field that has the labels of the rows.
        check : bool
            Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

        Returns
        -------
        (..., m, p) array
            The rows, in the data's own units.

        See Also
        --------
        transform : The scores of rows.
        """
        pca = self._fit("inverse_transform")
        labelled = options.flag(labelled, "labelled")
        names = numbered("RC", self.rotation.shape[-1])
        argument, table = tables.as_scores(z, "z", pca.eigenvalues, names, stays_lazy=labelled)
        white = table_of(table.like, (tables.times(table, transpose(self.rotation)),))
        return pca._restored(z, argument, white, True, labelled, check)

    def _fit(self, purpose: str) -> PCAResult:
        if self._pca is None:
            raise ValueError(
                f"{purpose} needs the fit, not only its loadings. Rotate the fit itself, as with "
                "mv.varimax(fit)."
            )
        return self._pca

    def _heading(self) -> str:
        p, k = self.loadings.shape[-2:]
        return f"components={k}, variables={p}, dtype={self.loadings.dtype}"

    def _layout(self) -> Layout:
        if self._pca is None:
            loadings = Along("variable", self._labels.rows)
            rotation = Along.columns(self._labels)
            fields = {"loadings": loadings, "structure": loadings, "rotation": rotation}
            among = Along.components("RC", self.rotation.shape[-1])
            return Layout("RC", self._labels, fields | {"component_correlations": among})
        labels = self._pca._labels
        k = self.rotation.shape[-1]
        fields = {
            "loadings": Along.columns(labels),
            "structure": Along.columns(labels),
            "scores": Along.rows(labels),
            "rotation": Along.components("PC", k),
            "proportion": Along.components("RC", k),
            "communalities": Along.columns(labels),
            "component_correlations": Along.components("RC", k),
        }
        return Layout("RC", labels, fields)

    def _table(self) -> MainTable:
        names = numbered("RC", self.loadings.shape[1])
        columns = dict(zip(names, self.loadings.T, strict=True))
        if self.communalities is not None:
            columns["communalities"] = self.communalities
        return MainTable(self._layout().fields["loadings"].axis, columns)

    def _sections(self) -> list[Section]:
        p, k = self.loadings.shape
        among = self.component_correlations
        loadings = np.nan_to_num(self.loadings)
        # Correlated components also count what they share, so that the sums add up to the whole.
        squares = loadings.T @ loadings * among
        sizes = {"sum of squared loadings": squares.sum(axis=0)}
        variables = names_along(self._layout().fields["loadings"].axis, p, "x")
        more = {}
        if self.proportion is not None:
            sizes |= {"proportion": self.proportion, "cumulative": np.cumsum(self.proportion)}
            more = {"communality": self.communalities}
        names = numbered("RC", k)
        title = f"{self._method.title() or 'A'} rotation of {k} components"
        title += f" of {p} variables" if self._pca is None else f". {self._pca._title()}"
        sections: list[Section] = [
            Grid(f"{title}\nRotated components", names, sizes),
            Loadings(
                "Loadings" + " (the pattern)" * self._is_oblique,
                variables,
                self.loadings,
                "RC",
                more,
            ),
        ]
        if self._is_oblique:
            sections += [
                Loadings("Structure", variables, self.structure, "RC"),
                by_component("Component correlations", names, among, "RC"),
                "The components are correlated, so each sum of squared loadings also counts what "
                "it shares with the others.",
            ]
        return sections + ([] if self._pca is None else [*self._pca._notes()])


def with_shares(result: RotationResult, pca: PCAResult) -> RotationResult:
    """Add the shares diag(P L'L) and diag(L P L'), for loadings L and correlations P.

    Rotation leaves the second as it was, the sum of a variable's squared correlations.
    """
    xp = namespace(result.rotation)
    squares = transpose(result.rotation) @ (result.rotation * pca.proportion[..., None])
    communalities = at_most(xp.sum(pca.correlations**2, axis=-1), 1.0)
    return replace(
        result,
        proportion=xp.sum(result.component_correlations * squares, axis=-1),
        communalities=communalities if pca._centred else communalities * xp.nan,
    )


def with_structure(result: RotationResult) -> RotationResult:
    """Add the fields that a rotation from an earlier release lacks."""
    if result.structure is not None:
        return result
    xp = namespace(result.rotation)
    is_sound = result.ok[..., None, None]
    rotation = xp.where(is_sound, result.rotation, eye(result.rotation.shape[-1], result.rotation))
    turn = xp.where(is_sound, transpose(xp.linalg.inv(rotation)), xp.nan)
    among = result.component_correlations
    among = transpose(turn) @ turn if among is None else among
    structure = result.loadings @ among if result._pca is None else result._pca.correlations @ turn
    return replace(result, component_correlations=among, structure=structure)
