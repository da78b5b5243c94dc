"""The routes to the leading eigenpairs of Z'Z. Each gives the accuracy of an SVD of Z.

`choice.py` says which of them run. A route works on constants, and then attaches the derivative.
"""

import dataclasses
import functools
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .. import _backend as backend
from .. import _costs as costs
from .._backend import Array, column_products, epsilon, library, namespace, transpose
from .._fitting import size
from .._fitting.checks import Checks, Kind
from .._fitting.variables import Variables
from .._linalg import cross_product, dense, eigen_derivative, krylov, refinement
from .._linalg.cross_product import Product
from .._linalg.dense import Spectrum
from .._linalg.elementary import axis_signs, count_true, diagonal, safe_divisor, safe_sqrt, signed
from .._linalg.graded import least_positive
from .._linalg.guard import ALWAYS
from .._linalg.lanczos import Operator, block_width
from .._tables.standardised import RowProducts, Standardised
from .._tables.table import Table


class Problem(NamedTuple):
    z: Standardised
    variables: Variables
    k: int
    narrow: int  # the width of the blocks that Lanczos tries first
    wants_scores: bool  # if they can be had on the way


class Solution(NamedTuple):
    known: Spectrum  # all the values that were found. For wide data, the vectors are Z's left ones
    axes: Array  # (..., p, k), with their signs chosen
    scores: Array = None
    converged: Array = None  # if finite values do not show it
    following: Array = None  # if only k values are known, lower bounds for a few more
    rank: Array = None  # if it is known without the other values, and is at least k
    next_variance: Array = None  # along the first axis that was left out, for its derivative


@dataclasses.dataclass(frozen=True)
class Route:
    solver: ClassVar[str]  # as `fit.solver` reports it
    needs_gram: ClassVar[bool] = False  # whether the first pass must form Z'Z
    needs_unit_size: ClassVar[bool] = True  # whether it squares numbers that are squares already

    def entries(self, table: Table, k: int) -> float:
        """The memory that it takes, in numbers."""
        n, p = table.shape[-2:]
        return size.of_eigh(min(n, p)) + p * k + (0 if self.needs_gram else n * p)

    def solve(self, checks: Checks, problem: Problem) -> Solution:
        raise NotImplementedError

    def differentiable(self, z: Standardised, solution: Solution) -> tuple[Array, Array]:
        """The kept values and axes, as functions of Z."""
        return _with_derivative(z, solution, eigen_derivative.by_eigenvectors)

    def next_axis(self, z: Standardised, solution: Solution) -> Array:
        """The first that was left out, as a constant; zeros if there is none."""
        k = solution.axes.shape[-1]
        vectors = solution.known.vectors
        return vectors[..., k : k + 1] if k < vectors.shape[-1] else vectors[..., :1] * 0


def _with_derivative(
    z: Standardised, solution: Solution, solver: eigen_derivative.Solver, others: Array = None
) -> tuple[Array, Array]:
    values, vectors, floor = solution.known
    k = solution.axes.shape[-1]
    later = values[..., k:] if solution.following is None else solution.following
    floor = values[..., :1] * 0 if floor is None else floor[..., :1]
    rest = Spectrum(later, vectors[..., k:] if others is None else others, floor)
    return eigen_derivative.differentiable_eigenpairs(
        values[..., :k], solution.axes, z.gram_factors(), rest, solver
    )


# More rows than columns


def _of_columns(problem: Problem, spectrum: Spectrum) -> Solution:
    z, variables, k, _, wants_scores = problem
    axes = signed(spectrum.vectors[..., :k])
    if not wants_scores:
        return Solution(spectrum, axes)
    scores = z.project(variables.for_centred_rows(axes), spectrum.values[..., :k])
    return Solution(spectrum, axes, scores)


def _measured_variances(problem: Problem, solution: Solution) -> Array:
    """Z's along the axes: from the scores, or else by a pass."""
    z, variables, _, _, _ = problem
    if solution.scores is None or z.table.weights is not None:
        return z.variances_along(solution.axes)
    squares = column_products(solution.scores, solution.scores)
    return squares / (variables.root_df * variables.unit) ** 2


def _as_it_is(spectrum: Spectrum) -> Spectrum:
    return spectrum


@dataclasses.dataclass(frozen=True)
class CrossProduct(Route):
    """`eigh` of Z'Z, with a second pass if its accuracy cannot be vouched for."""

    solver = "eigh"
    needs_gram = True
    needs_unit_size = False

    def solve(self, checks: Checks, problem: Problem) -> Solution:
        z = problem.z
        product = cross_product.decomposed(z.gram, problem.k, z.shape[-2])

        def finish(spectrum: Spectrum) -> Solution:
            return _of_columns(problem, spectrum)

        def carefully() -> Solution:
            whole = functools.partial(refinement.whole_spectrum, z.gram, z.rotated_gram)
            rotated = z.rotated_gram_and_image
            return finish(refinement.leading_or_else(product, rotated, whole, _as_it_is))

        def measure(solution: Solution) -> Array:
            return _measured_variances(problem, solution)

        rounding = problem.variables.rounding
        return cross_product.vouched(checks, product, finish, measure, carefully, rounding=rounding)


