"""What a GPU needs, held by checks that run without one."""

import ast
import re
import sys
import types
import warnings

import array_api_strict
import jax
import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import mvarray as mv
from mvarray import classic
from mvarray._backend import arrays_in, library

from ..backends import Backend, close
from ..data import ROOT, canonical_correlations, centred, decaying, normal, square_distances, svd_of
from ..distances.test_matrix import METRICS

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


GROUPS = np.arange(60) % 3
# Not all of these have derivatives.
RESAMPLING = {
    "impute": (lambda x: mv.pca(x[:, :5], 2, missing="impute").impute(x[:, :5]), DATA),
    "parallel_analysis": (lambda x: mv.parallel_analysis(x[:, :5]), DATA),
    "permanova": (lambda d: mv.permanova(d, GROUPS), D),
    "permdisp": (lambda d: mv.permdisp(d, GROUPS), D),
    "partial cca": (
        lambda x: mv.cca_permutation_test(x[:, :3], x[:, 3:5], covariates=x[:, 5:7]),
        DATA,
    ),
}


def assert_fit_for_cuda(function, x):
    shape = jax.ShapeDtypeStruct(x.shape, np.float32)
    with jax.enable_x64(False):
        text = jax.export.export(jax.jit(function), platforms=["cuda"])(shape).mlir_module()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert products
    assert [line for line in products if "[HIGHEST, HIGHEST]" not in line] == []
    assert not re.search("callback|lapack|xf64>", text)


@pytest.mark.parametrize("name", CALLS | RESAMPLING)
@pytest.mark.slow
def test_lowers_for_cuda_at_full_precision(name):
    assert_fit_for_cuda(*(CALLS | RESAMPLING)[name])


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.slow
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
    "braycurtis": lambda x, d: mv.distances(abs(x[:500]), metric="braycurtis"),
    "moments": lambda x, d: mv.Moments.of(x),
    "g03aa": lambda x, d: classic.g03aa(x),
}


@pytest.mark.parametrize("n", [50, 60_000])
@pytest.mark.parametrize("name", DENSE)
def test_at_most_six_scalars_come_back(name, n):
    x, d = torch.asarray(normal(n, 12)), torch.asarray(D)
    with CountReads() as counter, mv.keep_on_device():
        DENSE[name](x, d)
    assert 1 <= counter.reads <= 6


@pytest.mark.parametrize("shape", [(300, 8), (8, 300), (5, 30, 4)])
def test_svd_without_checks_reads_nothing(shape):
    with CountReads() as counter:
        mv.pca(torch.asarray(normal(*shape)), solver="svd", check=False)
    assert counter.reads == 0
    x = torch.empty(shape, device="meta")
    fit = mv.pca(x, solver="svd", check=False, weights=torch.empty(shape[:-1], device="meta"))
    assert all(array.is_meta for array in arrays_in((fit, fit.transform(x), fit.test())))


@pytest.mark.parametrize("shape", [(300, 8), (8, 300), (5, 30, 4)])
def test_a_fast_solver_without_checks_reads_nothing(shape):
    x = torch.asarray(normal(*shape))
    with CountReads() as counter:
        fit = mv.pca(x, 2, fallback=False, check=False)
        mv.cca(x[..., :2], x[..., 2:4], fallback=False, check=False)
    assert counter.reads == 0
    assert fit.ok.all()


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


def test_only_the_sparse_code_leaves_the_standard():
    outside = {
        n for n in namespace_calls() if "linalg" not in n and not hasattr(array_api_strict, n)
    }
    assert outside == {"bincount", "minimum.at", "maximum.at"}


