"""A fit put to work: one row, ZCA, its matrix and offset, and its layer."""

import jax
import numpy as np
import pandas as pd
import pytest
import torch

import mvarray as mv
from mvarray.torch import Projection

from ..backends import close
from ..data import ARRESTS, square_distances

X, Y = ARRESTS[:, :2], ARRESTS[:, 2:]


def test_one_row_gives_the_row_of_a_table(xp):
    def run(x, d):
        fit, pairs = mv.pca(x, 2), mv.cca(x[:, :2], x[:, 2:])
        calls = [
            (method, x)
            for method in (fit.transform, fit.impute, fit.hotelling_t2, fit.squared_residuals)
        ] + [
            (lambda x: fit.contributions(x).t2, x),
            (fit.inverse_transform, fit.scores),
            (mv.varimax(fit).transform, x),
            (lambda x: pairs.transform(x[..., :2], x[..., 2:])[1], x),
            (pairs.predict, x[:, :2]),
            (mv.pcoa(d).transform, d),
        ]
        return tuple((call(rows[3, :]), call(rows)[3, ...]) for call, rows in calls)

    for alone, among in xp.run(run, ARRESTS, square_distances(ARRESTS)):
        xp.close(alone, among)


def test_one_row_under_vmap_and_with_labels():
    fit = mv.pca(jax.numpy.asarray(ARRESTS), 2)
    close(jax.vmap(fit.transform)(ARRESTS), fit.scores)
    frame = pd.DataFrame(ARRESTS, [f"s{i}" for i in range(50)], [*"abcd"])
    fit = mv.pca(frame, 2)
    row = fit.transform(frame.iloc[3, ::-1], labelled=True)
    assert (row.name, row.index.tolist()) == ("s3", ["PC1", "PC2"])
    close(row, fit.scores[3])
    close(fit.transform(ARRESTS[3].tolist()), fit.scores[3])
    assert "Mean contributions" in str(fit.contributions(ARRESTS[3]).summary())
    close(mv.Moments.of(ARRESTS[1:]).update(ARRESTS[0]).covariance, np.cov(ARRESTS.T))


def test_a_vector_is_still_a_column_of_a_set_of_one():
    fit = mv.cca(X, Y[:, 0])
    assert fit.transform(y=Y[:, 0])[1].shape == (50, 1)
    with pytest.raises(ValueError, match="x is one row, but y is a table"):
        fit.transform(X[0], Y[:, :1])


def test_zca(xp):
    def run(x):
        fit = mv.pca(x)
        white = fit.transform(x, whiten="zca")
        matrix, offset = fit.affine("zca")
        return white, fit.inverse_transform(white, "zca"), x @ matrix + offset

    x = xp.rounded(np.stack([ARRESTS, ARRESTS[::-1] * 2]))
    white, restored, by_affine = xp.run(run, x)
    values, axes = np.linalg.eigh(np.cov(x[0].T))
    xp.close(white[0], (x[0] - x[0].mean(axis=0)) @ axes / values**0.5 @ axes.T)
    xp.close(restored, x)
    xp.close(by_affine, white)


@pytest.mark.parametrize("whiten", [False, True, "zca"])
def test_the_layer_the_estimator_and_the_affine_form(whiten):
    fit, x = mv.pca(ARRESTS, 3, scale=True), torch.asarray(ARRESTS)
    z = fit.transform(ARRESTS, whiten)
    matrix, offset = fit.affine(whiten)
    close(ARRESTS @ matrix + offset, z)
    estimator = mv.sklearn.PCA(3, whiten=whiten, scale=True).set_output(transform="pandas")
    close(estimator.fit_transform(ARRESTS), z)
    layer = Projection.empty(4, 3).double()
    layer.load_state_dict(Projection(fit, whiten).state_dict())
    close(layer(x), z)
    close(layer.inverse(layer(x)), fit.inverse_transform(fit.scores))
    close(torch.export.export(layer, (x,)).module()(x), z)


def test_an_earlier_checkpoint_loads_and_names_what_it_lacks():
    fit, x = mv.pca(ARRESTS, 2), torch.asarray(ARRESTS)
    saved = Projection(fit).state_dict()
    layer = Projection.empty(4, 2).double()
    layer.load_state_dict({k: saved[k] for k in ("mean", "mean_error", "axes", "may_be_missing")})
    close(layer(x), fit.scores)
    with pytest.raises(ValueError, match="saved with no inverse"):
        layer.inverse(layer(x))


def test_a_detached_state_has_no_history():
    x = torch.tensor(ARRESTS, requires_grad=True)
    state = mv.Moments.of(x)
    with torch.no_grad():
        cut = state.detach()
    assert state.covariance.requires_grad
    assert not cut.covariance.requires_grad
    assert not jax.grad(lambda x: mv.Moments.of(x).detach().mean.sum())(ARRESTS).any()
