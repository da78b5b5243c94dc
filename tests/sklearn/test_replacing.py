"""What code written for scikit-learn's classes expects of ours."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn import cross_decomposition, decomposition, manifold
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler

import mvarray as mv
from mvarray.sklearn import CCA, PCA, PCoA

from ..backends import close
from ..data import ARRESTS, SAVINGS, decaying, normal, signed, svd_of
from ..inference import AIR

CANCER = load_breast_cancer().data.astype("f")


@pytest.mark.parametrize("k", [5, 15, 25])
def test_the_noise_variance_does_not_cancel(xp32, k):
    expected = np.mean(svd_of(CANCER.astype(float))[0][k:] ** 2) / 568
    xp32.close(PCA(k).fit(xp32.array(CANCER)).noise_variance_, expected)


def test_nor_does_it_in_a_stream_or_by_krylov():
    x = normal(300, 150) * np.r_[1e7, 1e6, np.ones(148)]
    expected = np.mean(svd_of(x)[0][2:] ** 2) / 299
    close(
        PCA(2, svd_solver="krylov").fit(x).noise_variance_, expected, 1e-8
    )  # eps 1e7 in each entry
    close(PCA(2).fit(scipy.sparse.csr_array(x)).noise_variance_, expected, 1e-8)
    close(PCA(2).partial_fit(x).noise_variance_, expected)


@pytest.mark.parametrize("whiten", [False, True])
def test_edited_attributes_are_used(whiten):
    ours, theirs = (kind(3, whiten=whiten).fit(ARRESTS) for kind in (PCA, decomposition.PCA))
    for model in (ours, theirs):
        model.components_, model.mean_ = -model.components_[::-1], model.mean_ + 1
        model.explained_variance_ = model.explained_variance_ * 2
    close(ours.transform(ARRESTS), theirs.transform(ARRESTS))
    close(ours.inverse_transform(ARRESTS[:, :3]), theirs.inverse_transform(ARRESTS[:, :3]))


def test_incremental_names_and_wide_batches():
    close(PCA(batch_size=10).fit(ARRESTS).var_, ARRESTS.var(axis=0))
    x, model = decaying(60, 50), PCA()
    for stop in (10, 30, 60):
        model.partial_fit(x[getattr(model, "n_samples_seen_", 0) : stop])
        model = pickle.loads(pickle.dumps(model))
        assert model.n_components_ == min(stop, 50)
        close(model.singular_values_[:9], svd_of(x[:stop])[0][:9])
        close(model.var_, x[:stop].var(axis=0))
    assert PCA(5).partial_fit(x[:2]).components_.shape == (5, 50)
    wide = normal(50, 50_000)
    tracemalloc.start()
    PCA(5).partial_fit(wide)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * wide.nbytes


def test_mle_and_missing():
    x = normal(100, 3) @ normal(3, 9) + normal(100, 9, seed=1) / 5
    ours, theirs = (kind("mle").fit(x) for kind in (PCA, decomposition.PCA))
    assert ours.n_components_ == theirs.n_components_ == 3
    close(ours.score(x), theirs.score(x))
    close(
        PCA(2, scale=True, missing="impute").fit_transform(AIR),
        mv.pca(AIR, 2, scale=True, missing="impute").scores,
    )


def test_output_names_are_matched_on_the_way_back():
    model = PCA().set_output(transform="pandas")
    close(model.inverse_transform(model.fit_transform(ARRESTS).iloc[:, ::-1]), ARRESTS)


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_cca_among_other_steps(output):
    x, y = pd.DataFrame(SAVINGS[0], columns=["a", "b"]), SAVINGS[1]
    variates = CCA(2).fit(x, y).transform(x)
    for step in (CCA(2), make_union(CCA(2)), make_pipeline(StandardScaler(), CCA(2))):
        model = (
            make_pipeline(step, StandardScaler(), Ridge()).set_output(transform=output).fit(x, y)
        )
        close(
            model.predict(x),
            make_pipeline(StandardScaler(), Ridge()).fit(variates, y).predict(variates),
        )


@pytest.mark.parametrize("scale", [True, False])
def test_ccas_names(scale):
    x, y = SAVINGS
    ours = CCA(2, scale=scale, max_iter=10).fit(x, y)
    theirs = cross_decomposition.CCA(2, scale=scale, tol=1e-28, max_iter=1000).fit(x, y)
    close(ours.coef_, np.linalg.lstsq(x - x.mean(axis=0), y)[0].T)
    close(ours.intercept_, theirs.intercept_)
    for name in ("x_weights_", "y_weights_"):
        close(signed(getattr(ours, name)), signed(getattr(theirs, name)))
    for found, expected in zip(
        *(m.inverse_transform(*m.transform(x, y)) for m in (ours, theirs)), strict=True
    ):
        close(found, expected)
    ours.coef_ = theirs.coef_
    close(ours.predict(x), theirs.predict(x))


def test_classical_mds_names():
    options = {"metric": "minkowski", "metric_params": {"p": 3}}
    ours, theirs = (kind(**options).fit(ARRESTS) for kind in (PCoA, manifold.ClassicalMDS))
    close(ours.dissimilarity_matrix_, theirs.dissimilarity_matrix_)
    close(ours.transform(ARRESTS), signed(theirs.embedding_))
