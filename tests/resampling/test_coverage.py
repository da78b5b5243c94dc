"""The map in docs/bootstrap.md: where the intervals cover, and that the rest is warned of."""

import re
import warnings

import numpy as np
import pytest

import mvarray as mv

from ..data import ROOT, normal

STUDIES = 200


def spiked(units, p, spike, size=1, **options):
    """One component stands `spike` above noise of variance 1, and a unit's rows are equal."""
    x = normal(STUDIES, units, p) + normal(STUDIES, units, 1, seed=1) * (spike / p) ** 0.5
    truth = (1 + spike) / (1 + spike / p if options.get("scale") else 1)
    options["units"] = np.arange(units * size) // size
    return mv.pca, [np.repeat(x, size, axis=1)], options, "eigenvalues", truth


def paired(n, p, q, r, ridge=0.0):
    x, y = normal(STUDIES, n, p), normal(STUDIES, n, q, seed=1)
    y[..., 0] = r * x[..., 0] + (1 - r * r) ** 0.5 * y[..., 0]
    return mv.cca, [x, y], {"ridge": ridge}, "correlations", r


DESIGNS = {
    "PCA, 100 x 4": lambda: spiked(100, 4, 8),
    "PCA, 30 x 4": lambda: spiked(30, 4, 8),
    "PCA, 10 x 4": lambda: spiked(10, 4, 8),
    "PCA, 30 units of 5 rows": lambda: spiked(30, 4, 8, 5),
    "PCA, 5 units of 20 rows": lambda: spiked(5, 4, 8, 20),
    "PCA, 100 x 5, scaled": lambda: spiked(100, 5, 20, scale=True),
    "PCA, 30 x 300, eigenvalue 1,000": lambda: spiked(30, 300, 999),
    "PCA, 30 x 300, eigenvalue 40": lambda: spiked(30, 300, 39),
    "CCA, 150 x (4 + 4), r = 0.6": lambda: paired(150, 4, 4, 0.6),
    "CCA, 40 x (4 + 4), r = 0.8": lambda: paired(40, 4, 4, 0.8),
    "CCA, 150 x (4 + 4), r = 0.6, ridge 0.5": lambda: paired(150, 4, 4, 0.6, 0.5),
    "CCA, 40 x (60 + 1), noise, ridge 0.5": lambda: paired(40, 60, 1, 0, 0.5),
}


def shares(name):
    """Give the percentages of the studies whose interval covers, and whose summary has a doubt."""
    method, data, options, field, truth = DESIGNS[name]()
    found = mv.bootstrap(method, *data, 1, resamples=149, check=False, **options)
    low, high = found.interval(field)
    doubt = re.compile("follows the noise|in effect only|stability of|correlation of 1")
    warned = [bool(doubt.search(str(found.member(i).summary()))) for i in range(STUDIES)]
    return 100 * np.mean((low <= truth) & (truth <= high)), 100 * np.mean(warned)


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_intervals_cover_or_warn_as_the_manual_says(name):
    covered, warned = shares(name)
    # A share of 200 studies has a standard error of 2 points, and 30 rows cover about 91%.
    assert (covered >= 87 and warned <= 5) or warned >= 90
    page = (ROOT / "docs/bootstrap.md").read_text()
    stated = re.search(rf"{re.escape(name)} \| (\d+)% \| (\d+)%", page).groups()
    assert [*map(int, stated)] == pytest.approx([covered, warned], abs=1.5)


def test_what_cannot_cover_warns():
    with pytest.warns(mv.NumericalWarning, match="follows the noise"):
        found = mv.bootstrap(
            mv.cca, normal(40, 100), normal(40, 1, seed=1), ridge=0.5, resamples=49
        )
    assert all(
        words in str(found.summary()) for words in ("40 observations", "ridge 0.5", "optimistic")
    )
    x = normal(100, 3) * [9, 1, 0.1]
    with pytest.warns(mv.NumericalWarning, match="only 5 rows or units"):
        mv.bootstrap(mv.pca, x, 1, units=np.arange(100) // 20, resamples=49)
    with pytest.warns(mv.NumericalWarning, match="only 8 rows or units"):
        mv.bootstrap(mv.pca, x, 1, weights=np.arange(100) < 8, resamples=49)
    rows = np.random.default_rng(0).integers(100, size=(100, 300))
    with pytest.warns(
        mv.NumericalWarning, match="holds 300 rows where the data has 100.*Transpose"
    ):
        mv.bootstrap(mv.pca, x, 1, resamples=rows)


def test_no_interval_of_a_scaled_pca_passes_what_is_possible():
    x = normal(20, 25, 1) + normal(20, 25, 4, seed=1) / 6
    with warnings.catch_warnings(action="ignore", category=mv.NumericalWarning):
        found = mv.bootstrap(mv.pca, x, scale=True, resamples=49)
    low, high = found.interval("eigenvalues")
    assert (high <= 4 / np.arange(1, 5) + 1e-12).all()
    assert (low[:, 0] >= 1).all()
    np.testing.assert_allclose(found.interval("singular_values")[1] ** 2, 24 * high)
