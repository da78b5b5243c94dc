"""The derivative of the leading eigenpairs of a symmetric matrix C, at the solution.

Differentiating C v = l v with v'v = 1 gives

    dl = v' dC v,        (l - C) dv = (1 - v v') dC v,        v' dv = 0.

Among the kept vectors that is dv_i = sum_j v_j (v_j' dC v_i) / (l_i - l_j). Outside them it is a
linear system, in which ties among the discarded eigenvalues do no harm. A tied pair is held
still: any basis of its plane is as good as another.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from .._backend import Array, detach, epsilon, library, namespace, transpose
from .conjugate_gradients import conjugate_gradients
from .dense import Spectrum
from .elementary import diagonal, divide_where

Factors = tuple[Array, ...]  # The product of these matrices is C.


def times(factors: Factors, vectors: Array) -> Array:
    for factor in reversed(factors):
        vectors = factor @ vectors
    return vectors


def tangent_times(factors: Factors, tangents: Factors, vectors: Array) -> Array:
    """Multiply the vectors by dC, which comes from the product rule."""
    terms = [(*factors[:i], tangent, *factors[i + 1 :]) for i, tangent in enumerate(tangents)]
    return functools.reduce(operator.add, (times(term, vectors) for term in terms))


def _inverse_gaps(kept: Array, others: Array, floor: Array) -> Array:
    """Give 1 / (kept_i - others_j) at [j, i], and 0 where they tie within rounding."""
    xp = namespace(kept)
    gaps = kept[..., None, :] - others[..., :, None]
    kept = xp.abs(detach(kept)) ** 0.5
    others = xp.abs(detach(others)) ** 0.5
    rounding = 32 * epsilon(kept) * kept[..., :1, None] * (kept[..., None, :] + others[..., None])
    return divide_where(xp.abs(gaps) > rounding + floor[..., None], 1.0, gaps)


class _Problem(NamedTuple):
    factors: Factors
    values: Array
    vectors: Array

    def outside(self, x: Array) -> Array:
        return x - self.vectors @ (transpose(self.vectors) @ x)

    def shifted(self, x: Array) -> Array:
        """Apply l_i - C to column i outside the kept vectors, and the identity along them."""
        part = self.outside(x)
        return self.outside(part * self.values[..., None, :] - times(self.factors, part)) + x - part


def by_eigenvectors(problem: _Problem, rest: Spectrum, b: Array) -> Array:
    """Solve with the discarded eigenpairs."""
    gaps = _inverse_gaps(problem.values, rest.values, rest.noise_floor)
    return rest.vectors @ (gaps * (transpose(rest.vectors) @ b))


def by_left_vectors(problem: _Problem, rest: Spectrum, b: Array) -> Array:
    """Solve for a wide Z with the discarded columns of Z'U: 1/(l - m) = (1 + m/(l - m)) / l."""
    gaps = _inverse_gaps(problem.values, rest.values, rest.noise_floor)
    inverse = _inverse_gaps(problem.values, rest.noise_floor * 0, rest.noise_floor)
    return (b + rest.vectors @ (gaps * (transpose(rest.vectors) @ b))) * inverse


def by_iteration(problem: _Problem, rest: Spectrum, b: Array) -> Array:
    """Solve knowing only the next eigenvalue: the system is definite unless that one ties."""
    apart = _inverse_gaps(problem.values, rest.values[..., :1], rest.noise_floor) != 0
    return conjugate_gradients(problem.shifted, namespace(b).where(apart, b, 0.0))


Solver = Callable[[_Problem, Spectrum, Array], Array]


def _rule(
    solver: Solver, solution: tuple[Array, Array], factors: Factors, tangents: Factors, rest: Any
) -> tuple[Array, Array]:
    values, vectors = solution
    push = tangent_times(factors, tangents, vectors)
    within = transpose(vectors) @ push
    turn = vectors @ (within * _inverse_gaps(values, values, rest.noise_floor))
    if vectors.shape[-1] < vectors.shape[-2]:
        problem = _Problem(factors, values, vectors)
        fixed = detach(problem)

        def solve(b: Array) -> Array:
            part = fixed.outside(b)
            return solver(fixed, rest, part) + (b - part)

        turn = turn + library(push).derivatives.solve_symmetric(
            _Problem.shifted,
            problem,
            push - vectors @ within,
            solve,
            iterative=solver is by_iteration,
        )
    return diagonal(within), turn


def differentiable_eigenpairs(
    values: Array, vectors: Array, factors: Factors, rest: Spectrum, solver: Solver
) -> tuple[Array, Array]:
    """Make the eigenpairs functions of the factors. `rest` is what `solver` needs."""
    return library(values).derivatives.attach_derivative(
        (values, vectors), factors, rest, functools.partial(_rule, solver)
    )
