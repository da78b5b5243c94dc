"""Labels that come out of methods, main tables, and results that share no array."""

import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import mvarray as mv

from ..backends import arrays_in, close
from ..data import decaying, normal
from ..storage.test_files import EVERY_KIND

FRAME = pd.DataFrame(decaying(30, 6), pd.date_range("2001", periods=30, name="time"), [*"abcdef"])
FIELD = xr.DataArray(
    FRAME.to_numpy().reshape(30, 2, 3), {"time": FRAME.index, "lat": [5.0, 6.0], "lon": [1, 2, 3]}
)


def methods(x, **how):
    pca, cca = mv.pca(x, 2, **how), mv.cca(x, x**2, 2, **how)
    rotated = mv.promax(pca)
    return {
        "transform": pca.transform,
        "t2": pca.hotelling_t2,
        "residuals": pca.squared_residuals,
        "contributions": lambda x, **o: pca.contributions(x, **o).t2,
        "inverse": lambda x, **o: pca.inverse_transform(pca.transform(x, **o), **o),
        "rotated": rotated.transform,
        "rotated inverse": lambda x, **o: rotated.inverse_transform(rotated.transform(x, **o), **o),
        "cca": lambda x, **o: cca.transform(x, **o)[0],
        "predict": cca.predict,
        "ranks": mv.rank_pca(x, 2, **how).transform,
        "pcoa": mv.pcoa(x, metric="cityblock", **how).transform,
        "pcoa of rows": mv.pcoa(x, metric="euclidean", **how).transform,
    }


ON_FRAME, ON_FIELD = methods(FRAME), methods(FIELD, sample_dim="time")


@pytest.mark.parametrize("name", ON_FRAME)
def test_labels_come_out(name):
    expected = ON_FRAME[name](FRAME.to_numpy()[:20:-1])
    frame = ON_FRAME[name](FRAME.iloc[:20:-1, ::-1], labelled=True)
    assert frame.index.equals(FRAME.index[:20:-1])
    close(frame, expected)
    polars = ON_FRAME[name](pl.from_pandas(FRAME[:20:-1]), labelled=True)
    assert isinstance(polars, pl.Series if expected.ndim == 1 else pl.DataFrame)
    for x in (FIELD[:20:-1].T, FIELD[:20:-1].chunk(time=4)):
        field = ON_FIELD[name](x, labelled=True)
        assert field.time.equals(FIELD.time[:20:-1])
        assert bool(field.chunks) == (
            bool(x.chunks) and name not in ("ranks", "pcoa", "pcoa of rows")
        )
        close(field.values.reshape(expected.shape), expected)
    if expected.shape[1:] == (6,):
        assert (frame.columns.tolist(), field.lon.values.tolist()) == ([*"abcdef"], [1, 2, 3])


def test_one_map_and_an_ensemble():
    fit = mv.pca(FIELD, 2, sample_dim="time")
    one = fit.transform(FIELD[3], labelled=True)
    assert (one.dims, one.time) == (("component",), FIELD.time[3])
    close(one, fit.scores[3])
    members = xr.concat([FIELD, FIELD], pd.Index(["p", "q"], name="member")).transpose("time", ...)
    close(fit.transform(members, labelled=True).sel(member="q"), fit.scores)
    assert fit.inverse_transform(fit.scores[:3], labelled=True).shape == (3, 2, 3)
    with pytest.raises(ValueError, match="batch axes"):
        fit.transform(normal(2, 3, 6), labelled=True)


def test_a_named_subset_of_the_components():
    fit = mv.pca(FRAME, 3)
    expected = fit.inverse_transform(fit.scores * [0, 1, 0])
    frame, field = fit.to_frame("scores"), fit.to_xarray("scores")
    for z in (
        frame[["PC2"]],
        frame["PC2"],
        field.sel(component="PC2"),
        pl.from_pandas(frame)["PC2"],
    ):
        close(fit.inverse_transform(z), expected)
    with pytest.raises(ValueError, match="'pc1', which name no component"):
        fit.inverse_transform(frame.rename(columns={"PC1": "pc1"}))
    rotated = mv.promax(fit)
    found = rotated.inverse_transform(rotated.to_frame("scores")[["RC3"]])
    close(found, np.outer(rotated.scores[:, 2], rotated.loadings[:, 2]) + fit.mean)


@pytest.mark.parametrize("kind", [kind for kind in EVERY_KIND if "moments" not in kind])
def test_every_result_has_a_main_table(kind):
    result = EVERY_KIND[kind]()
    frame = result.to_frame()
    close(result.to_frame(library="polars")[frame.columns.tolist()].to_numpy(), frame)
    for name in set(frame.columns) & set(vars(result)) - set(mv.Contributions.__annotations__):
        values = np.atleast_1d(getattr(result, name))
        close(frame[name][: len(values)], values)
    assert np.isfinite(frame.to_numpy()).any(axis=0).all() or kind == "chi_square"


def test_no_result_shares_an_array_with_its_caller():
    x, count, weights = FRAME.to_numpy(), np.array(30.0), np.arange(1.0, 7)
    fit, state = mv.pca(x), mv.Moments.of(x)
    owners = [
        (x, count, weights),
        fit,
        fit.truncate(2),
        mv.varimax(fit),
        mv.to_numpy(fit),
        state.count,
        mv.pca_from_covariance(state).mean,
        state.mean,
        mv.pca_from_covariance(np.cov(x.T), n_observations=count),
        mv.pca(x, scale=weights, column_weights=weights),
        mv.rank_pca(x),
        mv.pcoa(x, metric="cityblock"),
    ]
    for a, b in itertools.combinations(owners, 2):
        assert not any(np.shares_memory(u, v) for u in arrays_in(a) for v in arrays_in(b))


def test_options_of_methods_are_checked():
    fit = mv.pca(FRAME)
    for call in (fit.transform, fit.inverse_transform):
        with pytest.raises(TypeError, match="whiten must be"):
            call(FRAME.to_numpy(), "False")
