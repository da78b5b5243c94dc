"""The eigenpairs of Z'Z that a PCA is made from, and their derivative."""

import dataclasses
from typing import NamedTuple

from ... import _backend as backend
from ..._backend import (
    STATIC,
    Array,
    Record,
    beside,
    column_products,
    namespace,
    placed,
    replace,
    transpose,
)
from ..._fitting.variables import Variables
from ..._linalg import eigen_derivative
from ..._linalg.dense import Spectrum, widened_spectrum
from ..._linalg.elementary import axis_signs, reciprocal, safe_divisor, safe_sqrt
from ..._linalg.rounding import own_variances
from ..._tables.standardised import Standardised


class Wanted(NamedTuple):
    """The first k components of a standardised table, as constants."""

    z: Standardised
    variables: Variables
    k: int
    scores: bool  # whether to take them on the way. Rows of weight 0 need a pass of their own


@dataclasses.dataclass(frozen=True, eq=False)
class Solution(Record):
    values: Array  # (..., k), descending
    axes: Array  # (..., p, k), with their signs chosen. Those of wide data lie beside the rows
    found: Spectrum  # all the pairs that were found. For wide data, with Z's left vectors
    live: Array  # (..., k): which values stand clear of rounding
    rank: Array
    scores: Array | None
    converged: Array
    solver: str = dataclasses.field(metadata=STATIC)  # as `fit.solver` reports it
    next_variance: Array = None  # along the first axis that was left out, for its derivative

    @property
    def is_complete(self) -> bool:
        """Whether every eigenvalue was found."""
        return bool(self.found.values.shape[-1] == self.found.vectors.shape[-2])


def clear_of_rounding(values: Array, floor: Array | float, axes: Array, rounding: Array) -> Array:
    """Mark the values that exceed the solver's floor, and the rounding of their stored columns."""
    is_clear = values > floor + namespace(values).max(rounding, axis=-1, keepdims=True)
    if backend.known_true(is_clear):  # The axes may be as large as the data.
        return is_clear
    return values > floor + placed(_along(axes, rounding), values)


@beside
def _along(axes: Array, rounding: Array) -> Array:
    return own_variances(rounding, axes)


def from_left_vectors(
    wanted: Wanted, left: Array, images: Array, lengths: Array, values: Array
) -> tuple[Array, Array | None]:
    """Give the axes and the scores of wide data, from Z's left vectors U (..., n, k).

    `images` (..., p, k) are the axes but for their signs and `lengths`, as Z'U is.
    """
    axes, signs = _as_axes(images, reciprocal(lengths))
    if not wanted.scores:
        return axes, None
    deviations = safe_sqrt(values) * wanted.variables.unit * wanted.variables.root_df
    return axes, left * (placed(signs, left) * deviations[..., None, :])


@beside
def _as_axes(images: Array, factors: Array) -> tuple[Array, Array]:
    signs = axis_signs(images)
    images *= signs * factors[..., None, :]  # They may be as large as the data.
    return images, signs


def with_derivative(z: Standardised, solution: Solution) -> Solution:
    """Make the solution a function of Z, so that it has derivatives."""
    n, p = z.shape[-2:]
    k = solution.axes.shape[-1]
    fixed = z.detached()
    is_iterative = solution.solver == "krylov"
    rest = solution.found.after(k)
    if not is_iterative and not solution.is_complete:
        gram = fixed.gram if n >= p else fixed.T.gram
        gram = backend.library(gram).control.after(solution.rank, gram)
        rest = widened_spectrum(gram).after(k)._replace(noise_floor=rest.noise_floor)
    solve = eigen_derivative.by_iteration if is_iterative else eigen_derivative.by_eigenvectors
    next_axis = rest.vectors[..., :1] if rest.values.shape[-1] else solution.axes[..., :1] * 0
    if n < p and not is_iterative:
        solve = eigen_derivative.by_left_vectors
        rest = rest._replace(vectors=transpose(fixed.rows()) @ rest.vectors)
        if rest.values.shape[-1]:
            next_axis = rest.vectors[..., :1]
            length = safe_sqrt(column_products(next_axis, next_axis))
            next_axis = next_axis / safe_divisor(length)[..., None, :]
    factors = z.gram_factors()
    values, axes = eigen_derivative.differentiable_eigenpairs(
        solution.values, solution.axes, factors, rest, solve
    )
    next_variance = column_products(next_axis, eigen_derivative.times(factors, next_axis))
    return replace(solution, values=values, axes=axes, next_variance=next_variance)
