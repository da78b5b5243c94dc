"""How time and peak memory grow with the size of the input."""

import functools
import pathlib
import tempfile
import tracemalloc
from collections.abc import Callable
from typing import Any

import dask.array as da
import numpy as np

import mvarray as mv
from mvarray._comparing.timing import median_seconds

from .support import data
from .support.contests import streamed


def row(title: str, run: Callable[[], Any], input_bytes: float) -> None:
    tracemalloc.start()  # resident memory would count the pages of a mapped file
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    (seconds,) = median_seconds([run], 3)
    print(f"{title:<34}{seconds:>9.2f}{peak / 1e6:>10.1f}{peak / input_bytes:>13.3f}", flush=True)


def main() -> None:
    print(f"{'':34}{'seconds':>9}{'peak MB':>10}{'of the input':>13}")
    x = data.decaying(200_000, 100)
    row("In memory, 200,000 x 100", lambda: mv.pca(x, 10, scores=False), x.nbytes)
    fit = functools.partial(mv.pca, n_components=10, scores=False)
    for copies in (2, 20):
        n, size = copies * len(x), copies * x.nbytes
        chunks = np.split(x, 10) * copies
        row(f"Stream, {n:,} x 100", functools.partial(streamed, chunks), size)
        block = da.from_array(x, chunks=(100_000, 100), name=False).persist()
        lazy = da.concatenate([block + i for i in range(copies)])
        row(f"Dask, {n:,} x 100", functools.partial(fit, lazy), size)
        with tempfile.TemporaryDirectory() as folder:
            path = pathlib.Path(folder, "rows")
            with path.open("wb") as file:
                for _ in range(copies):
                    x.tofile(file)
            mapped = np.memmap(path, x.dtype, "r", shape=(n, 100))
            row(f"Memory map, {n:,} x 100", functools.partial(fit, mapped), size)
    for n in (5_000, 50_000):
        x, _ = data.with_gaps(n, 200)
        row(f"Imputation, {n:,} x 200", functools.partial(mv.pca, x, 5, missing="impute"), x.nbytes)
    for n in (5_000, 10_000, 20_000):
        d = mv.distances(data.abundances(n), metric="braycurtis")
        row(f"PCoA, 10 axes of {n:,} points", functools.partial(mv.pcoa, d, 10), d.nbytes)
        del d


if __name__ == "__main__":
    main()
