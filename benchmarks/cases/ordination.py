"""Constrained ordination."""

import numpy as np
import pandas as pd

import mvarray as mv

from ..support import data, workloads
from ..support.measure import Contest, Side, ours
from ..support.registry import case


def _design(n: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(n, 5))


@case("rda-wide", "the same of 200 x 2,600", n=200, p=2_600)
@case("rda", "`rda` of 2,100 x 300 Hellinger-transformed counts on 5 variables", n=2_100, p=300)
def redundancy(backend, n, p) -> Contest:
    from skbio.stats.ordination import rda

    counts, x = workloads.microbiome(n, p), _design(n)
    y = np.sqrt(counts / counts.sum(axis=1, keepdims=True))
    basis = np.linalg.qr(x - x.mean(axis=0))[0]
    exact = np.linalg.svdvals(basis.T @ y) ** 2 / (n - 1)
    frames = pd.DataFrame(y), pd.DataFrame(x)
    # What scikit-bio calls the eigenvalues are the singular values.
    peer = Side("scikit-bio", lambda: rda(*frames), lambda r: r.eigvals.values[:5] ** 2 / (n - 1))
    return Contest(ours(backend, lambda a: mv.rda(a, x), "eigenvalues", y), [peer], exact)


@case("dbrda", "`dbrda` of 5,000 communities on 5 variables, 999 permutations")
def of_distances(backend) -> Contest:
    d, x = mv.distances(workloads.microbiome(5_000, 2_600), metric="braycurtis"), _design(5_000)
    basis = np.linalg.qr(x - x.mean(axis=0))[0]
    exact = np.trace(basis.T @ data.double_centred(d) @ basis)
    side = ours(backend, lambda a: mv.dbrda(a, x, permutations=999), "constrained_inertia", d)
    test = backend.call(lambda a: mv.permanova(a, x), d)
    return Contest(side, [Side("our PERMANOVA", test, lambda r: r.sum_of_squares.sum())], exact)
