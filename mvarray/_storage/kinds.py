"""The saved format: each kind that a file may hold, and the names of its fields there.

These names never change. If the code renames a field, the new name goes into `held_as`.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

from .._backend import ArrayT
from .._cca.partial import Covariates
from .._cca.permutation.result import CCAPermutationResult
from .._cca.result import CCAResult
from .._distances.entries import Entries
from .._distances.matrix import Metric
from .._input.labels import Axis, Coordinate, Dimensions, Labels, Levels, Product
from .._moments.state import Moments, completed
from .._pca.result import PCAResult
from .._pca.result.arrows import ArrowsResult
from .._pca.result.gaps import Gaps
from .._pca.result.monitoring import Contributions, ControlLimits
from .._pca.result.quality import Quality
from .._pca.variants.adequacy import AdequacyResult
from .._pca.variants.parallel import ParallelAnalysisResult
from .._pcoa.double_centred import Squares
from .._pcoa.result import PCoAResult, Space
from .._permanova.result import PairwiseResult, PermanovaResult, PermdispResult
from .._rda.result import RDAResult
from .._resampling.bootstrap_result import BootstrapResult
from .._resampling.cross_validation import CrossValidationResult
from .._results.tests import ChiSquareTest, FTest, MultivariateTests
from .._rotation.result import RotationResult
from .._similarity.procrustes import ProcrustesResult
from .._tables.column_stats import ColumnStats
from . import upgrades

FORMAT_VERSION = 5

Saved: TypeAlias = (
    PCAResult[ArrayT]
    | CCAResult[ArrayT]
    | CCAPermutationResult[ArrayT]
    | ParallelAnalysisResult[ArrayT]
    | ArrowsResult[ArrayT]
    | PCoAResult[ArrayT]
    | PermanovaResult[ArrayT]
    | PermdispResult[ArrayT]
    | PairwiseResult[ArrayT]
    | CrossValidationResult[ArrayT]
    | BootstrapResult[ArrayT]
    | ControlLimits[ArrayT]
    | Contributions[ArrayT]
    | RotationResult[ArrayT]
    | ChiSquareTest[ArrayT]
    | FTest[ArrayT]
    | MultivariateTests[ArrayT]
    | ProcrustesResult[ArrayT]
    | RDAResult[ArrayT]
    | AdequacyResult[ArrayT]
    | Quality[ArrayT]
    | Moments[ArrayT]
)
"""What a file may hold. `isinstance` tells a type checker which."""


class Kind(NamedTuple):
    name: str
    cls: type
    fields: str
    held_as: Mapping[str, str] = {}
    upgraded: Callable[[Any], Any] | None = None  # adds what earlier versions did not save

    def attributes(self) -> dict[str, str]:
        """Name the attribute that holds each saved field."""
        return {name: self.held_as.get(name, name) for name in self.fields.split()}

    def taken_apart(self, value: Any) -> dict[str, Any]:
        return {name: getattr(value, held) for name, held in self.attributes().items()}

    def built(self, fields: Mapping[str, Any]) -> Any:
        attributes = self.attributes()
        value = self.cls(**{attributes[name]: value for name, value in fields.items()})
        return self.upgraded(value) if self.upgraded else value


_ALL = (
    Kind(
        "PCAResult",
        PCAResult,
        """eigenvalues singular_values eigenvectors loadings correlations scores proportion
        cumulative_proportion total_variance mean scale n_observations rank ok solver _deviations
        _mean_error _correlation _matrix _complete _live _ranked _stats _labels
        _centred _rest _gaps _column_weights _weights _dropped""",
    ),
    Kind(
        "CCAResult",
        CCAResult,
        """correlations eigenvalues proportion x_coefficients y_coefficients x_scores y_scores
        x_loadings y_loadings x_redundancy y_redundancy x_rank y_rank x_mean y_mean n_observations
        ok _mean_error _slopes _all_eigenvalues _ridge _x_labels _y_labels _deviation
        _covariates _filled criterion _ridges x_std_coefficients y_std_coefficients
        x_cross_loadings y_cross_loadings x_proportion y_proportion _dropped""",
        held_as={"_ridge": "_has_ridge"},
        upgraded=upgrades.cca_of_version_4,
    ),
    Kind(
        "PCoAResult",
        PCoAResult,
        """coordinates eigenvalues proportion cumulative_proportion additive_constant spectrum
        goodness_of_fit ok solver _squares _row_means _placement _labels _space""",
    ),
    Kind(
        "RotationResult",
        RotationResult,
        """loadings rotation ok _labels scores component_correlations _weights _pca proportion
        communalities structure _method""",
        upgraded=upgrades.whole_rotation,
    ),
    Kind(
        "ParallelAnalysisResult",
        ParallelAnalysisResult,
        "eigenvalues thresholds n_components ok _alpha _permutations _labels _dropped",
    ),
    Kind(
        "PermanovaResult",
        PermanovaResult,
        """df sum_of_squares r2 statistic pvalue residual_df residual_sum_of_squares
        total_sum_of_squares permuted_statistics ok _by _labels unit_residual_df
        unit_residual_sum_of_squares _points _between _dropped""",
    ),
    Kind(
        "PermdispResult",
        PermdispResult,
        """distances group_means statistic pvalue df residual_df permuted_statistics ok _center
        _groups _labels _dropped _codes _has_order""",
    ),
    Kind(
        "CCAPermutationResult",
        CCAPermutationResult,
        "statistic pvalue permuted_statistics ok _ridge _labels _dropped _grid",
    ),
    Kind(
        "ArrowsResult",
        ArrowsResult,
        """coefficients r2 ok _explained _labels pvalue _prefix _dropped correlations centroids
        _levels""",
    ),
    Kind(
        "PairwiseResult",
        PairwiseResult,
        """statistic pvalue adjusted_pvalue ok pairs _test _adjust _permutations _dropped
        _labels""",
    ),
    Kind("CrossValidationResult", CrossValidationResult, "correlations best fit ridges folds ok"),
    Kind(
        "BootstrapResult",
        BootstrapResult,
        "fit stability n_failed n_perfect ok _values _fields _units",
    ),
    Kind(
        "ProcrustesResult",
        ProcrustesResult,
        """rotation scale translation residuals sum_of_squares correlation pvalue
        permuted_statistics ok _x_mean _y_mean _y_mean_error _labels _y_labels""",
    ),
    Kind(
        "RDAResult",
        RDAResult,
        """eigenvalues proportion fitted_scores scores eigenvectors correlations centroids
        total_inertia conditioned_inertia constrained_inertia residual_inertia r2 adjusted_r2
        residual_eigenvalues residual_scores statistic axis_statistics pvalue axis_pvalues
        permuted_statistics ok _residual_axes _df _labels _columns _levels _is_numeric _dropped""",
    ),
    Kind(
        "AdequacyResult",
        AdequacyResult,
        "kmo item_kmo statistic df pvalue n_observations ok _dropped _labels",
    ),
    Kind(
        "Quality",
        Quality,
        "row_cos2 row_contributions column_cos2 column_contributions ok _labels _rows",
    ),
    Kind("ControlLimits", ControlLimits, "t2 squared_residuals ok _alpha _labels"),
    Kind("Contributions", Contributions, "t2 squared_residuals ok _labels _variables"),
    Kind("Moments", Moments, "_stats _labels _epsilons _forgotten", upgraded=completed),
    Kind("ChiSquareTest", ChiSquareTest, "statistic df pvalue ok"),
    Kind("FTest", FTest, "statistic f df1 df2 pvalue ok"),
    Kind("MultivariateTests", MultivariateTests, "wilks pillai hotelling roy ok"),
    Kind(
        "ColumnStats", ColumnStats, "total total_error mean mean_error unit scatter scatter_error"
    ),
    Kind("Covariates", Covariates, "mean mean_error slopes rank labels"),
    Kind("Gaps", Gaps, "rule share means"),
    Kind("Space", Space, "metric rows mean mean_error"),
    Kind("Entries", Entries, "values columns starts width"),
    Kind("Metric", Metric, "name nominal ranges"),
    Kind("Squares", Squares, "unit shift lift"),
    Kind("Labels", Labels, "rows columns library dimensions levels"),
    Kind("Dimensions", Dimensions, "sample variables axes coordinates chosen"),
    Kind("Coordinate", Coordinate, "name dims dtype values attributes"),
    Kind("Product", Product, "factors"),
    Kind("Levels", Levels, "values ordered"),
    Kind("Axis", Axis, "values names"),
)
KINDS = {kind.name: kind for kind in _ALL}
KIND_OF = {kind.cls: kind for kind in _ALL}
