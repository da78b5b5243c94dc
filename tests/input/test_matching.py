"""Whether two sets of labels match, and what is said when they do not."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mvarray as mv

from ..backends import close
from ..data import normal
from ..inference import COUNT_FRAME, METADATA
from ..remedies import followed

FIELD = xr.DataArray(
    normal(30, 3, 4),
    {"time": pd.date_range("2001", periods=30), "lat": [0.1, 0.2, 0.3], "lon": np.arange(4) * 1.1},
)


def permanova(table, design):
    return mv.permanova(table, design, metric="braycurtis", permutations=9)


def test_row_numbers_are_not_ids():
    longer = pd.concat([METADATA, METADATA[:6]], ignore_index=True)
    for index in (range(1, 25), pd.Index(np.arange(24) + 3, name="id"), [*map(str, range(1, 25))]):
        with pytest.warns(mv.NumericalWarning, match="row numbers.*index_col=0"):
            permanova(COUNT_FRAME.set_axis(index), longer)
    with pytest.raises(ValueError, match=r"only row numbers.*index_col=0"):
        permanova(COUNT_FRAME, longer)
    kept = np.arange(24) % 5 > 0  # rows of one file, filtered
    found = permanova(COUNT_FRAME.reset_index(drop=True)[kept], longer)
    close(found.statistic, permanova(COUNT_FRAME[kept], METADATA).statistic)


@pytest.mark.parametrize(
    ("table", "design", "cause"),
    [
        (COUNT_FRAME.T, METADATA, "transpose it"),
        (COUNT_FRAME, METADATA.rename({"s3": "s3 "}), "'s3 ' for 's3'.*stray spaces"),
        (COUNT_FRAME, METADATA.rename(str.upper), "only in case"),
        (COUNT_FRAME, METADATA.drop("s3"), 'drop those points.*missing="drop"'),
    ],
)
def test_the_likely_cause_is_named(table, design, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        permanova(table, design)
    assert "pass an array" not in str(caught.value)


def test_a_flipped_curved_grid_is_refused():
    lat = np.arange(12.0).reshape(3, 4) / 7
    field = xr.DataArray(FIELD.data, {"lat": (("y", "x"), lat)}, ("time", "y", "x"))
    fit = mv.pca(field, 2, sample_dim="time")
    close(fit.transform(field.transpose("x", "time", "y")), fit.scores)
    close(fit.transform(field.assign_coords(lat=field.lat.astype("float32"))), fit.scores)
    with pytest.raises(ValueError, match=r"'lat' of x differs.*flipped"):
        fit.transform(field[:, ::-1])
    timed = field.assign_coords(day=("time", np.arange(30)))
    with pytest.raises(ValueError, match="differ in the coordinate 'day'"):
        mv.cca(timed[:, 0], timed[::-1, 1], sample_dim="time")


def test_a_grid_in_float32_is_the_same_grid():
    narrow = FIELD.assign_coords(lat=FIELD.lat.astype("float32"), lon=FIELD.lon.astype("float32"))
    for fitted, new in ((FIELD, narrow), (narrow, FIELD)):
        fit = mv.pca(fitted, 2, sample_dim="time")
        close(fit.transform(new[:, ::-1]), fit.scores)
    with pytest.raises(ValueError, match="lacks"):
        fit.transform(FIELD.assign_coords(lat=FIELD.lat + 1e-5))


def test_the_remedy_for_a_dataset_and_its_saved_fit(tmp_path):
    x = xr.Dataset({"a": FIELD, "b": FIELD[:, :, 0].drop_vars("lon") ** 2})
    stacked = followed(lambda: mv.pca(x), r"all of them, as (.*\)) if", x=x)
    fit = mv.pca(stacked, 2)
    mv.save(fit, tmp_path / "fit")
    close(mv.load(tmp_path / "fit").transform(stacked[:, ::-1]), fit.scores)
    close(fit.total_variance, x.a.var("time", ddof=1).sum() + x.b.var("time", ddof=1).sum())


def test_the_remedy_for_two_sample_dimensions():
    x = followed(lambda: mv.pca(FIELD, sample_dim=["time", "lat"]), r"pass (.*) with", x=FIELD)
    close(mv.pca(x, sample_dim="sample").eigenvalues, mv.pca(FIELD.data.reshape(-1, 4)).eigenvalues)


def test_the_remedy_for_a_lag_keeps_it():
    x = FIELD[:, 0]
    y = x.copy(data=np.roll(x.data, 3, axis=0)[:, ::-1] + normal(30, 4, seed=1) / 20)
    for x_own, y_own in ((x[:-3], y[3:]), (x[:-3].to_pandas(), y[3:].to_pandas())):
        mended = followed(
            lambda a=x_own, b=y_own: mv.cca(a, b), r"a lag, pass (.*)\. If", x=x_own, y=y_own
        )
        assert mv.cca(x_own, mended).correlations.min() > 0.99


def test_a_field_is_not_a_batch_without_a_word():
    with pytest.warns(mv.NumericalWarning, match=r"x\.stack\(variable=\('lat', 'lon'\)\)"):
        mv.distances(FIELD)
    assert mv.distances(FIELD.stack(variable=("lat", "lon"))).shape == (30, 30)
