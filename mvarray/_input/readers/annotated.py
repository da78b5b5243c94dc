"""AnnData: its X, with the names of its observations and variables."""

import sys
from typing import Any

from ..._backend import Stored, is_array, library
from ..._backend.calls import entered
from ..._errors import WrongKindError
from ..labels import Labels
from . import on_disk
from .request import Reading, Request, index_axis, wanted_columns


def _is_backed_sparse(x: object) -> bool:
    return type(x).__module__.startswith("anndata.") and hasattr(x, "format") and not is_array(x)


def reads(x: object) -> bool:
    anndata = sys.modules.get("anndata")
    return anndata is not None and (
        isinstance(x, anndata.AnnData) or type(x).__name__ == "Raw" or _is_backed_sparse(x)
    )


def _matrix(x: Any, request: Request) -> Any:
    if on_disk.reads(x):
        return on_disk.read(x, request).values
    if _is_backed_sparse(x):
        if x.format != "csr":  # Any block of rows would read the whole file.
            return x.to_memory()
        return Stored(x.__getitem__, tuple(x.shape), x.dtype, chunk_bytes=2**26)
    if type(x).__module__.startswith("anndata.") and library(x).is_sparse:
        return x.copy()  # A view's own class cannot be built from arrays.
    return x


def read(x: Any, request: Request) -> Reading:
    if _is_backed_sparse(x):
        return Reading(_matrix(x, request))
    if x.X is None:
        raise WrongKindError(
            f"{request.name} is an AnnData without X. Pass a layer, as "
            f'{request.name}.to_df("name").'
        )
    values, columns = wanted_columns(
        _matrix(entered(x.X), request), index_axis(x.var_names), request
    )
    return Reading(values, Labels(index_axis(x.obs_names), columns, "anndata"))
