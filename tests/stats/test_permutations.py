import numpy as np
import scipy.stats

from mvarray._backend import namespace
from mvarray._stats import permutations as shuffles

LIKE = np.zeros(())


def assert_uniform(draws, kinds):
    counts = np.unique(draws.reshape(len(draws), -1), axis=0, return_counts=True)[1]
    assert len(counts) == kinds
    assert scipy.stats.chisquare(counts).pvalue > 0.001


def test_every_order_is_equally_likely():
    assert_uniform(shuffles.random_orders(shuffles.seeds_for(60_000, 0, LIKE), 5), 120)


def test_the_runs_of_one_draw_are_independent():
    assert_uniform(shuffles.random_orders(shuffles.seeds_for(60_000, 0, LIKE), 3, 3), 6**3)


def test_strata_confine_the_draws_and_no_more():
    strata = np.array([1, 0, 1, 2, 0, 1])
    drawn = shuffles.Permutations(6, seeds=shuffles.seeds_for(6000, 0, LIKE), strata=strata)
    orders = drawn.map(lambda orders: orders, 100)
    assert orders[0].tolist() == [0, 1, 2, 3, 4, 5]
    assert (strata[orders] == strata).all()
    assert_uniform(orders, 12)


def test_whole_keys_sort_as_in_numpy():
    keys = np.random.default_rng(0).integers(-2, 2, (3, 50), dtype=np.int32) * 2**30
    found = namespace(keys).argsort(keys, axis=-1, stable=True)
    assert np.array_equal(found, np.argsort(keys, stable=True))
