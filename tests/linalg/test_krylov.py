import tracemalloc

import jax
import numpy as np
import pytest

import mvarray as mv
from mvarray._linalg import krylov

from ..backends import close
from ..data import (
    assert_promised,
    decaying,
    gower,
    normal,
    square_distances,
    svd_of,
    with_singular_values,
)

SPECTRA = {
    "flat": np.linspace(1, 0.9, 150),
    "repeated": np.r_[np.full(9, 3.0), np.linspace(2, 1, 141)],
    "all equal": np.ones(150),
    "barely a spike": np.r_[1.001, np.ones(149)],
    "low rank": np.r_[3.0, 2, 1, np.zeros(147)],
    "one huge": np.r_[1e9, np.linspace(2, 1, 149)],
    "steep": np.geomspace(1, 1e-150, 150),
}


def test_hard_spectra_in_one_batch(xp):
    x = xp.rounded([with_singular_values(300, 150, values) for values in SPECTRA.values()])
    fit = xp.run(lambda x: mv.pca(x, 10, solver="krylov"), x)
    assert fit.ok.all()
    for rows, values, axes in zip(x, fit.singular_values, fit.eigenvectors, strict=True):
        assert_promised(values, svd_of(rows)[0], xp.dtype)
        xp.close(axes.T @ axes, np.eye(10))


def test_options_act_inside_the_product(xp64):
    x, weights = decaying(200, 100) * np.arange(1, 101), np.arange(200) % 3
    rows = np.repeat(x, weights, axis=0)
    x[0] = np.nan
    fit = xp64.run(lambda x, w: mv.pca(x, 3, scale=True, weights=w, solver="krylov"), x, weights)
    close(fit.singular_values, svd_of(rows / rows.std(axis=0, ddof=1))[0][:3])


def test_indefinite_matrix(xp):
    groups = np.arange(150) % 2
    d = square_distances(normal(150, 4), "cityblock") + 9 * (groups == groups[:, None])
    np.fill_diagonal(d, 0)
    values = np.linalg.eigvalsh(gower(d))
    assert -values[0] > values[-1]
    xp.close(xp.run(lambda d: mv.pcoa(d, 5, solver="krylov"), d).eigenvalues, values[:-6:-1])


def test_deterministic_and_leaves_the_global_generator_alone():
    x, before = normal(200, 100), np.random.get_state()[1].copy()
    first, second = (mv.pca(x, 2, solver="krylov").scores for _ in range(2))
    np.testing.assert_array_equal(first, second)
    np.testing.assert_array_equal(np.random.get_state()[1], before)


def test_the_data_is_not_copied():
    x = normal(8000, 2000) / np.arange(1, 2001) + 5
    tracemalloc.start()
    mv.pca(x, 3, scale=False, solver="krylov")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 5


def test_failure_is_never_passed_off_as_an_answer(monkeypatch):
    monkeypatch.setattr(krylov, "MOST_CYCLES", 1)
    x = with_singular_values(700, 601, np.linspace(1, 0.99, 601))
    with pytest.raises(mv.ConvergenceError, match="krylov"):
        mv.pca(x, 1, solver="krylov")
    traced = jax.jit(lambda x: mv.pca(x, 1, solver="krylov"))(x)
    for fit in (traced, mv.pca(x, 1, solver="krylov", check=False)):
        assert not fit.ok
        assert np.isnan(fit.eigenvalues).all()
        assert np.isnan(fit.scores).all()


def test_auto_tries_krylov_and_falls_back_on_a_flat_spectrum():
    for values, solver in ((1 / np.arange(1, 2001), "krylov"), (np.linspace(1, 0.9, 2000), "eigh")):
        x = np.vstack([np.diag(values), -np.diag(values)])
        fit = mv.pca(x, 2)
        assert fit.solver == solver
        close(fit.singular_values, values[:2] * 2**0.5)
    assert jax.eval_shape(lambda x: mv.pca(x, 2), x).solver == "krylov"
    assert jax.eval_shape(lambda x: mv.pca(x, 2), x[:, :100]).solver == "eigh"
