"""What a PCA asks of a solver, and what all its solvers share.

A solver finds the leading eigenpairs of Z'Z, from constants. The derivative is attached afterwards.
"""

import dataclasses
from typing import Any, ClassVar, NamedTuple

from .. import _backend as backend
from .._backend import Array, column_products, detach, namespace, transpose
from .._fitting import size
from .._fitting.checks import Checks
from .._fitting.variables import Variables
from .._linalg import eigen_derivative
from .._linalg.dense import Spectrum, widened_spectrum
from .._linalg.elementary import safe_divisor, safe_sqrt
from .._linalg.rounding import own_variances
from .._tables.column_stats import ColumnStats
from .._tables.standardised import Standardised
from .._tables.table import Table


class Problem(NamedTuple):
    z: Standardised
    variables: Variables
    k: int
    narrow: int  # the width of the blocks that Lanczos tries first
    wants_scores: bool  # if they can be had on the way


class Solution(NamedTuple):
    values: Array  # (..., k), descending
    axes: Array  # (..., p, k), with their signs chosen
    rest: Spectrum  # the later pairs that were found. For wide data, with Z's left vectors
    live: Array  # which of the k values stand clear of rounding
    rank: Array
    scores: Array = None
    evidence: Any = None  # by which the solver judges it
    next_variance: Array = None  # along the first axis that was left out, for its derivative

    @property
    def is_complete(self) -> bool:
        """Whether every eigenvalue was found."""
        return bool(self.axes.shape[-1] + self.rest.values.shape[-1] == self.rest.vectors.shape[-2])


@dataclasses.dataclass(frozen=True)
class Solver:
    name: ClassVar[str]  # as `fit.solver` reports it
    needs_gram: ClassVar[bool] = False  # whether the first pass must form Z'Z

    def entries(self, table: Table, k: int) -> float:
        """The memory that it takes, in numbers."""
        n, p = table.shape[-2:]
        return size.of_eigh(min(n, p)) + p * k

    def first_pass(self, checks: Checks, table: Table, ddof: float) -> ColumnStats:
        raise NotImplementedError

    def solve(self, problem: Problem) -> Solution:
        raise NotImplementedError

    def judge(self, checks: Checks, solution: Solution) -> None:
        """Note what must hold for the solution to stand."""
        raise NotImplementedError


def after(spectrum: Spectrum, k: int) -> Spectrum:
    """The pairs that follow the first k."""
    values, vectors, floor = spectrum
    return Spectrum(values[..., k:], vectors[..., k:], floor[..., :1])


def clear_of_rounding(values: Array, floor: Any, axes: Array, variables: Variables) -> Array:
    """Which values exceed the solver's floor, and the rounding of their own stored columns."""
    highest = namespace(values).max(variables.rounding, axis=-1, keepdims=True)
    is_clear = values > floor + highest
    if backend.known_true(is_clear):  # the axes may be as large as the data
        return is_clear
    return values > floor + own_variances(variables.rounding, axes)


def scores_from_left(problem: Problem, left: Array, values: Array) -> Array:
    """Z's left vectors are the scores but for their lengths. None if the rows have weights."""
    z, variables, _, _, wants_scores = problem
    if not wants_scores or z.table.weights is not None:
        return None
    return left * (safe_sqrt(values) * variables.unit * variables.root_df)[..., None, :]


def with_derivative(z: Standardised, solution: Solution, is_iterative: bool) -> Solution:
    """The same solution, as a function of Z."""
    n, p = z.shape[-2:]
    k = solution.axes.shape[-1]
    fixed = detach(z)
    rest = solution.rest
    if not is_iterative and not solution.is_complete:
        gram = fixed.gram if n >= p else fixed.row_products().gram
        gram = backend.library(gram).after(solution.rank, gram)
        rest = after(widened_spectrum(gram), k)._replace(noise_floor=rest.noise_floor)
    solve = eigen_derivative.by_iteration if is_iterative else eigen_derivative.by_eigenvectors
    next_axis = rest.vectors[..., :1] if rest.values.shape[-1] else solution.axes[..., :1] * 0
    if n < p and not is_iterative:
        solve = eigen_derivative.by_left_vectors
        rest = rest._replace(vectors=transpose(z.whole()) @ rest.vectors)
        if rest.values.shape[-1]:
            next_axis = rest.vectors[..., :1]
            length = safe_sqrt(column_products(next_axis, next_axis))
            next_axis = next_axis / safe_divisor(length)[..., None, :]
    factors = z.gram_factors()
    values, axes = eigen_derivative.differentiable_eigenpairs(
        solution.values, solution.axes, factors, rest, solve
    )
    next_variance = column_products(next_axis, eigen_derivative.times(factors, next_axis))
    return solution._replace(values=values, axes=axes, next_variance=next_variance)