def test_a_compiled_pytorch_model_calls_us_as_one_opaque_step():
    graphs = []

    def backend(graph, _):
        graphs.append(graph)
        return graph

    def loss(x):
        fit = mv.pca(x * 2, 2)
        return (fit.eigenvalues.sum() + fit.loadings.square().sum()) / 8

    x = torch.tensor(DATA[:, :5], requires_grad=True)
    with warnings.catch_warnings(action="ignore"):  # dynamo's own, about `.grad` of its inputs
        torch.compile(loss, backend=backend)(x).backward()
    axes = svd_of(DATA[:, :5])[1][:, :2]
    close(x.grad, 2 * centred(DATA[:, :5]) @ axes @ axes.T / 149)
    assert 1 <= len(graphs) <= 3


@pytest.mark.parametrize("method", ["pca", "cca"])
@pytest.mark.slow
def test_a_fast_solver_without_checks_is_one_pytorch_graph(method):
    def first(x):
        if method == "pca":
            return mv.pca(x, 2, fallback=False, check=False).singular_values[0]
        return mv.cca(x[:, :2], x[:, 2:], fallback=False, check=False).correlations[0]

    x = torch.tensor(DATA[:, :5], requires_grad=True)
    with warnings.catch_warnings(action="ignore"):  # dynamo's own
        found = torch.compile(first, fullgraph=True, backend="aot_eager")(x)
        (slope,) = torch.autograd.grad(found, x)
    rows = DATA[:, :5]
    exact = svd_of(rows)[0] if method == "pca" else canonical_correlations(rows[:, :2], rows[:, 2:])
    close(found.item(), exact[0])
    close(slope, torch.autograd.grad(first(x), x)[0])


def test_a_mock_of_apples_mps_is_explained():
    on_mps = types.SimpleNamespace(device=torch.device("mps"))
    explain = library(torch.ones(1)).explained
    assert "x.cpu()" in str(explain(NotImplementedError("aten::_linalg_eigh"), on_mps))
    assert explain(NotImplementedError(), torch.ones(1)) is None


def test_a_mock_of_mlx_is_refused_by_name(monkeypatch):
    core = types.SimpleNamespace(array=type("array", (), {"__module__": "mlx.core"}))
    monkeypatch.setitem(sys.modules, "mlx", types.SimpleNamespace(core=core))
    monkeypatch.setitem(sys.modules, "mlx.core", core)
    with pytest.raises(TypeError, match=r"MLX array.*numpy\.array\(x\)"):
        mv.pca(core.array())


def test_the_host_is_not_taken_to_be_the_default_device(monkeypatch):
    """As with dpnp, whose default device is a GPU."""
    info = type(array_api_strict.__array_namespace_info__())
    monkeypatch.setattr(info, "default_device", lambda _: array_api_strict.Device("device1"))
    x = Backend("strict", "float64").array(DATA)
    monkeypatch.setattr(type(x), "to_device", None)
    close(mv.to_numpy(mv.pca(x)).singular_values, svd_of(DATA)[0])


@pytest.mark.parametrize(
    ("function", "shape", "most"),
    [
        (lambda x: mv.pca(x, 10), (200_000, 100), 0.25),
        (lambda x: mv.pca(x, 10, weights=x[:, 0], scale=True), (200_001, 100), 0.25),
        (mv.Moments.of, (200_000, 100), 0.25),
        (lambda x: mv.cca(x, x[:, :9] ** 2, 2), (200_000, 100), 0.25),
        (lambda x: mv.distances(x[:, :50]), (6000, 6000), 0.25),
        (lambda d: mv.pcoa(d, solver="krylov"), (6000, 6000), 1.25),
    ],
    ids=["pca", "weighted", "moments", "cca", "distances", "pcoa"],
)
@pytest.mark.slow
def test_temporaries_under_jit(function, shape, most):
    blocks = (
        0 if jax.default_backend() == "cpu" else 4 * library(jax.numpy.ones(1)).block_bytes(None)
    )
    with jax.enable_x64(False):
        program = jax.jit(function).lower(jax.ShapeDtypeStruct(shape, np.float32)).compile()
    assert program.memory_analysis().temp_size_in_bytes <= most * 4 * shape[0] * shape[1] + blocks
