"""Weighted variables, and the EOFs of real fields against the eofs package."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr
from eofs.examples import example_data_path
from eofs.standard import Eof

import mvarray as mv

from ..backends import close
from ..data import centred, decaying, normal, signs, svd_of

X = decaying(40, 6)
W = np.array([1, 0.2, 0, 3, -4e-8, 0.5])
LIVE = W > 0


@pytest.mark.parametrize("scale", [False, True])
def test_as_for_columns_multiplied_by_the_roots(xp, scale):
    z = centred(X[:, LIVE]) / (X[:, LIVE].std(axis=0, ddof=1) if scale else 1) * np.sqrt(W[LIVE])
    values, axes = svd_of(z)

    def outputs(x, w):
        fit = mv.pca(x, 4, scale=scale, column_weights=w)
        return fit, fit.transform(x), fit.inverse_transform(fit.scores), fit.squared_residuals(x)

    fit, scores, restored, residuals = xp.run(outputs, np.where(LIVE, X, np.nan), W)
    xp.close(fit.singular_values, values)
    xp.close(fit.eigenvectors[LIVE], axes)
    for found in (fit.scores, scores):
        xp.close(found, z @ axes)
    xp.close(restored, np.where(LIVE, X, np.nan))
    assert np.isnan(fit.loadings[~LIVE]).all()
    assert residuals.max() < xp.tolerance


@pytest.mark.parametrize("convert", [scipy.sparse.csr_array, lambda x: da.from_array(x, (7, 6))])
def test_data_that_is_not_dense_in_memory(convert):
    expected = mv.pca(X[:, LIVE], 2, scale=W[LIVE] ** -0.5)
    fit = mv.pca(convert(X), 2, column_weights=W)
    close(np.asarray(fit.scores), expected.scores)
    close(np.asarray(fit.squared_residuals(convert(X))), expected.squared_residuals(X[:, LIVE]))


def test_with_imputation():
    x = np.where(normal(40, 6, seed=5) > 1.5, np.nan, X)
    expected = mv.pca(x[:, LIVE], 2, scale=W[LIVE] ** -0.5, missing="impute")
    close(mv.pca(x, 2, column_weights=W, missing="impute").scores, expected.scores, 1e-8)


@pytest.mark.parametrize("weights", [W - 0.1, W * 0, W + np.nan])
def test_bad_weights(xp64, weights):
    xp64.refuses("column_weights", lambda x, w: mv.pca(x, column_weights=w), X, weights)


def test_standard_errors_of_weighted_correlations_by_simulation():
    x = normal(3000, 400, 3) @ np.array([[1, 0.8, 0.3], [0, 0.6, 0.4], [0, 0, 0.9]])
    fit = mv.pca(x, scale=True, column_weights=[3, 1, 0.3])
    np.testing.assert_allclose(
        fit.standard_errors().mean(axis=0), fit.eigenvalues.std(axis=0), rtol=0.04
    )


@pytest.mark.parametrize(("file", "name"), [("sst_ndjfm_anom.nc", "sst"), ("hgt_djf.nc", "z")])
def test_fields_as_eofs(file, name):
    field = (
        xr.load_dataset(example_data_path(file), decode_times=False)[name]
        .squeeze(drop=True)
        .astype(float)
    )
    area = np.cos(np.deg2rad(field.latitude))
    roots = np.sqrt(area.clip(0).values.astype(float))[:, None]
    peer = Eof(field.values, weights=roots)
    fit = mv.pca(field, 3, sample_dim="time", column_weights=area, missing="mean")
    n = len(field)
    takes_part = np.where(roots > 0, 1, np.nan)
    close(fit.eigenvalues, peer.eigenvalues(3))
    close(fit.standard_errors() * ((n - 1) / n) ** 0.5, peer.northTest(3))
    patterns = np.moveaxis(peer.eofsAsCovariance(3) * takes_part, 0, -1)
    flips = signs(np.nan_to_num(peer.eofs(neofs=3)).reshape(3, -1).T)
    close(fit.to_xarray("loadings") * fit.to_xarray("scale"), patterns * flips, 1e-7)
    modes = fit.to_xarray("scores").sel(component=["PC3", "PC1"])
    rebuilt = fit.inverse_transform(modes, labelled=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        expected = peer.reconstructedField([1, 3]) * takes_part
    close(rebuilt - field.mean("time"), expected, 1e-7)
    assert (rebuilt.dims, rebuilt.time.equals(field.time)) == (field.dims, True)


@pytest.mark.parametrize("argument", ["column_weights", "scale"])
def test_a_bad_value_is_named_by_its_column(argument):
    given = pd.Series([-1.0, 1, 1, 1, 1, 1], list("fedcba"))
    with pytest.raises(ValueError, match="is -1, for column 'f'"):
        mv.pca(pd.DataFrame(X, columns=list("abcdef")), **{argument: given})
