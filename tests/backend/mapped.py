"""Run by test_programs.py in a process that has four devices."""

import functools

import jax
import numpy as np
from jax.sharding import PartitionSpec

import mvarray as mv

from ..backends import close
from ..data import canonical_correlations, centred, decaying, gower, square_distances, svd_of

ROWS, WHOLE = PartitionSpec("rows"), PartitionSpec()


def on_each_device(function, out=ROWS):
    mesh = jax.sharding.Mesh(jax.devices(), ("rows",))
    return jax.jit(jax.shard_map(function, mesh=mesh, in_specs=ROWS, out_specs=out))


def fits(x):
    gappy = x[:50].at[0, 0].set(np.nan)
    return (
        *(mv.pca(x, 2, solver=solver).singular_values for solver in ("eigh", "svd", "krylov")),
        mv.cca(x[:, :2], x[:, 2:]).correlations,
        mv.pcoa(x[:600], metric="cityblock").eigenvalues,
        mv.varimax(mv.pca(gappy, 2, missing="impute")).ok[None],
        mv.permdisp(x[:30], np.arange(30) % 2, metric="euclidean", permutations=9).ok[None],
        mv.rank_pca(x[:200], method="kendall").ok[None],
    )


def merged(x):
    states = jax.lax.all_gather(mv.Moments.of(x), "rows")
    each = [jax.tree.map(lambda a, i=i: a[i], states) for i in range(4)]
    return functools.reduce(mv.Moments.merge, each).covariance[None]


def main():
    jax.config.update("jax_enable_x64", True)
    x = decaying(4 * 9000, 6)
    shards = np.split(x, 4)
    *each, correlations, eigenvalues, rotated, dispersed, ranked = on_each_device(fits)(x)
    for values in each:
        close(values, np.concatenate([svd_of(rows)[0][:2] for rows in shards]))
    close(
        correlations, np.concatenate([canonical_correlations(s[:, :2], s[:, 2:]) for s in shards])
    )
    d = square_distances(shards[3][:600], "cityblock")
    close(eigenvalues[6:], np.linalg.eigvalsh(gower(d))[:-3:-1])
    assert np.all([rotated, dispersed, ranked])
    print("fits")

    close(
        on_each_device(mv.pca(jax.numpy.asarray(x), 2).transform)(x),
        centred(x) @ svd_of(x)[1][:, :2],
    )
    print("transform")

    axis = svd_of(shards[0])[1][:, :1]
    slope = on_each_device(jax.grad(lambda x: mv.pca(x, 1).eigenvalues[0]))(x)
    close(slope[:9000], 2 * centred(shards[0]) @ axis @ axis.T / 8999)

    def step(x):
        state = mv.Moments.of(x).update(x[:3], decay=0.5)
        return mv.cca_loss(mv.whiten(x[:, :2]), x[:, 2:]) + state.covariance[0, 1]

    close(on_each_device(jax.grad(step))(x)[:9000], jax.jit(jax.grad(step))(shards[0]))
    print("gradient")

    close(on_each_device(merged)(x), [np.cov(x.T)] * 4)
    print("moments")


if __name__ == "__main__":
    main()
