"""The NAG, IMSL and S routines that users port from, as adapters over mvarray's own methods.

Each returns a named tuple of the original's outputs. A documented failure raises `ValueError`;
under a trace, where values cannot be read, it gives NaN. See docs/classic.md.
"""

from ._imsl import imsl_principal_components
from ._nag import g03aa, g03ad, g03fa
from ._splus import splus_pca

__all__ = ["g03aa", "g03ad", "g03fa", "imsl_principal_components", "splus_pca"]
