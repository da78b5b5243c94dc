"""Input that means something else than it seems to. Each remedy is followed."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
import skbio

import mvarray as mv
from mvarray.sklearn import CCA

from ..backends import close
from ..data import ARRESTS, SAVINGS, canonical_correlations, normal
from ..inference import BRAY, CARS, DESIGN, METADATA, SITES, VEGAN
from ..remedies import followed

LABELLED = pd.DataFrame(BRAY, SITES, SITES)
SHUFFLED = METADATA.sample(frac=1, random_state=0)
F = VEGAN["adonis2"]["terms"]["F"]


@pytest.mark.parametrize("kind", [pl.DataFrame, dict])
def test_a_column_of_ids_pairs_the_rows(kind):
    design = kind(SHUFFLED.reset_index().to_dict("list"))
    close(mv.permanova(LABELLED, design).statistic, F)
    close(mv.permanova(LABELLED, design, formula="f1 + f2 + x").statistic, F)
    with pytest.raises(ValueError, match="Put it in design, and give strata its name"):
        mv.permanova(LABELLED, design, formula="x", strata=design["f1"])
    found = mv.permanova(LABELLED, design, formula="x", strata="f1")
    close(found.pvalue, mv.permanova(BRAY, DESIGN, formula="x", strata=DESIGN["f1"]).pvalue)


def test_default_ids_warn_of_a_shuffled_index():
    d = skbio.DistanceMatrix(BRAY)
    groups = pd.Series(DESIGN["f1"], np.random.default_rng(0).permutation(24))
    with pytest.warns(mv.NumericalWarning, match=r"defaults.*reset_index\(drop=True\)"):
        mv.permanova(d, groups)
    by_position = mv.permanova(d, groups.reset_index(drop=True))
    close(by_position.statistic, mv.permanova(BRAY, DESIGN["f1"]).statistic)


def test_the_estimator_matches_y_by_name():
    x, y = (pd.DataFrame(a).add_prefix(name) for a, name in zip(SAVINGS, "xy", strict=True))
    model = CCA(2).fit(x, y)
    close(model.transform(x, y.iloc[:, ::-1])[1], model.transform(x, y)[1])
    assert model.score(x, y.iloc[:, ::-1]) == model.score(x, y)
    with pytest.warns(UserWarning, match="Unpack it"):
        np.squeeze(CCA(1).fit_transform(x, y))


@pytest.mark.parametrize("method", [mv.pca, mv.rank_pca, mv.parallel_analysis])
def test_a_square_matrix_is_not_observations(xp64, method):
    with xp64.warns("covariances.*pca_from_covariance"):
        xp64.run(method, np.cov(ARRESTS.T))
    with xp64.warns("distances.*mv.pcoa"):
        xp64.run(method, BRAY)


@pytest.mark.parametrize(
    "call", [mv.distances, mv.pcoa, lambda d, metric: mv.permanova(d, DESIGN["f1"], metric=metric)]
)
def test_distances_with_a_metric_warn(call):
    with pytest.warns(mv.NumericalWarning, match="with no metric"):
        call(BRAY, metric="braycurtis")


def test_a_name_is_not_read_as_arithmetic():
    design = {"treatment": DESIGN["f2"], "treatment-group": DESIGN["f1"]}
    with pytest.raises(ValueError, match="write `treatment-group`"):
        mv.permanova(BRAY, design, formula="treatment-group")
    found = mv.permanova(BRAY, design, formula="`treatment-group`")
    close(found.statistic, mv.permanova(BRAY, DESIGN["f1"]).statistic)


def test_rounded_shares_are_not_frequencies(xp64):
    shares = np.full(50, 1.0004 / 50)
    with xp64.warns("like rounded shares.*ddof=0"):
        xp64.run(lambda x, w: mv.pca(x, weights=w), ARRESTS, shares)
    fit = xp64.run(lambda x, w: mv.pca(x, weights=w, ddof=0), ARRESTS, shares)
    close(fit.eigenvalues, np.linalg.eigvalsh(np.cov(ARRESTS.T, ddof=0))[::-1])


def test_an_index_that_pandas_saved_warns():
    frame = pl.DataFrame(ARRESTS).with_columns(__index_level_0__=np.arange(50) * 7 % 50)
    with pytest.warns(mv.NumericalWarning, match="__index_level_0__"):
        mv.pca(frame)


@pytest.mark.parametrize("marker", ["n.d.", "<0.1", "trace"])
def test_a_marker_among_few_numbers_warns(marker):
    with pytest.warns(mv.NumericalWarning, match=marker):
        mv.distances(pd.DataFrame({"lead": [1.0, 1.1, 9.0, marker]}), metric="gower")


@pytest.mark.parametrize("kind", [pd.Series, pl.Series])
def test_a_series_of_vectors_is_a_table(kind):
    close(mv.pca(kind(ARRESTS.tolist())).scores, mv.pca(ARRESTS).scores)
    with pytest.raises(ValueError, match="row 1 has the shape"):
        mv.pca(kind([[1.0, 2.0], [1.0], [3.0, 4.0]]))


def test_dead_units_are_not_variables(xp64):
    live, y = normal(100, 20), normal(100, 30, seed=1)
    fit = xp64.run(mv.cca, np.hstack([live, np.zeros((100, 60))]), y)
    close(fit.correlations[:20], canonical_correlations(live, y))


def test_a_wide_set_without_its_own_ridge_is_blamed():
    with pytest.warns(mv.NumericalWarning, match="Give x a ridge too"):
        mv.cca(normal(20, 50), normal(20, 3, seed=1), ridge=(0, 0.5))


@pytest.mark.parametrize("diagonal", [0, -1])
@pytest.mark.parametrize("empty", [0, np.nan])
def test_a_triangle_of_correlations(diagonal, empty):
    whole = np.corrcoef(CARS[0].T)
    c = np.where(np.tri(len(whole), k=diagonal), whole, empty)
    close(followed(lambda: mv.pca_from_covariance(c), r"triangle\. Pass (.*)\.$", c=c), whole)


def test_a_point_with_no_distances_is_named():
    d = LABELLED.copy()
    d.loc["s3"] = d["s3"] = np.nan
    with pytest.raises(ValueError, match=r"s3.*both its row and its column"):
        mv.pcoa(d)


def test_contributions_that_cannot_fit_are_refused():
    x = scipy.sparse.random_array((60, 200_000), density=0.001, rng=0, format="csr")
    with pytest.raises(MemoryError, match="Contributions"):
        mv.pca(x, 2).contributions(scipy.sparse.csr_array((10**6, 200_000)))
