"""Summaries and plots that say what their figures are worth."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from matplotlib import pyplot

import mvarray as mv
from mvarray import plot

from ..backends import close
from ..data import ARRESTS, ROADS, SAVINGS, cross_correlations, normal


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def tips(ax):
    return np.array([text.xy for text in ax.texts if getattr(text, "arrow_patch", None)])


def test_a_ridge_fit_shows_its_criterion(xp):
    x, y = SAVINGS
    fit = xp.run(lambda x, y: mv.cca(x, y, ridge=0.5), x, y)
    left, right = (np.linalg.cholesky((np.corrcoef(s.T) + np.eye(s.shape[1])) / 2) for s in SAVINGS)
    expected = np.linalg.svdvals(
        np.linalg.solve(left, cross_correlations(x, y)) @ np.linalg.inv(right).T
    )
    xp.close(fit.criterion, expected)
    xp.close([bar.get_height() for bar in plot.scree(fit).patches], expected)
    assert f"{expected[0]:.4f}" in str(fit.summary())


@pytest.mark.parametrize("ridge", [0, 0.3])
def test_a_circle_is_one_plane(ridge):
    x, y = normal(200, 2), normal(200, 3, seed=1)
    fit = mv.cca(x, y, ridge=ridge)
    ax = plot.correlation_circle(fit)
    expected = cross_correlations(np.hstack([x, y]), fit.x_scores)
    close(sorted(tips(ax).tolist()), sorted(expected.tolist()))
    assert [text.get_text() for text in ax.get_legend().texts] == ["x variables", "y variables"]


def test_only_a_pair_is_labelled_with_its_correlation():
    fit = mv.cca(*SAVINGS)
    assert "r = 0.82" in plot.scores(fit).get_xlabel()
    assert "r =" not in plot.scores(fit, components=(0, 1)).get_xlabel()


def test_a_scaled_summary_tests_sphericity():
    x = normal(60, 10)
    statistic = -(59 - 25 / 6) * np.linalg.slogdet(np.corrcoef(x.T))[1]
    pvalue = scipy.stats.chi2.sf(statistic, 45)
    assert f"{statistic:.4f}, df 45, p-value {pvalue:.3g}" in " ".join(
        str(mv.pca(x, scale=True).summary()).split()
    )


def test_promax_counts_what_components_share():
    fit = mv.promax(mv.pca(ARRESTS, 2, scale=True))
    sums = np.diag(fit.component_correlations @ fit.loadings.T @ fit.loadings)
    close(sums / 4, fit.proportion)
    assert all(f"{value:.4f}" in str(fit.summary()) for value in sums)


def test_loadings_keep_an_order_and_say_what_is_left_out():
    terms = ["3 Mo", "1 Yr", "5 Yr", "10 Yr", "30 Yr"]
    ax = plot.loadings(mv.pca(pd.DataFrame(normal(30, 5), columns=terms)))
    assert [label.get_text() for label in ax.get_yticklabels()] == terms[::-1]
    assert ax.get_legend().get_title().get_text() == "3 of 5 components"


def test_a_scree_plot_has_one_zero():
    left, right = plot.scree(mv.pcoa(ROADS, spectrum=True)).figure.axes
    close(*(ax.transData.transform((0, 0))[1] for ax in (left, right)))


def test_the_strongest_variables_get_arrows():
    x = normal(50, 40) * np.linspace(3, 1, 40)
    fit = mv.pcoa(x, metric="euclidean")
    ax = plot.biplot(fit, variables=pd.DataFrame(x).add_prefix("v"))
    strongest = {f"v{i}" for i in np.argsort(-fit.arrows(x).r2)[:10]}
    assert {text.get_text() for text in ax.texts if text.get_text()[:1] == "v"} == strongest
