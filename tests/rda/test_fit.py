import tracemalloc

import numpy as np
import pandas as pd
import pytest

import mvarray as mv

from ..backends import close
from ..data import centred, normal, square_distances
from ..inference import ORDINATION, SURVEY

Y, ORDERS = SURVEY["counts"].astype(float), SURVEY["permutations"]
DESIGN = {name: SURVEY[name] for name in ("x1", "x2", "g")}
BRAY = square_distances(Y, "braycurtis")
GIVEN = {"plain": {}, "scaled": {"scale": True}, "conditioned": {"covariates": SURVEY["z"]}}


@pytest.mark.parametrize(
    ("method", "model"),
    [(method, model) for method in ("rda", "dbrda") for model in ORDINATION[method]],
)
def test_as_vegan(xp, method, model):
    if xp.name == "jit" and model != "conditioned":
        pytest.skip("One model of each method is enough to compile.")
    right, data = ORDINATION[method][model], Y if method == "rda" else BRAY
    fit = xp.run(
        lambda y: getattr(mv, method)(y, DESIGN, permutations=ORDERS, **GIVEN[model]),
        np.stack([data * 2, data]),
    ).member(1)
    xp.close(fit.eigenvalues, right["eigenvalues"])
    xp.close(fit.residual_eigenvalues, right["residual_eigenvalues"][:2])
    parts = (
        fit.total_inertia,
        fit.conditioned_inertia,
        fit.constrained_inertia,
        fit.residual_inertia,
    )
    xp.close(parts, [*right["inertia"].values()])
    xp.close([fit.r2, fit.adjusted_r2], [right["r2"], right["adjusted_r2"]])
    xp.close(fit.proportion, fit.eigenvalues / fit.total_inertia)
    # The last axis of the distances is nearly null, so float32 cannot place it.
    axes = slice(4 if method == "rda" or xp.dtype == "float64" else 3)
    signs = np.sign(np.sum(fit.fitted_scores * right["lc"], axis=0))
    stretch = signs * np.sqrt(np.array(right["eigenvalues"]) * (29 if method == "rda" else 1))
    xp.close(fit.fitted_scores[:, axes], (right["lc"] * stretch)[:, axes])
    xp.close(fit.scores[:, axes], (right["wa"] * stretch)[:, axes])
    xp.close(fit.correlations[:, axes], (right["biplot"] * signs)[:, axes])
    xp.close(fit.centroids[:, axes], (right["centroids"] * stretch)[:, axes])
    if method == "rda":
        xp.close(fit.eigenvectors, right["v"] * signs)
    model, axis = right["tests"]["model"], right["tests"]["axis"]
    xp.close([fit.statistic, *fit.axis_statistics], model["F"] + axis["F"])
    permuted = np.hstack([model["F_permuted"], axis["F_permuted"]])
    xp.close(fit.permuted_statistics, permuted)
    each = (1 + (permuted >= model["F"] + axis["F"]).sum(axis=0)) / 4
    close([fit.pvalue, *fit.axis_pvalues], [each[0], *np.maximum.accumulate(each[1:])])


@pytest.mark.parametrize(("n", "p"), [(12, 500), (300, 5), (30, 2), (30, 1)])
def test_it_is_the_pca_of_the_fitted_values_and_of_the_residuals(n, p):
    y, x = normal(n, p) * np.geomspace(1, 1e-3, p), normal(n, 3, seed=1)
    fitted = centred(x) @ np.linalg.lstsq(centred(x), y)[0]
    fit, k = mv.rda(y, x, permutations=19), min(3, p)
    close(fit.fitted_scores, mv.pca(fitted, k).scores)
    close(fit.scores, centred(y) @ fit.eigenvectors)
    close(fit.residual_scores[:, :p], mv.pca(y - fitted, min(2, p)).scores)
    same = mv.dbrda(y, x, metric="euclidean", permutations=19)
    close(same.eigenvalues[:k] / (n - 1), fit.eigenvalues)
    close(abs(same.residual_scores), abs(fit.residual_scores), 1e-7)
    close(same.permuted_statistics[:, : 1 + k], fit.permuted_statistics, 1e-8)


def test_the_model_is_tested_as_by_permanova():
    fit, test = (
        method(BRAY, SURVEY["g"], permutations=ORDERS) for method in (mv.dbrda, mv.permanova)
    )
    close(fit.permuted_statistics[:, 0], test.permuted_statistics[:, 0])


