"""Each route by itself, and the choice among them."""

import jax
import numpy as np
import pytest
import scipy.sparse

from mvarray._fitting.running import run_fit
from mvarray._input import arrays, tables
from mvarray._pca import routes
from mvarray._pca.choice import choose_routes
from mvarray._pca.fit import Settings, fit
from mvarray._pcoa import fit as pcoa
from mvarray._pcoa import routes as pcoa_routes
from mvarray._tables.table import Table

from ..backends import close
from ..data import centred, gower, normal, square_distances, svd_of

TALL = normal(700, 520) / np.arange(1, 521) ** 0.5
WIDE = TALL[:60]


def table_of(x):
    return tables.as_table(arrays.as_matrix(x, "x", allow_sparse=True))


@pytest.mark.parametrize(
    ("route", "x", "is_sparse", "solver"),
    [
        (routes.CrossProduct(), TALL, False, "eigh"),
        (routes.LeadingPairs(), TALL, False, "eigh"),
        (routes.SparseCrossProduct(None), TALL, True, "eigh"),
        (routes.TallSvd(), TALL, False, "svd"),
        (routes.RowProduct(), WIDE, False, "eigh"),
        (routes.SparseRowProduct(), WIDE, True, "eigh"),
        (routes.WideSvd(), WIDE, False, "svd"),
        (routes.Krylov(), TALL, False, "krylov"),
        (routes.Krylov(), WIDE, True, "krylov"),
    ],
    ids=lambda value: type(value).__name__ if isinstance(value, routes.Route) else "",
)
def test_each_route(route, x, is_sparse, solver):
    table = table_of(scipy.sparse.csr_array(x) if is_sparse else x)
    result = run_fit(fit, table, Settings(4), check=True, explain={}, routes=[route])
    values, axes = svd_of(x)
    assert result.solver == solver
    close(result.singular_values, values[:4])
    close(result.eigenvectors, axes[:, :4], 1e-8)
    close(result.scores, centred(x) @ axes[:, :4], 1e-8)


@pytest.mark.parametrize("route", [pcoa_routes.Eigh(), pcoa_routes.Krylov()], ids=repr)
def test_each_route_of_a_pcoa(route):
    d = square_distances(normal(90, 4), "cityblock")
    settings = pcoa._Settings(3, "lingoes", spectrum=False, may_store=True)
    table = Table(np.zeros(()), (d,))
    result = run_fit(pcoa._fit, table, settings, check=True, explain={}, routes=[route])
    values = np.linalg.eigvalsh(gower(d))
    close(result.eigenvalues, values[:-4:-1] - values[0])


def dense(n, p):
    return np.broadcast_to(0.0, (n, p))


@pytest.mark.parametrize(
    ("x", "k", "solver", "expected"),
    [
        (dense(1000, 30), 5, "auto", "CrossProduct"),
        (dense(30, 1000), 5, "auto", "RowProduct"),
        (dense(15_000, 768), 50, "auto", "LeadingPairs"),
        (dense(15_000, 768), 50, "eigh", "CrossProduct"),
        (dense(15_000, 768), 256, "auto", "CrossProduct"),
        (dense(20_000, 4000), 10, "auto", "Krylov LeadingPairs"),
        (dense(1000, 30), 5, "krylov", "Krylov CrossProduct"),
        (dense(1000, 300), 5, "krylov", "Krylov"),
        (dense(30, 1000), 5, "svd", "WideSvd"),
        (scipy.sparse.eye_array(200, 50_000), 10, "auto", "SparseRowProduct Krylov"),
        (scipy.sparse.eye_array(1500, 1000), 5, "auto", "Krylov SparseCrossProduct Krylov"),
    ],
    ids=lambda value: str(getattr(value, "shape", value)),
)
def test_the_choice(x, k, solver, expected):
    chosen = choose_routes(table_of(x), Settings(k), solver)
    assert " ".join(type(route).__name__ for route in chosen) == expected


def test_a_trace_gets_one_route():
    chosen = []
    shape = jax.ShapeDtypeStruct((20_000, 4000), np.float32)
    jax.eval_shape(lambda x: chosen.extend(choose_routes(table_of(x), Settings(10), "auto")), shape)
    assert chosen == [routes.Krylov()]
