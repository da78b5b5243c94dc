"""The modules that a released pickle names, and whose classes now lie elsewhere."""

import importlib
import sys

_NOW_IN = {
    "_backend.entries": "_distances.entries",
    "_cca.permutation_test": "_cca.permutation.result",
    "_pca.arrows": "_pca.result.arrows",
    "_pca.components": "_pca.result.components",
    "_pca.gaps": "_pca.result.gaps",
    "_pca.monitoring": "_pca.result.monitoring",
    "_pca.parallel": "_pca.variants.parallel",
    "_pca.projections": "_pca.result.projections",
    "_pcoa.arrows": "_pca.result.arrows",
}


def keep_old_names() -> None:
    """Let `pickle` import each of those modules by its old name."""
    for old, new in _NOW_IN.items():
        sys.modules[f"mvarray.{old}"] = importlib.import_module(f"mvarray.{new}")
