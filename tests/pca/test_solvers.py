"""Each solver by itself, and the choice among them."""

import functools

import jax
import numpy as np
import pytest
import scipy.sparse

import mvarray as mv
from mvarray._input import arrays, tables
from mvarray._pca import fit
from mvarray._pca.settings import PCASettings
from mvarray._pca.solvers import careful, choice
from mvarray._solving.solvers import by_eigh, by_lanczos, by_lanczos_on_gram

from ..backends import close
from ..data import centred, normal, svd_of

TALL = normal(700, 520) / np.arange(1, 521) ** 0.5
WIDE = TALL[:60]


def fast(solver, name="eigh"):
    operator = choice._short_side if name == "eigh" else choice._itself
    return {"fast": [choice.Step(name, solver, operator)], "careful": None}


def slow(way, name):
    return {"fast": [], "careful": way, "careful_name": name}


BUDGETED = fast(functools.partial(by_lanczos, most_products=99), "krylov")
CASES = {
    "eigh, tall": (fast(by_eigh), TALL),
    "eigh, wide": (fast(by_eigh), WIDE),
    "Lanczos on the gram, tall": (fast(by_lanczos_on_gram), TALL),
    "Lanczos on the gram, wide": (fast(by_lanczos_on_gram), TALL[:400]),
    "Lanczos, tall": (BUDGETED, TALL),
    "Lanczos, wide": (BUDGETED, WIDE),
    "second pass": (slow(careful.by_second_pass, "eigh"), TALL),
    "QR": (slow(careful.by_qr, "svd"), TALL),
    "QR of the transpose": (slow(careful.by_qr_of_transpose, "svd"), WIDE),
    "restarted, tall": (slow(careful.by_restarted_lanczos, "krylov"), TALL),
    "restarted, wide": (slow(careful.by_restarted_lanczos, "krylov"), WIDE),
}


@pytest.mark.parametrize("is_sparse", [False, True], ids=["dense", "sparse"])
@pytest.mark.parametrize("case", CASES)
def test_each_solver(case, is_sparse, monkeypatch):
    changes, x = CASES[case]
    monkeypatch.setattr(fit, "plan_for", lambda *a: choice.plan_for(*a)._replace(**changes))
    result = mv.pca(scipy.sparse.csr_array(x) if is_sparse else x, 4)
    values, axes = svd_of(x)
    assert result.solver == (changes.get("careful_name") or changes["fast"][0].name)
    close(result.singular_values, values[:4])
    close(result.eigenvectors, axes[:, :4], 1e-8)
    close(result.scores, centred(x) @ axes[:, :4], 1e-8)


def dense(n, p):
    return np.broadcast_to(0.0, (n, p))


def planned(x, k, solver="auto"):
    table = tables.as_table(arrays.as_matrix(x, "x", allow_sparse=True))
    plan = choice.plan_for(table, PCASettings(k, solver=solver))
    ways = [*(step.solver for step in plan.fast), plan.careful]
    return " ".join(getattr(way, "func", way).__name__.removeprefix("by_") for way in ways)


@pytest.mark.parametrize(
    ("x", "k", "solver", "expected"),
    [
        (dense(1000, 30), 5, "auto", "eigh second_pass"),
        (dense(30, 1000), 5, "auto", "eigh qr_of_transpose"),
        (dense(15_000, 768), 50, "auto", "lanczos_on_gram second_pass"),
        (dense(15_000, 768), 50, "eigh", "eigh second_pass"),
        (dense(15_000, 768), 256, "auto", "eigh second_pass"),
        (dense(20_000, 4000), 10, "auto", "lanczos lanczos_on_gram second_pass"),
        (dense(1000, 300), 5, "krylov", "restarted_lanczos"),
        (dense(30, 1000), 5, "svd", "qr_of_transpose"),
        (
            np.broadcast_to(np.int8(0), (400, 9000)),
            5,
            "auto",
            "lanczos_on_gram lanczos_on_gram qr_of_transpose",
        ),
        (scipy.sparse.eye_array(200, 50_000), 10, "auto", "eigh restarted_lanczos"),
        (
            scipy.sparse.eye_array(1500, 1000),
            5,
            "auto",
            "lanczos lanczos_on_gram restarted_lanczos",
        ),
    ],
    ids=lambda value: str(getattr(value, "shape", value)),
)
def test_the_choice(x, k, solver, expected):
    assert planned(x, k, solver) == expected


def test_a_trace_gets_one_solver():
    chosen = []
    shape = jax.ShapeDtypeStruct((20_000, 4000), np.float32)
    jax.eval_shape(lambda x: chosen.append(planned(x, 10)), shape)
    assert chosen == ["restarted_lanczos"]
