"""What a PCA costs on JAX before it runs: time to trace and compile, and temporaries."""

import statistics
import time

import jax
import numpy as np

import mvarray as mv

from . import data
from .peers import by_hand

SIDES = {
    "by hand": lambda x: by_hand(jax.numpy, x, 10),
    "jit, fallback=False": lambda x: mv.pca(x, 10, fallback=False),
    "jit": lambda x: mv.pca(x, 10),
}


def compile_once(function, x) -> tuple[float, float, int]:
    jax.clear_caches()
    start = time.perf_counter()
    program = jax.jit(function).lower(x).compile()
    jax.block_until_ready(program(x))
    seconds = time.perf_counter() - start
    temporaries = program.memory_analysis().temp_size_in_bytes / x.nbytes
    return seconds, temporaries, program.as_text().count(" fusion(")


def first_eager_call(x) -> tuple[float, float, float]:
    jax.clear_caches()
    start = time.perf_counter()
    jax.block_until_ready(mv.pca(x, 10))
    return time.perf_counter() - start, np.nan, np.nan


def main() -> None:
    for shape in ((3_000, 40), (200_000, 100)):
        x = jax.numpy.asarray(data.decaying(*shape, dtype="float32"))
        rounds = [
            [*(compile_once(function, x) for function in SIDES.values()), first_eager_call(x)]
            for _ in range(3)
        ]
        seconds = [statistics.median(r[i][0] for r in rounds) for i in range(len(SIDES) + 1)]
        print(f"{shape!s:22}{'seconds':>9}{'over by hand':>14}{'temporaries':>13}{'kernels':>9}")
        for name, median, (_, held, kernels) in zip(
            [*SIDES, "eager"], seconds, rounds[0], strict=True
        ):
            print(f"{name:<22}{median:>9.2f}{median / seconds[0]:>14.1f}{held:>13.2f}{kernels:>9}")


if __name__ == "__main__":
    main()
