import tracemalloc

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import mvarray as mv

from ..backends import close
from ..data import normal

METRICS = [
    "euclidean",
    "cityblock",
    "chebyshev",
    "cosine",
    "correlation",
    "braycurtis",
    "canberra",
    "jaccard",
]


def sparse_rows(*shape, seed=0):
    return normal(*shape, seed=seed) * (normal(*shape, seed=seed + 9) > -0.5)


def scipy_distances(x, y, metric):
    return cdist(x != 0, y != 0, metric) if metric == "jaccard" else cdist(x, y, metric)


def test_agrees_with_scipy(xp):
    x, y = xp.rounded(sparse_rows(2, 9, 12)), xp.rounded(sparse_rows(5, 12, seed=1))
    with xp.warns("Bray-Curtis is meant for counts"):
        found = xp.run(lambda x, y: {m: mv.distances(x, y, metric=m) for m in METRICS}, x, y)
    for metric in METRICS:
        close(found[metric], [scipy_distances(rows, y, metric) for rows in x], 100 * xp.eps)


@pytest.mark.parametrize("metric", METRICS)
def test_many_tiles_are_symmetric_with_a_zero_diagonal(xp64, metric):
    x = abs(sparse_rows(301, 20))
    x[7] = x[290]
    d = xp64.run(lambda x: mv.distances(x, metric=metric), x)
    close(d, scipy_distances(x, x, metric), 1e-13)
    np.testing.assert_array_equal(d, d.T)
    assert not d.diagonal().any()
    assert d[7, 290] == 0


@pytest.mark.parametrize("clusters", [2, 30])
def test_close_points_far_from_the_origin_and_each_other(xp, clusters):
    far = 1e8 if xp.dtype == "float64" else 1e4
    x = xp.rounded(far * normal(clusters, 10)[np.arange(60) % clusters] + normal(60, 10) / 10)
    np.testing.assert_allclose(xp.run(mv.distances, x), cdist(x, x), rtol=100 * xp.eps)


def test_small_angles():
    angle = 1e-9
    found = mv.distances([[1, 0]], [[np.cos(angle), np.sin(angle)]], metric="cosine")
    close(found, [[angle**2 / 2]])


@pytest.mark.parametrize("metric", METRICS)
def test_no_three_way_array(metric):
    x = abs(normal(500, 300))
    tracemalloc.start()
    mv.distances(x, metric=metric)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500 * 500 * 300 * 8 / 10


def test_empty_rows_are_alike():
    for metric in ("braycurtis", "canberra", "jaccard"):
        assert mv.distances([[0, 0], [0, 0], [0, 2]], metric=metric)[0].tolist() == [0, 0, 1]


def test_bad_input_is_named(xp64):
    xp64.refuses(r"y\[0, 1\] is missing", mv.distances, [[1, 2]], [[1, np.nan]])
    xp64.refuses(
        r"x\[1\] is all zeros", lambda x: mv.distances(x, metric="cosine"), [[1, 2], [0, 0]]
    )
    xp64.refuses(r"x\[0\] is constant", lambda x: mv.distances(x, metric="correlation"), [[3, 3]])
    xp64.refuses("x has 2 columns but y has 1", mv.distances, [[1, 2]], [[1]])
    xp64.refuses("metric must be one of", lambda x: mv.distances(x, metric="l3"), [[1, 2]])


@pytest.mark.parametrize("clusters", [3, 400])
def test_close_pairs_across_tiles(xp32, clusters):
    x = xp32.rounded(1e3 * normal(clusters, 8)[np.arange(1101) % clusters] + normal(1101, 8))
    within, between = xp32.run(lambda x: (mv.distances(x), mv.distances(x, x[:600, :])), x)
    np.testing.assert_array_equal(within, within.T)
    np.testing.assert_allclose(within, cdist(x, x), rtol=100 * xp32.eps)
    np.testing.assert_allclose(between, cdist(x, x[:600]), rtol=100 * xp32.eps)


@pytest.mark.parametrize("columns", [2, 9])
def test_one_wild_row_spoils_no_other(xp32, columns):
    x = np.zeros((3, columns))
    x[1, :2], x[2, 0] = (3, 4), 9.96921e36
    np.testing.assert_allclose(xp32.run(mv.distances, x), cdist(x, x), rtol=1e-6)
