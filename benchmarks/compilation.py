"""What a tall PCA costs under `jit` before it runs: time to trace and compile, and temporaries."""

import statistics
import time

import jax
import numpy as np

import mvarray as mv

from .peers import by_hand

SHAPE = jax.ShapeDtypeStruct((200_000, 100), np.float32)
SIDES = {
    "by hand": lambda x: by_hand(jax.numpy, x, 10),
    "mvarray, the whole result": lambda x: mv.pca(x, 10),
    "mvarray, the scores alone": lambda x: mv.pca(x, 10).scores,
}


def compile_once(function) -> tuple[float, float, int]:
    jax.clear_caches()
    start = time.perf_counter()
    program = jax.jit(function).lower(SHAPE).compile()
    seconds = time.perf_counter() - start
    temporaries = program.memory_analysis().temp_size_in_bytes / (4 * SHAPE.size)
    return seconds, temporaries, program.as_text().count(" fusion(")


def main() -> None:
    rounds = [[compile_once(function) for function in SIDES.values()] for _ in range(5)]
    seconds = [statistics.median(r[i][0] for r in rounds) for i in range(len(SIDES))]
    print(f"{'':28}{'seconds':>9}{'over by hand':>14}{'temporaries':>13}{'kernels':>9}")
    for name, median, (_, temporaries, kernels) in zip(SIDES, seconds, rounds[0], strict=True):
        print(
            f"{name:<28}{median:>9.2f}{median / seconds[0]:>14.1f}{temporaries:>13.2f}{kernels:>9}"
        )


if __name__ == "__main__":
    main()
