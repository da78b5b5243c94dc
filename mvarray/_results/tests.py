"""The results of tests of hypotheses."""

import dataclasses

from .._backend import Array, Deferring


@dataclasses.dataclass(frozen=True, eq=False)
class ChiSquareTest(Deferring):
    """A sequence of chi-square tests, one for each entry of the last axis."""

    statistic: Array
    df: Array
    pvalue: Array
    ok: Array


@dataclasses.dataclass(frozen=True, eq=False)
class FTest(Deferring):
    """A statistic with its F approximation."""

    statistic: Array
    f: Array
    df1: Array
    df2: Array
    pvalue: Array
    ok: Array


@dataclasses.dataclass(frozen=True, eq=False)
class MultivariateTests(Deferring):
    """Four tests that every canonical correlation is zero."""

    wilks: FTest
    pillai: FTest
    hotelling: FTest
    roy: FTest
    ok: Array
