"""Ranks and counts that biased sums, or a floor that is too high, could get wrong."""

import numpy as np
import pytest

import mvarray as mv
from mvarray._backend import transpose
from mvarray._linalg.elimination import count_above, eliminated

from .backends import close, to_host
from .data import SOLVERS, assert_promised, canonical_correlations, normal, orthonormal, svd_of

SORTED = np.repeat(np.eye(3), [30_000, 30_000, 40_000], axis=0)


@pytest.mark.parametrize("side", [5, 48, 49, 200, 700])
def test_elimination_counts_and_whitens(side):
    axes, values = orthonormal(side, side), np.geomspace(3, 1e-6, side)
    matrix = axes * values @ axes.T
    for floor in (1e-7, 1e-4, 0.1, 5):
        assert count_above(matrix, np.full(side, floor)) == np.sum(values > floor)
    pivots, w = eliminated(matrix, np.eye(side))
    w = w / pivots**0.5
    close(w.T @ matrix @ w, np.eye(side), 1e-8)


@pytest.mark.slow
def test_two_layers_compared_through_a_stream(xp32):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4000, 512)) + 3 * rng.normal(size=(4000, 1))
    both = xp32.rounded(np.hstack([x, x + 0.25 * rng.normal(size=x.shape)]))
    fit = xp32.run(lambda both: mv.cca_from_covariance(mv.Moments.of(both), 512), both)
    close(fit.correlations, canonical_correlations(both[:, :512], both[:, 512:]), 1e-4)


def test_a_stream_still_finds_a_shared_variable(xp32):
    x = normal(500, 6) + 2 * normal(500, 1, seed=1)
    x[:, 5] = x[:, 0] - x[:, 1]
    with xp32.warns("correlation is 1"):
        fit = xp32.run(lambda x: mv.cca_from_covariance(mv.Moments.of(x), 3), x)
    assert (fit.correlations == 1).tolist() == [True, False, False]


def test_a_stream_keeps_weak_components_of_many_variables(xp32):
    """As in hidden states, whose correlation matrix has eigenvalues from 30 to 5e-4."""
    variances = np.r_[np.geomspace(30, 1, 20), np.full(374, 0.5), np.full(6, 5e-4)]
    x = normal(3000, 400) * variances**0.5 @ orthonormal(400, 400)
    assert xp32.run(lambda x: mv.pca_from_covariance(mv.Moments.of(x)), x).rank == 400


@pytest.mark.parametrize("k", [1, 3])
def test_small_units_are_no_lost_rank(xp32, k):
    assert xp32.run(lambda x: mv.pca(x, k), normal(400, 3) * [1e7, 3, 0.1]).rank == 3


@pytest.mark.parametrize("k", [2, 20])
def test_the_rounding_of_stored_values_is_no_component(k):
    """Whatever their type, values near 1,000 that were stored as float32 are 3e-5 from exact."""
    x = normal(2000, 20)
    x[:, 0] = x[:, 1] - x[:, 2]
    for offset in (1e3, 1e6):
        assert mv.pca((x + offset).astype("float32"), k).rank == 19
    assert mv.pca(x.astype("float16"), k).rank == 19


@pytest.mark.parametrize("solver", SOLVERS)
def test_sorted_indicators(xp, solver):
    def analysed(x):
        fit = mv.pca(x, solver=solver)
        return fit.rank, fit.hotelling_t2(x[-1:, :])

    rank, last = xp.run(analysed, SORTED)
    assert rank == 2
    close(last, [1.5 * 99_999 / 100_000], 1e-4)  # (1 - share) / share, with the divisor n - 1


@pytest.mark.slow
def test_lanczos_finds_the_rank_of_sorted_groups_of_any_sizes(xp):
    sizes = np.random.default_rng(0).multinomial(100, [0.3, 0.3, 0.4], 12) * 1000
    groups = np.stack([np.repeat(np.eye(3), counts, axis=0) for counts in sizes])
    ranks = [xp.run(lambda x: mv.pca(x, solver="krylov").rank, x) for x in groups]
    assert ranks == [2] * len(sizes)


def test_sorted_indicators_in_the_other_methods(xp):
    def ranks(x, y):
        return mv.pca(x, 1).rank, mv.cca(x, y).x_rank, mv.pca_from_covariance(mv.Moments.of(x)).rank

    assert xp.run(ranks, SORTED, normal(100_000, 2)) == (2, 2, 2)


def test_shuffled_indicators_by_qr(xp):
    x = np.eye(5)[np.random.default_rng(1).integers(0, 5, 8000)]
    assert xp.run(lambda x: mv.pca(x, solver="svd"), x).rank == 4


def test_two_columns_of_0_and_1_that_nearly_agree(xp32):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        a = rng.random(4096) < rng.uniform(0.05, 0.5)
        x = np.column_stack([a, a ^ (rng.random(4096) < rng.uniform(0.02, 0.2))]).astype(float)
        assert_promised(xp32.run(mv.pca, x).singular_values, svd_of(x)[0], "float32")


def test_strided_weights_add_up(xp32):
    weights = transpose(xp32.array(np.full((10**6, 2), 0.1)))
    fit = mv.pca(xp32.array(normal(10**6, 2)), weights=weights, scores=False)
    close(to_host(fit.n_observations), [1e5, 1e5], 2e-5)
