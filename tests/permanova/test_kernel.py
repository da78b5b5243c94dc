"""The compiled sums within groups, against the array versions that define them."""

import numpy as np
import pytest

import mvarray as mv
from mvarray._backend.libraries import numpy as numpy_library
from mvarray._permanova.gower import Gower

from ..backends import close
from ..data import normal, square_distances


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(("n", "groups"), [(7, 2), (64, 3), (97, 11), (300, 150)])
@pytest.mark.parametrize("design", ["free", "strata", "given", "units"])
def test_the_same_pvalue_for_each_seed(monkeypatch, n, groups, design, dtype):
    d = square_distances(normal(n, 3).round(), "cityblock").astype(dtype, order="F")  # with ties
    labels = np.random.default_rng(0).permutation(np.arange(n) % groups)
    options = {
        "free": {"seed": 3},
        "strata": {"strata": np.arange(n) % 2},
        "given": {"permutations": np.argsort(normal(70, n), axis=1)},
        "units": {"units": np.arange(n) // 2},
    }[design]
    if design == "units":
        if n < 60:
            pytest.skip("too few units")
        labels = np.arange(n) // 2 % min(groups, 20)
    by_arrays = mv.permanova(d, labels, **options)

    calls, kernel = [], Gower.squares_by_kernel
    monkeypatch.setattr(Gower, "squares_by_kernel", lambda *a: calls.append(1) or kernel(*a))
    monkeypatch.setattr(numpy_library, "LEAST_KERNEL_WORK", 0)
    by_kernel = mv.permanova(d, labels, **options)
    assert calls
    assert by_kernel.pvalue == by_arrays.pvalue
    tolerance = 1e-12 if dtype == "float64" else 1e-5
    close(by_kernel.permuted_statistics, by_arrays.permuted_statistics, tolerance)
