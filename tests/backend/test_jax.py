"""Results as pytrees, compilation, and sharded arrays."""

import os
import pickle
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mvarray as mv

from ..backends import close
from ..data import A_VALUES, CORRELATIONS, ROOT, A, X, Y, normal, square_distances


def test_results_pass_through_jit_vmap_and_scan():
    fits = jax.vmap(mv.pca)(jnp.asarray([A, 2 * A]))
    close(fits.eigenvalues, [A_VALUES, 4 * A_VALUES])
    _, scores = jax.lax.scan(lambda x, fit: (x, fit.transform(x)), jnp.asarray(A), fits)
    close(scores, [A, A])
    carried = jax.jit(lambda fit: (fit, repr(fit) and fit.test().df))(fits)[0]
    assert repr(carried).startswith("PCAResult(components=3, variables=3, solver='eigh'")
    assert repr(jax.tree.map(lambda _: None, fits)) == "PCAResult(...)"


def test_other_results_are_pytrees():
    x, y, d = map(jnp.asarray, (X, Y, square_distances(A)))
    close(jax.jit(lambda fit: fit.correlations)(mv.cca(x, y)), CORRELATIONS)
    close(jax.jit(lambda fit: fit.transform(d))(mv.pcoa(d)), A[:, :2])


def test_a_closed_over_array_is_treated_as_traced():
    bad = jnp.asarray(A).at[0, 0].set(jnp.nan)
    assert not jax.jit(lambda: mv.pca(bad).ok)()


def test_plain_grad_still_names_a_bad_value():
    with pytest.raises(ValueError, match=r"x\[0, 0\] is missing"):
        jax.grad(lambda x: mv.pca(x).eigenvalues[0])(jnp.asarray(A).at[0, 0].set(jnp.nan))


def test_a_second_call_traces_nothing():
    def calls(x):
        mv.pca(x, 2, solver="krylov").transform(x)
        mv.cca(x[:, :2], x[:, 2:5], ridge=0.1)

    events = []

    def listen(name, *_, **__):
        events.append(name)

    first, second = (jnp.asarray(normal(61, 50, seed=seed)) for seed in (0, 1))
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        calls(first)
        assert any("trace" in name for name in events)
        events.clear()
        calls(second)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert events == []


@pytest.mark.parametrize(
    ("function", "shape"),
    [
        (mv.pca, lambda n: (100 * n, 20)),
        (lambda x: mv.pca(x, 2, solver="krylov"), lambda n: (100 * n, 400)),
        (lambda x: mv.rank_pca(x, method="kendall"), lambda n: (100 * n, 30)),
        (lambda x: mv.distances(x, metric="canberra"), lambda n: (n, 50)),
        (lambda d: mv.pcoa(d, solver="krylov"), lambda n: (n, n)),
    ],
    ids=["pca", "krylov", "kendall", "distances", "pcoa"],
)
def test_the_program_does_not_grow_with_the_rows(function, shape):
    small, large = (
        jax.jit(function).lower(jax.ShapeDtypeStruct(shape(n), np.float32)).as_text().count("\n")
        for n in (3_000, 30_000)
    )
    assert large < 1.05 * small


def run_python(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, "-W", "error", *arguments],
        cwd=ROOT,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.slow
def test_a_large_vmap_returns_and_keeps_its_branches():
    """With both sides of a branch running, this deadlocked XLA's threads on two cores."""
    script = """
import jax, numpy as np, mvarray as mv
x = np.random.default_rng(0).normal(size=(450, 240, 16)).astype("float32")
x[7] *= np.geomspace(1, 1e-12, 16) ** (np.arange(16) > 0)
program = jax.jit(jax.vmap(lambda x: mv.pca(x, 4).singular_values))
exact = np.linalg.svd(x.astype(float) - x.astype(float).mean(1, keepdims=True), compute_uv=False)
np.testing.assert_allclose(program(x), exact[:, :4], rtol=1e-4)
print("stablehlo.case" in program.lower(x).as_text())
"""
    assert run_python("-c", script) == "True\n"


def test_an_unpickled_result_goes_straight_into_jit():
    script = (
        "import pickle, jax, mvarray\n"
        f"fit = pickle.loads({pickle.dumps(mv.pca(A))!r})\n"
        "print(jax.jit(lambda fit: fit.rank)(fit))"
    )
    assert run_python("-c", script) == "3\n"


@pytest.mark.parametrize("mesh", ["Mesh", "make_mesh"])
@pytest.mark.slow
def test_row_sharded_arrays(mesh):
    flags = os.environ["XLA_FLAGS"] + " --xla_force_host_platform_device_count=4"
    printed = run_python("-m", "tests.backend.sharded", mesh, XLA_FLAGS=flags, JAX_PLATFORMS="cpu")
    assert printed.split() == ["eigh", "svd", "krylov", "long", "cca", "gradient"]
