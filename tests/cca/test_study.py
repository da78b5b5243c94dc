"""What a paper needs of a CCA: its table, factors, dropped rows, units and strata."""

import itertools
import json

import numpy as np
import pandas as pd
import polars as pl
import pytest

import mvarray as mv

from ..backends import close, to_host
from ..data import ROOT, cross_correlations, normal
from .test_permutation_test import in_families, stepwise

TABLE = json.loads((ROOT / "tests/reference/r-cca.json").read_text())
X, Y = np.array(TABLE["x"]), np.array(TABLE["y"])
FIELDS = [f"{s}_{f}" for s in "xy" for f in ("std_coefficients", "cross_loadings", "proportion")]
SITE = np.array(["north", "south", "west"])[np.arange(50) % 3]
AGE = normal(50, seed=4)


def test_the_table_as_r(xp):
    fit, tests = xp.run(lambda x, y: ((fit := mv.cca(x, y)), fit.wilks_tests()), X, Y)
    for field in FIELDS:
        xp.close(getattr(fit, field), TABLE[field])
    xp.close(tests.statistic, TABLE["wilks"])
    for field in ("f", "df1", "df2", "pvalue"):
        xp.close(getattr(tests, field), TABLE[field])
    assert len(tests.to_frame()) == 2
    assert f"{TABLE['wilks'][0]:.4f}" in str(fit.summary())


def test_an_old_file_gets_what_can_be_derived():
    saved = mv.load(ROOT / "tests/saved/v1/cca.npz")
    for field in FIELDS:
        if "std" not in field:
            close(getattr(saved, field), TABLE[field])
    assert "saved without x_std_coefficients" in str(saved.summary())


def test_a_ridges_fields_by_their_definitions():
    fit = mv.cca(X, Y, ridge=0.5)
    close(fit.x_cross_loadings, cross_correlations(X, fit.y_scores))
    close(fit.y_proportion, (cross_correlations(Y, fit.y_scores) ** 2).mean(axis=0))
    close((Y - Y.mean(axis=0)) / Y.std(axis=0, ddof=1) @ fit.y_std_coefficients, fit.y_scores)
    u, v = fit.transform(X[:9] ** 2, Y[:9])
    close(fit.correlations_of(X[:9] ** 2, Y[:9]), np.diag(cross_correlations(u, v)))


def test_wilks_tests_use_ranks_and_keep_their_size():
    tests = mv.cca(np.column_stack([X, X.sum(axis=1)]), Y).wilks_tests()
    close(tests.pvalue, [*TABLE["pvalue"], 1])
    close(tests.df1, [6, 2, 0])
    x, y, z = (normal(4000, 16, width, seed=width) for width in (3, 4, 2))
    assert 0.04 < np.mean(mv.cca(x, y, covariates=z).wilks_tests().pvalue[:, 0] < 0.05) < 0.06


def test_a_wide_summary_is_short():
    text = str(mv.cca(normal(30, 500), normal(30, 400, seed=1), ridge=0.5).summary())
    assert len(text.splitlines()) < 200
    assert "x_cross_loadings" in text


@pytest.mark.parametrize(
    "kind",
    [
        lambda rows: SITE[rows],
        lambda rows: SITE[rows].tolist(),
        lambda rows: pd.Categorical(SITE[rows], ["unused", "west", "south", "north"]),
        lambda rows: pd.Series(np.arange(50)[rows] % 3, dtype="category"),
        lambda rows: pd.DataFrame({"site": SITE[rows], "age": AGE[rows]}),
        lambda rows: pl.DataFrame({"age": AGE[rows], "site": SITE[rows]}),
    ],
)
def test_factors_become_indicators(xp32, kind):
    given = kind(slice(None))
    z = np.column_stack([SITE == "north", SITE == "west", AGE])[:, : 2 + (np.ndim(given) > 1)]
    right = mv.cca(X, Y, covariates=z)

    def run(x, y):
        fit = mv.cca(x, y, covariates=given)
        return fit.test().statistic, fit.transform(x[4:6, :], covariates=kind(slice(4, 6)))[0]

    statistic, scores = run(xp32.array(X), xp32.array(Y))
    xp32.close(to_host(statistic), right.test().statistic)
    xp32.close(to_host(scores), right.x_scores[4:6])


def test_a_group_that_the_fit_never_saw():
    sites = pd.Categorical(SITE, ["east", "north", "south", "west"])
    with pytest.raises(ValueError, match="'east', which the fit never saw"):
        mv.cca(X, Y, covariates=sites).transform(X[:1], covariates=["east"])


