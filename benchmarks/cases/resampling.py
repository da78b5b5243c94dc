"""Permutation tests and resampling."""

import functools

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

import mvarray as mv
from mvarray._backend import to_host

from ..support import data, real_data, workloads
from ..support.measure import Contest, Side, ours
from ..support.registry import case


@case("permanova-50", "50 groups", groups=50)
@case("permanova-11", "11 groups", groups=11)
@case("permanova-4", "4 groups", groups=4)
@case("permanova", "PERMANOVA of 2,100 communities in 2 groups, 999 permutations", groups=2)
def permanova(backend, groups) -> Contest:
    from skbio import DistanceMatrix
    from skbio.stats.distance import permanova as skbio_permanova

    d = mv.distances(workloads.microbiome(2_100, 2_600), metric="braycurtis")
    labels = np.arange(2_100) % groups
    matrix, g = DistanceMatrix(d), data.double_centred(d)

    def skbio(engine: str) -> Side:
        return Side(
            f"scikit-bio {engine}",
            lambda: skbio_permanova(matrix, labels, seed=0, engine=engine),
            lambda result: np.array([result["test statistic"]]),
        )

    explained = np.sum(g * (labels[:, None] == labels) / np.bincount(labels)[labels])
    exact = explained / (np.trace(g) - explained) * (2_100 - groups) / (groups - 1)
    side = Side(
        "mvarray", backend.call(lambda a: mv.permanova(a, labels), d), lambda r: r.statistic
    )
    return Contest(side, [skbio("numba")], np.array([exact]))


@case("permanova-units", "PERMANOVA of group * visit, 500 subjects x 4 visits")
def permanova_units(backend) -> Contest:
    d, units = data.bray_curtis(2_000), np.arange(2_000) // 4
    design = {"group": units % 2 > 0, "visit": np.array([*"abcd"] * 500)}

    def side(name: str, **options) -> Side:
        call = backend.call(
            lambda a: mv.permanova(a, design, formula="group * visit", **options), d
        )
        return Side(name, call, lambda r: r.sum_of_squares[:1])

    g, groups = data.double_centred(d), design["group"]
    explained = np.sum(g * (groups[:, None] == groups)) / 1_000
    return Contest(
        side("mvarray", units=units), [side("the same without units")], np.array([explained])
    )


@case("cca-permutations", "CCA's permutation test, 1,000 x (20 + 15), 999 permutations")
def cca_permutations(backend) -> Contest:
    from cca_zoo.linear import CCA
    from cca_zoo.model_selection import permutation_test_significance

    x = data.decaying(1_000, 20)
    y = data.decaying(1_000, 15, seed=1) + x[:, :15] * np.linspace(0.5, 0, 15)
    exact = np.cos(scipy.linalg.subspace_angles(x - x.mean(0), y - y.mean(0)))[::-1]

    def correlations(test) -> np.ndarray:
        return np.sqrt(-np.expm1(np.diff(to_host(test.statistic), append=0)))

    peer = Side(
        "cca-zoo",
        lambda: permutation_test_significance(CCA(15), [x, y], 999, random_state=0),
        lambda test: test.correlations,
    )
    return Contest(
        Side("mvarray", backend.call(mv.cca_permutation_test, x, y), correlations), [peer], exact
    )


@case("parallel", "Parallel analysis, 2,000 x 50, 199 permutations. Error: the first threshold's")
def parallel(backend) -> Contest:
    x = data.decaying(2_000, 50)

    def loop() -> np.ndarray:
        rng = np.random.default_rng(0)
        values = [np.linalg.eigvalsh(np.corrcoef(rng.permuted(x, axis=0).T)) for _ in range(199)]
        return np.quantile(values, 0.95, axis=0)[-1:]

    run = backend.call(lambda a: mv.parallel_analysis(a, scale=True), x)
    return Contest(
        Side("mvarray", run, lambda r: r.thresholds[:1]), [Side("a NumPy loop", loop)], loop()
    )


@case("folds", "10 ridges by 5 folds, 3,000 x (256 + 256) of GPT-2's states")
def cross_validation(backend) -> Contest:
    x, y = np.split(np.ascontiguousarray(real_data.gpt2_states()[:3000, :512], dtype=float), 2, 1)
    ridges, folds = np.logspace(-3, 0, 10), np.arange(3000) % 5

    def held_out(ridge: float, held: np.ndarray) -> np.ndarray:
        fit = mv.cca(x[~held], y[~held], 1, ridge=ridge, scores=False)
        return fit.correlations_of(x[held], y[held])

    def loop() -> np.ndarray:
        return np.array([[held_out(ridge, folds == fold) for fold in range(5)] for ridge in ridges])

    run = functools.partial(mv.cca_cross_validate, ridges=ridges, folds=folds)
    side = ours(backend, run, "correlations", x, y)
    return Contest(side, [Side("a loop over mv.cca", loop)], loop())


@case("bootstrap", "999 resamples of a PCA, 3 of 280 x 22")
def bootstrap(backend) -> Contest:
    from sklearn.decomposition import PCA

    x = data.decaying(280, 22)
    rows = np.random.default_rng(0).integers(280, size=(999, 280))
    run = backend.call(lambda a: mv.bootstrap(mv.pca, a, 3, resamples=rows), x)
    side = Side("mvarray", run, lambda found: found.resampled("singular_values").T)
    loop = Side(
        "a loop over scikit-learn",
        lambda: np.array([PCA(3).fit(x[r]).singular_values_ for r in rows]),
    )
    return Contest(side, [loop], data.singular_values(x[rows], 3))
