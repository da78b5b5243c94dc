"""Plots of results, with matplotlib. Each draws on `ax`, or on a new figure, and returns it.

Components are counted from 0, as they are in the arrays.
"""

from .._errors import import_optional as _import_optional

_import_optional("matplotlib", extra="plot", purpose="mvarray.plot")

from ._arrows import biplot, correlation_circle  # noqa: E402
from ._cross_validation import cross_validation  # noqa: E402
from ._dispersion import dispersion  # noqa: E402
from ._heat_map import similarity  # noqa: E402
from ._loadings import loadings  # noqa: E402
from ._scores import scores  # noqa: E402
from ._scree import scree  # noqa: E402
from ._shepard import shepard  # noqa: E402

__all__ = [
    "biplot",
    "correlation_circle",
    "cross_validation",
    "dispersion",
    "loadings",
    "scores",
    "scree",
    "shepard",
    "similarity",
]
