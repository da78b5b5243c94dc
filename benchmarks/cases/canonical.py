"""CCA."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

import mvarray as mv
from mvarray._comparing import by_hand

from ..support import data, real_data
from ..support.contests import same_library
from ..support.measure import Contest, Side, ours
from ..support.registry import case


@case(
    "cca-gpt2", "20 pairs of the two halves of GPT-2's states", published=("numpy", "torch", "jax")
)
def halves(backend) -> Contest:
    x, y = (np.ascontiguousarray(half) for half in np.split(real_data.gpt2_states(), 2, axis=1))
    exact = data.canonical_correlations(x, y)[:20]
    side = ours(backend, same_library(backend, lambda a, b: mv.cca(a, b, 20)), "correlations", x, y)
    hand = backend.call(same_library(backend, lambda a, b: by_hand.cca(backend.xp, a, b, 20)), x, y)

    def products(a: Any, b: Any) -> Any:
        return a.T @ a, a.T @ b, b.T @ b, a @ a[:384, :20], b @ b[:384, :20]

    bare = backend.call(same_library(backend, products), x, y)
    return Contest(side, [Side("Cholesky by hand", hand, lambda r: r[0])], exact, bare=bare)


@case("cca-ridge", "the same with a ridge of 0.1", published=("numpy", "torch"))
def with_ridge(backend) -> Contest:
    x, y = (np.ascontiguousarray(half) for half in np.split(real_data.gpt2_states(), 2, axis=1))
    side = ours(backend, lambda a, b: mv.cca(a, b, 20, ridge=0.1), "correlations", x, y)
    plain = backend.call(lambda a, b: mv.cca(a, b, 20).correlations, x, y)
    peer = Side("ours, with none", plain, exact=data.canonical_correlations(x, y)[:20])
    return Contest(side, [peer], data.canonical_correlations(x, y, 0.1)[:20])


@case("cca", "all of 100,000 x (60 + 40)")
def cca(backend) -> Contest:
    from statsmodels.multivariate.cancorr import CanCorr

    x = data.decaying(100_000, 60)
    y = data.decaying(100_000, 40, seed=1) + x[:, :40] * np.linspace(2, 0.2, 40)

    def statsmodels() -> Any:
        fit = CanCorr(y, x)
        return fit.cancorr, (x - x.mean(0)) @ fit.x_cancoef, (y - y.mean(0)) @ fit.y_cancoef

    peers = [Side("statsmodels", statsmodels, lambda r: r[0])]
    exact = np.cos(scipy.linalg.subspace_angles(x - x.mean(0), y - y.mean(0)))[::-1]
    bare = backend.call(lambda a, b: (a.T @ a, a.T @ b, b.T @ b, a @ a[:60, :40], b @ b[:40]), x, y)
    return Contest(ours(backend, mv.cca, "correlations", x, y), peers, exact, bare=bare)
