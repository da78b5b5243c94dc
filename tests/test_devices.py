"""What a GPU needs, held by checks that run without one."""

import ast
import contextlib
import re
import types

import array_api_strict
import jax
import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import mvarray as mv
from mvarray import classic
from mvarray._backend import arrays, arrays_in, entry

from .backends import Backend, close, why_no_cupy
from .data import A_VALUES, ROOT, A, decaying, normal, square_distances
from .test_distances import METRICS

DATA = decaying(150, 60)
D = square_distances(normal(60, 3), "cityblock")


def pca_and_methods(x):
    fit = mv.pca(x[:, :5], scale=True, weights=abs(x[:, 0]))
    rows = x[:, :5]
    moves = fit.transform(rows, whiten=True), fit.inverse_transform(rows), fit.hotelling_t2(rows)
    statistics = fit.test(), fit.standard_errors(), fit.n_components_for(0.9)
    return fit, moves, statistics, fit.squared_residuals(rows)


def cca_and_methods(x):
    fit = mv.cca(x[:, :3], x[:, 3:5])
    return fit, fit.test(), fit.multivariate_tests(), fit.predict(x[:, :3])


def streaming(x):
    state = mv.Moments.of(x[:9, :5]).update(x[9:, :5])
    return state.covariance, mv.pca_from_covariance(state), mv.cca_from_covariance(state, 2)


def classic_routines(x):
    x = x[:, :4]
    return (
        classic.g03aa(x, "C", "S", weights=abs(x[:, 0]), isx=[1, 0, 1, 1]),
        classic.g03ad(x, [1, 1, -1, -1]),
        classic.g03fa(x[:10, 0], 1, roots="all"),
        classic.imsl_principal_components(mv.Moments.of(x).covariance, matrix="correlation"),
        classic.splus_pca(x, 6),
    )


CALLS = {
    "pca": (pca_and_methods, DATA),
    "pca svd": (lambda x: mv.pca(x, solver="svd", center=False, scale="range"), DATA),
    "pca wide": (mv.pca, DATA[:9]),
    "pca krylov": (lambda x: mv.pca(x, 2, solver="krylov"), DATA),
    "rank_pca": (lambda x: mv.rank_pca(x[:, :3], method="kendall").transform(x[:, :3]), DATA),
    "cca": (cca_and_methods, DATA),
    "cca ridge": (lambda x: mv.cca(x[:9, :20], x[:9, 20:], 2, ridge=0.5), DATA),
    "pcoa": (lambda d: mv.pcoa(d, correction="cailliez", spectrum=True).transform(d), D),
    "pcoa krylov": (lambda d: mv.pcoa(d, correction="lingoes", solver="krylov"), D),
    "distances": (lambda x: tuple(mv.distances(x, metric=m) for m in METRICS), DATA),
    "moments": (streaming, DATA),
    "rotations": (lambda x: mv.promax(x[:9, :3] - 5), DATA),
    "classic": (classic_routines, DATA),
}


def assert_fit_for_cuda(function, x):
    shape = jax.ShapeDtypeStruct(x.shape, np.float32)
    with jax.enable_x64(False):
        text = jax.export.export(jax.jit(function), platforms=["cuda"])(shape).mlir_module()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products
    assert [line for line in products if "[HIGHEST, HIGHEST]" not in line] == []
    assert not re.search("callback|lapack|xf64>", text)


@pytest.mark.parametrize("name", CALLS)
def test_lowers_for_cuda_at_full_precision(name):
    assert_fit_for_cuda(*CALLS[name])


@pytest.mark.parametrize("name", CALLS)
def test_gradient_of_jit_lowers_at_full_precision(name):
    function, x = CALLS[name]

    def loss(x):
        return sum(a.sum() for a in arrays_in(jax.jit(function)(x)) if a.dtype == np.float32)

    assert_fit_for_cuda(jax.value_and_grad(loss), x)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("name", CALLS)
def test_stays_on_its_device_and_in_its_type(name, dtype):
    function, x = CALLS[name]
    found = next(arrays_in(Backend("strict", dtype).run(function, x)))
    close(found, next(arrays_in(function(x))), 1e-8 if dtype == "float64" else 1e-3)


class CountReads(TorchDispatchMode):
    reads = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.reads += any(word in str(function) for word in ("_local_scalar_dense", "nonzero"))
        return function(*args, **(kwargs or {}))


