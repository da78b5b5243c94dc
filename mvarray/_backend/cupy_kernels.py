"""CuPy's kernel, with the arguments of the one in `numba_kernels.py`. A thread makes one sum."""

import cupy

from .primitives import Array

_MINIMA = cupy.ElementwiseKernel(
    "raw T values, raw C columns, raw S starts, raw T panel, int64 first, int64 width",
    "U out",
    """
    long long row = i / (width - first), j = first + i % (width - first);
    U total = 0;
    for (long long entry = starts[row]; entry < starts[row + 1]; entry++) {
        T value = values[entry], other = panel[columns[entry] * width + j];
        total += value < other ? value : other;
    }
    out = total;
    """,
    "mvarray_minima",
)


def add_minima(
    values: Array, columns: Array, starts: Array, panel: Array, first: int, out: Array
) -> None:
    _MINIMA(values, columns, starts, panel, first, panel.shape[1], out)
