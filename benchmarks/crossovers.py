"""The dense and Krylov solvers side by side, and what `solver="auto"` makes of each shape."""

import functools

import numpy as np

import mvarray as mv
from mvarray._comparing.timing import median_seconds

from .support import data

PCA_SHAPES = [
    (50_000, 500, 2),
    (20_000, 1_000, 2),
    (20_000, 2_000, 10),
    (20_000, 2_000, 50),
    (5_000, 1_000, 10),
    (2_000, 2_000, 10),
    (2_000, 2_000, 50),
    (1_000, 20_000, 10),
    (2_000, 10_000, 10),
]
PCOA_SHAPES = [(500, 2), (1_000, 10), (1_500, 2), (2_000, 10), (2_000, 50)]


def row(title: str, method, structured: np.ndarray, noise: np.ndarray, k: int) -> None:
    def timed(x: np.ndarray, *solvers: str) -> list[float]:
        return median_seconds([functools.partial(method, x, k, solver=s) for s in solvers], 3)

    times = "".join(f"{t:>9.2f}" for t in timed(structured, "eigh", "krylov", "auto"))
    chosen = method(structured, k).solver
    noisy_dense, noisy_auto = timed(noise, "eigh", "auto")
    print(
        f"{title:<24}{k:>4}{times}{chosen:>9}{noisy_auto / noisy_dense:>18.2f}",
        flush=True,
    )


def main() -> None:
    heads = "".join(f"{head:>9}" for head in ("eigh s", "krylov s", "auto s", "auto"))
    print(f"{'':24}{'k':>4}{heads}{'noise: auto/eigh':>18}")
    rng = np.random.default_rng(0)
    for n, p, k in PCA_SHAPES:
        row(f"PCA {n:,} x {p:,}", mv.pca, data.decaying(n, p), rng.standard_normal((n, p)), k)
    for n, k in PCOA_SHAPES:
        noise = mv.distances(rng.standard_normal((n, n)))
        row(f"PCoA {n:,}", mv.pcoa, data.bray_curtis(n), noise, k)


if __name__ == "__main__":
    main()
