import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import torch
from matplotlib import pyplot
from scipy.spatial.distance import pdist
from sklearn.datasets import load_breast_cancer, load_digits

import mvarray as mv
from mvarray import plot

from ..backends import close
from ..data import ARRESTS, ROADS, SAVINGS, A, R, normal
from ..inference import COUNT_FRAME, ENVIRONMENT, METADATA, VEGAN

NAMES = [r"$\broken{$", "_hidden", "<b>", "cost in $"]
FRAME = pd.DataFrame(ARRESTS, columns=NAMES)
PCA, CCA, PCOA = mv.pca(FRAME, scale=True), mv.cca(*SAVINGS), mv.pcoa(ROADS, spectrum=True)


@pytest.fixture
def ax():
    figure, ax = pyplot.subplots()
    yield ax
    figure.canvas.draw()  # which fails if a label is read as a formula
    pyplot.close("all")


def names_on(ax):
    return [text for text in ax.texts if text.get_text()]


def test_scree_shows_negative_eigenvalues(ax):
    assert plot.scree(PCOA, ax) is ax
    spectrum = np.array(R["eurodist"]["spectrum"])
    close([bar.get_height() for bar in ax.patches], spectrum / spectrum.sum())


@pytest.mark.parametrize(
    ("fit", "points", "label"),
    [
        (PCA, PCA.scores[:, :2], "PC1 (62.0%)"),
        (CCA, np.column_stack([CCA.x_scores[:, 0], CCA.y_scores[:, 0]]), "x CV1 (r = 0.82)"),
        (PCOA, PCOA.coordinates, "PCo1 (63.7%)"),
        (mv.pca(torch.tensor(A, requires_grad=True)), A[:, :2], "PC1 (64.3%)"),
    ],
)
def test_scores(ax, fit, points, label):
    assert plot.scores(fit, ax=ax) is ax
    close(ax.collections[0].get_offsets(), points)
    assert (ax.get_xlabel(), ax.get_aspect()) == (label, 1)


def test_groups_keep_every_row_and_their_names(ax):
    groups = pd.Series([*NAMES, None] * 10)
    plot.scores(PCA, ax, groups=groups, components=(2, 0))
    assert [text.get_text() for text in ax.get_legend().get_texts()][:4] == sorted(NAMES)
    assert [len(points.get_offsets()) for points in ax.collections] == [10] * 5
    close(ax.collections[1].get_offsets(), PCA.scores[2::5, [2, 0]])
    with pytest.raises(ValueError, match="lacks the row 0"):
        plot.scores(PCA, ax, groups=groups[1:])


def test_arrows_carry_the_names(ax):
    plot.correlation_circle(PCA, ax)
    leaders = {
        text.get_text(): line.get_xydata()[0]
        for text, line in zip(names_on(ax), ax.lines[2:], strict=True)
    }
    close([leaders[name] for name in NAMES], PCA.correlations[:, :2])
    arrows = sorted(text.xy for text in ax.texts if not text.get_text())
    close(arrows, sorted(map(tuple, PCA.correlations[:, :2])))
    assert set(NAMES) <= {text.get_text() for text in plot.biplot(PCA).texts}
    assert {"x1", "y2"} <= {text.get_text() for text in plot.correlation_circle(CCA).texts}


