"""What only a GPU could show, tested by what we ask of each library."""

import re

import jax
import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import mvarray as mv
from mvarray._backend import compiled, library, namespace
from mvarray._backend.libraries.torch import linalg as torch_linalg

from ..backends import close
from ..data import assert_promised, canonical_correlations, decaying, normal, svd_of


def solvers_for_cuda(function, *shape):
    with jax.enable_x64(False):
        export = jax.export.export(jax.jit(function), platforms=["cuda"])
        return export(jax.ShapeDtypeStruct(shape, np.float32)).mlir_module()


@pytest.mark.parametrize(
    "function",
    [lambda x: mv.pca(x, solver="svd"), mv.pca, lambda x: mv.cca(x[:, :40], x[:, 40:])],
    ids=["svd", "eigh", "cca"],
)
def test_jax_names_the_qr_iteration_above_32_a_side(function):
    text = solvers_for_cuda(function, 300, 80)
    assert "gesvd_ffi" in text
    assert "gesvdj" not in text


def test_jax_forms_no_square_of_a_long_side():
    text = solvers_for_cuda(lambda x: mv.cca_permutation_test(x[..., :3], x[..., 3:]), 20, 900, 5)
    assert "gesvdj" in text  # which is batched, and accurate at this size
    assert not re.search(r"900x900x", text)


