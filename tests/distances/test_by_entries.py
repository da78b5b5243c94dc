"""Distances from the entries that are not zero: by arrays and by kernels, dense and sparse."""

import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
import torch
from scipy.spatial.distance import cdist

import mvarray as mv
from mvarray._distances import by_entries
from mvarray._distances.kernels import MINIMA

from ..backends import close, library, to_host, why_no_cupy
from ..data import normal, square_distances

SPARSE = ["braycurtis", "jaccard", "cityblock", "euclidean", "cosine", "hellinger"]


def counts(n=150, p=90, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.poisson(20, (n, p)) * (rng.random((n, p)) < 0.1) * 1.0
    x[:, 0] += 1
    return x


TABLES = {
    "counts": counts,
    "deep counts": lambda: counts() * 900,
    "huge counts": lambda: counts() * 1e5 + (counts() > 0),
    "vast counts": lambda: counts() * 1e9,
    "proportions": lambda: counts() / counts().sum(axis=1, keepdims=True),
    "signed": lambda: counts() * normal(150, 90),
    "signed counts": lambda: counts() * np.sign(normal(150, 90)),
    "tiny": lambda: counts() * 1e-200,
}


def expected(x, y, metric):
    if metric == "hellinger":
        return cdist(*(np.sqrt(s / s.sum(axis=1, keepdims=True)) for s in (x, y)))
    size = abs(x).max() if metric in ("euclidean", "cosine") else 1
    d = cdist(x != 0, y != 0, metric) if metric == "jaccard" else cdist(x / size, y / size, metric)
    return d * size if metric == "euclidean" else d


@pytest.fixture(params=["arrays", "kernel", "cupy-arrays", "cupy-kernel"])
def sparse(request, monkeypatch):
    """Makes a sparse matrix. Small panels and strips let a small table cross their edges."""
    convert = scipy.sparse.csr_array
    like = np.ones(1)
    if "cupy" in request.param:
        if reason := why_no_cupy():
            pytest.skip(reason)
        import cupyx.scipy.sparse

        def convert(x):
            return cupyx.scipy.sparse.csr_matrix(scipy.sparse.csr_matrix(x))

        like = convert(like[None]).data
    module = sys.modules[type(library(like)).__module__]
    monkeypatch.setattr(module, "LEAST_KERNEL_WORK", 0 if "kernel" in request.param else np.inf)
    assert bool(library(like).passes.compiled_kernel(MINIMA, 1)) == ("kernel" in request.param)
    monkeypatch.setattr(by_entries, "_STRIP", 16)
    monkeypatch.setattr(by_entries, "_PANEL_BYTES", 0)
    monkeypatch.setattr(type(library(like)), "block_bytes", lambda *_: 90 * 2 * 70)
    return convert


@pytest.mark.parametrize("metric", SPARSE)
@pytest.mark.parametrize("table", TABLES)
def test_scipys_distances(sparse, table, metric):
    x = TABLES[table]()
    if metric == "hellinger" and "signed" in table:
        with pytest.raises(ValueError, match=r"x\[0, \d+\] is negative"):
            mv.distances(sparse(x), metric=metric)
        return
    warns = metric == "braycurtis" and "signed" in table
    with pytest.warns(match="negative") if warns else np.errstate():
        d = to_host(mv.distances(sparse(x), metric=metric))
        across = to_host(mv.distances(sparse(x[:40]), sparse(x[30:]), metric=metric))
    exact = expected(x, x, metric) * (1 - np.eye(150))
    np.testing.assert_allclose(d, exact, rtol=1e-12, atol=1e-15 * (metric == "cosine"))
    np.testing.assert_array_equal(d, d.T)
    np.testing.assert_allclose(across, d[:40, 30:], rtol=1e-12)


@pytest.mark.parametrize("metric", ["braycurtis", "cityblock", "euclidean"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_close_pairs_keep_their_accuracy_and_copies_are_at_zero(sparse, metric, dtype):
    x = TABLES["proportions"]().astype(dtype)
    x[100] = x[3]
    x[101:111] = x[3] * (1 + np.geomspace(1e-6, 0.1, 10)[:, None] * normal(10, 90))
    d = to_host(mv.distances(sparse(x), metric=metric))
    assert d.dtype == dtype
    exact = cdist(x.astype(float), x.astype(float), metric)
    np.testing.assert_allclose(d, exact, rtol=1e-13 if dtype == "float64" else 2e-7)


def test_a_rows_total_may_pass_16_bits(sparse):
    x = np.full((20, 6), 10_900.0) + np.arange(20)[:, None] * 3  # totals on both sides of 65,536
    close(to_host(mv.distances(sparse(x), metric="cityblock")), cdist(x, x, "cityblock"), 0)


@pytest.mark.parametrize("metric", SPARSE)
def test_empty_rows_and_repeated_entries_are_as_in_the_dense_table(metric):
    x = counts(30, 12)
    x[[4, 29]] = 0
    entries = scipy.sparse.coo_array(x)
    rows, columns = (np.r_[a, a, 4, 5] for a in entries.coords)
    repeated = scipy.sparse.coo_array(
        (np.r_[entries.data - 2, entries.data * 0 + 2, 0, 0], (rows, columns)), x.shape
    )
    if metric in ("cosine", "hellinger"):
        with pytest.raises(ValueError, match=r"x\[4\] is all zeros"):
            mv.distances(repeated, metric=metric)
        return
    close(mv.distances(repeated, metric=metric), mv.distances(x, metric=metric), 1e-14)
    close(
        mv.distances(x[:7], repeated, metric=metric), mv.distances(x[:7], x, metric=metric), 1e-14
    )
    assert not mv.distances(scipy.sparse.csr_array((3, 5)), metric=metric).any()


def test_bad_input_is_named():
    x = counts(30, 12)
    with pytest.raises(TypeError, match=r"For canberra, pass x\.toarray\(\)"):
        mv.distances(scipy.sparse.csr_array(x), metric="canberra")
    x[7, 3] = np.nan
    with pytest.raises(ValueError, match=r"x\[7, 3\] is missing"):
        mv.distances(scipy.sparse.csc_array(x), metric="braycurtis")
    assert np.isnan(mv.distances(scipy.sparse.csr_array(x), metric="jaccard", check=False)).all()
    with pytest.raises(MemoryError, match="distance matrix of 3,000,000 x 10"):
        mv.pcoa(scipy.sparse.eye_array(3_000_000, 10), metric="braycurtis")


@pytest.mark.parametrize("metric", ["braycurtis", "cityblock", "jaccard"])
@pytest.mark.parametrize("table", ["counts", "proportions"])
def test_a_large_dense_table_goes_by_its_entries(xp64, table, metric, monkeypatch):
    x = np.hstack([TABLES[table](), np.zeros((150, 400))])
    calls, pairs = [], by_entries._pairs
    monkeypatch.setattr(by_entries, "_pairs", lambda *a: calls.append(1) or pairs(*a))
    close(xp64.run(lambda x: mv.distances(x, metric=metric), x), expected(x, x, metric), 1e-13)
    assert bool(calls) == (xp64.name in ("numpy", "torch", "cupy"))


def test_a_gradient_still_reaches_the_zeros():
    x = torch.tensor(np.hstack([counts(), np.zeros((150, 400))]), requires_grad=True)
    mv.distances(x, metric="cityblock")[0, 1].backward()
    close(x.grad[0], np.sign((x[0] - x[1]).detach().numpy()))


@pytest.mark.parametrize("metric", SPARSE)
def test_a_sparse_table_is_never_dense(metric):
    x = scipy.sparse.random_array((400, 100_000), density=1e-3, rng=0, format="csr")
    tracemalloc.start()
    fit = mv.pcoa(x, 2, metric=metric)
    fit.transform(x[:5])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * 100_000 * 8 / 5


@pytest.mark.parametrize("metric", SPARSE)
def test_every_method_takes_sparse_rows(sparse, metric):
    x, groups = counts(40, 25), [*"abc" * 13, None]
    dense, fit = (mv.pcoa(rows, 3, metric=metric) for rows in (x, sparse(x)))
    close(to_host(fit.coordinates), dense.coordinates, 1e-9)
    new = counts(6, 25, 1)
    close(to_host(fit.transform(sparse(new))), dense.transform(new), 1e-9)
    close(dense.transform(scipy.sparse.csr_array(new)), dense.transform(new))
    options = {"metric": metric, "missing": "drop", "permutations": 19}
    for test in (mv.permanova, mv.permdisp, lambda *a, **k: mv.pairwise(mv.permanova, *a, **k)):
        found, exact = (test(rows, groups, **options) for rows in (sparse(x), x))
        close(to_host(found.statistic), exact.statistic, 1e-7)


def test_a_fit_of_sparse_rows_is_its_own_and_moves_to_any_backend(xp64):
    x, new = counts(40, 25), counts(6, 25, 1)
    rows = scipy.sparse.csr_array(x)
    fit = mv.pcoa(rows, 3, metric="braycurtis")
    rows.data[:] = 1
    placed = xp64.run(lambda new: fit.to(new).transform(new), new)
    close(placed, mv.pcoa(x, 3, metric="braycurtis").transform(new))


@pytest.mark.parametrize("has_numba", [True, False])
def test_numba_is_optional_and_loaded_only_for_large_work(has_numba):
    script = f"""
import sys
import numpy as np
import mvarray as mv
x = np.random.default_rng(0).poisson(0.3, (1500, 1000)).astype(float)
mv.distances(x[:100], metric="braycurtis")
assert "numba" not in sys.modules
if not {has_numba}:
    sys.modules["numba"] = None
d = mv.distances(x, metric="cityblock")
assert (d[7] == abs(x - x[7]).sum(axis=1)).all()
assert bool(sys.modules.get("numba")) == {has_numba}
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


def test_a_damaged_cache_of_compiled_loops_does_not_stop_the_work(tmp_path):
    script = """
import numpy as np
import mvarray as mv
x = np.random.default_rng(0).poisson(0.3, (1500, 1000)).astype(float)
assert (mv.distances(x, metric="cityblock")[7] == abs(x - x[7]).sum(axis=1)).all()
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    for _ in range(2):
        subprocess.run([sys.executable, "-c", script], check=True, timeout=120, env=environment)
        cached = list(tmp_path.rglob("*.nb?"))
        assert cached
        for path in cached:
            path.write_bytes(b"")


@pytest.mark.parametrize("dtype", [bool, np.uint8])
def test_repeated_entries_add_up_as_in_the_dense_table(dtype):
    values = np.array([200, 100, 1, 1]).astype(dtype)
    x = scipy.sparse.coo_array((values, ([0, 0, 1, 2], [0, 0, 1, 0])), shape=(3, 2))
    close(mv.distances(x, metric="cityblock"), square_distances(x.toarray() * 1.0, "cityblock"))
    close(mv.pca(x).eigenvalues, mv.pca(x.toarray()).eigenvalues)


@pytest.mark.parametrize("metric", ["braycurtis", "cosine", "hellinger"])
def test_subnormal_entries(metric):
    x = np.array([[1, 0, 6], [0, 3, 1], [2, 2, 0]]) * 1.0
    close(
        mv.distances(scipy.sparse.csr_array(x * 1e-310), metric=metric),
        mv.distances(x, metric=metric),
    )


@pytest.mark.parametrize("count", [2**15 - 1, 2**15])
def test_counts_at_the_edge_of_16_bits(count):
    x = np.array([[count, 0, 1], [5, 2, 0], [0, 1, 7]])
    close(
        mv.distances(scipy.sparse.csr_array(x), metric="cityblock"),
        square_distances(x, "cityblock"),
    )


@pytest.mark.parametrize("metric", ["cosine", "euclidean", "cityblock"])
def test_memory_follows_the_entries_and_not_the_width(metric):
    narrow = np.tile(normal(50, 40) * (normal(50, 40, seed=1) > 0), (2, 1))  # Each row has a twin.
    rows, columns = np.nonzero(narrow)
    x = scipy.sparse.csr_array((narrow[rows, columns], (rows, columns * 2**19)), shape=(100, 2**25))
    tracemalloc.start()
    found = mv.distances(x, metric=metric)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    close(found, square_distances(narrow, metric))
    assert peak < 2**24
