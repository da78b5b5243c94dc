"""Where an eager call works: passes on the device, and the small algebra on the host."""

import logging
import math
import threading

import jax
import numpy as np
import pytest
import threadpoolctl
import torch

import mvarray as mv
from mvarray._backend import library

from ..backends import Backend, close
from ..data import decaying, normal, square_distances, svd_of, with_singular_values

TALL = decaying(6000, 30)
CALLS = {
    "pca": (lambda x: mv.pca(x, 3), TALL),
    "weighted": (lambda x: mv.pca(x, 3, weights=x[:, 0], scale=True), TALL),
    "ill-conditioned": (mv.pca, with_singular_values(6000, 30, 0.3 ** np.arange(30))),
    "wide": (lambda x: mv.pca(x, 3), decaying(3000, 100).T.copy()),
    "large side": (lambda x: mv.pca(x, 3), normal(6000, 400) / np.arange(1, 401)),
    "gaps": (lambda x: mv.pca(x, 3, missing="mean"), TALL),
    "ranks": (mv.rank_pca, TALL),
    "cca": (lambda x: mv.cca(x[:, :9], x[:, 9:20], 3, covariates=x[:, 20:], ridge=0.1), TALL),
    "pcoa": (mv.pcoa, square_distances(decaying(1200, 9), "cityblock")),
}


@pytest.fixture
def fetched(monkeypatch):
    """The number of entries of each array that leaves array-api-strict's devices."""
    strict, sizes = library(Backend("strict", "float64").array([1.0])), []
    to_host = strict.to_host
    monkeypatch.setattr(strict, "to_host", lambda x: sizes.append(math.prod(x.shape)) or to_host(x))
    return sizes


@pytest.mark.parametrize("name", CALLS)
def test_only_small_results_are_fetched_and_none_inside_the_context(name, fetched):
    function, values = CALLS[name]
    x = Backend("strict", "float64").array(values)
    with mv.keep_on_device():
        kept = function(x)
    assert not fetched
    hosted = function(x)
    assert 0 < max(fetched) < values.size / 20
    assert hosted.eigenvalues.device == kept.eigenvalues.device == x.device
    close(mv.to_numpy(hosted).eigenvalues, mv.to_numpy(kept).eigenvalues)


def test_a_batch_and_a_call_that_may_not_read_stay_on_the_device(fetched):
    x = Backend("strict", "float64").array(TALL[None, :99])
    mv.varimax(mv.pca(x, 2))
    mv.pca(x).test()
    mv.pca(x[0, ...], fallback=False, check=False)
    assert not fetched


def test_the_context_is_local_to_its_thread(fetched):
    x = Backend("strict", "float64").array(TALL)
    with mv.keep_on_device():
        other = threading.Thread(target=mv.pca, args=(x,))
        other.start()
        other.join()
    assert fetched


def test_an_eager_jax_fit_compiles_only_its_passes_and_transfers_explicitly(caplog):
    x = jax.numpy.asarray(decaying(731, 11))
    with jax.log_compiles(), caplog.at_level(logging.WARNING), jax.transfer_guard("disallow"):
        fit = mv.pca(x, scale=True)
        fit.test(), fit.standard_errors(), fit.n_components_for(0.5)
    assert 2 <= sum("Finished XLA compilation" in line for line in caplog.messages) <= 4
    assert isinstance(fit.eigenvalues, jax.Array)
    close(fit.eigenvalues, np.linalg.eigvalsh(np.corrcoef(np.asarray(x).T))[::-1])


@pytest.mark.parametrize("put", [np.asarray, torch.asarray], ids=["numpy", "torch"])
def test_blas_keeps_to_one_thread_between_the_passes(put, monkeypatch):
    def threads():
        return {
            own["num_threads"]
            for own in threadpoolctl.threadpool_info()
            if own["user_api"] == "blas"
        }

    seen, eigh = [], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda a: seen.append(threads()) or eigh(a))
    x = decaying(20_000, 100)
    with threadpoolctl.threadpool_limits(2, "blas"):
        close(mv.pca(put(x), 3).singular_values, svd_of(x)[0][:3])
        assert threads() == {2}
    assert seen == [{1}]
