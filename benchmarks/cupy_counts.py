"""Launches, reads and bytes on CuPy, counted by the CUDA emulator. These are not times."""

import numpy as np

import mvarray as mv
from mvarray._comparing import by_hand
from tests import emulated_cuda

from .support import data


def row(title: str, function, *inputs: np.ndarray, size: int = 0) -> None:
    import cupy

    arrays = [cupy.asarray(x, np.float32) for x in inputs]
    size = size or sum(array.nbytes for array in arrays)
    with emulated_cuda.recording() as record:
        result = function(*arrays)
    del result
    counts = record.launches, len(record.of_kind("gemm")), record.reads
    print(
        f"{title:<44}{counts[0]:>9}{counts[1]:>9}{counts[2]:>7}{record.unbatched_solver_calls:>9}"
        f"{record.allocated / size:>11.2f}{(record.peak - record.held) / 2**20:>10.0f}",
        flush=True,
    )


def main() -> None:
    emulated_cuda.install()
    import cupy

    print(
        "Allocated: in all, over the size of the input, or of the distances if they are the output."
    )
    print("Solvers: unbatched cuSOLVER calls. Peak: MiB beyond the results.\n")
    print(
        f"{'':44}{'kernels':>9}{'products':>9}{'reads':>7}{'solvers':>9}{'allocated':>11}{'peak':>10}"
    )
    x = data.decaying(400_000, 100, dtype="float32")
    row("PCA, 10 of 400,000 x 100", lambda a: mv.pca(a, 10), x)
    row("  by hand", lambda a: by_hand.pca(cupy, a, 10), x)
    row("PCA, 10 of 100,000 x 100", lambda a: mv.pca(a, 10), x[:100_000])
    dominated = x[:100_000] * np.r_[30, np.ones(99)]
    row("  with one dominant component", lambda a: mv.pca(a, 10), dominated)
    row("Moments, 400,000 x 100", mv.Moments.of, x)
    row("CCA, 400,000 x (60 + 40)", lambda a, b: mv.cca(a, b, 10), x[:, :60], x[:, 60:])
    row(
        "Krylov PCoA, 10 axes of 2,900",
        lambda d: mv.pcoa(d, 10, solver="krylov"),
        data.bray_curtis(2_900),
    )
    x = data.decaying(300, 60, 9)
    row("300 CCAs of 60 x (5 + 4)", mv.cca, x[..., :5], x[..., 5:])
    x = data.decaying(4_000, 50)
    row("Euclidean distances, 4,000 x 50", mv.distances, x, size=4 * 4_000**2)
    x[1] = x[0]
    row("  with one duplicate row", mv.distances, x, size=4 * 4_000**2)


if __name__ == "__main__":
    main()
