"""What a pass over the data finds along some vectors."""

from typing import NamedTuple

from .._backend import Array


class Measurement(NamedTuple):
    """For vectors V, and their scores T = ZV."""

    covariance: Array  # T'T
    variances: Array  # its diagonal, added up in shorter runs
    scores: Array  # as many columns of T as were asked for, not weighted; None for none
    image: Array = None  # Z'T, where that costs little beside the pass