def _leading_pairs(
    problem: Problem, operator: Operator, most_products: int | None
) -> Solution | None:
    """By Lanczos on Z'Z itself. None if that fails, or its accuracy cannot be vouched for."""
    gram = problem.z.gram
    k = problem.k
    ritz = krylov.leading_eigenpairs(operator, k + 1, most_products)
    if not ALWAYS.confirms(ritz.converged):
        return None
    values, vectors, floor = backend.cast_floats(ritz.spectrum, gram.dtype)
    spectrum = Spectrum(values, vectors, namespace(gram).broadcast_to(floor, values.shape))

    def finish(spectrum: Spectrum) -> Any:
        kept = Spectrum(*(part[..., :k] for part in spectrum))
        return _of_columns(problem, kept)._replace(following=spectrum.values[..., k:])

    measure = functools.partial(_measured_variances, problem)
    product = Product(gram, spectrum, k, problem.z.shape[-2], floor)
    found: Solution | None = cross_product.vouched(ALWAYS, product, finish, measure, lambda: None)
    return found


def _stored(gram: Array, narrow: int, rounding: float = 0.0) -> Operator:
    multiply = functools.partial(library(gram).symmetric_product, gram)
    return Operator(multiply, (), gram.shape[-1], gram, False, narrow=narrow, rounding=rounding)


@dataclasses.dataclass(frozen=True)
class LeadingPairs(CrossProduct):
    """Lanczos on Z'Z, where that tells all that `eigh` would. For one matrix, on the host."""

    def solve(self, checks: Checks, problem: Problem) -> Solution:
        gram = problem.z.gram
        xp = namespace(gram)
        side = gram.shape[-1]
        width = block_width(problem.k + 1)
        effective_rank = (xp.linalg.trace(gram) / xp.linalg.matrix_norm(gram)) ** 2
        rank = _clear_rank(problem) if effective_rank <= costs.LEADING_FLATNESS * side else None
        if rank is not None and rank >= costs.LEADING_SIDE_PER_BLOCK * width:
            operator = _stored(backend.cast(gram, xp.float64), costs.LEADING_WIDTH, epsilon(gram))
            budget = int(costs.LEADING_BUDGET * side / (costs.LEADING_WIDTH * width) ** 0.5)
            if solution := _leading_pairs(problem, operator, budget):
                return solution._replace(rank=rank)
        return super().solve(checks, problem)


def _clear_rank(problem: Problem) -> Array | None:
    """The number of columns that vary, if no eigenvalue but a constant column's is in doubt.

    That holds if Z'Z stays positive definite with all its rounding taken off the diagonal.
    """
    gram = problem.z.gram
    xp = namespace(gram)
    squares = diagonal(gram)
    rounding = cross_product.sum_floor(gram.shape[-1], gram) * squares + problem.variables.rounding
    margin = backend.eye(gram.shape[-1], gram) * xp.where(squares > 0, rounding, -1.0)
    try:
        xp.linalg.cholesky(gram - margin)
    except np.linalg.LinAlgError:
        return None
    return count_true(squares > 0)


def _given_up(problem: Problem) -> Solution:
    """Zeros that have not converged, so that the next route runs."""
    like = problem.z.mean
    axes = backend.zeros((like.shape[-1], problem.k), like)
    known = Spectrum(axes[0, :], axes, axes[0, :])
    return Solution(known, axes, converged=backend.zeros((), like, namespace(like).bool))


@dataclasses.dataclass(frozen=True)
class SparseCrossProduct(Route):
    """Lanczos on Z'Z, with no second pass. For sparse data, `Krylov` costs less than one."""

    most_products: int | None
    solver = "eigh"
    needs_gram = True

    def solve(self, checks: Checks, problem: Problem) -> Solution:
        gram = problem.z.gram
        operator = _stored(gram, krylov.narrow_width(gram, problem.k, is_stored=True))
        return _leading_pairs(problem, operator, self.most_products) or _given_up(problem)


@dataclasses.dataclass(frozen=True)
class TallSvd(Route):
    """The SVD of R, for Z = QR (Chan, 1982)."""

    solver = "svd"
    needs_gram = True  # for the derivative, and the standard errors

    def solve(self, checks: Checks, problem: Problem) -> Solution:
        return _of_columns(problem, dense.root_spectrum(problem.z.triangular_factor()))


# More columns than rows


