"""Each public method on small data. It takes two tables, and gives the figures to compare."""

from collections.abc import Callable
from typing import Any

import numpy as np

import mvarray as mv

_GROUPS = np.arange(60) % 3


def tables() -> tuple[Any, Any, Any]:
    """Make two related tables of positive numbers, and the first again with gaps."""
    draws = np.random.default_rng(0)
    x = draws.normal(size=(60, 2)) * [3, 1.5] @ draws.normal(size=(2, 6)) + draws.normal(
        size=(60, 6)
    )
    y = x[:, :3] + draws.normal(size=(60, 3)) * [1, 3, 9]
    return x + 30, y, np.where(draws.random(x.shape) < 0.05, np.nan, x)


def _streamed(x: Any) -> mv.Moments[Any]:
    return mv.Moments.of(x).update(x[:4], decay=0.9)


METHODS: dict[str, Callable[[Any, Any, Any], Any]] = {
    "pca": lambda x, y, gappy: mv.pca(x, 2, scale=True).transform(x, whiten=True),
    "pca's tests": lambda x, y, gappy: mv.pca(x).test().statistic,
    "imputation": lambda x, y, gappy: mv.pca(gappy, 2, missing="impute").eigenvalues,
    "rank_pca": lambda x, y, gappy: mv.rank_pca(y, method="kendall").eigenvalues,
    "parallel_analysis": lambda x, y, gappy: mv.parallel_analysis(x, permutations=19).thresholds,
    "varimax": lambda x, y, gappy: mv.varimax(mv.pca(x, 2)).loadings,
    "promax": lambda x, y, gappy: mv.promax(mv.pca(x, 2)).loadings,
    "pca_from_covariance": lambda x, y, gappy: mv.pca_from_covariance(_streamed(x)).eigenvalues,
    "cca": lambda x, y, gappy: mv.cca(x, y).wilks_tests().f,
    "cca_from_covariance": lambda x, y, gappy: mv.cca_from_covariance(_streamed(x), 3).correlations,
    "cca_permutation_test": lambda x, y, gappy: (
        mv.cca_permutation_test(x, y, permutations=19).permuted_statistics
    ),
    "cca_cross_validate": lambda x, y, gappy: (
        mv.cca_cross_validate(x, y, ridges=[0.1]).correlations
    ),
    "bootstrap": lambda x, y, gappy: mv.bootstrap(mv.pca, x, 1, resamples=19).resampled("loadings"),
    "cca_loss": lambda x, y, gappy: mv.cca_loss(x, y),
    "randomized_pca": lambda x, y, gappy: mv.randomized_pca(x, 2, oversample=1).eigenvalues,
    "similarity": lambda x, y, gappy: mv.similarity([x], [y], method="svcca"),
    "procrustes": lambda x, y, gappy: mv.procrustes(x, y).residuals,
    "oblimin": lambda x, y, gappy: mv.oblimin(mv.pca(x, 2)).loadings,
    "adequacy": lambda x, y, gappy: mv.adequacy(x).item_kmo,
    "rda": lambda x, y, gappy: mv.rda(x, _GROUPS).scores,
    "dbrda": lambda x, y, gappy: (
        mv.dbrda(x, _GROUPS, metric="euclidean", permutations=9).permuted_statistics
    ),
    "whiten": lambda x, y, gappy: mv.whiten(x),
    "distances": lambda x, y, gappy: mv.distances(x, metric="braycurtis"),
    "pcoa": lambda x, y, gappy: mv.pcoa(x, metric="cityblock").coordinates,
    "permanova": lambda x, y, gappy: (
        mv.permanova(x, _GROUPS, metric="euclidean").permuted_statistics
    ),
    "permdisp": lambda x, y, gappy: mv.permdisp(x, _GROUPS, metric="euclidean").distances,
    "pairwise": lambda x, y, gappy: (
        mv.pairwise(mv.permanova, x, _GROUPS, metric="euclidean").statistic
    ),
}
