"""The result of a redundancy analysis."""

import dataclasses
from typing import Generic

import numpy as np

from .._backend import STATIC, Array, ArrayT
from .._input.labels import UNLABELLED, Axis, Labels
from .._results.loadings import Loadings, Section
from .._results.report import Grid, dropped_note, pvalue_text
from .._results.result import Along, Layout, MainTable, Result, names_along, numbered


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RDAResult(Result, Generic[ArrayT]):
    """n samples on k constrained axes. Every array also has the input's batch axes.

    k is the design's rank after the covariates, or for `rda` the number p of variables if that is
    less. An axis whose eigenvalue is not positive has scores of 0.

    Attributes
    ----------
    eigenvalues, proportion : (k,)
        Of the constrained axes, descending; and those over `total_inertia`.
    fitted_scores, scores : (n, k)
        The samples as the design places them, and as their own values do. The first are scaled as
        a PCA's scores for `rda`, and as a PCoA's coordinates for `dbrda`.
    eigenvectors : (p, k) or None
        For `rda`, the variables' unit axes.
    correlations : (columns, k)
        Of each of the design's columns with the fitted scores. A factor has a column for each
        level but its first.
    centroids : (levels, k)
        The mean fitted scores of each level of each factor.
    total_inertia, conditioned_inertia, constrained_inertia, residual_inertia
        The total variance, and its parts that go to the covariates, to the design and to neither.
    r2, adjusted_r2
        The design's share of the total; and that, less what noise would explain.
    residual_eigenvalues, residual_scores : (2,) and (n, 2)
        Of the first two unconstrained axes.
    statistic, axis_statistics : () and (k,)
        The pseudo-F of the model, and of each axis.
    pvalue, axis_pvalues, permuted_statistics : (), (k,) and (B, 1 + k), or None
        With permutations: the tests, and the F of the model and then of each axis under each. The
        axes' p-values never fall, so stop at the first that is too large.
    ok
        False where bad input or a failed solver left NaN.
    """

    eigenvalues: ArrayT
    proportion: ArrayT
    fitted_scores: ArrayT
    scores: ArrayT
    eigenvectors: ArrayT
    correlations: ArrayT
    centroids: ArrayT
    total_inertia: ArrayT
    conditioned_inertia: ArrayT
    constrained_inertia: ArrayT
    residual_inertia: ArrayT
    r2: ArrayT
    adjusted_r2: ArrayT
    residual_eigenvalues: ArrayT
    residual_scores: ArrayT
    statistic: ArrayT
    axis_statistics: ArrayT
    pvalue: ArrayT
    axis_pvalues: ArrayT
    permuted_statistics: ArrayT
    ok: ArrayT
    _residual_axes: Array  # (p, 2), for `rda`
    _df: tuple[int, int, int] = dataclasses.field(metadata=STATIC)  # covariates, design, residual
    _labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)
    _columns: tuple[str, ...] = dataclasses.field(default=(), metadata=STATIC)
    _levels: tuple[str, ...] = dataclasses.field(default=(), metadata=STATIC)
    _is_numeric: tuple[bool, ...] = dataclasses.field(default=(), metadata=STATIC)  # each column
    _dropped: int = dataclasses.field(default=0, metadata=STATIC)

    @property
    def _prefixes(self) -> tuple[str, str]:
        """Of the names of the constrained axes, and of the residual ones."""
        return ("dbRDA", "PCo") if self.eigenvectors is None else ("RDA", "PC")

    def _heading(self) -> str:
        n, k = self.scores.shape[-2:]
        return f"components={k}, samples={n}, dtype={self.scores.dtype}"

    def _layout(self) -> Layout:
        prefix, residual = self._prefixes
        per_axis = "eigenvalues", "proportion", "axis_statistics", "axis_pvalues"
        fields = dict.fromkeys(per_axis, Along.components(prefix, self.eigenvalues.shape[-1]))
        per_sample = "scores", "fitted_scores", "residual_scores"
        fields |= dict.fromkeys(per_sample, Along.rows(self._labels))
        fields["residual_eigenvalues"] = Along.components(residual, 2)
        fields["correlations"] = Along("column", Axis(self._columns))
        fields["centroids"] = Along("level", Axis(self._levels))
        if self.eigenvectors is not None:
            fields["eigenvectors"] = Along.columns(self._labels)
        return Layout(prefix, self._labels, fields)

    def _labelled(self, field: str) -> tuple[Array, Along, Array]:
        values, along, names = super()._labelled(field)
        return (
            values,
            along,
            numbered(self._prefixes[1], 2) if field == "residual_scores" else names,
        )

    def _table(self) -> MainTable:
        return self._side_by_side("eigenvalues", "proportion", "axis_statistics", "axis_pvalues")

    def _sections(self) -> list[Section]:
        prefix, _ = self._prefixes
        method = "Distance-based redundancy" if self.eigenvectors is None else "Redundancy"
        text = (
            f"{method} analysis: adjusted R2 {self.adjusted_r2:.4f} (R2 {self.r2:.4f}), "
            f"{len(self.scores)} samples, F {self.statistic:.4f}"
        )
        axes: dict[str, Array] = {"eigenvalue": self.eigenvalues, "share of total": self.proportion}
        axes |= {"cumulative": np.cumsum(self.proportion), "F": self.axis_statistics}
        if self.pvalue is not None:
            count = len(self.permuted_statistics)
            text += f", p-value {pvalue_text(float(self.pvalue))} from {count} permutations"
            axes["p-value"] = self.axis_pvalues
        parts = self.conditioned_inertia, self.constrained_inertia, self.residual_inertia
        start = 0 if self._df[0] else 1
        inertia = np.array([*parts, self.total_inertia])[start:]
        table = {"df": [*self._df, sum(self._df)][start:], "inertia": inertia}
        table["share of total"] = inertia / self.total_inertia
        sections: list[Section] = [
            text + ".",
            *dropped_note(self._dropped),
            Grid("Inertia", ["Covariates", "Design", "Residual", "Total"][start:], table),
            Grid("Constrained axes", numbered(prefix, len(self.eigenvalues)), axes),
            Loadings("Correlations with the design", self._columns, self.correlations, prefix),
        ]
        if self._levels:
            sections.append(Loadings("Centroids", self._levels, self.centroids, prefix))
        if self.eigenvectors is not None:
            names = names_along(self._labels.columns, len(self.eigenvectors), "y")
            sections.append(Loadings("Eigenvectors", names, self.eigenvectors, prefix))
        return sections