def _of_rows(problem: Problem, spectrum: Spectrum, axes: Array) -> Solution:
    """From the spectrum of ZZ', whose vectors are the scores but for their lengths."""
    z, variables, k, _, wants_scores = problem
    signs = axis_signs(axes)
    axes *= signs  # they are as large as the data
    if not wants_scores or z.table.weights is not None:
        return Solution(spectrum, axes)
    lengths = safe_sqrt(spectrum.values[..., :k]) * variables.unit * variables.root_df
    return Solution(spectrum, axes, spectrum.vectors[..., :k] * (signs * lengths[..., None, :]))


@dataclasses.dataclass(frozen=True)
class WideSvd(Route):
    """The SVD of R, for Z' = QR."""

    solver = "svd"

    def solve(self, checks: Checks, problem: Problem) -> Solution:
        return _of_rows(problem, *dense.wide_svd(problem.z.whole(), problem.k))

    def differentiable(self, z: Standardised, solution: Solution) -> tuple[Array, Array]:
        others = transpose(z.whole()) @ solution.known.vectors[..., solution.axes.shape[-1] :]
        return _with_derivative(z, solution, eigen_derivative.by_left_vectors, others)

    def next_axis(self, z: Standardised, solution: Solution) -> Array:
        axis = transpose(z.whole()) @ super().next_axis(z, solution)
        return axis / safe_divisor(safe_sqrt(column_products(axis, axis)))[..., None, :]


@dataclasses.dataclass(frozen=True)
class RowProduct(WideSvd):
    """`eigh` of ZZ', or the SVD if its accuracy cannot be vouched for."""

    solver = "eigh"

    def solve(self, checks: Checks, problem: Problem) -> Solution:
        k = problem.k
        rows = problem.z.row_products()
        product = cross_product.decomposed(rows.gram, k, problem.z.shape[-1], rows.cancelled)

        def finish(spectrum: Spectrum) -> Solution:
            lengths = safe_divisor(safe_sqrt(spectrum.values[..., None, :k]))
            axes = rows.transposed_times(spectrum.vectors[..., :k] / lengths)
            return _of_rows(problem, spectrum, axes)

        def measure(solution: Solution) -> Array:
            return solution.known.values[..., :k] * column_products(solution.axes, solution.axes)

        def rotated(basis: Array) -> tuple[Array, Array]:
            columns = rows.transposed_times(basis)
            return backend.cross(columns, columns), rows.times(columns)

        def carefully() -> Solution:
            last_resort = functools.partial(self._last_resort, problem, rows)
            return refinement.leading_or_else(product, rotated, last_resort, finish)

        # A null axis cannot be had from the rows at all.
        return cross_product.vouched(checks, product, finish, measure, carefully, keeps_nulls=False)

    def _last_resort(self, problem: Problem, rows: RowProducts) -> Solution:
        return _of_rows(problem, *dense.wide_svd(rows.whole(), problem.k))


@dataclasses.dataclass(frozen=True)
class SparseRowProduct(RowProduct):
    """The same, but it leaves to `Krylov` what would need the data made dense."""

    def entries(self, table: Table, k: int) -> float:
        n, p = table.shape
        return size.of_eigh(n) + p * k

    def _last_resort(self, problem: Problem, rows: RowProducts) -> Solution:
        return _given_up(problem)


# Any shape

_UNRESOLVED = (
    "The columns differ too much in size{member} for the Krylov solver to resolve its last "
    'components, or the rank. Pass scale=True, solver="eigh", or fewer components.'
)


@dataclasses.dataclass(frozen=True)
class Krylov(Route):
    """Block Lanczos on products with Z, which forms no cross-product."""

    most_products: int | None = None
    solver = "krylov"

    def entries(self, table: Table, k: int) -> float:
        return size.of_krylov(table.shape[-1], k)

    def solve(self, checks: Checks, problem: Problem) -> Solution:
        z, variables, k, narrow, _ = problem
        ritz = krylov.leading_eigenpairs(z.operator(narrow), k, self.most_products)
        values, vectors, floor = ritz.spectrum
        # It errs by eps times the largest singular value, whatever a component is made of.
        error = epsilon(values) ** 2 * values[..., :1]
        has_tiny_columns = least_positive(variables.spread) ** 2 < 300**2 * error
        is_resolved = (values[..., k - 1 : k] >= 1e4**2 * error) | ~has_tiny_columns
        checks.warn_unless(is_resolved[..., 0], _UNRESOLVED, Kind.UNRESOLVED)
        unscored = problem._replace(wants_scores=False)
        solution = _of_columns(unscored, Spectrum(values[..., :k], vectors, floor))
        return solution._replace(converged=ritz.converged, following=values[..., k:])

    def differentiable(self, z: Standardised, solution: Solution) -> tuple[Array, Array]:
        return _with_derivative(z, solution, eigen_derivative.by_iteration)
