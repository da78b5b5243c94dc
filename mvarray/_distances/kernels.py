"""The compiled form of the sums of minima. `entries.sums_over_entries` is their definition."""

from .._backend import Array
from .._backend.kernels import Cuda, Kernel


def _add_minima(
    values: Array, columns: Array, starts: Array, panel: Array, first: int, width: int, out: Array
) -> None:
    """Add to out[i, j] the sum of min(x[i, c], panel[c, first + j]) over row i's entries c."""
    for i in range(out.shape[0]):
        sums = out[i]
        for entry in range(starts[i], starts[i + 1]):
            value = values[entry]
            others = panel[columns[entry], first:width]
            for j in range(sums.shape[0]):
                sums[j] += min(value, others[j])


MINIMA = Kernel(
    _add_minima,
    Cuda(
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
    ),
)