def test_dropped_rows_take_no_part(xp):
    x, y = X.copy(), Y.copy()
    x[3, 0] = y[[3, 8], 1] = np.nan
    site = [None, *SITE[1:]]
    kept = np.delete(np.arange(50), [0, 3, 8])

    def run(x, y, z):
        fit = mv.cca(x, y, covariates=z, missing="drop")
        return fit, fit.correlations_of(x, y, z), mv.pca(y, 2, missing="drop")

    fit, again, pca = xp.run(run, x, y, AGE)
    others = np.delete(np.arange(50), [3, 8])
    right = mv.cca(X[others], Y[others], covariates=AGE[others])
    xp.close(fit.x_scores[others], right.x_scores)
    xp.close(again, right.correlations)
    xp.close(fit.test().statistic, right.test().statistic)
    xp.close(pca.scores[others], mv.pca(Y[others], 2).scores)
    for result, scores in ((fit, fit.x_scores), (pca, pca.scores), (pca, pca.transform(y))):
        assert np.isnan(scores[[3, 8]]).all()
        assert "2 rows were dropped" in str(result.summary())
    found = mv.cca_permutation_test(x, y, covariates=site, missing="drop", permutations=19)
    alone = mv.cca_permutation_test(X[kept], Y[kept], covariates=SITE[kept], permutations=19)
    close(found.statistic, alone.statistic)
    assert "3 rows were dropped" in str(found.summary())


def test_dropping_every_row_names_the_column():
    with pytest.raises(ValueError, match=r"leaves 0 of the 50 rows.*column 1 of x"):
        mv.pca(X * [1, np.nan], missing="drop")


def test_units_move_whole_within_their_strata(xp64):
    x, y = normal(14, 1), normal(14, 1, seed=1)
    members = [[0, 7], [1, 8], [2, 9], [3, 10], [4, 11], [5, 12], [6], [13]]
    units = np.array([next(u for u, own in enumerate(members) if i in own) for i in range(14)])
    strata = np.isin(units, [3, 4, 5])
    orders = []
    for parts in itertools.product(*map(itertools.permutations, ([0, 1, 2], [3, 4, 5], [6, 7]))):
        order = np.empty(14, int)
        for place, unit in enumerate(itertools.chain(*parts)):
            order[members[place]] = members[unit]
        orders.append(order)
    test = xp64.run(lambda x, y: mv.cca_permutation_test(x, y, units=units, strata=strata), x, y)
    gaps = abs(test.permuted_statistics - stepwise(x, y, orders)[:, 0])
    assert gaps.min(axis=1).max() < 1e-10
    assert gaps.min(axis=0).max() < 1e-10


def test_designs_that_cannot_be_shuffled():
    with pytest.raises(ValueError, match="more than one stratum"):
        mv.cca_permutation_test(X, Y, units=np.arange(50) // 2, strata=SITE)
    with pytest.raises(ValueError, match="out of its stratum"):
        mv.cca_permutation_test(X, Y, strata=SITE, permutations=[np.roll(np.arange(50), 1)])
    with pytest.warns(mv.NumericalWarning, match="only 2 arrangements"):
        mv.cca_permutation_test(X, Y, units=np.arange(50) // 25)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["units", "strata"])
def test_the_size_with_unequal_families_or_sites(design):
    count, size = (40, 3) if design == "units" else (4, 30)
    kept = np.random.default_rng(0).random(120) > 0.15
    x, y, z = (a[:, kept] for a in in_families(count, size, 3, 4, 2))
    given = {design: np.repeat(np.arange(count), size)[kept]}
    test = mv.cca_permutation_test(
        x + z[..., :1], y + z[..., :1], covariates=z, permutations=99, **given
    )
    assert 0.025 < np.mean(test.pvalue[:, 0] <= 0.05) < 0.085


def test_new_rows_after_dropping():
    y = Y.copy()
    y[3, 1] = np.nan
    fit, complete = mv.pca(y, 1, missing="drop"), np.delete(Y, 3, axis=0)
    right = mv.pca(complete, 1).control_limits(complete).squared_residuals
    close(fit.control_limits(y).squared_residuals, right)
    for call in (fit.transform, mv.cca(y, X, missing="drop").transform):
        with pytest.raises(ValueError, match="infinite"):
            call(y * [1, 1, np.inf])
