"""Principal components, canonical correlation and principal coordinates on any array library."""

import importlib as _importlib
import typing as _typing

from . import classic
from ._backend import keep_on_device
from ._cca.interface import cca, cca_from_covariance
from ._cca.permutation.result import CCAPermutationResult
from ._cca.permutation.test import cca_permutation_test
from ._cca.result import CCAResult
from ._comparing.compare import compare_backends
from ._comparing.result import BackendComparison
from ._distances.matrix import distances
from ._errors import ConvergenceError, NumericalWarning
from ._moments.state import Moments
from ._pca.interface import pca, pca_from_covariance
from ._pca.result import PCAResult
from ._pca.result.arrows import ArrowsResult
from ._pca.result.monitoring import Contributions, ControlLimits
from ._pca.result.quality import Quality
from ._pca.variants.adequacy import AdequacyResult, adequacy
from ._pca.variants.of_ranks import rank_pca
from ._pca.variants.parallel import ParallelAnalysisResult, parallel_analysis
from ._pca.variants.randomized import randomized_pca
from ._pcoa.fit import pcoa
from ._pcoa.result import PCoAResult
from ._permanova.dispersions import permdisp
from ._permanova.locations import permanova
from ._permanova.pairwise import pairwise
from ._permanova.result import PairwiseResult, PermanovaResult, PermdispResult
from ._rda.interface import dbrda, rda
from ._rda.result import RDAResult
from ._resampling.bootstrap import bootstrap
from ._resampling.bootstrap_result import BootstrapResult
from ._resampling.cross_validation import CrossValidationResult, cca_cross_validate
from ._results.report import Summary
from ._results.result import to_numpy
from ._results.tests import ChiSquareTest, FTest, MultivariateTests
from ._rotation.fit import oblimin, promax, varimax
from ._rotation.result import RotationResult
from ._similarity.grid import similarity
from ._similarity.procrustes import ProcrustesResult, procrustes
from ._storage.files import load, save
from ._storage.moved import keep_old_names as _keep_old_names
from ._training.loss import cca_loss
from ._training.zca import whiten

__version__ = "0.5.0"

_keep_old_names()

__all__ = [
    "AdequacyResult",
    "ArrowsResult",
    "BackendComparison",
    "BootstrapResult",
    "CCAPermutationResult",
    "CCAResult",
    "ChiSquareTest",
    "Contributions",
    "ControlLimits",
    "ConvergenceError",
    "CrossValidationResult",
    "FTest",
    "Moments",
    "MultivariateTests",
    "NumericalWarning",
    "PCAResult",
    "PCoAResult",
    "PairwiseResult",
    "ParallelAnalysisResult",
    "PermanovaResult",
    "PermdispResult",
    "ProcrustesResult",
    "Quality",
    "RDAResult",
    "RotationResult",
    "Summary",
    "adequacy",
    "bootstrap",
    "cca",
    "cca_cross_validate",
    "cca_from_covariance",
    "cca_loss",
    "cca_permutation_test",
    "classic",
    "compare_backends",
    "dbrda",
    "distances",
    "keep_on_device",
    "load",
    "oblimin",
    "pairwise",
    "parallel_analysis",
    "pca",
    "pca_from_covariance",
    "pcoa",
    "permanova",
    "permdisp",
    "procrustes",
    "promax",
    "randomized_pca",
    "rank_pca",
    "rda",
    "save",
    "similarity",
    "to_numpy",
    "varimax",
    "whiten",
]


if _typing.TYPE_CHECKING:  # A type checker would accept any name if it saw `__getattr__`.
    from . import plot as plot
    from . import sklearn as sklearn
    from . import torch as torch
else:

    def __getattr__(name):
        if name in ("plot", "sklearn", "torch"):  # They need extras, so they load on first use.
            return _importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
