import itertools
import tracemalloc

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.stats
import skbio

import mvarray as mv

from ..backends import close
from ..data import gower, normal, square_distances
from ..inference import BRAY, COUNT_FRAME, DESIGN, METADATA, ORDERS, SITES, VEGAN

F1 = DESIGN["f1"]


@pytest.mark.parametrize("case", ["one_factor", "terms", "margin"])
def test_adonis2(xp, case):
    design, by = (F1, "terms") if case == "one_factor" else (DESIGN, case)
    fit = xp.run(lambda d: mv.permanova(d, design, by=by, permutations=ORDERS), BRAY)
    r = VEGAN["adonis2"][case]
    xp.close([*fit.df, fit.residual_df], r["Df"][:-1])
    xp.close(
        [*fit.sum_of_squares, fit.residual_sum_of_squares, fit.total_sum_of_squares], r["SumOfSqs"]
    )
    for found, key in [
        (fit.statistic, "F"),
        (fit.pvalue, "p"),
        (fit.permuted_statistics, "F_perm"),
    ]:
        xp.close(found, r[key])
    xp.close(fit.r2, r["R2"][:-2])


def test_a_seed_gives_the_same_draws_everywhere(xp32):
    def test(d):
        return mv.permanova(d, F1, strata=DESIGN["f2"], permutations=19, seed=3)

    xp32.close(xp32.run(test, BRAY).permuted_statistics, test(BRAY).permuted_statistics)


def test_ties_count_in_either_float_type(xp):
    """Of the 720 orders of two far groups of three, the 72 that keep the partition tie."""
    d = square_distances(normal(6, 4) + np.repeat([[0], [9]], 3, axis=0)) * 1234.5
    orders = np.array([*itertools.permutations(range(6))])
    xp.close(
        xp.run(lambda d: mv.permanova(d, list("aaabbb"), permutations=orders), d).pvalue, [73 / 721]
    )


@pytest.mark.parametrize("groups", [3, 40])
def test_strips_and_pairs_agree_with_the_definition(xp64, groups):
    n = 200
    d, labels = square_distances(abs(normal(n, 6)), "braycurtis"), np.arange(n) % groups
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(n), (30, 1)), axis=1)
    fit = xp64.run(lambda d: mv.permanova(d, labels, permutations=orders), d)
    hat, g = (labels[:, None] == labels) / np.bincount(labels)[labels], gower(d)
    explained = np.array([np.sum(hat * g[q][:, q]) for q in orders])
    close(
        fit.permuted_statistics[:, 0],
        explained / (np.trace(g) - explained) * (n - groups) / (groups - 1),
    )
    peer = skbio.stats.distance.permanova(skbio.DistanceMatrix(d), labels, permutations=0)
    close(fit.statistic, [peer["test statistic"]])


def test_one_variable_gives_the_usual_anova():
    y = normal(24, 1)
    f = scipy.stats.f_oneway(*(y[level == F1, 0] for level in "abcd")).statistic
    close(mv.permanova(y, F1, metric="euclidean").statistic, [f])


def test_groups_with_no_spread_are_infinitely_apart():
    fit = mv.permanova(
        np.repeat([[0.1], [0.7]], 12, axis=0), [0] * 12 + [1] * 12, metric="l1", permutations=99
    )
    assert (fit.statistic, fit.pvalue) == (np.inf, 0.01)


