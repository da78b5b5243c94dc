"""The points under test: their distances, given as such or as rows and a metric."""

from typing import Any, NamedTuple

from .. import _backend as backend
from .._backend import Array, library, namespace, transpose
from .._distances import matrix
from .._input import dissimilarities
from .._input.arrays import Argument
from .._linalg.elementary import zero_unless
from .._pcoa.double_centred import DoubleCentred
from .._stats.permutations import taken

_STRIPS = 12


def as_points(d: object, metric: Any, check: bool) -> Argument:
    if metric is None:
        return dissimilarities.as_distances(d)[0]
    name = matrix.metric_name(metric)
    rows = matrix.in_common(matrix.as_rows(d, "x", name))
    return Argument(
        "d", matrix.between(rows, matrix.metric_for(name, *rows), check), rows[0].labels
    )


class Gower(NamedTuple):
    """G = -C (d^2) C / 2 as a quadratic form, for vectors that sum to zero."""

    b: DoubleCentred
    level: Array  # (..., 1, 1): the mean square between two points

    @classmethod
    def of(cls, b: DoubleCentred) -> "Gower":
        n = b.d.shape[-1]
        means = zero_unless(b.usable, b.row_means())
        return cls(b, namespace(means).sum(means, axis=-2, keepdims=True) / (n - 1))

    @property
    def trace(self) -> Array:
        return self.level[..., 0] * ((self.b.d.shape[-1] - 1) / 2)

    def squares_along(self, vectors: Array) -> Array:
        """(..., m): v'Gv for the unit columns of (n, m), from the upper triangle in strips.

        Equal distances would give level / 2. Only the departures from that are summed, which
        keeps float32 accurate.
        """
        xp = namespace(vectors)
        d = self.b.d.parts[0]
        n, _ = vectors.shape
        total = 0.0
        for rows in backend.spans(n, max(64, -(-n // _STRIPS))):
            size = rows.stop - rows.start
            strip = (
                self.b.squares.of(backend.cast(d[..., rows, rows.start :], vectors.dtype))
                - self.level
            )
            own = xp.triu(strip[..., :size], k=1) @ vectors[rows, :]
            if rows.stop < n:
                own = own + strip[..., size:] @ vectors[rows.stop :, :]
            total = total + backend.column_products(
                own, xp.broadcast_to(vectors[rows, :], own.shape)
            )
        return self.level[..., 0] / 2 - total

    def squares_within(self, first: Array, second: Array, weights: Array) -> Array:
        """(..., b): weighted sums of d^2 - level over the pairs of points (b, pairs)."""
        d = self.b.d.parts[0]
        n = self.b.d.shape[-1]
        d = d if library(d).is_flat(d) else transpose(d)  # as a frame's values lie
        flat = namespace(d).reshape(d, (*d.shape[:-2], n * n))
        chosen = backend.cast(taken(flat, first * n + second, -1), weights.dtype)
        return backend.cross(transpose(self.b.squares.of(chosen) - self.level), weights[:, None])[
            ..., 0
        ]
