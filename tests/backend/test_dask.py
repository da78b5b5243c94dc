import collections
import os
import pathlib
import pickle
import signal

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import mvarray as mv

from ..backends import close
from ..data import (
    SOLVERS,
    assert_promised,
    canonical_correlations,
    centred,
    decaying,
    normal,
    svd_of,
    with_singular_values,
)

X = decaying(600, 6)
Y = normal(600, 3, seed=4) + X[:, :3]


def counted(x, rows):
    reads = collections.Counter()

    def read(block, block_id=None):
        reads[block_id] += 1
        return block

    return da.from_array(x, chunks=(rows, -1)).map_blocks(read, meta=x[:0, :0]), reads


@pytest.mark.parametrize("chunks", [(100, 6), (77, 4), ((1, 0, 3, 596), (2, 4)), -1], ids=str)
@pytest.mark.parametrize("solver", SOLVERS)
def test_any_chunking_keeps_the_promise(chunks, solver):
    x = with_singular_values(600, 6, np.geomspace(1, 1e-9, 6)) + 3
    fit = mv.pca(da.from_array(x, chunks=chunks), solver=solver)
    values, axes = svd_of(x)
    assert type(fit.eigenvalues) is np.ndarray
    assert_promised(fit.singular_values, values, "float64")
    close(fit.scores.compute()[:, :2], centred(x) @ axes[:, :2])


def test_one_pass_and_lazy_rows():
    x, reads = counted(X, 100)
    fit = mv.pca(x, 2, scale=True)
    lazy = fit.scores, fit.transform(x), fit.inverse_transform(fit.scores), fit.hotelling_t2(x)
    assert all(isinstance(array, da.Array) for array in (*lazy, fit.squared_residuals(x)))
    assert list(reads.values()) == [1] * 6
    eager = mv.pca(X, 2, scale=True)
    expected = (
        eager.scores,
        eager.scores,
        eager.inverse_transform(eager.scores),
        eager.hotelling_t2(X),
    )
    for found, answer in zip(dask.compute(*lazy), expected, strict=True):
        close(found, answer)


@pytest.mark.parametrize(
    "options", [{"solver": "svd"}, {"scale": "range"}, {"center": False}], ids=str
)
def test_two_passes_at_most(options):
    x, reads = counted(X - 5, 100)
    close(mv.pca(x, **options).eigenvalues, mv.pca(X - 5, **options).eigenvalues)
    assert max(reads.values()) <= 2


@pytest.mark.parametrize(
    "wrap", [np.asarray, lambda a: da.from_array(a, chunks=55)], ids=["np", "da"]
)
def test_cca_with_weights_and_other_chunks(wrap):
    x, reads = counted(X, 100)
    weights = np.arange(600) // 100  # the first chunk counts for nothing
    fit = mv.cca(x, wrap(Y), weights=wrap(weights))
    assert max(reads.values()) == 1
    close(fit.correlations, canonical_correlations(*(np.repeat(a, weights, 0) for a in (X, Y))))
    eager = mv.cca(X, Y, weights=weights)
    close(fit.y_scores.compute(), eager.y_scores)
    close(fit.predict(x).compute(), eager.predict(X))


def test_a_lazy_result_pickles_and_saves(tmp_path):
    fit, expected = mv.pca(da.from_array(X, 100)), centred(X) @ svd_of(X)[1]
    close(pickle.loads(pickle.dumps(fit)).scores.compute(), expected)
    mv.save(fit, tmp_path / "fit.npz")
    close(mv.load(tmp_path / "fit.npz").scores, expected)


def test_types_wide_data_and_moments():
    assert mv.pca(da.from_array(X.astype("float32"), 100)).scores.compute().dtype == "float32"
    whole = (X * 100).astype("int16")
    close(mv.pca(da.from_array(whole, 100)).singular_values, svd_of(whole)[0])
    close(mv.pca(da.from_array(X.T, 4)).singular_values, svd_of(X.T)[0][:5])
    close(mv.Moments.of(da.from_array(X, 100)).covariance, np.cov(X.T))


def test_what_does_not_work_says_so_without_reading():
    x, reads = counted(X, 100)
    for method in (mv.pcoa, mv.distances, mv.rank_pca, mv.pca_from_covariance, mv.classic.g03aa):
        with pytest.raises(TypeError, match="Dask array"):
            method(x)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        mv.pca(x[x[:, 0] > 5])
    with pytest.raises(ValueError, match="batch axes"):
        mv.pca(x.reshape(6, 100, 6))
    assert not reads


def test_a_bad_value_is_named():
    x = X.copy()
    x[345, 2] = np.nan
    with pytest.raises(ValueError, match=r"x\[345, 2\] is missing"):
        mv.pca(da.from_array(x, 100), weights=np.ones(600))


def test_progress_only_on_request(capsys):
    for x in (da.from_array(X, 100), decaying(20_000, 60)):
        mv.pca(x, 2, solver="krylov")
        assert capsys.readouterr() == ("", "")
        mv.pca(x, 2, solver="krylov", progress=True)
        shown = capsys.readouterr().err
        assert "reading" in shown
        assert "Krylov" in shown


def kill_a_worker_once(block, marker, block_id=None):
    if block_id[0] == 7 and not os.path.exists(marker):
        pathlib.Path(marker).write_text(str(os.getpid()))
        os.kill(os.getpid(), signal.SIGKILL)
    return block


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.slow
def test_cluster_with_a_worker_killed_part_way(tmp_path):
    marker, x, y = tmp_path / "killed", da.from_array(X, (50, 6)), da.from_array(Y, 70)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        close(mv.cca(x, y).correlations, canonical_correlations(X, Y))
        fit = mv.pca(x.map_blocks(kill_a_worker_once, str(marker), meta=X[:0, :0]))
        assert int(marker.read_text()) != os.getpid()
        values, axes = svd_of(X)
        close(fit.singular_values, values)
        close(fit.scores.compute(), centred(X) @ axes)


def fit_inside_a_task():
    return mv.pca(da.from_array(X, (100, 6))).singular_values


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.slow
def test_a_fit_inside_the_only_task_of_the_only_worker():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        Client(cluster) as c,
    ):
        close(c.submit(fit_inside_a_task).result(timeout=120), svd_of(X)[0])
