"""Each kind of container, around each library's arrays."""

import anndata
import jax
import pytest
import torch
import xarray as xr

import mvarray as mv

from ..backend.test_cupy import as_sparse, cupy, elsewhere  # noqa: F401
from ..backend.test_jax import run_python
from ..backends import close, device, library, to_host
from ..data import decaying, svd_of

X = decaying(30, 6)
VALUES = svd_of(X)[0]
CONTAINERS = {
    "list": lambda x: mv.pca([x[i, :] for i in range(30)]),
    "field": lambda x: mv.pca(xr.DataArray(x, dims=["time", "cell"]), sample_dim="time"),
    "grid": lambda x: mv.pca(
        xr.DataArray(library(x).namespace(x).reshape(x, (30, 2, 3)), dims=["time", "y", "x"]),
        sample_dim="time",
    ),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_results_stay_where_the_data_is(xp, name):
    if xp.name == "torch" and name != "list":
        pytest.skip("xarray turns a tensor into NumPy as it takes it")
    xp.close(xp.run(CONTAINERS[name], X).singular_values, VALUES)


def test_a_list_of_tensors_under_autocast():
    with torch.autocast("cpu"):
        fit = mv.pca(list(torch.asarray(X, dtype=torch.float32)))
    assert fit.scores.dtype == torch.float32
    close(fit.scores, mv.pca(X).scores, 1e-5)


def test_cupy_containers_on_a_second_device(cupy, elsewhere):  # noqa: F811
    x = elsewhere(X)
    with x.device:
        rows, sparse = list(x), as_sparse(X)
    field = xr.DataArray(x, {"cell": [*"abcdef"]}, ["time", "cell"])
    for given in (rows, field, anndata.AnnData(x), anndata.AnnData(sparse)):
        fit = mv.pca(given, 2)
        assert device(fit.scores) == x.device
        close(to_host(fit.singular_values), VALUES[:2])
        close(to_host(fit.transform(given)), to_host(fit.scores))
    fit = mv.pca(
        field, 2, sample_dim="time", column_weights=field[0].drop_vars("time", errors="ignore")
    )
    assert fit.impute(field).equals(field.as_numpy())
    close(fit.transform(field, labelled=True).values, to_host(fit.scores))
    assert cupy.cuda.Device().id == 0


def test_cupys_settings_reach_an_anndata(cupy, monkeypatch):  # noqa: F811
    import cupyx

    from mvarray._backend.libraries.cupy import precision as cupy_precision

    seen, eigh = set(), cupy.linalg.eigh

    def noted(x):
        seen.add((cupyx.geterr()["linalg"], cupy._core.get_compute_type(cupy.float32)))
        return eigh(x)

    exact = cupy._core.get_compute_type(cupy.float32)
    monkeypatch.setattr(cupy.linalg, "eigh", noted)
    with cupy_precision.lowered(), mv.keep_on_device():
        mv.pca(anndata.AnnData(cupy.asarray(X, "float32")))
    assert seen == {("raise", exact)}
    monkeypatch.undo()
    monkeypatch.delattr(cupy._core, "get_compute_type")
    close(mv.pca(cupy.asarray(X)).singular_values.get(), VALUES)


def test_a_file_keeps_its_means_digits_in_float32(tmp_path, xp32):
    x = (X + 1e5).astype("float32")
    fit = mv.pca(x.astype(float))
    mv.save(fit, tmp_path / "fit")
    with jax.enable_x64(False):
        rows = xp32.array(x)
        close(to_host(mv.load(tmp_path / "fit", like=rows).transform(rows)), fit.scores, 1e-5)


@pytest.mark.slow
def test_a_fit_moves_to_any_jax_device():
    script = """
import jax, numpy, mvarray as mv
jax.config.update("jax_num_cpu_devices", 2)
x = jax.device_put(numpy.eye(3, dtype="float32")[:, :2], jax.devices()[1])
host = numpy.array(x)
for fit in (mv.pca(host), mv.pca(jax.numpy.asarray(host)), mv.Moments.of(host)):
    print(fit.to(x).mean.device.id)
"""
    assert run_python("-c", script).split() == ["1"] * 3