def test_shepard(ax):
    d = pdist(A)
    plot.shepard(mv.pcoa(d), d, ax)
    close(ax.collections[0].get_offsets(), np.column_stack([d, pdist(A[:, :2])]))
    assert "92.9%" in ax.get_ylabel()
    assert ax.get_xlim()[0] == ax.get_ylim()[0] == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda ax: plot.scores(mv.pca(A, 1), ax), "has 1 component"),
        (lambda ax: plot.scores(mv.pca(A, scores=False), ax), "scores=True"),
        (lambda ax: plot.scores(PCA, ax, groups=[1, 2]), "2 labels"),
        (lambda ax: plot.scree(mv.pca([A, A]), ax), "batch"),
        (lambda ax: plot.biplot(PCOA, ax), "needs a PCAResult"),
        (lambda ax: plot.shepard(PCOA, pdist(A), ax), "21 points"),
    ],
)
def test_bad_input_is_named(ax, call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(ax)


LONG = pd.DataFrame(
    normal(40, 500),
    columns=[f"the level of a gene with a long name, number {i}" for i in range(500)],
)
CANCER = load_breast_cancer(as_frame=True).data


@pytest.mark.parametrize("draw", [plot.biplot, plot.correlation_circle])
@pytest.mark.parametrize(
    "x", [CANCER, load_digits(as_frame=True).data, LONG], ids=["30", "64", "500"]
)
def test_many_names_stay_apart_inside_the_axes(x, draw):
    ax = draw(mv.pca(x, 2, scale=x is CANCER))
    ax.figure.canvas.draw()
    boxes, inside = [text.get_window_extent() for text in names_on(ax)], ax.get_window_extent()
    pyplot.close("all")
    assert 4 <= len(boxes) == len(ax.texts) / 2 <= (15 if draw is plot.biplot else 50)
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(inside.contains(*corner) for box in boxes for corner in box.get_points())
    assert inside.width > 0.7 * ax.figure.bbox.width


def test_top_takes_the_longest(ax):
    fit = mv.pca(CANCER, 2, scale=True)
    expected = (fit.to_frame("loadings") ** 2).sum(axis=1).nlargest(4).index
    assert {text.get_text() for text in names_on(plot.biplot(fit, ax, top=4))} == set(expected)


def test_a_legend_keeps_the_categories_order_outside_the_data(ax):
    order = [f"g{i}" for i in range(25, 0, -1)]
    legend = plot.scores(PCA, ax, groups=pd.Categorical(sorted(order) * 2, order)).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == order
    assert legend.get_window_extent().x0 >= ax.get_window_extent().x1
    assert len({(line.get_color(), line.get_marker()) for line in legend.legend_handles}) == 25


def test_groups_and_colours_are_matched_by_label(ax):
    fit, backward = mv.pcoa(COUNT_FRAME, metric="braycurtis"), METADATA[::-1]
    for groups in (backward["f1"], backward["f1"].to_dict()):
        ax.clear()
        close(
            plot.scores(fit, ax, groups=groups).collections[0].get_offsets(),
            fit.coordinates[METADATA["f1"] == "a"],
        )
    close(plot.scores(fit, ax, color=backward["x"]).collections[-1].get_array(), METADATA["x"])
    assert ax.figure.axes[1].get_ylabel() == "x"
    with pytest.warns(mv.NumericalWarning, match=r"by position.*metric="):
        plot.scores(mv.pcoa(mv.distances(COUNT_FRAME)), ax, groups=backward["f1"])


def test_points_are_named(ax):
    x = pd.DataFrame(np.random.default_rng(0).uniform(size=(30, 2)), [f"p{i}" for i in range(30)])
    x.loc["p7"] = 9
    for labels, expected in [(True, x.index), ("outliers", ["p7"]), ({"p3": "$ here"}, ["$ here"])]:
        ax.clear()
        assert [t.get_text() for t in plot.scores(mv.pca(x), ax, labels=labels).texts] == list(
            expected
        )


def test_many_points_are_all_drawn_in_few_colours(ax):
    fit = mv.pca(normal(50_000, 2))
    clouds = plot.scores(fit, ax, color=fit.scores[:, 0]).collections
    assert sum(len(cloud.get_offsets()) for cloud in clouds) == 50_000
    assert all(len(cloud.get_facecolor()) == 1 and cloud.get_rasterized() for cloud in clouds)


def test_a_pcoas_arrows_are_envfits(ax):
    plot.biplot(mv.pcoa(COUNT_FRAME, metric="braycurtis"), ax, variables=ENVIRONMENT)
    r = VEGAN["arrows"]["envfit"]
    expected = (r["arrows"] * np.sqrt(r["r2"])[:, None])[np.argsort(r["r2"])[::-1]]
    tips = np.array([text.xy for text in ax.texts if not text.get_text()])
    close(tips / tips[0, 0], expected / expected[0, 0])


def test_rotated_fits(ax):
    rotated = mv.promax(PCA.truncate(2))
    close(plot.biplot(rotated).collections[0].get_offsets(), rotated.scores)
    tips = sorted(
        text.xy for text in plot.correlation_circle(rotated, ax).texts if not text.get_text()
    )
    close(tips, sorted(map(tuple, np.corrcoef(ARRESTS.T, rotated.scores.T)[:4, 4:])))


def test_scree_of_a_cca_and_with_thresholds(ax):
    close([bar.get_height() for bar in plot.scree(CCA).patches], CCA.correlations)
    parallel = mv.parallel_analysis(FRAME, scale=True)
    close(plot.scree(parallel).lines[0].get_ydata(), parallel.thresholds)
    close(plot.scree(PCA, ax, thresholds=parallel).lines[1].get_ydata(), parallel.thresholds / 4)
    with pytest.raises(ValueError, match="same x and scale"):
        plot.scree(mv.pca(FRAME), thresholds=parallel)


def test_reordering_rows_changes_no_colour():
    def colours(order):
        fit = mv.pca(COUNT_FRAME.iloc[order])
        legend = plot.scores(fit, groups=METADATA["f1"]).get_legend()
        pyplot.close("all")
        return [
            (t.get_text(), h.get_color())
            for t, h in zip(legend.get_texts(), legend.legend_handles, strict=True)
        ]

    assert colours(slice(None)) == colours(slice(None, None, -1))


@pytest.mark.parametrize("draw", [plot.scores, plot.biplot])
def test_ellipses_shapes_sizes_and_new_rows(ax, draw):
    x = normal(6000, 3) * [3, 2, 1]
    fit = mv.pca(x)
    groups, shapes = fit.scores[:, 0] > fit.scores[:, 1], np.arange(6000) % 3
    draw(
        fit,
        ax,
        groups=groups,
        shapes=shapes,
        size=5,
        ellipses=0.9,
        new=x[:4],
        components=np.arange(2),
    )
    for group, ellipse in zip((False, True), ax.patches, strict=True):
        own = fit.scores[groups == group, :2]
        rim = ellipse.get_patch_transform().transform([[1, 0], [0, 1], [0.6, -0.8]]) - own.mean(
            axis=0
        )
        squares = np.sum(rim @ np.linalg.inv(np.cov(own.T)) * rim, axis=1)
        close(squares, [scipy.stats.chi2.ppf(0.9, 2)] * 3)
    *clouds, new = ax.collections
    assert (
        len(
            {
                (len(c.get_paths()[0]), c.get_paths()[0].vertices[0, 0], *c.get_facecolor()[0])
                for c in clouds
            }
        )
        == 6
    )
    close(clouds[4].get_offsets(), fit.scores[groups & (shapes == 1), :2])
    assert clouds[0].get_sizes() == [5]
    close(new.get_offsets(), fit.scores[:4, :2])


def test_dates_as_colours(ax):
    days = pd.Series(pd.date_range("2020", periods=50)).mask(np.arange(50) == 3)
    for color in (days, days.to_numpy(), days.dt.date.tolist(), days - days[0]):
        values = plot.scores(PCA, ax, color=color).collections[-1].get_array()
        close((values - values[0]).filled(3), np.arange(50))
    with pytest.raises(TypeError, match=r"row 49 is 'n\.d\.'"):
        plot.scores(PCA, ax, color=[*"1" * 49, "n.d."])


def test_scree_gives_its_bars_the_room_and_marks_the_choice(ax):
    x = normal(200, 2) @ normal(2, 30, seed=1) / 3 + normal(200, 30, seed=2)
    fit, parallel = mv.pca(x), mv.parallel_analysis(x, permutations=19)
    plot.scree(fit, ax, thresholds=parallel)
    assert fit.proportion[0] > 0.9 * ax.get_ylim()[1]
    assert (ax.get_xticks()[0], ax.lines[-1].get_xdata()[0]) == (1, 2.5)
    bare = plot.scree(fit, log=True, cumulative=False)
    assert (bare.get_yscale(), len(bare.lines)) == ("log", 0)


def test_spectra(ax):
    nm = np.arange(900, 1300, 2)
    x = normal(50, 3) @ np.exp(-(((nm - np.array([[950], [1100], [1200]])) / 70) ** 2))
    for columns in (nm, [f"{v}nm" for v in nm]):
        fit = mv.pca(pd.DataFrame(x, columns=columns), 2)
        close(plot.loadings(fit).lines[1].get_xydata(), np.column_stack([nm, fit.loadings[:, 1]]))
    tips = np.array([text.xy for text in plot.biplot(fit, ax).texts if not text.get_text()])
    assert np.diff(np.sort(np.degrees(np.arctan2(*tips.T)))).min() > 10


def test_sorted_bars_and_a_circle_with_room(ax):
    plot.loadings(PCA, ax, components=1)
    order = np.argsort(PCA.loadings[:, 1])
    close([bar.get_width() for bar in ax.patches], PCA.loadings[order, 1])
    assert [text.get_text() for text in ax.get_yticklabels()] == [NAMES[i] for i in order]
    assert len(names_on(plot.correlation_circle(mv.pca(COUNT_FRAME)))) == 25


def test_a_circle_holds_every_long_name_that_fits():
    ax = plot.correlation_circle(mv.pca(CANCER, 2, scale=True))
    assert {text.get_text() for text in names_on(ax)} == set(CANCER)
    assert not ax.get_title("right")


def test_noise_between_peaks_gets_no_arrow(ax):
    peaks = np.exp(-(((np.arange(200) - np.array([[40], [140]])) / 10) ** 2))
    plot.biplot(mv.pca(normal(50, 2) * [2, 1] @ peaks + normal(50, 200) / 1000, 2), ax)
    assert {text.get_text() for text in names_on(ax)} == {"x40", "x140"}


def test_dispersion(ax):
    groups = np.array(NAMES[::-1] * 6)
    fit = mv.permdisp(COUNT_FRAME, groups, metric="braycurtis", permutations=9)
    plot.dispersion(fit, ax)
    assert [text.get_text() for text in ax.get_xticklabels()] == sorted(NAMES)
    for name, cloud in zip(sorted(NAMES), ax.collections, strict=True):
        close(cloud.get_offsets()[:, 1], np.sort(fit.distances[groups == name]))


def test_each_axis_title_has_its_own_share():
    ax = plot.scores(mv.pca(A), components=(1, 2))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("PC2 (28.6%)", "PC3 (7.1%)")
    pyplot.close("all")
