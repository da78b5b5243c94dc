"""Distances and PCoA."""

import functools
import os
import warnings
from typing import Any
from unittest import mock

import numpy as np
import scipy.sparse.linalg
from scipy.spatial.distance import pdist, squareform
from sklearn.metrics import pairwise_distances

import mvarray as mv
from mvarray._backend import to_host

from ..support import data, real_data, workloads
from ..support.contests import repeated_products
from ..support.measure import Contest, Side, ours, relative_error
from ..support.registry import case


def proportions() -> np.ndarray:
    x = workloads.microbiome(1_700, 2_600)
    return x / x.sum(axis=1, keepdims=True)


COUNTS = functools.partial(workloads.microbiome, 1_700, 2_600)
FULL = functools.partial(data.abundances, 4_200, 56)


@case("braycurtis-full", "the same of 4,200 x 56 counts, few zeros", load=FULL)
@case("braycurtis-shares", "the same as proportions", load=proportions)
@case("braycurtis", "Bray-Curtis of simulated counts, 1,700 x 2,600, 94% zeros", load=COUNTS)
def braycurtis(backend, load) -> Contest:
    x = load()
    side = ours(backend, functools.partial(mv.distances, metric="braycurtis"), None, x)
    peer = Side("SciPy pdist", lambda: pdist(x, "braycurtis"), squareform)
    return Contest(side, [peer], squareform(peer.run()))


@case("arrays-full", "4,200 x 56, without Numba", ("numpy",), load=FULL)
@case("arrays-shares", "the proportions, without Numba", ("numpy",), load=proportions)
@case("arrays", "the counts, without Numba", ("numpy",), load=COUNTS)
def without_numba(backend, load) -> Contest:
    contest = braycurtis(backend, load)
    no_kernels = mock.patch("mvarray._backend.libraries.numpy.LEAST_KERNEL_WORK", np.inf)
    contest.ours.run = no_kernels(contest.ours.run)
    return contest


@case("jaccard", "Jaccard of the counts")
def jaccard(backend) -> Contest:
    import numkong

    x = COUNTS()

    def packed() -> Any:
        bits = np.packbits(x > 0, axis=1)
        return numkong.cdist(bits, bits, metric="jaccard", dtype="uint1", threads=os.cpu_count())

    side = ours(backend, functools.partial(mv.distances, metric="jaccard"), None, x)
    return Contest(side, [Side("numkong", packed, np.asarray)], squareform(pdist(x > 0, "jaccard")))


@case("euclidean", "Euclidean distances of the same", metric="euclidean")
@case("cosine", "cosine distances of 4,200 of GPT-2's states, float32", metric="cosine")
def by_products(backend, metric) -> Contest:
    x = real_data.gpt2_states()[:4_200]
    side = ours(backend, functools.partial(mv.distances, metric=metric), None, x)
    peer = Side("scikit-learn", lambda: pairwise_distances(x, metric=metric))
    z = x.astype(float)
    if metric == "cosine":
        z /= np.linalg.norm(z, axis=1, keepdims=True)
    exact = squareform(pdist(z) if metric == "euclidean" else pdist(z, "sqeuclidean") / 2)
    # Between copies of a row, what is measured is only the rounding of float32.
    apart = exact > 1e-9 * exact.max()

    def error(found: Any, exact: np.ndarray) -> float:
        return relative_error(to_host(found)[apart], exact[apart])

    return Contest(side, [peer], exact, bare=backend.call(lambda a: a @ a.T, x), error=error)


@case("pcoa-8000", "the same of 8,000", n=8_000)
@case("pcoa", "10 axes of 2,100 communities", n=2_100)
def pcoa(backend, n) -> Contest:
    d = mv.distances(workloads.microbiome(n, 2_600), metric="braycurtis")

    def lanczos() -> Any:
        values, vectors = scipy.sparse.linalg.eigsh(data.double_centred(d), 10, which="LA", rng=0)
        return values[::-1], vectors * np.sqrt(values)

    side = ours(backend, lambda a: mv.pcoa(a, 10), "eigenvalues", d)
    peer = Side("centring and eigsh", lanczos, lambda r: r[0])
    return Contest(side, [peer], lanczos()[0], bare=repeated_products(d, 45))


@case("job", "the same of 5,000", ("numpy",), n=5_000)
@case("job-1500", "the same of 1,500", ("numpy",), n=1_500)
@case("job-500", "a sparse table of 500 x 3,000 to ten axes and a PERMANOVA", ("numpy",), n=500)
def whole_job(_, n) -> Contest:
    import skbio

    table = scipy.sparse.csr_array(workloads.microbiome(n, 3_000))
    groups = np.arange(n) % 4

    def mine() -> Any:
        d = mv.distances(table, metric="braycurtis")
        return mv.pcoa(d, 10).eigenvalues, mv.permanova(d, groups)

    def theirs() -> Any:
        with warnings.catch_warnings(action="ignore"):
            d = skbio.diversity.beta_diversity("braycurtis", table.toarray())
            axes = skbio.stats.ordination.pcoa(d, "fsvd", dimensions=10, seed=0)
        test = skbio.stats.distance.permanova(d, groups, seed=0, engine="numba")
        return axes.eigvals.to_numpy(), test

    b = data.double_centred(mv.distances(table, metric="braycurtis"))
    exact = scipy.sparse.linalg.eigsh(b, 10, which="LA", rng=0)[0][::-1]
    peer = Side("scikit-bio, by fsvd", theirs, lambda r: r[0])
    return Contest(Side("mvarray", mine, lambda r: r[0]), [peer], exact)
