"""The level between units, beside terms that vary within them; and each test's size."""

import numpy as np
import pandas as pd
import pytest

import mvarray as mv

from ..backends import close
from ..data import normal, square_distances

UNITS = np.repeat(np.arange(20), 4)
GROUP = UNITS >= 10
VISIT = np.tile(np.arange(4), 20)


def depth_studies():
    """400 in which only depth matters, and the groups differ in depth."""
    g = np.random.default_rng(1)
    depth = g.normal(size=80) + 1.5 * GROUP
    y = depth + g.normal(size=(400, 80)) + 0.5 * g.normal(size=(400, 20))[:, UNITS]
    return y, {"depth": depth, "group": GROUP}


def distances(y):
    return abs(y[..., :, None] - y[..., None, :])


def share_rejected(test, term=-1):
    return np.mean(test.pvalue[:, term] <= 0.05)


@pytest.mark.parametrize("by", ["terms", "margin"])
def test_as_aov_with_an_error_term(xp, by):
    y, design = depth_studies()
    test = xp.run(
        lambda d: mv.permanova(
            d, design, formula="depth + group", units=UNITS, by=by, permutations=19
        ),
        distances(y[0]),
    )
    assert round(float(test.statistic[1]), 3) == 3.502
    assert test.unit_residual_df == 17


@pytest.mark.slow
@pytest.mark.parametrize("by", ["terms", "margin"])
def test_a_covariate_is_taken_out_between_units(by):
    y, design = depth_studies()
    test = mv.permanova(
        distances(y), design, formula="depth + group", units=UNITS, by=by, permutations=199
    )
    assert 0.025 < share_rejected(test) < 0.08


@pytest.mark.slow
def test_missed_visits_do_not_pass_for_a_difference_between_groups():
    missed = np.where(UNITS % 5 == 0, 1, np.where(GROUP, 0, 3))
    kept = missed != VISIT
    y = (VISIT + normal(400, 80) + normal(400, 20, seed=1)[:, UNITS] / 2)[:, kept]
    design = {"time": VISIT[kept] * 1.0, "group": GROUP[kept]}
    test = mv.permanova(distances(y), design, units=UNITS[kept], permutations=199)
    assert share_rejected(test) < 0.075


@pytest.mark.slow
def test_a_term_within_units_keeps_its_size_with_missed_visits_and_a_covariate():
    kept = np.random.default_rng(0).random(80) > 0.2
    depth = normal(80, seed=3) + VISIT / 2
    y = (depth + normal(600, 80) + normal(600, 20, seed=1)[:, UNITS])[:, kept]
    design = {"depth": depth[kept], "visit": VISIT[kept].astype(str)}
    test = mv.permanova(distances(y), design, units=UNITS[kept], permutations=199)
    assert 0.025 < share_rejected(test) < 0.075


@pytest.mark.slow
def test_the_other_tests_keep_their_size_on_unbalanced_designs():
    group, site = np.arange(48) % 4 == 0, np.arange(48) // 16
    depth = normal(48, seed=3) + group
    noise = normal(600, 48)
    design = {"depth": depth, "group": group}
    located = mv.permanova(distances(noise + depth), design, strata=site, permutations=199)
    spread = mv.permdisp(
        distances(noise * (1 + site)), group, strata=site, center="centroid", permutations=199
    )
    arrows = mv.pca(normal(600, 48, 4), 2).arrows(np.exp(depth), permutations=199)
    for pvalues in (located.pvalue[:, 1], spread.pvalue, arrows.pvalue):
        assert 0.025 < np.mean(pvalues <= 0.05) < 0.085


def test_rounding_leaves_a_term_between_units():
    age, y = (30 + 10 * normal(20))[UNITS], normal(80, seed=1)
    exact, rounded = (
        mv.permanova(distances(y + age), {"age": given}, units=UNITS).statistic
        for given in (age, np.where(VISIT > 1, age.astype("float32"), age))
    )
    close(rounded, exact)


@pytest.mark.parametrize("kind", ["drifting", "mislabelled"])
def test_a_term_that_barely_varies_within_units_warns(kind):
    age = (30 + 10 * normal(20))[UNITS]
    term = {
        "drifting": age + VISIT / 50,
        "mislabelled": GROUP ^ (np.arange(80) == 3),
    }[kind]
    with pytest.warns(mv.NumericalWarning, match="nearly constant within units"):
        mv.permanova(distances(normal(80)), {"term": term}, units=UNITS, permutations=9)


def test_groups_that_follow_the_strata_warn_in_permdisp():
    strata = np.arange(50) // 25
    groups = (np.arange(50) % 5 == 0) ^ (strata > 0)
    with pytest.warns(mv.NumericalWarning, match="unevenly spread"):
        mv.permdisp(square_distances(normal(50, 2)), groups, strata=strata, permutations=9)


def test_a_strong_term_makes_no_ties_for_a_weak_one():
    strong, weak = np.arange(60) % 2 > 0, normal(60, seed=1)
    d = square_distances(normal(60, 3) + 110 * strong[:, None] * [1, 0, 0])
    design = pd.DataFrame({"strong": strong, "weak": weak})
    single, double = (mv.permanova(d.astype(t), design).pvalue for t in ("float32", "float64"))
    close(single, double, 2.1e-3 / double.max())


def test_work_that_cannot_fit_is_refused_at_once():
    d = distances(normal(80))
    with pytest.raises(MemoryError, match="permutations"):
        mv.permanova(d, GROUP, permutations=10**10)
    with pytest.raises(ValueError, match="a column of ids is no term"):
        mv.permanova(d, {"id": [f"s{i}" for i in range(80)], "group": GROUP})
