"""What SPSS, psych and FactoMineR report: adequacy, oblimin, quality and factors on the axes."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import torch

import mvarray as mv

from ..backends import close, tensor
from ..data import centred, cross_correlations, normal, signs
from ..inference import ORDINATION, SURVEY

ITEMS = SURVEY["questionnaire"].astype(float)


def test_adequacy_as_psych(xp):
    found = xp.run(mv.adequacy, np.stack([ITEMS[::-1] * 1e3, ITEMS])).member(1)
    xp.close(found.kmo, ORDINATION["kmo"]["overall"])
    xp.close(found.item_kmo, ORDINATION["kmo"]["items"])
    xp.close([found.statistic, found.df], [*ORDINATION["bartlett"].values()])


def test_adequacy_with_weights_and_gaps(xp64):
    x, counts = normal(40, 3), np.arange(40) % 3
    x[1, 0] = np.nan
    found = xp64.run(lambda x, w: mv.adequacy(x, weights=w, missing="drop"), x, counts)
    plain = mv.adequacy(np.repeat(x[2:], counts[2:], axis=0))
    close([found.kmo, found.pvalue], [plain.kmo, scipy.stats.chi2.sf(plain.statistic, 3)])
    assert "1 row was dropped" in str(found.summary())


def test_a_singular_correlation_matrix_is_explained(xp):
    with_total = np.column_stack([ITEMS, ITEMS[:, 1] + ITEMS[:, 4]])
    xp.refuses("singular, since the columns 1, 4, 9 are collinear", mv.adequacy, with_total)
    xp.refuses("column 9 is constant", mv.adequacy, with_total * (np.arange(10) < 9))
    xp.refuses("do not outnumber the 10 variables", mv.adequacy, normal(10, 10))


def test_the_size_of_bartletts_test():
    assert 0.04 < np.mean(mv.adequacy(normal(4000, 40, 6)).pvalue <= 0.05) < 0.06


@pytest.mark.parametrize("kind", ["raw", "kaiser"])
def test_oblimin_as_gparotation(xp, kind):
    right, loadings = ORDINATION["oblimin"][kind], SURVEY["loadings"]
    found = xp.run(
        lambda a: mv.oblimin(a, normalize=kind == "kaiser"), np.stack([loadings, 1e3 * loadings])
    )
    turned, tolerance = signs(right["pattern"]), max(xp.tolerance, 1e-6)
    close(found.loadings[0], right["pattern"] * turned, tolerance)
    close(found.structure[1] / 1e3, right["structure"] * turned, tolerance)
    close(found.component_correlations[0], right["phi"] * np.outer(turned, turned), tolerance)


@pytest.mark.parametrize("rotate", [mv.oblimin, mv.promax, mv.varimax])
@pytest.mark.parametrize("scale", [False, True])
def test_the_structure_holds_correlations(rotate, scale):
    x = ITEMS * np.arange(1, 10)
    fit = mv.pca(x, 3, scale=scale)
    found = rotate(fit)
    close(found.structure, cross_correlations(x, found.scores))
    close(found.component_correlations, np.corrcoef(found.scores.T))
    text, bare = str(found.summary()), str(rotate(fit.loadings).summary())
    assert text.startswith(f"{rotate.__name__.title()} rotation")
    assert "120 observations" in text
    first = np.diag(found.component_correlations @ found.loadings.T @ found.loadings)[0]
    assert all(f"{first:.4f}" in own for own in (text, bare))


@pytest.mark.parametrize("seed", [0, 2, *(pytest.param(i, marks=pytest.mark.slow) for i in (1, 3))])
def test_oblimin_settles_on_noise_and_on_uneven_loadings(xp32, seed):
    """No small oblique turn lowers the criterion."""

    def criterion(pattern):
        return np.sum((pattern**2).sum(axis=-1) ** 2 - (pattern**4).sum(axis=-1), axis=-1)

    a = normal(25, 5, seed=seed) * (0.5 if seed % 2 else 1) ** np.arange(5)
    t = np.linalg.inv(xp32.run(mv.oblimin, a).rotation.astype(float)).T
    near = t + 2e-3 * normal(200, 5, 5)
    near /= np.linalg.norm(near, axis=-2, keepdims=True)
    t /= np.linalg.norm(t, axis=0)
    assert (criterion(a @ np.linalg.inv(near).mT) > criterion(a @ np.linalg.inv(t).T)).all()


def test_oblimins_derivatives_and_its_refusal():
    a = tensor(SURVEY["loadings"], requires_grad=True)
    assert torch.autograd.gradcheck(lambda a: mv.oblimin(a, normalize=True).structure, a)
    with pytest.raises(ValueError, match="oblimin is undefined"):
        mv.oblimin(SURVEY["loadings"][:, [0, 1, 1]])


def test_quality_as_factominer(xp):
    right = ORDINATION["factominer"]
    found = xp.run(lambda x: mv.pca(x, 3, scale=True).quality(x[:30, :]), ITEMS)
    xp.close(found.column_contributions * 100, right["column_contributions"])
    xp.close(found.column_cos2, right["column_cos2"])
    xp.close(found.row_contributions * 100, right["first_row_contributions"])
    xp.close(found.row_cos2, right["first_row_cos2"])


def test_quality_finds_the_fits_weights():
    x, counts = pd.DataFrame(ITEMS, [f"p{i}" for i in range(120)]), np.arange(120) % 3
    fit = mv.pca(x, 2, weights=counts)
    right = counts[:, None] * fit.scores**2 / (counts @ fit.scores**2)
    close(fit.quality(ITEMS).row_contributions, right)
    close(fit.quality(x[9::-1]).to_frame("row_contributions").loc[x.index[:10]], right[:10])
    close(fit.quality(ITEMS[:9], weights=counts[:9]).row_contributions, right[:9])
    assert "The rows' contributions (the 30 largest of 120 rows)" in str(fit.quality(x).summary())


def test_factors_among_the_arrows(xp):
    g, x1, orders = (
        SURVEY["g"],
        SURVEY["x1"],
        np.random.default_rng(0).permuted(np.tile(np.arange(30), (39, 1)), axis=1),
    )
    variables = pd.DataFrame(
        {"g": g, "x1": x1.astype(xp.dtype), "h": pd.Categorical(np.arange(30) % 2, [1, 0, 5])}
    )

    def run(y):
        fit = mv.pca(y, 2)
        return fit.scores, fit.arrows(variables, orders)

    def between(scores, groups):
        means = pd.DataFrame(scores).groupby(np.asarray(groups)).transform("mean").to_numpy()
        return np.sum(centred(means) ** 2) / np.sum(centred(scores) ** 2)

    scores, found = xp.run(run, np.stack([SURVEY["counts"] ** 0.5, SURVEY["counts"]]))
    scores, found = scores[1].astype(float), found.member(1)
    correlations = cross_correlations(x1[:, None], scores)
    xp.close(found.r2, [between(scores, g), np.sum(correlations**2), between(scores, variables.h)])
    xp.close(found.correlations[1:2], correlations)
    assert np.isnan(found.coefficients[[0, 2]]).all()
    centroids = found.to_frame("centroids")
    assert centroids.index.tolist() == ["g=a", "g=b", "g=c", "h=1", "h=0"]
    xp.close(centroids.loc["g=c"], scores[g == "c"].mean(axis=0))
    reached = sum(between(scores, g[order]) >= between(scores, g) for order in orders)
    xp.close(found.pvalue[0], (1 + reached) / 40)
    assert "Centroids" in str(found.summary())


def test_the_size_of_a_factors_test():
    found = mv.pca(normal(1500, 20, 4) ** 3, 2).arrows([*"aabcc"] * 4, 39)
    assert 0.035 < np.mean(found.pvalue <= 0.05) < 0.065
