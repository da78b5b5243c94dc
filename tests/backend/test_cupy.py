"""What is peculiar to CuPy. Counts need the emulator; the rest runs on a GPU too."""

from unittest import mock

import dask.array as da
import numpy as np
import pytest
import scipy.sparse
from scipy.spatial.distance import cdist
from sklearn import decomposition
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.linear_model import LinearRegression

import mvarray as mv
from mvarray._backend import arrays_in, library, to_host
from mvarray.sklearn import CCA, PCA, PCoA

from .. import emulated_cuda
from ..backends import close, why_no_cupy
from ..data import (
    A_VALUES,
    SAVINGS,
    A,
    assert_promised,
    canonical_correlations,
    centred,
    decaying,
    normal,
    square_distances,
    svd_of,
    with_singular_values,
)


@pytest.fixture
def cupy():
    if reason := why_no_cupy():
        pytest.skip(reason)
    import cupy
    import cupyx.scipy.sparse  # noqa: F401

    return cupy


@pytest.fixture
def counted(cupy):
    """A function's result on float32 arrays, and the record of what it did."""
    if not emulated_cuda.is_installed():
        pytest.skip("only the emulator counts launches")

    def run(function, *data):
        inputs = [cupy.asarray(x, "float32") if isinstance(x, np.ndarray) else x for x in data]
        with emulated_cuda.recording() as record:
            result = function(*inputs)
        return result, record

    return run


@pytest.fixture
def elsewhere(cupy):
    """Puts data on a device that is not the current one."""
    if cupy.cuda.runtime.getDeviceCount() < 2:
        pytest.skip("needs two devices")

    def put(x):
        with cupy.cuda.Device(1):
            return cupy.asarray(x)

    return put


def as_sparse(x):
    import cupyx.scipy.sparse

    return cupyx.scipy.sparse.csr_matrix(scipy.sparse.csr_matrix(x))


def test_a_tall_fit_is_lean(counted):
    x = (normal(400_000, 100) / np.arange(1, 101) ** 0.5 + 5).astype("float32")
    fit, record = counted(lambda x: mv.pca(x, 10), x)
    exact = np.linalg.eigvalsh(np.cov(x.T))[::-1] * 399_999
    assert_promised(fit.singular_values.get(), np.sqrt(exact), "float32")
    assert record.reads <= 4
    assert record.peak - record.held <= 64 * 2**20


def test_an_ordinary_float32_batch_is_vouched_for(cupy):
    x = (normal(300, 60, 9) / np.arange(1, 10) ** 0.5 + 5).astype("float32")
    fit = mv.pca(cupy.asarray(x), scale=True, fallback=False, check=False)
    assert fit.ok.all()
    exact = [np.linalg.eigvalsh(np.corrcoef(member.T))[::-1] for member in x]
    close(fit.eigenvalues.get(), exact, 1e-5)


def test_svd_without_checks_reads_nothing(counted):
    fit, record = counted(lambda x: mv.pca(x, solver="svd", check=False), A)
    assert record.reads == 0
    close(fit.eigenvalues.get(), A_VALUES, 1e-5)


def test_krylov_pcoa_is_lean(counted):
    d = square_distances(
        np.random.default_rng(0).poisson(np.exp(normal(2900, 8))) + 1, "braycurtis"
    )
    _, record = counted(lambda d: mv.pcoa(d, 10, solver="krylov"), d)
    assert record.reads <= 40
    assert record.allocated <= 8 * d.size * 4


@pytest.mark.parametrize(("p", "collinear"), [(5, False), (5, True), (35, False)])
def test_a_batch_of_ccas_makes_no_loop_of_solver_calls(counted, p, collinear):
    x, y = normal(40, 90, p), normal(40, 90, 4, seed=1)
    given = np.concatenate([x, x[..., :1] - x[..., 1:2]], axis=-1) if collinear else x
    fit, record = counted(mv.cca, given, y)
    assert record.unbatched_solver_calls == 0
    assert record.reads <= 6
    close(fit.correlations.get(), [*map(canonical_correlations, x, y)], 1e-4)


@pytest.mark.parametrize("shape", [(50, 6), (6, 50), (50, 34)], ids=str)
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_batched_factors_keep_the_promise_and_the_rank(cupy, shape, dtype):
    rank = min(shape) - 2
    spectra = np.geomspace(1, np.geomspace(0.5, 1e-3, 20), rank).T
    x = np.array([with_singular_values(*shape, s, seed) for seed, s in enumerate(spectra)], dtype)
    for solver in ("svd", "eigh"):
        fit = mv.to_numpy(mv.pca(cupy.asarray(x), solver=solver))
        assert (fit.rank == rank).all()
        for rows, values, axes in zip(x, fit.singular_values, fit.eigenvectors, strict=True):
            assert_promised(values, svd_of(rows.astype(float))[0], dtype)
            close(axes.T @ axes, np.eye(axes.shape[1]), 100 * np.finfo(dtype).eps)