def test_the_branches_that_jax_takes_on_a_gpu(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    x = decaying(20_011, 7).astype("float32")
    assert library(jax.numpy.ones(1)).block_bytes(x) == 2**26
    fit = jax.jit(mv.pca)(x)
    assert_promised(np.asarray(fit.singular_values), svd_of(x.astype(float))[0], "float32")
    d = jax.jit(mv.distances)(x[:1201])
    close(d, np.linalg.norm(x[:1201, None] - x[:1201], axis=-1), 1e-5)


@pytest.fixture
def as_if_on_cuda(monkeypatch):
    """The shapes and drivers of PyTorch's SVDs, and the shapes of its QRs."""
    calls, svd, qr = [], torch.linalg.svd, torch.linalg.qr

    def noted_svd(x, full_matrices, driver=None):
        calls.append(("svd", tuple(x.shape), driver))
        return svd(x, full_matrices)

    monkeypatch.setattr(torch_linalg, "_is_on_cuda", lambda _: True)
    monkeypatch.setattr(torch.linalg, "svd", noted_svd)
    monkeypatch.setattr(torch.linalg, "qr", lambda x, mode: calls.append(("qr",)) or qr(x, mode))
    return calls


@mv.keep_on_device()
def test_pytorch_passes_the_driver_above_32_a_side(as_if_on_cuda):
    x = decaying(300, 80)
    fit = mv.cca(torch.asarray(x[:, :40]), torch.asarray(x[:, 40:]))
    close(fit.correlations, canonical_correlations(x[:, :40], x[:, 40:]))
    assert {call[2] for call in as_if_on_cuda if call[0] == "svd"} == {"gesvd"}


def test_pytorch_makes_no_loop_over_a_large_batch(as_if_on_cuda):
    x = normal(40, 90, 5)
    fit = mv.pca(torch.asarray(x), solver="svd")
    close(fit.singular_values, [svd_of(rows)[0] for rows in x])
    left, values, right = namespace(fit.mean).linalg.svd(torch.asarray(x))
    close(left * values[:, None, :] @ right, x)
    assert set(as_if_on_cuda) == {("svd", (40, 5, 5), None)}


class Precisions(TorchDispatchMode):
    """The setting in force at each matrix product."""

    def __init__(self):
        super().__init__()
        self.seen = []

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        if function.overloadpacket.__name__ in ("mm", "bmm", "mv", "addmm"):
            self.seen.append(torch.backends.cuda.matmul.fp32_precision)
        return function(*args, **(kwargs or {}))


@pytest.fixture(params=["older", "newer"])
def tf32(request):
    switches = torch.backends.cuda.matmul, torch.backends.mkldnn.matmul
    before = [switch.fp32_precision for switch in switches]
    if request.param == "older":
        torch.set_float32_matmul_precision("high")
    else:
        switches[0].fp32_precision = "tf32"
    yield
    torch.set_float32_matmul_precision("highest")
    for switch, precision in zip(switches, before, strict=True):
        switch.fp32_precision = precision


@pytest.mark.usefixtures("tf32")
def test_tf32_is_held_off_in_a_call_and_its_backward_pass():
    x = torch.tensor(decaying(3000, 6), dtype=torch.float32, requires_grad=True)
    with Precisions() as ours:
        fit = mv.pca(x, 3)
        loss = mv.varimax(fit).scores.abs().sum() + mv.cca(x[:, :3], x[:, 3:]).x_scores.abs().sum()
        forward = len(ours.seen)
        (loss + mv.torch.Projection(fit)(x).abs().sum()).backward()
    assert 0 < forward < len(ours.seen)
    assert set(ours.seen) == {"ieee"}
    with Precisions() as theirs:
        (x @ x[:6]).sum().backward()
    assert set(theirs.seen) == {"tf32"}


def test_an_inherited_precision_stays_inherited():
    try:
        torch.backends.fp32_precision = "tf32"
        mv.pca(torch.asarray(decaying(30, 3)))
        assert torch.backends.cuda.matmul.fp32_precision == "tf32"
        torch.backends.fp32_precision = "ieee"
        assert torch.backends.cuda.matmul.fp32_precision == "ieee"
    finally:
        torch.backends.fp32_precision = "none"


@pytest.mark.usefixtures("tf32")
def test_a_backward_product_that_raises_leaves_no_hold():
    x = torch.tensor(decaying(30, 3), requires_grad=True)
    fit = mv.pca(x.detach())
    loss = fit.transform(x).sum()
    loss.backward()
    with pytest.raises(RuntimeError, match="second time"):
        loss.backward()
    assert torch.backends.cuda.matmul.fp32_precision == "tf32"


def test_pytorch_cuts_up_a_huge_batch(as_if_on_cuda, monkeypatch):
    sizes, eigh = [], torch.linalg.eigh
    monkeypatch.setattr(
        torch.linalg, "eigh", lambda x: sizes.append(x[..., 0, 0].numel()) or eigh(x)
    )
    x = normal(2, 20_000, 9, 3)
    z = x - x.mean(axis=-2, keepdims=True)
    close(mv.pca(torch.asarray(x)).singular_values, np.linalg.svdvals(z))
    assert max(sizes) == 2**11


def test_qr_and_svd_leave_apples_device(monkeypatch):
    copies, cpu = [], torch.Tensor.cpu
    monkeypatch.setattr(torch_linalg, "_is_on_mps", lambda _: True)
    monkeypatch.setattr(torch.Tensor, "cpu", lambda x: copies.append(x.shape) or cpu(x))
    x = decaying(300, 200)
    for solver, shape in (("svd", (200, 200)), ("krylov", (200,))):
        values = mv.pca(torch.asarray(x), 2, solver=solver).singular_values
        assert any(seen[: len(shape)] == shape for seen in copies)
        close(values, svd_of(x)[0][:2])
        copies.clear()


def test_sums_in_one_register_keep_the_promise(monkeypatch):
    def one_by_one(a, b):
        total = a[..., :1, :].mT * b[..., :1, :]
        for row in range(1, a.shape[-2]):
            total += a[..., row : row + 1, :].mT * b[..., row : row + 1, :]
        return total

    x = np.repeat(normal(16_000, 4) > 0.5, 10, axis=1) ^ (normal(16_000, 40, seed=1) > 2)
    tensor = torch.asarray(x, dtype=torch.float32)
    monkeypatch.setattr(library(tensor).products, "cross", one_by_one)
    assert_promised(mv.pca(tensor, 6).singular_values.numpy(), svd_of(x * 1.0)[0], "float32")


@pytest.mark.parametrize(
    "name",
    [
        "torch._C._functorch",
        "torch._C._are_functorch_transforms_active",
        "torch.autograd.forward_ad._current_level",
        "torch._subclasses.FakeTensor",
    ],
)
def test_an_eager_call_outlives_a_private_name(monkeypatch, name):
    monkeypatch.delattr(name)
    x = decaying(30, 3)
    close(mv.pca(torch.asarray(x)).singular_values, svd_of(x)[0])


def test_jax_is_tuned_for_the_arrays_device_and_not_the_default(monkeypatch):
    x = jax.numpy.ones((7, 3))
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    is_on_cpu = next(iter(x.devices())).platform == "cpu"
    assert library(x).uses_host_memory(x) == is_on_cpu
    assert compiled(lambda x: x * library(x).uses_host_memory(x))(x).all() == is_on_cpu


def test_an_old_pytorch_gets_no_float32_eigh_by_jacobis_method(monkeypatch):
    from mvarray._backend.libraries.torch import linalg

    seen, eigh = [], torch.linalg.eigh
    monkeypatch.setattr(linalg, "_is_on_cuda", lambda x: True)
    monkeypatch.setattr(torch, "__version__", type(torch.__version__)("2.10.0"))
    monkeypatch.setattr(torch.linalg, "eigh", lambda x: seen.append(x.dtype) or eigh(x))
    assert all(linalg.eigh(torch.eye(side))[0].dtype == torch.float32 for side in (8, 64))
    assert seen == [torch.float32, torch.float64]


def test_fullgraph_names_tf32():
    torch.set_float32_matmul_precision("high")
    try:
        with pytest.raises(RuntimeError, match="TF32 is switched on"):
            torch.compile(lambda x: mv.whiten(x) + 1, fullgraph=True, backend="eager")(torch.eye(3))
    finally:
        torch.set_float32_matmul_precision("highest")
