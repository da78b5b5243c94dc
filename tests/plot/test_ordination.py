"""The triplot, and the plots of a PCA's report."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from matplotlib import pyplot
from matplotlib.text import Annotation

import mvarray as mv

from ..backends import close
from ..data import cross_correlations, normal
from ..inference import SURVEY

Y = pd.DataFrame(SURVEY["counts"]).add_prefix("sp")
DESIGN = pd.DataFrame({name: SURVEY[name] for name in ("x1", "x2", "g")})


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def tips(ax):
    return np.array([text.xy for text in ax.texts if isinstance(text, Annotation)])


def names(ax):
    return {text.get_text() for text in ax.texts} - {""}


@pytest.mark.parametrize("method", ["rda", "dbrda"])
def test_the_triplot(method):
    fit = mv.rda(Y, DESIGN) if method == "rda" else mv.dbrda(Y, DESIGN, metric="braycurtis")
    ax = mv.plot.biplot(fit)
    assert ax.get_xlabel().endswith(f"RDA1 ({fit.eigenvalues[0] / fit.total_inertia:.1%})")
    close(ax.collections[0].get_offsets(), fit.scores[:, :2])
    close(ax.collections[1].get_offsets(), fit.centroids[:, :2])
    close(tips(ax)[:2] / tips(ax)[0, 0], fit.correlations[:2, :2] / fit.correlations[0, 0])
    assert names(ax) >= {"x1", "x2", "g=a", "g=b", "g=c"}
    assert len(tips(ax)) == (10 if method == "rda" else 2)


@pytest.mark.parametrize("column", ["x1", "g"])
def test_one_constraint_is_drawn_against_a_residual_axis(column):
    fit = mv.dbrda(Y, DESIGN[column] if column == "x1" else DESIGN["g"] == "a", metric="euclidean")
    ax = mv.plot.biplot(fit)
    close(ax.collections[0].get_offsets()[:, 1], fit.residual_scores[:, 0])
    assert ax.get_ylabel().startswith("Residual PCo1 (")


def test_supplementary_variables_and_factors():
    fit = mv.pca(Y, 2, scale=True)
    ax = mv.plot.correlation_circle(fit, variables=DESIGN[["x1", "x2"]])
    close(tips(ax)[:2], cross_correlations(DESIGN[["x1", "x2"]].to_numpy(), fit.scores))
    with pytest.warns(mv.NumericalWarning, match="biplot draws their centroids"):
        mv.plot.correlation_circle(fit, variables=DESIGN)
    ax = mv.plot.biplot(fit, variables=DESIGN)
    assert names(ax) == {"x1", "x2", "g=a", "g=b", "g=c"}
    assert not ax.get_title("right")


def test_the_ellipse_of_a_mean_is_hotellings():
    fit = mv.pca(normal(9, 2))
    (ellipse,) = mv.plot.scores(fit, mean_ellipses=0.9).patches
    square = 2 * 8 / 7 * scipy.stats.f.ppf(0.9, 2, 7) / 9
    close([ellipse.width, ellipse.height], 2 * np.sqrt(square * fit.eigenvalues))


def test_a_scree_plot_in_eigenvalues():
    fit, parallel = mv.pca(Y, scale=True), mv.parallel_analysis(Y, scale=True, permutations=19)
    ax = mv.plot.scree(fit, eigenvalues=True, thresholds=parallel)
    close([bar.get_height() for bar in ax.patches], fit.eigenvalues)
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    close(lines["threshold from shuffled data"], parallel.thresholds)
    assert lines["eigenvalue 1"] == [1, 1]


def test_many_loadings_are_cells_and_oblique_plots_name_their_matrix():
    x = normal(300, 5)[:, np.arange(25) % 5] + normal(300, 1, seed=1) / 2 + normal(300, 25, seed=2)
    fit = mv.oblimin(mv.pca(x, 5, scale=True))
    ax = mv.plot.loadings(fit)
    order = [int(label.get_text()[1:]) for label in ax.get_yticklabels()]
    close(ax.images[0].get_array(), fit.loadings[order])
    assert np.ptp(np.reshape(order, (5, 5)) % 5, axis=1).max() == 0
    assert "pattern" in ax.get_title("left")
    assert "pattern" in mv.plot.biplot(fit).get_title("left")
    assert "structure" in mv.plot.correlation_circle(fit).get_title("left")


def test_new_points_are_named():
    rows = Y.rename(index="site {}".format)
    fit = mv.pca(rows[:8], 2)
    assert names(mv.plot.scores(fit, new=rows[8:10], labels=True)) == {*rows.index[:10]}
    assert "new 1" in names(mv.plot.biplot(fit, new=Y[8:10].to_numpy(), labels=True))