DENSE = {
    "pca": lambda x, d: mv.pca(x, weights=abs(x[:, 0])),
    "pca refined": lambda x, d: mv.pca(x * torch.logspace(0, -9, x.shape[1])),
    "pca wide": lambda x, d: mv.pca(x.T),
    "kendall": lambda x, d: mv.rank_pca(x[:, :3], method="kendall"),
    "spearman": lambda x, d: mv.rank_pca(x),
    "covariance": lambda x, d: mv.pca_from_covariance(x.T @ x),
    "cca": lambda x, d: mv.cca(x[:, :5], x[:, 5:]),
    "pcoa": lambda x, d: mv.pcoa(d, solver="eigh", correction="lingoes", spectrum=True),
    "cailliez": lambda x, d: mv.pcoa(d, solver="eigh", correction="cailliez"),
    "distances": lambda x, d: mv.distances(x[:2000]),
    "braycurtis": lambda x, d: mv.distances(x[:500], metric="braycurtis"),
    "moments": lambda x, d: mv.Moments.of(x),
    "g03aa": lambda x, d: classic.g03aa(x),
}


@pytest.mark.parametrize("n", [50, 60_000])
@pytest.mark.parametrize("name", DENSE)
def test_at_most_three_scalars_come_back(name, n):
    x, d = torch.asarray(normal(n, 12)), torch.asarray(D)
    with CountReads() as counter:
        DENSE[name](x, d)
    assert 1 <= counter.reads <= 3


@pytest.mark.parametrize("shape", [(300, 8), (8, 300), (5, 30, 4)])
def test_svd_without_checks_reads_nothing(shape):
    with CountReads() as counter:
        mv.pca(torch.asarray(normal(*shape)), solver="svd", check=False)
    assert counter.reads == 0
    x = torch.empty(shape, device="meta")
    fit = mv.pca(x, solver="svd", check=False, weights=torch.empty(shape[:-1], device="meta"))
    assert all(array.is_meta for array in arrays_in((fit, fit.transform(x), fit.test())))


def test_autocast_does_not_lower_the_precision():
    x = torch.asarray(DATA, dtype=torch.float32)
    with torch.autocast("cpu"):
        close(mv.pca(x, 3).eigenvalues, np.linalg.eigvalsh(np.cov(DATA.T))[:-4:-1], 1e-5)


def namespace_calls():
    """Each name that the source takes from `xp`, `xp.linalg` or `namespace(...)`."""
    names = set()
    for path in (ROOT / "mvarray").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Attribute):
                match = re.fullmatch(r"(?:xp|namespace\([\w.\[\]]*\))\.([\w.]+)", ast.unparse(node))
                names |= {match[1]} if match else set()
    return names


def test_everything_we_call_exists_in_cupy():
    pytest.importorskip("cupy", reason="CuPy is not installed; it needs no GPU for this test")
    import operator

    import array_api_compat.cupy

    names = namespace_calls()
    assert {"linalg.eigh", "where", "minimum.at"} <= names
    for name in names:
        assert operator.attrgetter(name)(array_api_compat.cupy) is not None


def test_only_the_sparse_code_leaves_the_standard():
    outside = {
        n for n in namespace_calls() if "linalg" not in n and not hasattr(array_api_strict, n)
    }
    assert outside == {"bincount", "minimum.at", "maximum.at"}


def test_a_mock_cupy_array_has_its_device_entered_and_cusolver_checked(monkeypatch):
    """The array is a mock. The status check is CuPy's own, so this much needs no GPU."""
    cupy = pytest.importorskip("cupy", reason="CuPy is not installed")
    entered = []

    @contextlib.contextmanager
    def mock_device():
        entered.append(True)
        yield

    class MockArray(np.ndarray):
        device = mock_device()

    monkeypatch.setitem(arrays.LIBRARY_OF, MockArray, "cupy")
    monkeypatch.setattr(cupy.linalg._util, "_core", types.SimpleNamespace(ndarray=np.ndarray))
    check_status = cupy.linalg._util._check_cusolver_dev_info_if_synchronization_allowed

    with pytest.raises(mv.ConvergenceError, match=r"syevd.*devInfo"):
        entry(lambda x: check_status("syevd", np.array([2])))(np.zeros(1).view(MockArray))
    assert entered
    check_status("syevd", np.array([2]))  # outside our call, CuPy's default is back


def test_cupy_runs_on_the_device_of_its_input():
    if reason := why_no_cupy():
        pytest.skip(reason)
    import cupy

    with cupy.cuda.Device(cupy.cuda.runtime.getDeviceCount() - 1):
        x = cupy.asarray(A)
    fit = mv.pca(x)
    assert all(array.device == x.device for array in arrays_in((fit, fit.test())))
    close(fit.eigenvalues.get(), A_VALUES)
