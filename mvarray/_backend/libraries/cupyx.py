"""CuPy's sparse matrices."""

from typing import Any

import cupy
import cupyx.scipy.sparse

from ..sparse import Sparse
from ..types import Array

_SIGN = cupy.uint64(1 << 63)


class CuPySparse(Sparse):
    classes = tuple(
        getattr(cupyx.scipy.sparse, name)
        for name in ("spmatrix", "sparray")
        if hasattr(cupyx.scipy.sparse, name)
    )

    def moved(self, x: Any, like: Array) -> Any:
        with like.device:
            return x if x.data.device == like.device else x.copy()

    def extremes_by_column(self, columns: Array, values: Array, width: int) -> tuple[Array, Array]:
        # CuPy's atomic maximum of float64 rounds to float32. That of ordered integers is exact.
        def key(x: Array) -> Array:
            bits = x.astype(cupy.float64).view(cupy.uint64)
            return cupy.where(bits >= _SIGN, ~bits, bits | _SIGN)

        def value(key: Array) -> Array:
            bits = cupy.where(key >= _SIGN, key ^ _SIGN, ~key)
            return bits.view(cupy.float64).astype(values.dtype)

        keys = key(values)
        low, high = (key(cupy.full(width, s)) for s in (cupy.inf, -cupy.inf))
        cupy.minimum.at(low, columns, keys)
        cupy.maximum.at(high, columns, keys)
        return value(low), value(high)


LIBRARY = CuPySparse("cupyx.scipy.sparse")
