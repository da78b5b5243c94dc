"""Passes over rows, and the products that they add up."""

import numpy as np
import pytest

from mvarray._backend import column_sums, cross, library

from ..data import normal


@pytest.mark.parametrize("shape", [(50, 256), (2, 30, 901), (2500, 300)], ids=str)
def test_a_product_of_upper_tiles(xp, shape):
    x = xp.rounded(normal(*shape))
    xp.close(xp.run(lambda x: cross(x, x), x), x.mT @ x, 0.1)


@pytest.mark.parametrize("rows", [7, 25, 200])
def test_one_pass_maps_and_sums(xp, rows):
    def of_block(block):
        return 2 * block[..., :2], (column_sums(block), cross(block, block))

    x = xp.rounded(normal(2, 101, 3))
    mapped, (sums, products) = xp.run(
        lambda x: library(x).passes.map_and_sum_rows(of_block, (x,), rows), x
    )
    np.testing.assert_array_equal(mapped, 2 * x[..., :2])
    xp.close(sums, x.sum(axis=1))
    xp.close(products, x.mT @ x)
