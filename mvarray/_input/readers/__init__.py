"""One reader for each kind of container. None imports a package that the program has not."""

from typing import Any

from ..labels import Labels
from . import annotated, distance_matrices, fields, frames, on_disk, plain
from .request import Reading, Request, index_axis

_READERS = (fields, annotated, on_disk, distance_matrices, frames)


def read(x: Any, request: Request) -> Reading:
    """Read anything that is not an array already."""
    is_builtin = isinstance(x, (list, tuple, int, float))
    reader = plain if is_builtin else next((r for r in _READERS if r.reads(x)), plain)
    reading: Reading = reader.read(x, request)
    return reading


def row_labels(x: Any, sample_dim: Any = None) -> Labels:
    """Give the row labels of a frame, series, field or AnnData, whatever its values are."""
    if frames.is_pandas(x):
        return Labels(index_axis(x.index))
    if fields.reads(x) and x.ndim:
        return Labels(
            fields.axis_along(x, sample_dim if sample_dim in x.dims else x.dims[0]),
            library="xarray",
        )
    return Labels(index_axis(x.obs_names) if hasattr(x, "obs_names") else None)
