import numpy as np
import pandas as pd
import pytest
import torch
from matplotlib import pyplot
from scipy.spatial.distance import pdist

import mvarray as mv
from mvarray import plot

from ..backends import close
from ..data import ARRESTS, ROADS, SAVINGS, A, R

NAMES = [r"$\broken{$", "_hidden", "<b>", "cost in $"]
FRAME = pd.DataFrame(ARRESTS, columns=NAMES)
PCA, CCA, PCOA = mv.pca(FRAME, scale=True), mv.cca(*SAVINGS), mv.pcoa(ROADS, spectrum=True)


@pytest.fixture
def ax():
    figure, ax = pyplot.subplots()
    yield ax
    figure.canvas.draw()  # which fails if a label is read as a formula
    pyplot.close("all")


def test_scree_shows_negative_eigenvalues(ax):
    assert plot.scree(PCOA, ax) is ax
    spectrum = np.array(R["eurodist"]["spectrum"])
    close([bar.get_height() for bar in ax.patches], spectrum / spectrum.sum())


@pytest.mark.parametrize(
    ("fit", "points", "label"),
    [
        (PCA, PCA.scores[:, :2], "PC1 (62.0%)"),
        (CCA, np.column_stack([CCA.x_scores[:, 0], CCA.y_scores[:, 0]]), "x CV1 (93.3%)"),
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
    assert [text.get_text() for text in ax.get_legend().get_texts()][:4] == NAMES
    assert [len(points.get_offsets()) for points in ax.collections] == [10] * 5
    close(ax.collections[1].get_offsets(), PCA.scores[1::5, [2, 0]])
    with pytest.raises(ValueError, match="different indexes"):
        plot.scores(PCA, ax, groups=groups[::-1])


def test_arrows_carry_the_names(ax):
    plot.correlation_circle(PCA, ax)
    tips = {text.get_text(): text.get_position() for text in ax.texts}
    close([tips[name][0] for name in NAMES], PCA.correlations[:, 0])
    arrows = sorted(text.xy for text in ax.texts if not text.get_text())
    close(arrows, sorted(map(tuple, PCA.correlations[:, :2])))
    assert set(NAMES) <= {text.get_text() for text in plot.biplot(PCA).texts}
    assert {"x1", "y2"} <= {text.get_text() for text in plot.correlation_circle(CCA).texts}


def test_shepard(ax):
    d = pdist(A)
    plot.shepard(mv.pcoa(d), d, ax)
    close(ax.collections[0].get_offsets(), np.column_stack([d, pdist(A[:, :2])]))
    assert "92.9%" in ax.get_ylabel()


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