@pytest.mark.parametrize("strata", [None, np.arange(24) // 6])
def test_the_level_holds(strata):
    x = normal(2000, 24, 3) ** 3 + (0 if strata is None else 9 * strata[:, None])
    fit = mv.permanova(x, np.arange(24) % 3, metric="cityblock", strata=strata, permutations=199)
    assert 0.03 < np.mean(fit.pvalue <= 0.05) < 0.07


def test_batches_and_vmap_keep_members_apart():
    d = jax.numpy.asarray(np.stack([BRAY, BRAY * np.nan, BRAY * 1e30]))
    for fit in (
        mv.permanova(d, F1, permutations=ORDERS, check=False),
        jax.vmap(lambda d: mv.permanova(d, F1, permutations=ORDERS))(d),
    ):
        f = VEGAN["adonis2"]["one_factor"]["F"]
        close(fit.statistic, [f, [np.nan], f])
        assert fit.ok.tolist() == [True, False, True]
        assert "No result" in str(fit.summary())


def test_the_gradient_of_f():
    def f(x):
        return mv.permanova(x, F1, metric="euclidean", permutations=3).statistic[0]

    x, step = normal(24, 2), normal(24, 2, seed=1) * 1e-6
    close(np.sum(jax.grad(f)(jax.numpy.asarray(x)) * step), (f(x + step) - f(x - step)) / 2, 1e-6)


def test_labels_are_matched():
    expected, shuffled = VEGAN["adonis2"]["terms"]["F"], METADATA.sample(frac=1, random_state=0)
    extra = pd.concat([shuffled, METADATA[:1].set_axis(["unsampled"])])
    for d, metric in [
        (COUNT_FRAME, "braycurtis"),
        (mv.distances(COUNT_FRAME, metric="braycurtis", labelled=True), None),
        (skbio.DistanceMatrix(BRAY, SITES), None),
    ]:
        for design in (extra, dict(shuffled.items()), pl.DataFrame(DESIGN)):
            fit = mv.permanova(d, design, metric=metric, permutations=1)
            close(fit.statistic, expected)
    assert fit.to_frame("pvalue").index.tolist() == ["f1", "f2", "x"]
    close(mv.permanova(d, shuffled["f1"].to_dict()).statistic, VEGAN["adonis2"]["one_factor"]["F"])
    with pytest.raises(ValueError, match="lacks the row 's0'"):
        mv.permanova(d, METADATA[1:])
    with pytest.warns(mv.NumericalWarning, match="by position.*metric="):
        mv.permanova(BRAY, shuffled)


def test_whole_numbers_in_a_frame_need_a_choice():
    design = pd.DataFrame({"dose": np.arange(24) % 4})
    with pytest.raises(ValueError, match=r"'dose'.*astype\(str\).*astype\(float\)"):
        mv.permanova(BRAY, design)
    assert mv.permanova(BRAY, design.astype(str)).df == mv.permanova(BRAY, design["dose"]).df == 3
    assert mv.permanova(BRAY, design.astype(float)).df == mv.permanova(BRAY, design > 1).df == 1


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        (["a"] * 24, {}, "only one group"),
        (list(SITES), {}, "no residual degrees"),
        ({"a": F1, "b": F1 == "a"}, {}, "'b'.*explained by the earlier"),
        ({"b": F1 == "a", "a": F1}, {"by": "margin"}, "'b'.*explained by the other"),
        ([None, *F1[1:]], {}, "missing at row 0"),
        ({"x": [np.nan, *DESIGN["x"][1:]]}, {}, "'x'.*missing at row 0"),
        (F1[1:], {}, "23 labels"),
        (np.ones((24, 2, 2)), {}, "one value a row"),
        (F1, {"permutations": ORDERS + 1}, "not a permutation: it lacks 0"),
        (F1, {"permutations": ORDERS[:, 1:]}, r"shape \(B, 24\)"),
        (F1, {"permutations": ORDERS * 1.0}, "whole numbers"),
        (F1, {"permutations": 0}, "at least 1"),
        (F1, {"permutations": ORDERS, "strata": DESIGN["f2"]}, "out of its stratum"),
    ],
)
def test_bad_input_is_named(design, options, message):
    with pytest.raises(ValueError, match=message):
        mv.permanova(BRAY, design, **options)


def test_strata_that_fix_a_term_say_so():
    with pytest.warns(mv.NumericalWarning, match="constant within each stratum"):
        assert mv.permanova(BRAY, F1, strata=F1).pvalue == 1


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("groups", [2, 4, 50])
def test_memory_stays_under_one_copy(groups, dtype):
    d = square_distances(normal(1000, 3)).astype(dtype)
    tracemalloc.start()
    mv.permanova(d, np.arange(1000) % groups, permutations=1500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < d.nbytes


def test_progress(capsys):
    mv.permanova(BRAY, F1, permutations=2000, progress=True)
    assert "permutations" in capsys.readouterr().err


@pytest.mark.parametrize("twin", ["Née", "née ", "née.", "ne\u0301e"])
def test_groups_that_look_alike_warn(twin):
    d, groups = square_distances(normal(7, 2)), ["née"] * 3 + ["AA", "Aa", "Aa", twin]
    with pytest.warns(UserWarning, match="look alike.*as a categorical"):
        assert mv.permanova(d, groups).df == 3
    with pytest.warns(UserWarning, match="in 'g' look alike"):
        mv.distances(pd.DataFrame({"g": groups}), metric="gower")
    assert mv.permanova(d, pd.Categorical(groups)).df == 3
    assert mv.permanova(d, [*groups[:-1], "née"]).df == 2
