"""Fits inside other people's programs: moved, exported, sharded, and kept in a model."""

import io
import os
import threading
import types
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch

import mvarray as mv
from mvarray._backend import arrays_in, device, library, memory, threads, to_host
from mvarray.torch import Projection

from ..backends import close
from ..data import A, canonical_correlations, centred, decaying, normal, square_distances, svd_of
from ..remedies import followed
from ..storage.test_files import KINDS, NEWER
from .test_jax import run_python

X = decaying(200, 6)
VALUES, AXES = svd_of(X)
SCORES = centred(X) @ AXES[:, :2]


def test_every_kind_of_result_moves(xp):
    like = xp.array([0.0])
    for make in (KINDS | NEWER).values():
        result = make()
        for found, given in zip(arrays_in(result.to(like)), arrays_in(result), strict=True):
            assert (library(found), device(found)) == (library(like), device(like))
            assert to_host(found).dtype == xp.dtype or given.dtype.kind != "f"
            np.testing.assert_allclose(to_host(found), given, rtol=xp.eps, atol=1e-4)


def test_a_narrowed_fit_keeps_its_means_last_digits():
    x = (X + 1e5).astype("float32")
    expected = centred(x.astype(float)) @ svd_of(x.astype(float))[1][:, :2]
    close(mv.pca(x.astype(float), 2).to(x).transform(x), expected, 1e-5)
    state = mv.Moments.of(x[:99].astype(float)).to(x).update(x[99:])
    close(state.covariance, np.cov(x.T), 1e-5)
    with pytest.warns(mv.NumericalWarning, match="beyond the range"):
        mv.pca(X * 1e30).to(x)


def test_the_remedy_for_a_fit_of_another_library():
    fit, x = mv.pca(X, 2), torch.asarray(X)
    close(followed(lambda: fit.transform(x), r"as with (.*)\.", fit=fit, x=x).transform(x), SCORES)
    assert fit.to(x.bfloat16()).mean.dtype == torch.float32
    assert fit.to(x).to(x.to("meta")).mean.is_meta


def test_a_fit_from_before_jax_was_imported():
    script = (
        "import numpy, mvarray\n"
        "fit = mvarray.pca(numpy.eye(3))\n"
        "import jax\n"
        "print(jax.jit(lambda fit: fit.rank)(fit.to(jax.numpy.zeros(()))))"
    )
    assert run_python("-c", script) == "2\n"


@pytest.mark.parametrize("whiten", [False, True])
def test_a_projection_in_a_model(whiten):
    x, expected = torch.asarray(X).reshape(10, 20, 6), SCORES.reshape(10, 20, 2)
    expected = expected / SCORES.std(axis=0, ddof=1) if whiten else expected
    layer = Projection(mv.pca(X, 2), whiten)
    assert not list(layer.parameters())
    close(layer(x), expected)
    close(layer(x[0, 0]), expected[0, 0])

    file, other = io.BytesIO(), Projection(mv.pca(normal(9, 6), 2))
    torch.save(layer.state_dict(), file)
    other.load_state_dict(torch.load(io.BytesIO(file.getvalue())))
    with torch.autocast("cpu"):
        close(other.float()(x.float()), expected, 1e-5)

    sizes = ({0: torch.export.Dim("batch"), 1: torch.export.Dim("tokens")},)
    with warnings.catch_warnings(action="ignore"):  # the compiler's own
        close(torch.compile(layer, fullgraph=True, backend="eager")(x), expected)
        exported = torch.export.export(layer, (x,), dynamic_shapes=sizes)
    close(exported.module()(x[:3, :7]), expected[:3, :7])


def test_a_projection_in_a_model_of_half_precision():
    x = torch.asarray(X, dtype=torch.float16)
    model = torch.nn.Sequential(Projection(mv.pca(X, 2)), torch.nn.Linear(2, 1)).half()
    assert model(x).dtype == torch.float16
    close(model[0](x).double(), SCORES, 2**-10 * abs(X).sum(axis=1).max())


def test_a_projection_with_an_empty_column_and_what_it_refuses():
    x = np.column_stack([X, np.full(200, np.nan)])
    close(Projection(mv.pca(x, 2, missing="mean"))(torch.asarray(x)), SCORES)
    for fit, message in ((mv.rank_pca(X), "rank PCA"), (mv.pca(np.stack([X, X])), "a batch")):
        with pytest.raises(ValueError, match=message):
            Projection(fit)


def test_transform_exports_for_any_number_of_rows():
    fit = mv.pca(jnp.asarray(X), 2)
    shape = jax.ShapeDtypeStruct(jax.export.symbolic_shape("n, 6"), np.float64)
    program = jax.export.export(jax.jit(fit.transform))(shape)
    close(program.call(X[:3]), SCORES[:3])
    close(program.call(np.tile(X, (100, 1))), np.tile(SCORES, (100, 1)))

    class Model(torch.nn.Module):
        fit = mv.pca(torch.asarray(X), 2)

        def forward(self, x):
            return self.fit.transform(x)

    x, sizes = torch.asarray(X), ({0: torch.export.Dim("n")},)
    with warnings.catch_warnings(action="ignore"):
        close(torch.export.export(Model(), (x,), dynamic_shapes=sizes).module()(x[:7]), SCORES[:7])


