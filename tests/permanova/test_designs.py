"""Formulas, units, dropped points and pairs."""

import itertools
import json
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.multitest import multipletests

import mvarray as mv

from ..backends import close
from ..data import ROOT, gower, normal, square_distances
from ..inference import BRAY, COUNT_FRAME, DESIGN, METADATA, ORDERS

R_DESIGNS = json.loads((ROOT / "tests/reference/r-designs.json").read_text())["adonis2"]
TABLE = METADATA.reset_index(drop=True)
VISITS = pd.DataFrame(
    [(f"u{u}", "abc"[u % 3], f"t{t}") for u in range(12) for t in range(4)], columns=[*"ugt"]
)


def assert_as_r(fit, expected, check=close):
    assert fit.to_frame("df").index.tolist() == expected["terms"]
    for field, key in (
        ("df", "Df"),
        ("sum_of_squares", "SumOfSqs"),
        ("statistic", "F"),
        ("pvalue", "p"),
    ):
        check(getattr(fit, field), expected[key])


@pytest.mark.parametrize("expected", R_DESIGNS, ids=lambda e: f"{e['formula']} {e['by']}")
def test_formulas_as_vegan(expected):
    options = {"formula": expected["formula"], "by": expected["by"], "permutations": ORDERS}
    for design in (TABLE.assign(junk=None), DESIGN):
        assert_as_r(mv.permanova(BRAY, design, **options), expected)


def test_a_formula_on_every_backend(xp):
    expected = R_DESIGNS[-1]
    options = {"formula": expected["formula"], "by": expected["by"], "permutations": ORDERS}
    assert_as_r(xp.run(lambda d: mv.permanova(d, TABLE, **options), BRAY), expected, xp.close)


