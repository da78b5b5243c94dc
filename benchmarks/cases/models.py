"""Approximate fits, and comparing layers."""

import functools
from typing import Any

import numpy as np
from sklearn.utils.extmath import randomized_svd

import mvarray as mv
from mvarray._backend import to_host

from ..support import real_data
from ..support.measure import Contest, Side, ours
from ..support.registry import case

BOTH = ("numpy", "torch")


def _missed_share(found: Any, exact: np.ndarray) -> float:
    """The share of the exact components' variance that these do not explain."""
    return abs(1 - float(np.sum(to_host(found).astype(float) ** 2) / np.sum(exact**2)))


@case(
    "randomized-weights",
    "the same of its weights, 768 x 3,072, uncentred",
    BOTH,
    BOTH,
    center=False,
)
@case("randomized", "`randomized_pca`, 48 of GPT-2's states", BOTH, BOTH, center=True)
def randomized(backend, center) -> Contest:
    """Every side carries 10 spare axes."""
    x = real_data.gpt2_states() if center else real_data.gpt2_weights()

    def mine(iterations: int) -> Side:
        fit = functools.partial(
            mv.randomized_pca, n_components=48, iterations=iterations, center=center
        )
        side = ours(backend, fit, "singular_values", x)
        return Side(f"ours, with iterations={iterations}", side.run, side.figures)

    def theirs(iterations: int) -> Side:
        def run(a: Any) -> Any:
            a = a - a.mean(0) if center else a
            if backend.name == "numpy":
                return randomized_svd(a, 48, n_iter=iterations, random_state=0)[1]
            backend.module.manual_seed(0)
            return backend.module.svd_lowrank(a, 58, iterations)[1][:48]

        name = "`randomized_svd`" if backend.name == "numpy" else "`svd_lowrank`"
        return Side(f"{name}, {iterations} iterations", backend.call(run, x))

    z = x.astype(float)
    exact = np.linalg.svdvals(z - z.mean(axis=0) * center)[:48]
    # The first of each peer's is its default for this size.
    peers = [*map(theirs, (7, 2) if backend.name == "numpy" else (2, 4)), mine(1), mine(6)]
    return Contest(mine(3), peers, exact, error=_missed_share)


@case("cka-few", "the same of 500 tokens", BOTH, n=500)
@case("cka", "CKA of 7 layers of GPT-2 with 7 others, 4,000 x 768", BOTH, BOTH, n=4_000)
def kernel_alignment(backend, n) -> Contest:
    each = [real_data.gpt2_states(layer) for layer in (3, 5)]
    layers = [states[500 * i : 500 * i + n].copy() for states in each for i in range(7)]

    def by_hand(*tables: Any) -> Any:
        """Each norm is found once, and the kernels are used if the rows are the short side."""
        tables = tuple(x - x.mean(0) for x in tables)
        if n < 768:
            kernels = backend.xp.stack([(x @ x.T).reshape(-1) for x in tables])
            kernels = kernels / (kernels**2).sum(1)[:, None] ** 0.5
            return kernels[:7] @ kernels[7:].T
        scaled = [x / ((x.T @ x) ** 2).sum() ** 0.25 for x in tables]
        rows = [[((x.T @ y) ** 2).sum() for y in scaled[7:]] for x in scaled[:7]]
        return backend.xp.stack([*map(backend.xp.stack, rows)])

    exact = to_host(by_hand(*(backend.put(x.astype(float)) for x in layers)))
    side = ours(backend, lambda *tables: mv.similarity(tables[:7], tables[7:]), None, *layers)
    return Contest(side, [Side("by hand", backend.call(by_hand, *layers))], exact)