@pytest.mark.slow
def test_the_strict_promotion_modes():
    def everything(x):
        d = mv.distances(x[:60])
        return (
            mv.pcoa(d).eigenvalues,
            mv.pca(x, 1, solver="krylov").singular_values,
            mv.cca(x[:, :3], x[:, 3:]).test().pvalue,
            mv.rank_pca(x, method="kendall").eigenvalues,
            mv.permanova(d, np.arange(60) % 3, permutations=9).pvalue,
        )

    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        found = jax.jit(everything)(X)
        slope = jax.grad(lambda x: mv.pca(x, 1).singular_values[0])(X)
    for ours, on_numpy in zip(found, everything(X), strict=True):
        close(ours, on_numpy)
    close(slope, SCORES[:, :1] @ AXES[:, :1].T / VALUES[0])


def test_a_fit_outlives_its_donated_input():
    x = jnp.asarray(X)
    fit = mv.rank_pca(x)
    jax.jit(lambda x: x + 1, donate_argnums=0)(x)
    assert x.is_deleted()
    close(fit.transform(jnp.asarray(X)), fit.scores)


@pytest.mark.slow
def test_inside_shard_map():
    flags = os.environ["XLA_FLAGS"] + " --xla_force_host_platform_device_count=4"
    printed = run_python("-m", "tests.backend.mapped", XLA_FLAGS=flags, JAX_PLATFORMS="cpu")
    assert printed.split() == ["fits", "transform", "gradient", "moments"]


@pytest.mark.slow
def test_moments_merged_between_two_processes():
    assert run_python("-m", "tests.backend.two_processes").split() == ["agrees"] * 2


def test_a_list_of_tensors():
    x = torch.tensor(A, requires_grad=True)
    mv.pca(list(x)).total_variance.backward()
    close(x.grad, 2 * A / 7)
    close(mv.pca(list(x.detach().bfloat16())).total_variance, 16, 1e-6)
    labels = list(torch.arange(8) % 2)
    assert mv.permanova(square_distances(A), labels, permutations=9).df == 1
    x, y = torch.asarray(X[:, :3]), [[value] for value in torch.asarray(X[:, 3])]
    close(mv.cca(x, y).correlations, canonical_correlations(X[:, :3], X[:, 3:4]))


def test_overlapping_calls_leave_the_threads_as_they_were():
    script = """
import threading, numpy, threadpoolctl
from mvarray._backend.threads import single_threaded_blas
count = lambda: threadpoolctl.threadpool_info()[0]["num_threads"]
before, inside, may_leave = count(), threading.Event(), threading.Event()

def second():
    with single_threaded_blas():
        inside.set()
        may_leave.wait()

def limited():
    with threadpoolctl.threadpool_limits(1):
        print(count())

thread = threading.Thread(target=second)
with single_threaded_blas():
    thread.start()
    inside.wait()
may_leave.set()
thread.join()
print(count() == before)
with single_threaded_blas():
    pass
threading.Thread(target=limited).start()
"""
    printed = run_python("-c", script, OPENBLAS_NUM_THREADS="2", OMP_NUM_THREADS="2")
    assert printed.split() == ["True", "1"]


def test_a_mock_of_a_limit_for_each_thread_is_held_in_each_worker(monkeypatch):
    class Mkl(threading.local):
        internal_api, num_threads = "mkl", 2

        def set_num_threads(self, count):
            self.num_threads = count

    mkl = Mkl()
    monkeypatch.setattr(threads, "_blas", lambda: [mkl])
    assert list(threads.in_threads(lambda _: mkl.num_threads, range(4))) == [1] * 4
    assert mkl.num_threads == 2


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("4:memory:/slurm/job_7/step_0", "memory/slurm/job_7/memory.limit_in_bytes"),
    ],
)
def test_the_memory_limit_of_a_job(tmp_path, monkeypatch, line, file):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text(str(2**27))
    (tmp_path / "own").write_text(f"{line}\n")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_kibibytes", lambda *_: 0)
    with pytest.raises(MemoryError, match=r"only 0\.1 GiB"):
        mv.distances(np.zeros((8000, 2)))


def test_a_mock_of_the_memory_status_on_windows():
    def status(words):
        assert words[0] == 64
        words[1:5] = 16, 4, 32, 9  # physical in all and free; committed at most and still to be
        return 1

    assert memory._left_on_windows(types.SimpleNamespace(GlobalMemoryStatusEx=status)) == 9