def test_numbers_are_covariates_unless_written_as_categories():
    design = pl.DataFrame({"cage no": np.arange(24) % 4, "x": DESIGN["x"] + 1e9, "f": DESIGN["f2"]})
    assert mv.permanova(BRAY, design, formula="`cage no`").df == 1
    assert mv.permanova(BRAY, design, formula="~ C(`cage no`)").df == 3
    near = mv.permanova(BRAY, DESIGN, formula="f2 * x").statistic
    close(mv.permanova(BRAY, design, formula="f * x").statistic, near, 1e-6)
    y = normal(24)
    slopes = anova_lm(smf.ols("y ~ f2:x", TABLE.assign(y=y)).fit())
    found = mv.permanova(y[:, None], TABLE, formula="f2:x", metric="euclidean")
    close(found.statistic, slopes.F[:1])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("f1 + f3", "names 'f3'.*no columns.*'f1', 'f2', 'x'"),
        ("1", "names no column"),
        ("", "names no column"),
        ("f1 +", "cannot be read"),
        ("f1 + .", "Name each"),
        ("d ~ f1", "before ~"),
        ("f1 + (1 | f2)", "units="),
        ("log(x)", "only name columns"),
        ("f1 - 1", "intercept"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(ValueError, match=message):
        mv.permanova(BRAY, TABLE, formula=formula)


def test_the_split_plot_table(xp):
    y = xp.rounded(normal(48) + normal(12, seed=1).repeat(4))
    table = anova_lm(smf.ols("y ~ g * t", VISITS.assign(y=y)).fit())
    units = 4 * np.var(y.reshape(12, 4).mean(axis=1)) * 12
    between = units - table.sum_sq["g"]
    within = table.sum_sq["Residual"] - between
    options = {"formula": "g * t", "units": "u", "permutations": 19, "metric": "euclidean"}
    fit = xp.run(lambda x: mv.permanova(x, VISITS, **options), y[:, None])
    xp.close(fit.statistic, table.mean_sq[:3] / [between / 9, within / 27, within / 27])
    frame = fit.to_frame()
    assert frame.index[3:].tolist() == ["Residual between units", "Residual", "Total"]
    xp.close(frame["sum_of_squares"], [*table.sum_sq[:3], between, within, 48 * y.var()])
    close(frame["df"], [2, 3, 6, 9, 27, 47])
    assert "Tested between units: g. Tested within units: t, g:t." in str(fit.summary())


def projection(*factors):
    columns = np.hstack([pd.get_dummies(f).to_numpy(float) for f in factors])
    columns = columns - columns.mean(axis=0)
    return columns @ np.linalg.pinv(columns, 1e-9)


@pytest.mark.parametrize("by", ["terms", "margin"])
def test_missed_visits_by_the_projections(by):
    design = VISITS.drop([1, 6, 19, 44]).sample(frac=1, random_state=0).reset_index(drop=True)
    d = square_distances(abs(normal(44, 6)), "braycurtis")
    u, g, t = (design[name] for name in "ugt")
    means = projection(u)
    total, of_u, of_t, whole = (
        np.sum(h * gower(d)) for h in (np.eye(44), means, projection(u, t), projection(u, g + t))
    )
    # Between units, each term counts by its units' means.
    spans = [np.linalg.svd(means @ projection(*f)) for f in ([t], [t, g], [g + t])]
    bases = [left[:, sizes > 1e-9] for left, sizes, _ in spans]
    first, second, both = (np.sum(basis @ basis.T * gower(d)) for basis in bases)
    ranks = [basis.shape[1] for basis in bases]
    residual = (total - whole) / (44 - 12 - 9)
    expected = {
        "t": (of_t - of_u) / 3 / residual,
        "g": (second - first) / (ranks[1] - ranks[0]) / ((of_u - both) / (11 - ranks[2])),
        "t:g": (whole - of_t) / 6 / residual,
    }
    fit = mv.permanova(np.stack([d, 2 * d]), design, formula="t * g", units=u, by=by)
    close(fit.statistic, [list(expected.values())[-1 if by == "margin" else 0 :]] * 2)


def test_whole_units_change_places_with_others_of_their_size():
    units = np.array([0, 1, 2, 3, 4, 5, 6, 7, 0, 1, 2, 3, 4, 5, 6, 7, 0, 1, 2, 3])
    y = normal(20, 2)

    def statistic(group_of):
        groups = np.array(group_of)[units] > 0
        return mv.permanova(y, groups, units=units, metric="euclidean", permutations=2000)

    halves = set(itertools.permutations([0, 0, 1, 1]))
    with pytest.warns(mv.NumericalWarning, match="18 arrangements"):
        every = [statistic(a + b) for a in halves for b in halves]
    possible = np.unique(np.round([fit.statistic[0] for fit in every], 8))
    close(np.unique(every[0].permuted_statistics.round(8)), possible, 1e-7)


def test_the_null_is_rejected_at_its_level():
    studies = 600
    design = pd.DataFrame(
        [(u, "ab"[u % 2], f"t{t}") for u in range(14) for t in range(4)], columns=[*"ugt"]
    )
    design = design.drop([2, 7, 21, 44]).reset_index(drop=True)
    x = normal(studies, 52, 3) + 1.5 * normal(studies, 14, 3, seed=1)[:, design.u]
    options = {"formula": "g * t", "metric": "euclidean", "permutations": 199}
    rates = (mv.permanova(x, design, units=design.u, **options).pvalue <= 0.05).mean(axis=0)
    assert (abs(rates - 0.05) < 3 * (0.05 * 0.95 / studies) ** 0.5).all()
    assert (mv.permanova(x, design, **options).pvalue[:, 0] <= 0.05).mean() > 0.3


def test_units_take_no_more_memory_than_the_distances():
    d, units = square_distances(normal(1500, 3)), np.arange(1500) // 2
    design = {"g": units % 2 > 0, "t": np.arange(1500) % 2 > 0}
    tracemalloc.start()
    mv.permanova(d, design, formula="g * t", units=units, permutations=199)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < d.nbytes


def test_nothing_to_permute():
    d = BRAY[:10, :10]
    units = np.repeat(range(4), [1, 2, 3, 4])
    for options, message in [
        ({"units": units}, "nothing to permute"),
        ({"strata": range(10)}, "nothing to permute"),
        ({"units": units % 2}, "no residual"),
        ({"units": units, "permutations": [range(10)]}, "must be a count"),
        ({"units": units, "strata": np.arange(10) % 2}, "more than one stratum"),
    ]:
        with pytest.raises(ValueError, match=message):
            mv.permanova(d, units % 2, **options)
    with pytest.raises(ValueError, match="nothing to permute"):
        mv.permdisp(BRAY, DESIGN["f1"], strata=DESIGN["f1"])


@pytest.mark.parametrize("by", ["terms", "margin"])
def test_a_term_that_strata_hold_fixed_after_a_covariate(by):
    with pytest.warns(mv.NumericalWarning, match="'g' is constant.*units="):
        mv.permanova(
            square_distances(normal(48, 2)),
            {"x": normal(48), "g": VISITS.g},
            strata=VISITS.u,
            by=by,
        )


def test_dropping_is_as_by_hand(xp):
    gappy = METADATA.assign(x=METADATA.x.mask(METADATA.index == "s3")).drop("s9")
    kept = np.delete(np.arange(24), [3, 9])
    own = TABLE.assign(f1=TABLE.f1.where(TABLE.index.isin(kept)))
    options = {"formula": "f1 + x", "permutations": 19}
    expected = mv.permanova(BRAY[kept][:, kept], TABLE.iloc[kept].reset_index(), **options)
    found = xp.run(lambda d: mv.permanova(d, own, missing="drop", **options), BRAY)
    by_label = mv.permanova(COUNT_FRAME, gappy, metric="braycurtis", missing="drop", **options)
    for fit in (found, by_label):
        xp.close(fit.permuted_statistics, expected.permuted_statistics)
        assert "2 points were dropped" in str(fit.summary())


def test_permdisp_drops_and_keeps_to_strata():
    options = {"metric": "braycurtis", "center": "centroid"}
    fit = mv.permdisp(COUNT_FRAME, METADATA.f1[2:], missing="drop", **options)
    close(fit.statistic, mv.permdisp(COUNT_FRAME[2:], METADATA.f1, **options).statistic)
    assert fit.to_frame("distances").index.equals(METADATA.index[2:])
    groups, strata = np.arange(8) % 2, np.arange(8) // 2
    swaps = [np.arange(8) ^ np.repeat(s, 2) for s in itertools.product([0, 1], repeat=4)]
    possible = mv.permdisp(BRAY[:8, :8], groups, permutations=swaps).permuted_statistics
    drawn = mv.permdisp(BRAY[:8, :8], groups, strata=strata).permuted_statistics
    close(np.unique(drawn.round(8)), np.unique(possible.round(8)), 1e-7)


@pytest.mark.parametrize("test", [mv.permanova, mv.permdisp])
def test_pairs(xp64, test):
    groups = np.array([*"cab"] * 8)
    fit = xp64.run(lambda d: mv.pairwise(test, d, groups, permutations=99, seed=3), BRAY)
    assert fit.pairs == (("a", "b"), ("a", "c"), ("b", "c"))
    for i, pair in enumerate(fit.pairs):
        rows = np.isin(groups, pair)
        alone = test(BRAY[rows][:, rows], groups[rows], permutations=99, seed=3)
        close([fit.statistic[i], fit.pvalue[i]], np.ravel([alone.statistic, alone.pvalue]), 1e-8)
    assert fit.to_frame().loc[("a", "c"), "pvalue"] == fit.pvalue[1]


@pytest.mark.parametrize(
    ("ours", "theirs"), [("holm",) * 2, ("fdr", "fdr_bh"), ("bonferroni",) * 2]
)
def test_adjustments(ours, theirs):
    x = normal(30, 2) + np.arange(30)[:, None] % 5 / 2
    fit = mv.pairwise(
        mv.permanova, x, np.arange(30) % 5, metric="euclidean", adjust=ours, permutations=199
    )
    close(fit.adjusted_pvalue, multipletests(fit.pvalue, method=theirs)[1])


def test_pairs_with_units_and_bad_pairs():
    d = square_distances(normal(48, 3))
    fit = mv.pairwise(mv.permanova, d, VISITS.t, units=VISITS.u)
    rows = VISITS.t.isin(["t0", "t1"]).to_numpy()
    alone = mv.permanova(d[rows][:, rows], [*VISITS.t[rows]], units=[*VISITS.u[rows]])
    close([fit.statistic[0], fit.pvalue[0]], [*alone.statistic, *alone.pvalue])
    with pytest.raises(ValueError, match="pair 'a' and 'b' cannot be tested"):
        mv.pairwise(mv.permanova, BRAY, [*"ab", *"c" * 22])
    with pytest.raises(ValueError, match="'t0', so its pairs are empty"):
        mv.pairwise(
            mv.permanova, d, VISITS.t, units=VISITS.u.mask(VISITS.t == "t0"), missing="drop"
        )
    d[30, 40] = np.nan
    with pytest.raises(ValueError, match=r"d\[30, 40\]"):
        mv.pairwise(mv.permanova, d, VISITS.t)


def test_a_seed_draws_alike_however_the_distances_lie():
    d, groups = square_distances(normal(140, 3))[20:, 20:], np.arange(120) % 30
    view, copy = (mv.permanova(own, groups, permutations=99) for own in (d, d.copy()))
    close(view.permuted_statistics, copy.permuted_statistics)


def test_a_weak_term_beside_a_strong_one_in_float32():
    strong = np.arange(1000) % 2 > 0
    d = square_distances(normal(1000, 2) + 28 * strong[:, None] * [1, 0])
    design = {"strong": strong, "weak": normal(1000, seed=4)}
    double, single = (mv.permanova(d.astype(t), design) for t in ("float64", "float32"))
    assert double.r2[0] > 0.98
    assert abs(double.pvalue - single.pvalue).max() < 0.0021


def test_units_change_places_only_within_their_strata():
    """The sites differ, and the groups are unevenly spread over them, but do not differ."""
    units, site = np.repeat(np.arange(12), 2), np.repeat([0, 1], 12)
    group = np.repeat([0, 0, 0, 0, 0, 1, 0, 1, 1, 1, 1, 1], 2)
    y = 5.0 * site + normal(12, seed=4)[units] + normal(24, seed=5) / 4
    result = mv.permanova(y[:, None], group, metric="euclidean", units=units, strata=site)

    means = y.reshape(12, 2).mean(axis=1)

    def statistic(odd, other):
        labels = np.repeat([0, 1], 6)
        labels[odd], labels[6 + other] = 1, 0
        return abs(means[labels == 0].mean() - means[labels == 1].mean())

    exact = np.mean([statistic(i, j) >= statistic(5, 0) for i in range(6) for j in range(6)])
    assert exact > 0.2
    assert abs(result.pvalue - exact) < 0.05
