"""Work that cannot fit in memory is refused before it starts."""

import sys

import numpy as np
import pytest

import mvarray as mv
from mvarray._backend import memory

from .backend.test_jax import run_python
from .backends import close
from .data import decaying, square_distances, svd_of


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_under_a_cap_nothing_large_is_even_tried():
    script = """
import resource, tracemalloc
import numpy as np, scipy.sparse, mvarray as mv
resource.setrlimit(resource.RLIMIT_AS, (6 * 2**30, resource.RLIM_INFINITY))
sparse = scipy.sparse.eye_array(50_000, 20_000, format="csr")
wide = np.broadcast_to(np.arange(200.0)[:, None], (200, 60_000))
tracemalloc.start()
for call in (
    lambda: mv.pca(sparse),
    lambda: mv.rank_pca(wide, method="kendall"),
    lambda: mv.distances(wide.T),
    lambda: mv.pcoa(wide.T, metric="cityblock"),
    lambda: mv.Moments.of(wide),
    lambda: mv.pcoa(np.broadcast_to(0.0, (20_000, 20_000)), None),
):
    try:
        call()
    except MemoryError as error:
        print(error)
assert tracemalloc.get_traced_memory()[1] < 2**28
"""
    messages = run_python("-c", script).splitlines()
    assert len(messages) == 6
    assert all("GiB of memory, but this process can have only" in message for message in messages)


def test_the_remedies_run(monkeypatch):
    x = decaying(700, 600)
    d, expected = square_distances(x), svd_of(x)[0][:10]
    monkeypatch.setattr(memory, "_NEVER_REFUSED", 0)
    monkeypatch.setattr(memory, "_limits", lambda: [4 * 2**20])
    with pytest.raises(ValueError, match='n_components=10, solver="krylov" and scores=False'):
        mv.pca(x)
    close(mv.pca(x, 10, solver="krylov", scores=False).singular_values, expected)
    with pytest.raises(ValueError, match='a few axes, with solver="krylov"'):
        mv.pcoa(d, None)
    close(np.sqrt(mv.pcoa(d, 10, solver="krylov").eigenvalues), expected)
