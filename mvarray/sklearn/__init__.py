"""scikit-learn estimators over `mv.pca`, `mv.cca` and `mv.pcoa`.

Each keeps its whole result in `result_`. CuPy, JAX and PyTorch arrays stay on their device.
"""

from .._errors import import_optional

import_optional("sklearn", extra="sklearn", purpose="mvarray.sklearn")

from ._cca import CCA  # noqa: E402
from ._pca import PCA  # noqa: E402
from ._pcoa import PCoA  # noqa: E402

__all__ = ["CCA", "PCA", "PCoA"]
