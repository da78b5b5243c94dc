"""Each solver by itself, and the choice among them."""

import jax
import numpy as np
import pytest
import scipy.sparse

from mvarray._fitting.running import run_fit
from mvarray._input import arrays, tables
from mvarray._pca import fallback, fast
from mvarray._pca.choice import choose_solvers
from mvarray._pca.fit import Settings, fit
from mvarray._pcoa import fit as pcoa
from mvarray._pcoa import solvers as pcoa_solvers
from mvarray._tables.table import Table

from ..backends import close
from ..data import centred, gower, normal, square_distances, svd_of

TALL = normal(700, 520) / np.arange(1, 521) ** 0.5
WIDE = TALL[:60]


def table_of(x):
    return tables.as_table(arrays.as_matrix(x, "x", allow_sparse=True))


@pytest.mark.parametrize(
    ("solver", "x", "is_sparse", "name"),
    [
        (fast.CrossProduct(), TALL, False, "eigh"),
        (fast.CrossProduct(by_lanczos=True), TALL, False, "eigh"),
        (fast.CrossProduct(by_lanczos=True), TALL, True, "eigh"),
        (fallback.SecondPass(), TALL, False, "eigh"),
        (fallback.TallSvd(), TALL, False, "svd"),
        (fast.RowProduct(), WIDE, False, "eigh"),
        (fast.RowProduct(by_lanczos=True), TALL[:400], False, "eigh"),
        (fast.RowProduct(), WIDE, True, "eigh"),
        (fallback.WideSvd(), WIDE, False, "svd"),
        (fast.Krylov(99), TALL, False, "krylov"),
        (fast.Krylov(99), WIDE, True, "krylov"),
        (fallback.CarefulKrylov(), TALL, False, "krylov"),
        (fallback.CarefulKrylov(), WIDE, True, "krylov"),
    ],
    ids=lambda value: "" if isinstance(value, np.ndarray) else str(value),
)
def test_each_solver(solver, x, is_sparse, name):
    table = table_of(scipy.sparse.csr_array(x) if is_sparse else x)
    result = run_fit(fit, table, Settings(4), check=True, explain={}, solvers=[solver])
    values, axes = svd_of(x)
    assert result.solver == name
    close(result.singular_values, values[:4])
    close(result.eigenvectors, axes[:, :4], 1e-8)
    close(result.scores, centred(x) @ axes[:, :4], 1e-8)


@pytest.mark.parametrize("solver", [pcoa_solvers.Eigh(), pcoa_solvers.Krylov()], ids=repr)
def test_each_solver_of_a_pcoa(solver):
    d = square_distances(normal(90, 4), "cityblock")
    settings = pcoa._Settings(3, "lingoes", spectrum=False, may_store=True)
    table = Table(np.zeros(()), (d,))
    result = run_fit(pcoa._fit, table, settings, check=True, explain={}, solvers=[solver])
    values = np.linalg.eigvalsh(gower(d))
    close(result.eigenvalues, values[:-4:-1] - values[0])


def dense(n, p):
    return np.broadcast_to(0.0, (n, p))


@pytest.mark.parametrize(
    ("x", "k", "solver", "expected"),
    [
        (dense(1000, 30), 5, "auto", "CrossProduct SecondPass"),
        (dense(30, 1000), 5, "auto", "RowProduct WideFallback"),
        (dense(15_000, 768), 50, "auto", "LeadingCrossProduct SecondPass"),
        (dense(15_000, 768), 50, "eigh", "CrossProduct SecondPass"),
        (dense(15_000, 768), 256, "auto", "CrossProduct SecondPass"),
        (dense(20_000, 4000), 10, "auto", "Krylov LeadingCrossProduct SecondPass"),
        (dense(1000, 30), 5, "krylov", "CarefulKrylov SecondPass"),
        (dense(1000, 300), 5, "krylov", "Krylov CarefulKrylov"),
        (dense(30, 1000), 5, "svd", "WideSvd"),
        (
            np.broadcast_to(np.int8(0), (400, 9000)),
            5,
            "auto",
            "LeadingFloat32RowProduct LeadingRowProduct WideFallback",
        ),
        (scipy.sparse.eye_array(200, 50_000), 10, "auto", "RowProduct CarefulKrylov"),
        (scipy.sparse.eye_array(1500, 1000), 5, "auto", "Krylov LeadingCrossProduct CarefulKrylov"),
    ],
    ids=lambda value: str(getattr(value, "shape", value)),
)
def test_the_choice(x, k, solver, expected):
    chosen = choose_solvers(table_of(x), Settings(k), solver)
    names = ["Leading" * getattr(s, "by_lanczos", 0) + type(s).__name__ for s in chosen]
    assert " ".join(names) == expected


def test_a_trace_gets_one_solver():
    chosen = []
    shape = jax.ShapeDtypeStruct((20_000, 4000), np.float32)
    jax.eval_shape(
        lambda x: chosen.extend(choose_solvers(table_of(x), Settings(10), "auto")), shape
    )
    assert chosen == [fallback.CarefulKrylov()]
