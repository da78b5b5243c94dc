"""The permutation test over a grid of ridges, and beside covariates that belong to units."""

import warnings

import numpy as np
import pytest

import mvarray as mv

from ..backends import close
from ..data import ROOT, normal
from ..inference import CARS
from ..remedies import followed
from .test_permutation_test import ORDERS

X, Y, _ = CARS
GRID = [0, 0.1, (0.9, 0.3)]


def test_a_grid_is_westfall_and_youngs_test(xp):
    least = 1.0
    for ridge in GRID:
        alone = mv.cca_permutation_test(X, Y, ridge=ridge, permutations=ORDERS)
        values = np.vstack([alone.statistic, alone.permuted_statistics])
        least = np.minimum(least, (values[:, None] >= values[None]).mean(axis=0))
    found = xp.run(
        lambda x, y: mv.cca_permutation_test(x, y, ridges=GRID, permutations=ORDERS), X, Y
    )
    xp.close(found.statistic, -np.log(least[0]))
    xp.close(found.pvalue, np.maximum.accumulate((least <= least[0]).mean(axis=0)))


@pytest.mark.parametrize("ridge", [0, 0.4])
def test_a_grid_of_one_is_the_plain_test(ridge):
    x, y = normal(2, 30, 4)
    found = mv.cca_permutation_test(x, y, ridges=[ridge])
    close(found.pvalue, mv.cca_permutation_test(x, y, ridge=ridge).pvalue)
    assert "allows for a choice" in str(found.summary())


def test_ridges_that_give_no_test_are_named():
    x, y = normal(20, 40), normal(20, 2, seed=1)
    with pytest.warns(mv.NumericalWarning, match="took no part"):
        found = mv.cca_permutation_test(x, y, ridges=[0, 0.5])
    close(found.pvalue, mv.cca_permutation_test(x, y, ridge=0.5).pvalue)
    assert (
        followed(lambda: mv.cca_permutation_test(x, y, ridge=(0, 0.5)), r"ridge=(0.1) for") == 0.1
    )
    assert "fixed beforehand" in str(mv.cca_permutation_test(x, y, ridge=0.1).summary())
    with pytest.raises(ValueError, match="not both"):
        mv.cca_permutation_test(x, y, ridge=0.1, ridges=[0.1])


def in_units(studies, sizes, width, between, seed):
    units = np.repeat(np.arange(len(sizes)), sizes)
    shared = normal(studies, len(sizes), width, seed=seed)[:, units]
    return between**0.5 * shared + (1 - between) ** 0.5 * normal(*shared.shape, seed=seed + 50)


def study(studies, sizes, between):
    x, y = (in_units(studies, sizes, 20, 0.8, seed) for seed in (0, 1))
    z = in_units(studies, sizes, 4, between, 2)
    return x + z[..., :1], y + z[..., :1], z, np.repeat(np.arange(len(sizes)), sizes)


def test_every_backend_shuffles_the_same_mixtures_of_units(xp):
    x, y, z, units = study(2, [2, 3] * 16, 1)
    order = np.random.default_rng(0).permutation(len(units))
    x, y, z, units = x[:, order], y[:, order], np.sign(z[:, order]), units[order]

    def run(x, y, z):
        return mv.cca_permutation_test(x, y, covariates=z, units=units, ridge=0.5, permutations=9)

    found = xp.run(run, x, y, z)
    xp.close(found.statistic, mv.cca(x, y, covariates=z, ridge=0.5).criterion)
    xp.close(found.permuted_statistics[1], run(x[1], y[1], z[1]).permuted_statistics, 10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sizes", "between", "ridge"),
    [([3] * 40, 1, 0.5), ([3] * 40, 0.6, 0), ([2, 4] * 20, 1, 0.5), ([1] * 40, 0, 0.5)],
)
def test_the_size_beside_covariates(sizes, between, ridge):
    x, y, z, units = study(600, sizes, between)
    design = {"units": units} if max(sizes) > 1 else {"strata": units % 2}
    test = mv.cca_permutation_test(x, y, covariates=z, ridge=ridge, permutations=39, **design)
    assert 0.02 < np.mean(test.pvalue[:, 0] <= 0.05) < 0.08


def test_classes_too_small_to_be_turned_warn():
    x, y, z, units = study(1, [3] * 40, 1)
    with pytest.warns(mv.NumericalWarning, match="rejects too often"):
        mv.cca_permutation_test(x, y, covariates=z, ridge=0.5, units=units, strata=units // 4)


@pytest.mark.slow
def test_the_size_of_the_manuals_whole_study():
    """The code is read from the page, and only its data and its number of permutations differ."""
    page = (ROOT / "docs/cca.md").read_text()
    code = page[page.index("ridges = [") : page.index("search = ")]
    code = code.replace("**given", "permutations=99, **given")
    blood, health = normal(2, 1000, 40, 15)
    names = {"mv": mv, "blood": blood, "health": health, "print": lambda *_, **__: None}
    with warnings.catch_warnings(action="error"):
        exec(code, names | {"given": {"covariates": normal(1000, 40, 2, seed=1)}}, names)
    assert 0.025 < np.mean(names["test"].pvalue[:, 0] <= 0.05) < 0.065
