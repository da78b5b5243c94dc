import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mvarray as mv

from ..backends import close
from ..data import canonical_correlations, normal, svd_of
from ..remedies import followed

FIELD = xr.DataArray(
    normal(4, 30, 5),
    dims=("lat", "time", "lon"),
    coords={
        "lat": ("lat", np.array([-60, -20, 20, 60], "f"), {"units": "degrees_north"}),
        "time": pd.date_range("2001", periods=30, freq="MS"),
        "lon": np.arange(5) * 72.0,
        "depth": (("lat", "lon"), normal(4, 5)),
    },
)
TABLE = FIELD.transpose("time", ...).values.reshape(30, 20)
SINGULAR_VALUES, AXES = svd_of(TABLE)


def test_results_come_back_on_the_grid(tmp_path):
    mv.save(mv.pca(FIELD, 3, sample_dim="time"), tmp_path / "fit")
    fit = mv.load(tmp_path / "fit")
    axes, scores = fit.to_xarray("eigenvectors"), fit.to_xarray("scores")
    assert (axes.dims, scores.dims) == (("lat", "lon", "component"), ("time", "component"))
    close(axes, AXES[:, :3].reshape(4, 5, 3))
    xr.testing.assert_identical(
        fit.to_xarray("mean").coords.to_dataset(), FIELD.mean("time").coords.to_dataset()
    )
    xr.testing.assert_allclose(scores, xr.dot(FIELD - FIELD.mean("time"), axes))
    assert fit.to_xarray("proportion").dims == ("component",)
    assert fit.to_frame("loadings").index[6] == (-20, 72)


def test_new_fields_are_matched_by_coordinate():
    fit = mv.pca(FIELD, 3, sample_dim="time")
    close(fit.transform(FIELD.sortby("lat", ascending=False).T), fit.scores)
    close(fit.transform(FIELD.isel(time=4)), fit.scores[4:5])
    with pytest.raises(ValueError, match="lacks the fitted 'lon' coordinate"):
        fit.transform(FIELD.assign_coords(lon=FIELD.lon + 1))
    with pytest.raises(ValueError, match="lacks the fitted dimension 'lat'"):
        fit.transform(FIELD.isel(lat=0))
    flat = FIELD.isel(lon=0).T
    close(mv.pca(flat).transform(flat[:, ::-1]), mv.pca(flat.values).scores)


def test_dask_stays_lazy_only_if_the_dimension_is_named():
    fit = mv.pca(FIELD.chunk(time=8, lat=2), 3, sample_dim="time")
    assert isinstance(fit.to_xarray("scores").data, da.Array)
    close(fit.to_xarray("scores"), (TABLE - TABLE.mean(axis=0)) @ AXES[:, :3])
    plain = mv.pca(xr.DataArray(TABLE).chunk(dim_0=8), 3)
    assert type(plain.scores) is np.ndarray
    close(plain.scores, fit.scores)


def test_without_sample_dim_leading_axes_are_a_batch():
    with pytest.warns(mv.NumericalWarning, match="sample_dim="):
        close(mv.pca(FIELD).scores, mv.pca(FIELD.values).scores)
    with pytest.raises(ValueError, match="'day', but the dimensions"):
        mv.pca(FIELD, sample_dim="day")
    with pytest.raises(TypeError, match="xarray"):
        mv.pca(TABLE, sample_dim="time")


def test_area_weights():
    area = np.cos(np.radians(FIELD.lat.astype(float)))
    fit = mv.pca(FIELD, 3, sample_dim="time", scale=area[[1, 0, 3, 2]] ** -0.5)
    close(fit.singular_values, svd_of(TABLE * np.repeat(area.values, 5) ** 0.5)[0][:3])


def test_a_land_mask():
    sea = FIELD.where(FIELD.depth > -0.5)
    sea[0, 3, 0] = np.nan
    fit, table = (
        mv.pca(sea, 2, sample_dim="time", missing="impute"),
        sea.transpose("time", ...).values.reshape(30, 20),
    )
    expected = mv.pca(table[:, ~np.isnan(table[0])], 2, missing="impute")
    close(fit.scores, expected.scores)
    assert (fit.to_xarray("loadings").isnull() == (FIELD.depth <= -0.5)).all()
    filled = fit.impute(sea[::-1])
    xr.testing.assert_equal(filled.where(sea[::-1].notnull()), sea[::-1])
    close(filled[-1, 3, 0], expected.impute(table[:, ~np.isnan(table[0])])[3, 0])
    close(mv.varimax(fit).scores, mv.varimax(expected).scores)


def test_cca_of_two_fields():
    x, y = FIELD[:2, :, :2], FIELD[3, :, 0]
    fit = mv.cca(x, y, sample_dim="time")
    close(fit.correlations, canonical_correlations(TABLE[:, [0, 1, 5, 6]], TABLE[:, [15]]))
    assert fit.to_xarray("x_loadings").dims == ("lat", "lon", "component")
    close(fit.transform(x[::-1], y)[1], fit.y_scores)
    aligned = followed(
        lambda: mv.cca(x, y[::-1], sample_dim="time"),
        r"as with (.*), or",
        x=x,
        y=y[::-1],
        xarray=xr,
    )
    close(mv.cca(*aligned, sample_dim="time").correlations, fit.correlations)


def test_a_model_calendar_and_a_stacked_dimension_survive(tmp_path):
    days = xr.date_range("2001-02-25", periods=30, calendar="360_day", use_cftime=True)
    field = FIELD.assign_coords(time=days).stack(cell=("lat", "lon"))
    mv.save(mv.pca(field, 2, sample_dim="time"), tmp_path / "fit")
    fit = mv.load(tmp_path / "fit")
    assert fit.to_xarray("scores").indexes["time"].equals(days)
    close(
        fit.to_xarray("eigenvectors").unstack().transpose(..., "component"),
        AXES[:, :2].reshape(4, 5, 2),
    )
