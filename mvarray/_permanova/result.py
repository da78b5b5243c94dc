"""The results of the tests on distances."""

import dataclasses
from collections.abc import Hashable
from typing import Generic

from .._backend import STATIC, ArrayT
from .._input.labels import UNLABELLED, Axis, Labels
from .._results.report import Grid
from .._results.result import Along, Layout, Result, names_along


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PermanovaResult(Result, Generic[ArrayT]):
    """An analysis of variance of distances. Every array also has the input's batch axes.

    Attributes
    ----------
    df, sum_of_squares, r2 : (terms,)
        Each term's degrees of freedom, its sum of squares, and that as a share of the total. A
        sum of squares can be negative if the distances are not Euclidean.
    statistic, pvalue : (terms,)
        The pseudo-F, and (1 + the permutations that reach it) / (B + 1).
    residual_df, residual_sum_of_squares, total_sum_of_squares
        Of the whole model.
    permuted_statistics : (B, terms)
        The pseudo-F under each permutation.
    ok
        False where bad input left NaN.
    """

    df: ArrayT
    sum_of_squares: ArrayT
    r2: ArrayT
    statistic: ArrayT
    pvalue: ArrayT
    residual_df: ArrayT
    residual_sum_of_squares: ArrayT
    total_sum_of_squares: ArrayT
    permuted_statistics: ArrayT
    ok: ArrayT
    _by: str = dataclasses.field(default="terms", metadata=STATIC)
    _labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)  # terms as columns

    def _heading(self) -> str:
        permutations, terms = self.permuted_statistics.shape[-2:]
        return f"terms={terms}, by={self._by!r}, permutations={permutations}"

    def _layout(self) -> Layout:
        fields = ("df", "sum_of_squares", "r2", "statistic", "pvalue")
        return Layout("", self._labels, dict.fromkeys(fields, Along("term", self._labels.columns)))

    def _sections(self) -> list[str | Grid]:
        residual = self.residual_sum_of_squares
        total = self.total_sum_of_squares
        n = len(self.permuted_statistics)
        columns = {
            "df": [*self.df, self.residual_df],
            "sum of squares": [*self.sum_of_squares, residual, total],
            "R2": [*self.r2, residual / total, 1],
            "F": self.statistic,
            "p-value": self.pvalue,
        }
        terms = names_along(self._labels.columns, len(self.df), "term ")
        after = "the earlier ones" if self._by == "terms" else "all the others"
        title = f"PERMANOVA, {n} permutations" + f"; each term after {after}" * (len(terms) > 1)
        return [Grid(title, [*terms, "Residual", "Total"], columns)]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PermdispResult(Result, Generic[ArrayT]):
    """A test that groups are equally dispersed. Every array also has the input's batch axes.

    Attributes
    ----------
    distances : (n,)
        Of each point from its group's centre.
    group_means : (groups,)
        Of those distances, in the categories' order or else as the groups first occur.
    statistic, pvalue, df, residual_df
        The F of their one-way ANOVA, its permutation p-value, and its degrees of freedom.
    permuted_statistics : (B,)
        F under each permutation.
    ok
        False where bad input or a failed solver left NaN.
    """

    distances: ArrayT
    group_means: ArrayT
    statistic: ArrayT
    pvalue: ArrayT
    df: ArrayT
    residual_df: ArrayT
    permuted_statistics: ArrayT
    ok: ArrayT
    _center: str = dataclasses.field(metadata=STATIC)
    _groups: tuple[Hashable, ...] = dataclasses.field(default=(), metadata=STATIC)
    _labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)

    def _heading(self) -> str:
        permutations = self.permuted_statistics.shape[-1]
        return f"groups={len(self._groups)}, center={self._center!r}, permutations={permutations}"

    def _layout(self) -> Layout:
        fields = {
            "distances": Along.rows(self._labels),
            "group_means": Along("group", Axis(self._groups)),
        }
        whole = Along("term", Axis(("groups",)))
        return Layout("", self._labels, fields | dict.fromkeys(("statistic", "pvalue"), whole))

    def _sections(self) -> list[str | Grid]:
        test = {"df": [self.df, self.residual_df], "F": [self.statistic], "p-value": [self.pvalue]}
        title = f"Test of equal dispersions, {len(self.permuted_statistics)} permutations"
        return [
            Grid(title, ["groups", "Residual"], test),
            Grid(
                f"Distance from the group's {self._center}",
                self._groups,
                {"mean": self.group_means},
            ),
        ]
