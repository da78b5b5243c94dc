"""Calls whose plain way would not fit in memory. Run as a program, this tries them under a cap."""

import json
import tracemalloc
import warnings

import numpy as np
import scipy.sparse

import mvarray as mv

N = 60_000


def wide(n=200, p=N):
    """A table that takes next to no room itself, since its rows overlap in memory."""
    values = np.random.default_rng(0).random(n + p)
    return np.lib.stride_tricks.sliding_window_view(values, p)[:n]


def square():
    return np.broadcast_to(0.0, (N, N))


def sparse():
    return scipy.sparse.eye_array(50_000, 20_000, format="csr")


def of_rows(method):
    return lambda: method(wide(N, 4), np.arange(N) % 3, metric="cityblock")


MANY_LEVELS = (np.arange(N) % 50_000).astype(str)
REFUSED = {
    "pca": lambda: mv.pca(sparse()),
    "pca with gaps": lambda: mv.pca(wide(N, N), 2, missing="impute"),
    "pca_from_covariance": lambda: mv.pca_from_covariance(square()),
    "randomized_pca": lambda: mv.randomized_pca(sparse(), 10_000),
    "rank_pca": lambda: mv.rank_pca(wide(), method="kendall"),
    "rank_pca of many values": lambda: mv.rank_pca(wide(N, 20_000), 2),
    "parallel_analysis": lambda: mv.parallel_analysis(wide(N, N)),
    "adequacy": lambda: mv.adequacy(wide(2 * N, N)),
    "varimax": lambda: mv.varimax(wide(N, 20_000)),
    "promax": lambda: mv.promax(wide(N, 20_000)),
    "oblimin": lambda: mv.oblimin(wide(N, 20_000)),
    "Moments": lambda: mv.Moments.of(wide()),
    "cca": lambda: mv.cca(wide(N, 20_000), wide(N, 20_000)),
    "cca with many levels": lambda: mv.cca(wide(N, 2), wide(N, 2), covariates=MANY_LEVELS),
    "cca_from_covariance": lambda: mv.cca_from_covariance(square(), 20_000),
    "cca_permutation_test": lambda: mv.cca_permutation_test(wide(N, 20_000), wide(N, 20_000)),
    "cca_cross_validate": lambda: mv.cca_cross_validate(*[wide(N, 20_000)] * 2, ridges=[1]),
    "bootstrap": lambda: mv.bootstrap(mv.pca, wide(50, N), 40, resamples=9_999),
    "cca_loss": lambda: mv.cca_loss(wide(8), wide(8)),
    "whiten": lambda: mv.whiten(wide(8)),
    "similarity": lambda: mv.similarity([wide(N, 20_000)]),
    "procrustes": lambda: mv.procrustes(wide(8), wide(8)),
    "distances": lambda: mv.distances(wide(N, 4)),
    "pcoa": lambda: mv.pcoa(square(), None),
    "pcoa of rows": lambda: mv.pcoa(wide(N, 4), metric="cityblock"),
    "permanova": of_rows(mv.permanova),
    "permanova with many levels": lambda: mv.permanova(square(), MANY_LEVELS),
    "permdisp": lambda: mv.permdisp(square(), np.arange(N) % 3),
    "pairwise": of_rows(lambda *a, **k: mv.pairwise(mv.permanova, *a, **k)),
    "rda": lambda: mv.rda(wide(N, 20_000), np.arange(N) % 3),
    "rda with many levels": lambda: mv.rda(wide(N, 2), MANY_LEVELS),
    "dbrda": of_rows(mv.dbrda),
}
ANSWERED = {
    "distances of sparse rows": lambda: mv.distances(
        scipy.sparse.eye_array(100, 2**25, format="csr"), metric="cosine"
    ),
    "similarity of wide tables": lambda: mv.similarity([wide(8), wide(8)], method="debiased-cka"),
    "rda of many species": lambda: mv.rda(wide(12), np.arange(12) % 3),
    "rda of many samples": lambda: mv.rda(wide(N, 4), np.arange(N) % 3, permutations=9),
}


def outcome(name, call):
    tracemalloc.reset_peak()
    try:
        call()
        is_right, found = name in ANSWERED, "an answer"
    except (MemoryError, ValueError) as error:
        found = str(error)
        is_right = name in REFUSED and "of memory, but this process can have only" in found
    peak = tracemalloc.get_traced_memory()[1]
    return "right" if is_right and peak < 2**28 else f"{found}, after {peak:,} bytes"


if __name__ == "__main__":
    import resource

    resource.setrlimit(resource.RLIMIT_AS, (6 * 2**30, resource.RLIM_INFINITY))
    warnings.simplefilter("ignore", mv.NumericalWarning)
    tracemalloc.start()
    print(json.dumps({name: outcome(name, call) for name, call in (REFUSED | ANSWERED).items()}))
