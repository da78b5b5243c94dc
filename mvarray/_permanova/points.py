"""The points under test: their distances, given as such or as rows and a metric."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .. import _backend as backend
from .._backend import Array, library, namespace
from .._distances import matrix
from .._gaps.rules import as_missing
from .._input import dissimilarities
from .._input.arrays import Argument
from .._input.labels import Labels
from .._input.row_values import Points


class Sample(NamedTuple):
    given: Argument  # distances or, with a metric, rows
    metric: str | None
    points: Points

    def distances(self, kept: Sequence[int] | None, check: bool) -> Argument:
        """Give the distances among these points, or among all."""
        values = self.given.values
        labels = self.points.among(kept).labels
        if self.metric is None:
            if kept is None:
                return self.given
            values = submatrix(values, backend.index_array(kept, values))
            return Argument("d", values, Labels(labels.rows, labels.rows, labels.library))
        if kept is not None and library(values).is_sparse:
            values = values[backend.index_array(kept, backend.prototype(values))]
        elif kept is not None:
            values = namespace(values).take(values, backend.index_array(kept, values), axis=-2)
        rows = Argument("x", values, labels)
        d = matrix.between((rows,), matrix.metric_for(self.metric, rows), check)
        return Argument("d", d, labels)


def as_sample(d: object, metric: Any, missing: Any) -> Sample:
    name = None if metric is None else matrix.metric_name(metric)
    if name is None:
        given, _ = dissimilarities.as_distances(d)
    else:
        (given,) = matrix.in_common(matrix.as_rows(d, "x", name))
    points = Points(given.labels, given.values.shape[-2], True, as_missing(missing, "drop").rule)
    return Sample(given, name, points)


@backend.compiled
def submatrix(d: Array, kept: Array) -> Array:
    """Take `d[kept][:, kept]`, a few rows at a time."""
    xp = namespace(d)

    def of_block(rows: Array) -> Array:
        return xp.take(xp.take(d, rows[:, 0], axis=-2), kept, axis=-1)

    return library(d).passes.map_rows(of_block, (kept[:, None],), max(256, kept.shape[0] // 16))
