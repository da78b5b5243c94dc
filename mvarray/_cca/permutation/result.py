"""The result of a CCA's permutation test."""

import dataclasses
from typing import Generic

from ..._backend import STATIC, ArrayT
from ..._input.labels import UNLABELLED, Labels
from ..._results.loadings import Section
from ..._results.report import Grid, dropped_rows_note
from ..._results.result import Along, Layout, MainTable, Result, numbered

_OF_ONE_RIDGE = (
    "Each pair's ridge criterion is held against the permuted first pair's, so the tests of later "
    "pairs are conservative. They hold only for a ridge that was fixed beforehand. If it was "
    "chosen on these rows, as by cross-validation, pass all that were tried as ridges= instead."
)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CCAPermutationResult(Result, Generic[ArrayT]):
    """Tests that the correlations from each pair on are zero. Arrays also have the batch axes.

    Attributes
    ----------
    statistic : (min(p, q),)
        -sum log(1 - r^2) over that pair and the later ones. With a ridge, the pair's criterion.
        With `ridges`, -log of the pair's least p-value among them.
    pvalue : (min(p, q),)
        It never falls from one pair to the next, which controls the error over all of them.
    permuted_statistics : (B, min(p, q))
        What each statistic was held against.
    ok
        False where bad input left NaN.
    """

    statistic: ArrayT
    pvalue: ArrayT
    permuted_statistics: ArrayT
    ok: ArrayT
    _ridge: tuple[float, float] = dataclasses.field(metadata=STATIC)
    _labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)
    _dropped: int = dataclasses.field(default=0, metadata=STATIC)
    _grid: tuple[tuple[float, float], ...] = dataclasses.field(default=(), metadata=STATIC)

    def _heading(self) -> str:
        permutations, k = self.permuted_statistics.shape[-2:]
        return f"components={k}, permutations={permutations}"

    def _layout(self) -> Layout:
        pairs = Along.components("CV", self.statistic.shape[-1])
        return Layout("CV", self._labels, dict.fromkeys(("statistic", "pvalue"), pairs))

    def _table(self) -> MainTable:
        return self._side_by_side("statistic", "pvalue")

    def _sections(self) -> list[Section]:
        count, k = self.permuted_statistics.shape
        title = f"Permutation test of canonical correlations, {count} permutations"
        note = "Each row tests that the correlations from that pair on are zero."
        if self._grid:
            tried = (f"{x:g}" if x == y else f"({x:g}, {y:g})" for x, y in self._grid)
            note += (
                " Its statistic is -log of the least p-value among the ridges "
                f"{', '.join(tried)}, so the test allows for a choice among those."
            )
        elif any(self._ridge):
            note = _OF_ONE_RIDGE
        return [
            Grid(title, numbered("CV", k), {"statistic": self.statistic, "p-value": self.pvalue}),
            note,
            *dropped_rows_note(self._dropped),
        ]