def test_a_triangular_factor_forms_no_q(counted):
    _, record = counted(lambda x: mv.pca(x, solver="svd"), decaying(500, 6))
    assert record.of_kind("geqrf")
    assert not record.of_kind("orgqr")


def test_close_pairs_cost_only_themselves(counted):
    x = normal(1500, 40)
    _, plain = counted(mv.distances, x)
    x[1] = x[700]
    d, repeated = counted(mv.distances, x)
    assert d[1, 700] == d[700, 1] == 0
    assert repeated.allocated <= 1.5 * plain.allocated
    assert repeated.peak <= 2 * d.nbytes


@pytest.mark.parametrize("load", [load_wine, load_breast_cancer])
def test_distances_of_real_data(counted, load):
    x = load().data.astype("float32")
    np.testing.assert_allclose(counted(mv.distances, x)[0].get(), cdist(x, x), rtol=2e-5)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, w: mv.pca(x, 2, scale="range", weights=w).transform(x),
        lambda x, w: mv.pca(x * 1e20, 2, solver="krylov"),
        lambda x, w: mv.cca(x[:, :5], x[:, 5:]),
        lambda x, w: mv.Moments.of(x, w),
        lambda x, w: mv.distances(x, x[:3]),
    ],
    ids=["pca", "careful", "cca", "moments", "distances"],
)
def test_no_long_reduction_runs_on_a_handful_of_thread_blocks(cupy, counted, monkeypatch, function):
    """CuPy names the kernel, but not how much it reads. So its reductions are watched."""
    shares = []
    for name in ("sum", "max", "min", "all", "any"):
        kernel = getattr(cupy.ndarray, name)

        def watched(x, *args, kernel=kernel, **options):
            with emulated_cuda.recording() as record:
                result = kernel(x, *args, **options)
            shares.extend(x.size / launch["blocks"] for launch in record.of_kind("kernel"))
            return result

        monkeypatch.setattr(cupy.ndarray, name, watched)
    counted(function, normal(100_000, 8), np.ones(100_000))
    assert 0 < max(shares) <= 2**14


def test_sparse_extremes_are_exact(cupy):
    x = np.random.default_rng(0).poisson(1, (40, 4)).astype(float)
    x[:, 0], x[:, 1] = 1.7e9 + np.arange(40), -1e-300 * np.arange(1, 41)
    fit = mv.pca(as_sparse(x), 2, scale="range")
    np.testing.assert_array_equal(fit.scale.get(), np.ptp(x, axis=0))
    close(fit.singular_values.get(), svd_of(centred(x) / np.ptp(x, axis=0))[0][:2])


def test_sparse_float32_is_widened_once(counted):
    x = as_sparse(scipy.sparse.random_array((3000, 300), density=0.3, rng=0, dtype="float32"))
    _, record = counted(lambda x: mv.pca(x, 2, solver="krylov"), x)
    widenings = [
        launch
        for launch in record.of_kind("kernel")
        if launch["name"].endswith("copy__float32_float64")
        and launch["blocks"] * launch["threads"] >= x.nnz
    ]
    assert len(widenings) <= 3 < len(record.of_kind("spmm")) / 4


def test_a_call_runs_on_the_device_of_its_input(elsewhere):
    x = elsewhere(A)
    fit = mv.pca(x)
    assert all(array.device == x.device for array in arrays_in((fit, fit.test())))
    close(fit.eigenvalues.get(), A_VALUES)


def test_estimators_on_another_device(elsewhere):
    x, y = SAVINGS
    ours, theirs = PCA(2).fit(elsewhere(y)), decomposition.PCA(2).fit(y)
    close(ours.score(elsewhere(y)), theirs.score(y))
    close(ours.get_covariance().get(), theirs.get_covariance())
    close(ours.get_precision().get(), theirs.get_precision())
    close(abs(PCoA().fit_transform(elsewhere(y)).get()), abs(theirs.transform(y)))
    score = CCA().fit(elsewhere(x), elsewhere(y)).score(elsewhere(x), elsewhere(y))
    close(score, LinearRegression().fit(x, y).score(x, y))


@pytest.mark.parametrize("first_too", [True, False], ids=["one device", "two devices"])
def test_dask_chunks_on_other_devices(cupy, elsewhere, first_too):
    x = with_singular_values(60, 3, [1, 1e-3, 1e-6])
    chunks = [(elsewhere if first_too else cupy.asarray)(x[:30]), elsewhere(x[30:])]
    graph = {("rows", i, 0): chunk for i, chunk in enumerate(chunks)}
    with chunks[0].device:
        rows = da.Array(graph, "rows", ((30, 30), (3,)), meta=chunks[0][:0, :0])
    fit = mv.pca(rows)
    values, axes = svd_of(x)
    assert_promised(fit.singular_values.get(), values, "float64")
    scores = [to_host(block.compute()) for block in fit.scores.to_delayed().ravel()]
    close(np.vstack(scores), centred(x) @ axes)


