"""Distances and PCoA."""

import functools
import warnings

import numpy as np
import scipy.linalg
import scipy.sparse.linalg
from scipy.spatial.distance import cdist, pdist, squareform
from sklearn.metrics import euclidean_distances

import mvarray as mv

from ..support import data
from ..support.contests import (
    repeated_products,
)
from ..support.measure import Backend, Contest, Side, ours
from ..support.registry import case


@case("braycurtis-jit", "Bray-Curtis under jit, 4,000 x 60", ("numpy",), jit=True)
@case("braycurtis", "Bray-Curtis distances, 4,000 x 60")
@case("euclidean", "Euclidean distances, 4,000 x 200", metric="euclidean")
def distances(backend, metric="braycurtis", jit=False) -> Contest:
    x = data.decaying(4_000, 200) if metric == "euclidean" else data.abundances(4_000)
    function = functools.partial(mv.distances, metric=metric)
    if jit:
        backend = Backend("jax")
        function = backend.module.jit(function)
    peers = [
        Side("SciPy pdist", lambda: pdist(x, metric), squareform),
        Side("SciPy cdist", lambda: cdist(x, x, metric)),
    ]
    if metric == "euclidean":
        peers.insert(0, Side("scikit-learn", lambda: euclidean_distances(x)))
    bare = backend.call(lambda a: a @ a.T, x) if metric == "euclidean" else None
    return Contest(ours(backend, function, None, x), peers, cdist(x, x, metric), bare=bare)


@case("pcoa", "PCoA, 10 axes of 4,000 Bray-Curtis samples")
def pcoa(backend) -> Contest:
    from skbio import DistanceMatrix
    from skbio.stats.ordination import pcoa as skbio_pcoa
    from sklearn.manifold import ClassicalMDS

    d = data.bray_curtis(4_000)

    def skbio(method: str) -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):
            return skbio_pcoa(DistanceMatrix(d), method, dimensions=10, seed=0).eigvals.to_numpy()

    def sklearn() -> np.ndarray:
        return ClassicalMDS(10, metric="precomputed").fit(d).eigenvalues_

    def lanczos() -> np.ndarray:
        values, vectors = scipy.sparse.linalg.eigsh(data.double_centred(d), 10, which="LA", rng=0)
        return values[::-1], vectors * np.sqrt(values)

    peers = [
        Side("centring and eigsh", lanczos, lambda r: r[0]),
        Side("scikit-bio eigh", lambda: skbio("eigh")),
        Side("scikit-bio fsvd", lambda: skbio("fsvd")),
        Side("scikit-learn ClassicalMDS", sklearn),
    ]
    exact = data.leading_eigenvalues(data.double_centred(d), 10)
    side = ours(backend, lambda a: mv.pcoa(a, 10), "eigenvalues", d)
    return Contest(side, peers, exact, bare=repeated_products(d, 45))
