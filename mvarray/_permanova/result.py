"""The results of the tests on distances."""

import dataclasses
from collections.abc import Hashable
from typing import Generic

from .._backend import STATIC, Array, ArrayT
from .._input.labels import UNLABELLED, Axis, Labels
from .._results.loadings import Section
from .._results.report import Grid, dropped_note
from .._results.result import Along, Layout, MainTable, Result, names_along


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
        Of the whole model. With units, the residual is the one within them.
    unit_residual_df, unit_residual_sum_of_squares
        With units, the residual between them; else None.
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
    unit_residual_df: ArrayT = None  # type: ignore[assignment]
    unit_residual_sum_of_squares: ArrayT = None  # type: ignore[assignment]
    _points: int = dataclasses.field(default=0, metadata=STATIC)  # 0 if it is not known
    _between: tuple[bool, ...] = dataclasses.field(default=(), metadata=STATIC)  # with units
    _dropped: int = dataclasses.field(default=0, metadata=STATIC)

    def _heading(self) -> str:
        permutations, terms = self.permuted_statistics.shape[-2:]
        return f"terms={terms}, by={self._by!r}, permutations={permutations}"

    def _layout(self) -> Layout:
        fields = ("df", "sum_of_squares", "r2", "statistic", "pvalue")
        return Layout("", self._labels, dict.fromkeys(fields, Along("term", self._labels.columns)))

    def _table(self) -> MainTable:
        terms = names_along(self._labels.columns, len(self.df), "term ")
        rows = {"Residual": (self.residual_df, self.residual_sum_of_squares)}
        if self.unit_residual_df is not None:
            between = self.unit_residual_df, self.unit_residual_sum_of_squares
            rows = {"Residual between units": between, **rows}
        dfs, sums = zip(*rows.values(), strict=True)
        sums = (*self.sum_of_squares, *sums, self.total_sum_of_squares)
        columns = {
            "df": [*self.df, *dfs, *([self._points - 1] if self._points else [])],
            "sum_of_squares": sums,
            "r2": [*self.r2, *(squares / sums[-1] for squares in sums[len(terms) :])],
            "statistic": self.statistic,
            "pvalue": self.pvalue,
        }
        return MainTable(Axis((*terms, *rows, "Total")), columns)

    def _sections(self) -> list[Section]:
        rows, columns = self._table()
        assert rows is not None
        headers = ("df", "sum of squares", "R2", "F", "p-value")
        after = "the earlier ones" if self._by == "terms" else "all the others"
        title = f"PERMANOVA, {len(self.permuted_statistics)} permutations"
        title += f"; each term after {after}" * (len(self.df) > 1 or self._by == "margin")
        notes = []
        for is_between, level in ((True, "between"), (False, "within")):
            if names := [
                t for t, b in zip(rows.values, self._between, strict=False) if b == is_between
            ]:
                notes.append(f"Tested {level} units: {', '.join(map(str, names))}.")
        grid = Grid(title, rows.values, dict(zip(headers, columns.values(), strict=True)))
        return [grid, *([" ".join(notes)] if notes else []), *dropped_note(self._dropped)]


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
    _dropped: int = dataclasses.field(default=0, metadata=STATIC)
    _codes: Array = None  # each point's group
    _has_order: bool = dataclasses.field(default=False, metadata=STATIC)  # as categories do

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

    def _table(self) -> MainTable:
        test = {
            "df": [self.df, self.residual_df],
            "statistic": [self.statistic],
            "pvalue": [self.pvalue],
        }
        return MainTable(Axis(("groups", "Residual")), test)

    def _sections(self) -> list[Section]:
        test = {"df": [self.df, self.residual_df], "F": [self.statistic], "p-value": [self.pvalue]}
        title = f"Test of equal dispersions, {len(self.permuted_statistics)} permutations"
        return [
            Grid(title, ["groups", "Residual"], test),
            Grid(
                f"Distance from the group's {self._center}",
                self._groups,
                {"mean": self.group_means},
            ),
            *dropped_note(self._dropped),
        ]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PairwiseResult(Result, Generic[ArrayT]):
    """A test of each pair of groups. Every array also has the input's batch axes.

    Attributes
    ----------
    pairs : tuple
        The two groups' labels, for each pair.
    statistic, pvalue : (pairs,)
        As the test gives them for the points of those two groups.
    adjusted_pvalue : (pairs,)
        Adjusted for the number of pairs.
    ok
        False where bad input left NaN.
    """

    statistic: ArrayT
    pvalue: ArrayT
    adjusted_pvalue: ArrayT
    ok: ArrayT
    pairs: tuple[tuple[Hashable, Hashable], ...] = dataclasses.field(default=(), metadata=STATIC)
    _test: str = dataclasses.field(default="", metadata=STATIC)
    _adjust: str = dataclasses.field(default="", metadata=STATIC)
    _permutations: int = dataclasses.field(default=0, metadata=STATIC)
    _dropped: int = dataclasses.field(default=0, metadata=STATIC)
    _labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)

    def _heading(self) -> str:
        return f"test={self._test!r}, pairs={len(self.pairs)}, adjust={self._adjust!r}"

    def _layout(self) -> Layout:
        pairs = Along("pair", Axis(self.pairs, ("first", "second")))
        fields = ("statistic", "pvalue", "adjusted_pvalue")
        return Layout("", self._labels, dict.fromkeys(fields, pairs))

    def _table(self) -> MainTable:
        return self._side_by_side("statistic", "pvalue", "adjusted_pvalue")

    def _sections(self) -> list[Section]:
        test = "PERMANOVA" if self._test == "permanova" else "Test of equal dispersions"
        method = {"holm": "Holm", "fdr": "Benjamini and Hochberg", "bonferroni": "Bonferroni"}
        columns = {
            "F": self.statistic,
            "p-value": self.pvalue,
            "adjusted p-value": self.adjusted_pvalue,
        }
        pairs = [f"{first} - {second}" for first, second in self.pairs]
        return [
            Grid(f"{test} of each pair, {self._permutations} permutations", pairs, columns),
            f"Adjusted by the method of {method[self._adjust]}.",
            *dropped_note(self._dropped),
        ]
