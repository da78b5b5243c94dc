"""Launches, reads and bytes on CuPy, counted by the CUDA emulator.

The only times are those of the real NVRTC, compiling the kernels of a first call.
"""

import multiprocessing
import time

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


def first_call(title: str, method: str, shape: tuple[int, int], is_kept: bool = False) -> None:
    """This needs a process of its own, in which no kernel has been compiled yet."""
    emulated_cuda.install()
    import cupy

    from tests.emulated_cuda import nvrtc

    x = cupy.asarray(data.decaying(*shape, dtype="float32"))
    calls = {
        "pca": lambda: mv.pca(x, 10),
        "cca": lambda: mv.cca(x[:, :20], x[:, 20:], 10),
        "by hand": lambda: by_hand.pca(cupy, x, 10),
    }
    with emulated_cuda.recording() as record:
        (mv.keep_on_device()(calls[method]) if is_kept else calls[method])()
    sources = {own["source"] for own in record.of_kind("compilation")}
    compiler, start = nvrtc.load(), time.perf_counter()
    assert not any(nvrtc.errors_in(compiler, source) for source in sources)
    seconds = time.perf_counter() - start
    print(f"{title:<44}{len(sources):>13}{seconds:>14.1f}{record.launches:>9}", flush=True)


def first_calls() -> None:
    print(f"{'A first call':44}{'compilations':>13}{'NVRTC seconds':>14}{'kernels':>9}", flush=True)
    for arguments in (
        ("PCA, 10 of 3,000 x 40", "pca", (3_000, 40)),
        ("  inside keep_on_device()", "pca", (3_000, 40), True),
        ("  by hand", "by hand", (3_000, 40)),
        ("PCA, 10 of 20,000 x 256", "pca", (20_000, 256)),
        ("CCA, 10 of 3,000 x (20 + 20)", "cca", (3_000, 40)),
    ):
        process = multiprocessing.get_context("spawn").Process(target=first_call, args=arguments)
        process.start()
        process.join()
    print()


def main() -> None:
    first_calls()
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
