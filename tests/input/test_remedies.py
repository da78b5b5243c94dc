"""Input that is nearly right. Each message's remedy is followed, and gives the right answer."""

import re

import anndata
import numpy as np
import pandas as pd
import pytest
import torch

import mvarray as mv

from ..backends import close
from ..data import ARRESTS, ROOT, normal
from ..inference import BRAY, COUNTS, METADATA, SITES
from ..remedies import followed

VALUES = mv.pca(ARRESTS).eigenvalues


def test_moments_in_place_of_rows():
    x = mv.Moments.of(ARRESTS)
    close(followed(lambda: mv.pca(x), r"Use (mv\S+),", mv=mv, x=x).eigenvalues, VALUES)


def test_embeddings_with_a_spare_axis_or_as_objects():
    x = ARRESTS[:, None, :]
    close(followed(lambda: mv.pca(x), r"pass (x.*\))\.", x=x), ARRESTS)
    close(mv.pca(pd.Series(list(ARRESTS)).to_numpy()).eigenvalues, VALUES)
    with pytest.raises(TypeError, match="analyse its vectors") as caught:
        mv.pca(pd.DataFrame({"embedding": normal(5, 768).tolist()}))
    assert len(str(caught.value)) < 300


def test_a_row_of_taxonomy():
    x = pd.DataFrame(ARRESTS.T).assign(taxonomy=[*"abcd"]).T
    close(followed(lambda: mv.pca(x), r"Pass (x.*)\.$", x=x), ARRESTS)


@pytest.mark.parametrize(
    "write",
    ["{:,.1f}".format, "{:.1f}%".format, lambda v: f"{v:_.1f}".replace(".", ",").replace("_", ".")],
)
def test_numbers_with_marks(write):
    numbers = (ARRESTS[:, 0] * 123.4).round(1)
    x = pd.DataFrame({"a": [*map(write, numbers)], "b": ARRESTS[:, 1]})
    close(followed(lambda: mv.pca(x), r"as with (pandas.*)\.$", x=x, pandas=pd), numbers)
    with pytest.warns(mv.NumericalWarning, match="looks like a quantity") as caught:
        mv.distances(x, metric="gower")
    code = re.search(r"as with (pandas.*);", str(caught[0].message))[1]
    close(eval(code, {"pandas": pd, "column": x["a"]}), numbers)


def test_a_pseudocount_for_shares():
    x = COUNTS / COUNTS.sum(axis=1, keepdims=True)
    mended = followed(lambda: mv.distances(x, metric="aitchison"), r"pass (x.*)\.$", x=x)
    found, of_counts = (mv.distances(own, metric="aitchison") for own in (mended, COUNTS + 1))
    assert 0.7 < found.sum() / of_counts.sum() < 1.4


def test_a_collinear_cca_of_few_rows():
    x, y = (normal(40, 5, seed=seed) for seed in (0, 1))
    wide = [own @ normal(5, 30, seed=2) for own in (x, y)]
    with pytest.raises(ValueError, match="its PCA's scores up to its rank"):
        mv.cca(*wide)
    scores = [fit.scores[:, : fit.rank] for fit in map(mv.pca, wide)]
    close(mv.cca(*scores).correlations, mv.cca(x, y).correlations)


def test_parallel_analysis_drops_rows(xp64):
    x = ARRESTS.copy()
    x[:5, 1] = np.nan
    found = xp64.run(lambda x: mv.parallel_analysis(x, missing="drop", permutations=9), x)
    close(found.thresholds, mv.parallel_analysis(ARRESTS[5:], permutations=9).thresholds)
    assert "5 rows were dropped" in str(found.summary())
    xp64.refuses("leaves 0 of", lambda x: mv.parallel_analysis(x, missing="drop"), x * np.nan)


def test_an_estimator_takes_numpy_targets_and_weights_beside_a_tensor():
    x, y, w = ARRESTS[:, :2], ARRESTS[:, 2:], np.arange(50) % 3
    found = mv.sklearn.CCA().fit(torch.asarray(x), y, w)
    close(found.correlations_, mv.cca(x, y, weights=w).correlations)
    close(found.transform(torch.asarray(x), y)[1], mv.cca(x, y, weights=w).y_scores)
    found = mv.sklearn.PCA().fit(torch.asarray(x), sample_weight=w)
    close(found.explained_variance_, mv.pca(x, weights=w).eigenvalues)


@pytest.mark.parametrize("name", ["numpy", "torch"])
def test_comparing_backends_keeps_labels(name, monkeypatch):
    from mvarray._comparing import compare, timing

    seen = []
    monkeypatch.setattr(timing, "_PAUSE", 0)
    monkeypatch.setattr(compare, "main_figures", lambda r: seen.append(r.r2) or [r.r2])
    d, groups = pd.DataFrame(BRAY, SITES, SITES), METADATA["f1"]
    mv.compare_backends(
        mv.permanova, d, groups.sample(frac=1, random_state=0), backends=name, rounds=1
    )
    close(seen[-1], mv.permanova(d, groups).r2)
    with pytest.raises(ValueError, match="row"):
        mv.compare_backends(mv.cca, d.iloc[:, :2], d.iloc[::-1, 2:4], backends=name)


def test_the_table_for_scanpy_as_it_is_written():
    adata = anndata.AnnData(
        ARRESTS, pd.DataFrame(index=[*map(str, range(50))]), pd.DataFrame(index=[*"abcd"])
    )
    fit = mv.pca(adata[:, [True, False, True, True]], 2)
    row = re.search(r"`(adata.varm\S+)`.*\| `(.*)` \|", (ROOT / "docs/other-tools.md").read_text())
    exec(" = ".join(row.groups()), {"adata": adata, "fit": fit})
    close(adata.varm["PCs"], np.insert(fit.eigenvectors, 1, 0, axis=0))
