"""Principal components, canonical correlation and principal coordinates on any array library."""

import importlib as _importlib

from . import classic
from ._cca import cca, cca_from_covariance
from ._cca_result import CCAResult
from ._distances import distances
from ._errors import ConvergenceError, NumericalWarning
from ._moments import Moments
from ._pca import pca, pca_from_covariance
from ._pca_result import PCAResult
from ._pcoa import pcoa
from ._pcoa_result import PCoAResult
from ._rank_pca import rank_pca
from ._result import to_numpy
from ._rotation import RotationResult, promax, varimax
from ._storage import load, save

__version__ = "0.1.0"

__all__ = [
    "CCAResult",
    "ConvergenceError",
    "Moments",
    "NumericalWarning",
    "PCAResult",
    "PCoAResult",
    "RotationResult",
    "cca",
    "cca_from_covariance",
    "classic",
    "distances",
    "load",
    "pca",
    "pca_from_covariance",
    "pcoa",
    "promax",
    "rank_pca",
    "save",
    "to_numpy",
    "varimax",
]


def __getattr__(name: str) -> object:
    if name in ("plot", "sklearn"):  # they need extras, so they load on first use
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
