"""AnnData, arrays on disk, sparse chunks, odd columns, and objects that cannot be read."""

import tracemalloc
import warnings

import anndata
import dask.array as da
import h5py
import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
import torch
import xarray as xr
import zarr

import mvarray as mv
from mvarray.sklearn import PCA

from ..backends import close
from ..data import ARRESTS, R, canonical_correlations, normal
from ..remedies import followed

VALUES, COLUMNS = R["usarrests"]["covariance"]["eigenvalues"], R["usarrests"]["columns"]
FRAME = pd.DataFrame(ARRESTS, [f"s{i}" for i in range(50)], COLUMNS)
pytestmark = pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")  # netCDF4's import


@pytest.fixture(params=["h5py", "zarr", "netCDF4"])
def on_disk(request, tmp_path):
    files = []

    def write(x, rows=7):
        path, chunks = tmp_path / f"{len(files)}", (rows, x.shape[1])
        if request.param == "zarr":
            files.append(None)
            return zarr.create_array(path, data=x, chunks=chunks, compressors=None)
        if request.param == "h5py":
            files.append(h5py.File(path, "w"))
            return files[-1].create_dataset("x", data=x, chunks=chunks)
        return netcdf_variable(path, x, files, chunksizes=chunks)

    yield write
    for file in filter(lambda file: file is not None, files):
        file.close()


def netcdf_variable(path, x, files, **options):
    import netCDF4

    files.append(netCDF4.Dataset(path, "w"))
    for name, size in zip("np", x.shape, strict=True):
        files[-1].createDimension(name, size)
    variable = files[-1].createVariable("x", x.dtype, ("n", "p"), **options)
    variable[:] = x
    return variable


def test_arrays_on_disk_go_where_arrays_do(on_disk):
    x = on_disk(ARRESTS)
    fit = mv.pca(x)
    close(fit.eigenvalues, VALUES)
    close(fit.transform(x), mv.pca(ARRESTS).scores)
    close(mv.Moments.of(x).covariance, np.cov(ARRESTS.T))
    close(mv.cca(x, normal(50, 2)).correlations, canonical_correlations(ARRESTS, normal(50, 2)))
    close(mv.pca(x, weights=np.ones((2, 50))).eigenvalues, [VALUES] * 2)
    close(mv.distances(x), mv.distances(ARRESTS))
    close(PCA().fit(x).explained_variance_, VALUES)
    with pytest.raises(ValueError, match=r"x\[0, 1\] is missing"):
        mv.pca(on_disk(np.where(ARRESTS == 236, np.nan, ARRESTS)))


