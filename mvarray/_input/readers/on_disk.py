"""HDF5, Zarr and netCDF arrays, which are read in blocks that follow their chunks."""

from typing import Any

from ..._backend import Stored
from .request import Reading, Request, unmasked

_PACKAGES = ("h5py", "h5netcdf", "netCDF4", "zarr")


def reads(x: object) -> bool:
    is_array = all(hasattr(type(x), name) for name in ("shape", "dtype", "__getitem__"))
    return is_array and any(c.__module__.partition(".")[0] in _PACKAGES for c in type(x).__mro__)


def read(x: Any, request: Request) -> Reading:
    if len(x.shape) != 2 or 0 in x.shape:
        return Reading(x[...])
    chunks = x.chunking() if hasattr(type(x), "chunking") else getattr(x, "chunks", None)
    return Reading(
        Stored(
            lambda rows: unmasked(x[rows], request, rows.start),
            tuple(x.shape),
            x[:1].dtype,  # netCDF unpacks integers into floats.
            chunk_rows=chunks[0] if isinstance(chunks, (tuple, list)) else 1,
        )
    )
