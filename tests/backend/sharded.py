"""Run by test_jax.py in a process that has four devices."""

import math
import re
import sys

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import mvarray as mv

from ..backends import close
from ..data import canonical_correlations, centred, decaying, normal, svd_of

COLLECTIVE = r"= (.*?) (?:all-gather|all-to-all|all-reduce|collective-permute)(?:-start)?\("


def assert_nothing_long_travels(function, *arrays):
    program = jax.jit(function).lower(*arrays).compile()
    shapes = re.findall(r"\[([\d,]+)\]", " ".join(re.findall(COLLECTIVE, program.as_text())))
    assert shapes
    assert max(math.prod(map(int, s.split(","))) for s in shapes) < len(arrays[0]) // 4, shapes
    return program(*arrays)


def assert_row_sharded(array):
    assert array.addressable_shards[0].data.shape == (len(array) // 4, *array.shape[1:])


def main(kind):
    jax.config.update("jax_enable_x64", True)
    mesh = Mesh(jax.devices(), ("rows",)) if kind == "Mesh" else jax.make_mesh((4,), ("rows",))

    def shard(x):
        return jax.device_put(x, NamedSharding(mesh, PartitionSpec("rows")))

    x, weights = decaying(8004, 6), np.arange(8004) % 3
    values, axes = svd_of(np.repeat(x, weights, axis=0))
    for solver in ("eigh", "svd", "krylov"):

        def fit_pca(x, weights, solver=solver):
            return mv.pca(x, 2, weights=weights, solver=solver)

        fits = [assert_nothing_long_travels(fit_pca, shard(x), shard(weights))]
        if solver == "eigh":
            fits.append(fit_pca(shard(x), shard(weights)))
            assert_row_sharded(fits[1].transform(shard(x)))
            assert_row_sharded(fits[1].hotelling_t2(shard(x)))
        for fit in fits:
            close(fit.singular_values, values[:2])
            close(fit.scores, (x - np.average(x, 0, weights)) @ axes[:, :2])
            assert_row_sharded(fit.scores)
        print(solver)

    long = decaying(1_200_004, 3)
    close(assert_nothing_long_travels(mv.pca, shard(long)).singular_values, svd_of(long)[0])
    print("long")

    y = normal(8004, 2, seed=3) + x[:, :2]
    for fit in (
        assert_nothing_long_travels(mv.cca, shard(x), shard(y)),
        mv.cca(shard(x), shard(y)),
    ):
        close(fit.correlations, canonical_correlations(x, y))
        assert_row_sharded(fit.x_scores)
        assert_row_sharded(fit.y_scores)
    print("cca")

    with jax.set_mesh(mesh):
        slope = jax.grad(lambda x: mv.pca(x, 1).eigenvalues.sum())
        first = svd_of(x)[1][:, :1]
        close(assert_nothing_long_travels(slope, shard(x)), 2 * centred(x) @ first @ first.T / 8003)
    print("gradient")


if __name__ == "__main__":
    main(sys.argv[1])