def peak_of(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_memory_does_not_grow_with_the_rows(on_disk):
    small, large = (on_disk(normal(n, 40), 5000) for n in (100_000, 400_000))
    assert peak_of(lambda: mv.pca(large, scores=False)) < 1.3 * peak_of(
        lambda: mv.pca(small, scores=False)
    )


def test_a_netcdf_mask_is_kept(tmp_path):
    masked, files = np.ma.masked_equal(ARRESTS, 294), []
    variable = netcdf_variable(tmp_path / "x", masked, files)
    for method in (mv.pca, mv.distances, PCA().fit):
        with pytest.raises(ValueError, match=r"masked entries, the first at \[2, 1\]"):
            method(variable)
    close(mv.pca(variable, missing="mean").mean, masked.mean(axis=0))
    files[0].close()


@pytest.mark.parametrize("backed", [None, "r"])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
def test_anndata(tmp_path, form, backed):
    names = {"obs": FRAME[[]], "var": FRAME.T[[]]}
    with warnings.catch_warnings(action="ignore"), pd.option_context("future.infer_string", False):
        anndata.AnnData(form(ARRESTS), **names).write_h5ad(tmp_path / "x.h5ad")
    cells = anndata.read_h5ad(tmp_path / "x.h5ad", backed=backed)
    fit = mv.pca(cells, 3)
    pd.testing.assert_frame_equal(fit.to_frame("scores"), mv.pca(FRAME, 3).to_frame("scores"))
    assert fit.to_frame("loadings").index.tolist() == COLUMNS
    close(mv.pca(FRAME[COLUMNS[::-1]], 3).transform(cells), fit.scores)
    close(fit.transform(cells[5:9]), fit.scores[5:9])
    assert mv.pcoa(cells, metric="braycurtis").to_frame("coordinates").index.equals(FRAME.index)
    cells.file.close()


def test_sparse_chunks():
    x = np.where(normal(50, 4) > 0, ARRESTS, 0)
    sparse, values = scipy.sparse.csr_array(x), np.linalg.eigvalsh(np.cov(x.T))[::-1]
    fit = mv.pca(da.from_array(x, (16, -1)).map_blocks(scipy.sparse.csr_matrix))
    close(fit.eigenvalues, values)
    close(fit.scores.compute(), mv.pca(x).scores)
    close(mv.Moments.of(sparse[:9]).update(sparse[9:]).covariance, np.cov(x.T))
    close(PCA().partial_fit(sparse[:2]).partial_fit(sparse[2:]).explained_variance_, values)


class Endless:
    def __len__(self):
        return 1000

    def __getitem__(self, index):
        return Endless()


@pytest.mark.parametrize(
    "x",
    [Endless(), [Endless()], {"a": [1, 2]}, iter(ARRESTS), xr.Dataset(FRAME), "x.csv"],
    ids=lambda x: type(x).__name__,
)
def test_what_cannot_be_read_is_refused_by_its_type(x):
    with pytest.raises(TypeError, match=type(x[0] if type(x) is list else x).__name__):
        mv.pca(x)


def test_any_other_sequence_or_array_like_is_read():
    class Rows(Endless):
        def __len__(self):
            return 50

        def __getitem__(self, index):
            return ARRESTS[index]

    class Masked:
        def __array__(self, dtype=None, copy=None):
            return np.ma.masked_equal(ARRESTS, 294)

    close(mv.pca(Rows()).eigenvalues, VALUES)
    close(
        mv.pca(
            [row[::-1] if i % 2 else row for i, (_, row) in enumerate(FRAME.iterrows())]
        ).eigenvalues,
        VALUES,
    )
    with pytest.raises(ValueError, match="masked"):
        mv.pca(Masked())


def test_numbers_held_as_objects():
    close(mv.pca(FRAME.T.reset_index().T.iloc[1:]).eigenvalues, VALUES)


def test_repeated_names_are_refused_only_in_matching():
    frame = FRAME.set_axis(list("abca"), axis=1)
    fit = mv.pca(frame)
    assert fit.to_frame("loadings").index.tolist() == list("abca")
    close(fit.transform(frame), fit.scores)
    with pytest.raises(ValueError, match="more than one column named 'a'"):
        fit.transform(frame.iloc[:, ::-1])


def test_ordered_categories_are_ranked():
    order, codes = ["low", "mid", "high"], (ARRESTS[:, 0] // 6).astype(int)
    words, expected = np.array(order)[codes], mv.rank_pca(FRAME.assign(Murder=codes))
    polars = pl.DataFrame(ARRESTS, COLUMNS).with_columns(
        Murder=pl.Series(words, dtype=pl.Enum(order))
    )
    for frame in (FRAME.assign(Murder=pd.Categorical(words, order, ordered=True)), polars):
        fit = mv.rank_pca(frame)
        close(fit.scores, expected.scores)
        close(fit.transform(FRAME.assign(Murder=words)[:3]), fit.scores[:3])
    with pytest.raises(ValueError, match="'top', which has no place"):
        fit.transform(FRAME.assign(Murder="top"))
    with pytest.raises(ValueError, match="Column 'Murder'"):
        mv.rank_pca(FRAME.assign(Murder=pd.Categorical(words)))


def test_coarse_types_keep_their_rounding():
    shares = np.random.default_rng(0).dirichlet([3] * 5, 100)
    fit = mv.pca(shares.astype(ml_dtypes.bfloat16))
    assert (fit.scores.dtype, fit.rank) == (np.float32, 4)
    assert mv.pca(pd.DataFrame(shares.astype("f")).assign(other=normal(100))).rank == 5


def test_scores_are_matched_by_name():
    fit = mv.pca(FRAME)
    close(fit.inverse_transform(fit.to_frame("scores")[["PC2", "PC4", "PC1", "PC3"]]), ARRESTS)
    close(fit.inverse_transform(fit.to_xarray("scores")[:, ::-1].T), ARRESTS)
    close(fit.inverse_transform(pd.DataFrame(fit.scores)), ARRESTS)


def test_advice_names_the_cause_and_runs():
    fit, row = mv.pca(FRAME), FRAME.iloc[0]
    close(fit.transform(row), fit.scores[0])
    for x, method in [
        (torch.tensor(ARRESTS).to_sparse(), mv.pca),
        (scipy.sparse.csr_array(ARRESTS), mv.rank_pca),
    ]:
        close(followed(lambda x=x, method=method: method(x), r"sparse.*Pass (.*)\.$", x=x), ARRESTS)
    assert (
        len(followed(lambda: mv.pca(ARRESTS, 0.99), r"then take (.*)\.$", fit=fit).eigenvalues) == 2
    )
    for convert in (np.array, torch.tensor, da.from_array):
        with pytest.raises(ValueError, match=r"column 2.*that column is empty"):
            mv.pca(convert(ARRESTS * [1, 1, np.nan, 1]))
    with pytest.raises(ValueError, match=r"a whole number, not 2\.5"):
        mv.pcoa(mv.distances(ARRESTS), 2.5)
