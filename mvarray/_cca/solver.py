"""What a CCA asks of a solver. It works on constants, and the derivative is attached afterwards."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

from .._backend import Array
from .._fitting.checks import Checks
from .._tables.column_stats import ColumnStats
from .._tables.table import Table
from .canonical import Pairs, Settings, Variates
from .joint import Joint


class Solution(NamedTuple):
    pairs: Pairs
    variates: Variates
    times: Callable[[Array], Array]  # the joint correlation matrix times vectors
    scores: Array = None  # U and then V for the first k pairs, if they were had on the way
    evidence: Any = None  # by which the solver judges it


@dataclasses.dataclass(frozen=True)
class Solver:
    def first_pass(self, checks: Checks, table: Table) -> ColumnStats:
        raise NotImplementedError

    def solve(self, joint: Joint, settings: Settings, wants_scores: bool) -> Solution:
        raise NotImplementedError

    def judge(self, checks: Checks, solution: Solution) -> None:
        """Note what must hold for the solution to stand."""
        raise NotImplementedError