def test_labels_formulas_and_gaps():
    ids = [f"s{i}" for i in range(30)]
    y = pd.DataFrame(Y, ids).add_prefix("species ")
    meta = pd.DataFrame({**DESIGN, "z": SURVEY["z"]}, ids)
    y.iloc[0, 0] = meta.loc["s1", "z"] = np.nan
    fit = mv.rda(y, meta[::-1], formula="x1 * g", covariates="z", missing="drop")
    g = np.eye(3)[np.unique(DESIGN["g"], return_inverse=True)[1]][:, 1:]
    columns = np.column_stack([DESIGN["x1"], g, g * DESIGN["x1"][:, None]])
    plain = mv.rda(Y[2:], columns[2:], covariates=SURVEY["z"][2:])
    close(fit.to_frame("scores").loc[ids[2:]], plain.scores)
    close(fit.correlations, plain.correlations)
    assert fit.to_frame("correlations").index.tolist() == ["x1", "g=b", "g=c", "x1:g=b", "x1:g=c"]
    assert fit.to_frame("residual_scores").columns.tolist() == ["PC1", "PC2"]
    assert str(fit.summary()).startswith(
        f"Redundancy analysis: adjusted R2 {plain.adjusted_r2:.4f}"
    )
    assert "2 points were dropped" in str(fit.summary())


def test_bad_designs_are_named():
    for call, message in [
        (lambda: mv.rda(Y, normal(30, 29)), "no residual degrees of freedom"),
        (lambda: mv.rda(Y, normal(30, 40)), "no residual degrees of freedom"),
        (
            lambda: mv.rda(Y, DESIGN, covariates=DESIGN["g"]),
            "'g' of design is wholly explained by the covariates",
        ),
        (lambda: mv.rda(Y * 0, DESIGN), "nothing to explain"),
        (lambda: mv.dbrda(BRAY, DESIGN, covariates=SURVEY["z"][1:]), "covariates has 29"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(mv.NumericalWarning, match="constant within each stratum"):
        mv.rda(Y, DESIGN, strata="g", permutations=9)


def test_a_negative_constrained_eigenvalue_and_its_remedy():
    design = normal(30, 25)
    with pytest.warns(mv.NumericalWarning, match="square roots of the distances"):
        fit = mv.dbrda(BRAY, design)
    assert fit.eigenvalues[-1] < 0
    assert not fit.scores[:, -1].any()
    close(fit.eigenvalues.sum(), fit.constrained_inertia)
    assert (mv.dbrda(BRAY**0.5, design).eigenvalues > 0).all()


def test_a_perfect_fit_and_a_bad_value(xp):
    groups = np.arange(12) % 3
    fit = xp.run(lambda y: mv.rda(y, groups, permutations=19), normal(3, 4)[groups])
    assert fit.statistic == np.inf
    assert not fit.residual_scores.any()
    xp.close([fit.adjusted_r2, fit.pvalue], [1, 0.05])
    xp.refuses("missing", lambda y: mv.rda(y, groups, permutations=19), np.full((12, 4), np.nan))


def peak_of(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_no_matrix_of_all_the_samples_is_formed():
    y, x = normal(1500, 6), normal(1500, 3, seed=1)
    assert peak_of(lambda: mv.rda(y, x, permutations=9)) < 8 * 1500**2 / 4
    d = square_distances(y, "cityblock")
    assert peak_of(lambda: mv.dbrda(d, x, permutations=199)) < peak_of(
        lambda: mv.permanova(d, x, permutations=199)
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["rda", "dbrda"])
def test_the_size_of_the_tests_with_covariates_and_strata(method):
    """The samples differ by their site and by a covariate, which the design goes with."""
    site = np.arange(36) % 4
    z = normal(36, 1, seed=1) + site[:, None] / 2
    x = normal(36, 3, seed=2) + z
    y = (
        abs(normal(1000, 36, 6))
        + normal(1000, 4, 6, seed=3)[:, site]
        + z * normal(1000, 1, 6, seed=4)
    )
    given = {"covariates": {"z": z[:, 0], "site": site.astype(str)}, "strata": site}
    given |= {"metric": "euclidean"} if method == "dbrda" else {}
    null = getattr(mv, method)(y, x, permutations=99, **given)
    assert 0.03 < np.mean(null.pvalue <= 0.05) < 0.07
    assert 0.03 < np.mean(null.axis_pvalues[:, 0] <= 0.05) < 0.07
    one_axis = getattr(mv, method)(
        y + x[:, :1] * normal(1000, 1, 6, seed=5), x, permutations=99, **given
    )
    assert np.mean(one_axis.axis_pvalues[:, 0] <= 0.05) > 0.95
    assert 0.025 < np.mean(one_axis.axis_pvalues[:, 1] <= 0.05) < 0.07
