"""Covariance matrices as input, given as such or as `Moments`."""

from typing import Any, NamedTuple

import numpy as np

from .. import _backend as backend
from .._backend import Array, epsilon, is_numpy, namespace, to_host, transpose
from .._linalg.elementary import (
    all_finite,
    diagonal,
    divide_where,
    safe_sqrt,
    scaled_both_ways,
    symmetrised,
    zero_unless,
)
from .._tables.column_stats import ColumnStats
from . import arrays, matching, values
from .arrays import Argument
from .labels import Labels
from .square import refuse_triangle


class Covariance(NamedTuple):
    """The covariance matrix is `matrix` with its rows and columns multiplied by `unit`."""

    matrix: Array
    unit: Array
    mean: Array
    mean_error: Array
    total: Array  # of the observations; None if it is unknown
    epsilons: Array = None  # as `Moments` holds them, if it made the sums, which may have a bias
    ddof: Array | float = 1.0  # The divisor was the total less this.

    @classmethod
    def of_moments(cls, stats: ColumnStats, epsilons: Array, forgotten: Array) -> "Covariance":
        ddof = 1 - forgotten
        inflation = divide_where(stats.total > ddof, stats.total, stats.total - ddof)
        matrix = stats.scatter * inflation[..., None, None]
        return cls(matrix, stats.unit, stats.mean, stats.mean_error, stats.total, epsilons, ddof)

    @property
    def is_for_host(self) -> bool:
        """Whether it is one matrix, of a size that an eager call decomposes on the host."""
        return bool(self.matrix.ndim == 2) and backend.is_for_host(self.matrix)

    @property
    def deviation(self) -> Array:
        return safe_sqrt(diagonal(self.matrix)) * self.unit

    def scaled(self, factors: Array, usable: Array) -> Array:
        """Give the covariances of the variables times `factors`, or zeros where not `usable`."""
        return zero_unless(usable, scaled_both_ways(symmetrised(self.matrix), factors * self.unit))

    def asymmetric(self) -> Array:
        xp = namespace(self.matrix)
        matrix = self.matrix
        size = xp.sqrt(xp.abs(diagonal(matrix)))
        allowed = size[..., :, None] * size[..., None, :] * epsilon(matrix) ** 0.5
        return xp.abs(matrix - transpose(matrix)) > allowed

    def is_proper(self) -> Array:
        xp = namespace(self.matrix)
        matrix = self.matrix
        malformed = xp.any(self.asymmetric(), axis=(-2, -1)) | xp.any(diagonal(matrix) < 0, axis=-1)
        return ~malformed & all_finite(matrix, 2) & all_finite(self.mean, 1)


def as_covariance(c: Any, n_observations: Any) -> tuple[Covariance, Labels]:
    if isinstance(getattr(c, "_stats", None), ColumnStats):
        if n_observations is not None:
            raise ValueError("n_observations must be left out: Moments carries its own count.")
        copy = backend.library(c._stats.mean).copy  # What becomes a field of the result is copied.
        stats = c._stats._replace(mean=copy(c._stats.mean), total=copy(c._stats.total))
        return Covariance.of_moments(stats, c._epsilons, c._forgotten), c._labels
    argument = arrays.as_matrix(c, "c")
    *batch, rows, p = argument.values.shape
    if rows != p:
        raise ValueError(
            f"c must be a square covariance matrix, but has shape {tuple(argument.values.shape)}. "
            "For rows of observations, use mv.pca or mv.cca."
        )
    matching.require_square_order(argument.labels, "c")
    matrix = arrays.floating(argument)
    count = None
    shape = tuple(batch)
    if n_observations is not None:
        given = arrays.as_argument(n_observations, "n_observations")
        if is_numpy(given.values):
            counts = given.values
            rule = "it must be finite and more than 1"
            values.refuse_unless((counts > 1) & (counts < np.inf), counts, given.name, rule)
        else:
            arrays.require_same_place(argument, given)
        count = backend.library(matrix).copy(arrays.floating(given, matrix))
        shape = arrays.common_batch(c=shape, n_observations=tuple(count.shape))
        matrix = arrays.with_batch(matrix, shape)
        count = arrays.with_batch(count, shape, 0)
    zero = backend.zeros((*shape, p), matrix)
    labels = Labels(None, argument.labels.columns, argument.labels.library)
    return Covariance(matrix, zero + 1, zero, zero, count), labels


def refuse_matrix(c: Covariance, labels: Labels) -> None:
    matrix = to_host(c.matrix)
    refuse_triangle(matrix, "c", labels, has_diagonal=True)
    values.refuse_non_finite(Argument("c", c.matrix, labels), remedy="check the data behind it")
    positive = ~np.eye(matrix.shape[-1], dtype=bool) | (matrix >= 0)
    values.refuse_unless(positive, matrix, "c", "a variance cannot be negative")
    *member, i, j = values.first_true(c.asymmetric()) or (0, 0)
    upper = (*member, i, j)
    lower = (*member, j, i)
    raise ValueError(
        f"c is not symmetric: {values.entry_name('c', upper)} is {matrix[upper]:g} but "
        f"{values.entry_name('c', lower)} is {matrix[lower]:g}. Pass a whole covariance "
        "matrix, with both triangles filled."
    )
