"""The result of a rotation."""

import dataclasses
from typing import Generic

import numpy as np

from .._backend import STATIC, Array, ArrayT, cast, compiled, entry
from .._input import tables
from .._input.labels import UNLABELLED, Labels
from .._pca.result import PCAResult
from .._results.loadings import Loadings, Section
from .._results.report import Grid
from .._results.result import (
    Along,
    Layout,
    Result,
    by_component,
    names_along,
    numbered,
)
from .._tables.table import Table


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RotationResult(Result, Generic[ArrayT]):
    """Rotated loadings. Every array also has the input's batch axes.

    Attributes
    ----------
    loadings : (p, k)
        The given loadings times `rotation`.
    rotation : (k, k)
        Orthogonal for varimax, oblique for promax.
    scores : (n, k) or None
        If a fit was rotated: its rows on the rotated components, with variance 1.
    component_correlations : (k, k) or None
        If a fit was rotated: the correlations of those scores. The identity for varimax.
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

    @entry
    def transform(self, x: Array, *, check: bool = True) -> Array:
        """Rotated scores (..., m, k) of rows (..., m, p)."""
        if self._pca is None:
            raise ValueError(
                "transform needs the fit, not only its loadings. Rotate the fit itself, as with "
                "mv.varimax(fit)."
            )
        scores = self._pca.transform(x, check=check)
        return _turned(
            tables.as_new_rows(scores, "x", self._pca.eigenvalues, lazy=True)[1], self._weights
        )

    def _heading(self) -> str:
        p, k = self.loadings.shape[-2:]
        return f"components={k}, variables={p}, dtype={self.loadings.dtype}"

    def _layout(self) -> Layout:
        if self._pca is None:
            loadings = Along("variable", self._labels.rows)
            rotation = Along.columns(self._labels)
            return Layout("RC", self._labels, {"loadings": loadings, "rotation": rotation})
        labels = self._pca._labels
        k = self.rotation.shape[-1]
        fields = {
            "loadings": Along.columns(labels),
            "scores": Along.rows(labels),
            "rotation": Along.components("PC", k),
            "component_correlations": Along.components("RC", k),
        }
        return Layout("RC", labels, fields)

    def _sections(self) -> list[Section]:
        p, k = self.loadings.shape
        among = self.component_correlations
        sizes = {"sum of squared loadings": np.nansum(self.loadings**2, axis=0)}
        variables = names_along(self._layout().fields["loadings"].axis, p, "x")
        sections: list[Section] = [
            Grid("Rotated components", numbered("RC", k), sizes),
            Loadings("Loadings", variables, self.loadings, "RC"),
        ]
        if among is not None and abs(among - np.eye(k)).max() > 1e-4:
            sections.append(by_component("Component correlations", numbered("RC", k), among, "RC"))
        return sections


@compiled
def _turned(scores: Table, weights: Array) -> Array:
    return scores.map(lambda block, _: block @ cast(weights, block.dtype))
