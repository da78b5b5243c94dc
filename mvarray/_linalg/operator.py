"""What a solver may ask of its matrix. It never sees a row, nor which library holds them."""

import functools
from typing import NamedTuple

from .._backend import Array, beside, column_products, library, transpose


class Measurement(NamedTuple):
    """What one pass finds along vectors V (..., side, m), whose scores are T = ZV."""

    covariance: Array  # (..., m, m): T'T, which is V'AV
    variances: Array  # (..., m): its diagonal, added up in shorter runs
    image: Array | None  # (..., side, imaged): the first columns of AV
    scores: Array | None  # (..., rows, scored): the first columns of T, left beside the rows


class Operator:
    """A symmetric matrix A that is known by passes over data. Usually A = Z'Z for a table Z.

    Its small results come back in the library of `like`, and the small algebra follows them.
    """

    is_cross_product = True  # Such an A has no negative eigenvalue.
    has_cheap_images = False  # This says whether AV adds little to the time of a measurement.

    def __init__(self, like: Array, side: int, usable: Array) -> None:
        self.like = like
        self.side = side
        self.usable = usable  # A batch member that has bad values counts as zero.

    @functools.cached_property
    def gram(self) -> Array:
        """A itself, (..., side, side), formed once. An accelerator keeps a large one."""
        return self._formed()

    def _formed(self) -> Array:
        raise NotImplementedError

    @property
    def has_gram(self) -> bool:
        """Whether `gram` is to be had without a pass."""
        return "gram" in vars(self)

    def gram_times(self, vectors: Array) -> Array:
        """Multiply the matrix by vectors (..., side, m), in a pass."""
        raise NotImplementedError

    def measure(self, vectors: Array, imaged: int, scored: int, size: Array = None) -> Measurement:
        """Measure the vectors in one pass.

        Any scores that are kept are multiplied by `size` (..., 1).
        """
        image = self.gram_times(vectors)
        variances = column_products(vectors, image)
        return Measurement(transpose(vectors) @ image, variances, image[..., :imaged], None)

    def narrow_width(self, k: int) -> int:
        """Give the width of the blocks that Lanczos tries first for k pairs, or 0 for no try."""
        return 0

    @property
    def most_roundings(self) -> int | None:
        """How many roundings a term of `gram` may have passed through, if that is known."""
        return None


@beside
def symmetric_times(matrix: Array, vectors: Array) -> Array:
    """Multiply a stored symmetric matrix by a few vectors, on the matrix's device."""
    return library(matrix).products.symmetric_product(matrix, vectors)