def test_an_array_without_axes_is_a_whole_number(cupy):
    fit = mv.pca(cupy.asarray(A))
    close(fit.truncate(fit.n_components_for(0.9)).eigenvalues.get(), A_VALUES[:2])


def test_pandas_output(cupy):
    frame = PCA(2).set_output(transform="pandas").fit_transform(cupy.asarray(A))
    close(frame[["pca0", "pca1"]].to_numpy(), A[:, :2])


@mv.keep_on_device()
def test_cusolver_failures_are_named(cupy, counted, monkeypatch):
    from ..emulated_cuda import calls, cusolver, pointers

    with monkeypatch.context() as patch:
        patch.setitem(calls.FUNCTIONS, "cusolverDnXsyevd", lambda *a: pointers.store(a[-1], 2))
        with pytest.raises(mv.ConvergenceError, match="devInfo"):
            counted(mv.pca, A)
    for status, kind, message in [
        (1, mv.ConvergenceError, "NOT_INITIALIZED.*mvarray check"),
        (2, MemoryError, "ALLOC_FAILED.*free_all_blocks"),
        (3, mv.ConvergenceError, 'refused.*solver="krylov"'),
    ]:
        failing = mock.Mock(side_effect=type("Failure", (Exception,), {"status": status}))
        with monkeypatch.context() as patch:
            patch.setitem(calls.FUNCTIONS, "cusolverDnXsyevd_bufferSize", failing)
            with pytest.raises(kind, match=message):
                counted(mv.pca, A)

    def unconverged(*arguments):
        cusolver.svd(np.float32, *arguments)
        pointers.vector(arguments[7], 1, np.float32)[:] *= 1.1

    monkeypatch.setitem(calls.FUNCTIONS, "cusolverDnSgesvd", unconverged)
    for method in (lambda x: mv.pca(x, solver="svd"), lambda x: mv.cca(x[:, :2], x[:, 2:] ** 3)):
        with pytest.raises(mv.ConvergenceError, match="svd solver did not converge"):
            counted(method, decaying(30, 4))


def test_staged_reductions_agree_with_numpy(cupy):
    x = normal(3, 9001, 5)
    xp = library(cupy.asarray(x)).xp
    for name in ("sum", "max", "min"):
        for axis in (None, -2, (-2, -1), 0):
            close(getattr(xp, name)(cupy.asarray(x), axis=axis).get(), getattr(x, name)(axis=axis))


@mv.keep_on_device()
def test_tf32_is_held_off(cupy, monkeypatch):
    from cupy._core import _routines_linalg as products

    seen, eigh = [], cupy.linalg.eigh
    monkeypatch.setattr(
        cupy.linalg, "eigh", lambda x: seen.append(products.get_compute_type("f")) or eigh(x)
    )
    before = products.get_compute_type("f")
    products.set_compute_type("f", products.COMPUTE_TYPE_TF32)
    try:
        mv.pca(cupy.asarray(A, "float32"))
        assert products.get_compute_type("f") == products.COMPUTE_TYPE_TF32
    finally:
        products.set_compute_type("f", before)
    assert seen == [products.COMPUTE_TYPE_DEFAULT]


def test_a_small_batch_of_large_matrices_avoids_jacobi(counted):
    x = normal(2, 300, 90)
    fit, record = counted(lambda x: mv.pca(x, 3), x)
    assert not record.of_kind("syevjBatched")
    close(fit.singular_values.get(), [svd_of(rows)[0][:3] for rows in x], 1e-5)


def test_a_huge_batch_is_solved_in_pieces(counted, monkeypatch):
    monkeypatch.setattr("mvarray._backend.libraries.cupy._MOST_MEMBERS", 4)
    x = normal(2, 5, 30, 3)
    fit, record = counted(mv.pca, x)
    assert [call["count"] for call in record.of_kind("syevjBatched")] == [4, 4, 2]
    close(fit.singular_values.get(), [[svd_of(rows)[0] for rows in some] for some in x], 1e-5)


def test_an_ordinary_fit_launches_little_and_a_fast_solver_alone_reads_nothing(counted):
    x = normal(3000, 20) / np.arange(1, 21) ** 0.5
    _, record = counted(lambda x: mv.pca(x, 2), x)
    assert record.launches <= 30
    assert sum(read["size"] for read in record.of_kind("read")) < x.size * 4 / 8
    fit, record = counted(lambda x: mv.pca(x, 2, fallback=False, check=False), x)
    assert record.reads == 0
    close(fit.singular_values.get(), svd_of(x)[0][:2], 1e-5)


def test_a_large_cross_product_stays_on_the_device_for_one_eigh(counted):
    x = normal(2000, 400) / np.arange(1, 401) ** 0.5
    fit, record = counted(lambda x: mv.pca(x, 5), x)
    assert len(record.of_kind("syevd")) == 1
    assert record.launches <= 60
    assert max(read["size"] for read in record.of_kind("read")) < 400 * 400 * 4
    assert fit.rank == 400
    close(fit.singular_values.get(), svd_of(x)[0][:5], 1e-5)
