"""The results of tests of hypotheses."""

import dataclasses
from typing import Generic, NoReturn

from .._backend import ArrayT
from .._input.labels import UNLABELLED, Axis
from .loadings import Section
from .report import Grid
from .result import Along, Layout, MainTable, Result, numbered


@dataclasses.dataclass(frozen=True, eq=False)
class ChiSquareTest(Result, Generic[ArrayT]):
    """A sequence of chi-square tests, one for each entry of the last axis."""

    statistic: ArrayT
    df: ArrayT
    pvalue: ArrayT
    ok: ArrayT

    def _layout(self) -> Layout:
        tests = Along.components("", self.df.shape[-1])
        return Layout("", UNLABELLED, dict.fromkeys(("statistic", "df", "pvalue"), tests))

    def _table(self) -> MainTable:
        return self._side_by_side("statistic", "df", "pvalue")

    def _sections(self) -> list[Section]:
        columns = {"chi-square": self.statistic, "df": self.df, "p-value": self.pvalue}
        return [
            Grid("Bartlett's tests", numbered("", len(self.df)), columns),
            "Row i tests the components from the i-th on: in a PCA that their eigenvalues are "
            "equal, and in a CCA that their correlations are zero."
            + " A p-value is left out where the chi-square does not hold."
            * any(self.pvalue != self.pvalue),
        ]


@dataclasses.dataclass(frozen=True, eq=False)
class FTest(Result, Generic[ArrayT]):
    """A statistic with its F approximation; or a sequence of them, along the last axis."""

    statistic: ArrayT
    f: ArrayT
    df1: ArrayT
    df2: ArrayT
    pvalue: ArrayT
    ok: ArrayT

    def _layout(self) -> Layout:
        is_sequence = self.f.ndim > self.ok.ndim
        names = numbered("", self.f.shape[-1]) if is_sequence else ["test"]
        return Layout("", UNLABELLED, dict.fromkeys(_HEADERS, Along("test", Axis((*names,)))))

    def _table(self) -> MainTable:
        return self._side_by_side(*_HEADERS)

    def _sections(self) -> list[Section]:
        if not self.f.ndim:
            return [_grid("F test", {"": self})]
        columns = {header: getattr(self, field) for field, header in _HEADERS.items()}
        return [
            Grid("Wilks' lambda, with Rao's F", numbered("", len(self.f)), columns),
            "Row i tests that the canonical correlations from the i-th on are zero.",
        ]


@dataclasses.dataclass(frozen=True, eq=False)
class MultivariateTests(Result, Generic[ArrayT]):
    """Four tests that every canonical correlation is zero."""

    wilks: FTest[ArrayT]
    pillai: FTest[ArrayT]
    hotelling: FTest[ArrayT]
    roy: FTest[ArrayT]
    ok: ArrayT

    def _layout(self) -> Layout:
        return Layout("", UNLABELLED, {})

    def _labelled(self, field: str) -> NoReturn:
        raise ValueError("Each of the four tests has its own fields. Choose one, as with .wilks.")

    def _table(self) -> MainTable:
        tests = self._tests.values()
        columns = {field: [getattr(test, field) for test in tests] for field in _HEADERS}
        return MainTable(Axis(tuple(self._tests)), columns)

    @property
    def _tests(self) -> dict[str, FTest]:
        return {
            "Wilks": self.wilks,
            "Pillai": self.pillai,
            "Hotelling": self.hotelling,
            "Roy": self.roy,
        }

    def _sections(self) -> list[Section]:
        return [
            _grid("Tests that all correlations are zero", self._tests),
            "Roy's F is an upper bound, so its p-value is a lower bound.",
        ]


_HEADERS = {"statistic": "statistic", "f": "F", "df1": "df1", "df2": "df2", "pvalue": "p-value"}


def _grid(title: str, tests: dict[str, FTest]) -> Grid:
    columns = {
        header: [getattr(test, field) for test in tests.values()]
        for field, header in _HEADERS.items()
    }
    return Grid(title, list(tests), columns)
