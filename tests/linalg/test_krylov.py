import tracemalloc

import jax
import numpy as np
import pytest

import mvarray as mv
from mvarray._linalg import krylov, lanczos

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


def of_diagonal(values, k, narrow, most_products=None):
    """The leading pairs of a diagonal matrix, and the width of each product that was taken."""
    widths, shuffled = [], np.random.default_rng(1).permutation(values)

    def multiply(block):
        widths.append(block.shape[1])
        return shuffled[:, None] * block

    operator = lanczos.Products(multiply, (), len(values), values, narrow=narrow)
    with np.errstate(all="ignore"):
        return krylov.leading_eigenpairs(operator, k, most_products), widths


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("narrow", [3, 8])
@pytest.mark.parametrize("spread", [0, 1e-12, 1e-9, 1e-6, 1e-4])
def test_narrow_blocks_miss_no_member_of_a_cluster(dtype, narrow, spread):
    for copies in (narrow - 1, narrow, narrow + 1, narrow + 2):
        values = np.r_[9, 5 - spread * np.arange(copies), 0.5 ** np.arange(-2, 8), np.zeros(200)]
        ritz, _ = of_diagonal(values.astype(dtype), 12, narrow)
        assert ritz.converged
        assert_promised(ritz.spectrum.values[:12], values[:12], np.dtype(dtype))


def test_copies_are_found_when_wide_blocks_must_finish_the_work(monkeypatch):
    def cut_short(operator, start, noise, k, schedule):
        schedule = schedule._replace(depth=8) if start.shape[1] == 3 else schedule
        return lanczos.cycle(operator, start, noise, k, schedule)

    monkeypatch.setattr(krylov, "cycle", cut_short)
    values = np.r_[np.full(5, 9.0), 8.5, 8, 7.5, 7, np.linspace(5, 0, 400)]
    ritz, _ = of_diagonal(values, 6, 3)
    assert ritz.converged
    close(ritz.spectrum.values[:6], values[:6])


def test_narrow_blocks_take_fewer_vectors_unless_copies_could_matter():
    values = 1 / np.arange(1, 1001)
    wide = of_diagonal(values, 10, 0)[1]
    values[7:13] = values[7]  # more copies could only replace their equals
    ritz, narrow = of_diagonal(values, 10, 3)
    close(ritz.spectrum.values[:10], values[:10])
    assert set(narrow) == {3}
    assert sum(narrow) < 0.6 * sum(wide)


@pytest.mark.parametrize("budget", [13, 40, 70])
def test_narrow_and_wide_blocks_share_one_budget(budget):
    ritz, widths = of_diagonal(np.linspace(1, 0.9, 5000), 10, 4, budget)
    assert not ritz.converged
    assert 0.7 * budget <= widths.count(4) / 2 + widths.count(16) <= budget


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_large_grid_has_four_equal_axes(order):
    points = np.indices((5,) * 5).reshape(5, -1).T * [1, 1, 1, 1, 0.5]
    fit = mv.pcoa(np.asarray(square_distances(points), order=order), 5)
    assert fit.solver == "krylov"
    close(fit.eigenvalues, 5**5 * np.array([2, 2, 2, 2, 0.5]))
    close(fit.proportion, np.array([4, 4, 4, 4, 1]) / 17)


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


@pytest.mark.parametrize("dtype", ["float64", "int16"])
def test_long_rows_as_views_and_as_copies(dtype):
    pattern = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) * [3, 2]
    x = np.tile(pattern + 5, (520, 4000)).astype(dtype)
    close(mv.pca(x, 2, solver="krylov").scores, np.tile(pattern, (520, 1)) * 4000**0.5)


def test_the_data_is_not_copied():
    x = normal(8000, 2000) / np.arange(1, 2001) + 5
    tracemalloc.start()
    mv.pca(x, 3, scale=False, solver="krylov")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 5


def test_failure_is_never_passed_off_as_an_answer(monkeypatch):
    monkeypatch.setattr(krylov, "MOST_CYCLES", 1)
    monkeypatch.setattr(mv._costs, "MOST_QUICK_PRODUCTS", 20)
    x = with_singular_values(700, 601, np.linspace(1, 0.99, 601))
    with pytest.raises(mv.ConvergenceError, match="krylov"):
        mv.pca(x, 1, solver="krylov")
    traced = jax.jit(lambda x: mv.pca(x, 1, solver="krylov"))(x)
    for fit in (traced, mv.pca(x, 1, solver="krylov", check=False)):
        assert not fit.ok
        assert np.isnan(fit.eigenvalues).all()
        assert np.isnan(fit.scores).all()


def test_auto_gives_a_thousand_points_to_narrow_blocks():
    spread = 0.8 ** np.arange(40)
    points = np.vstack([np.diag(spread), -np.diag(spread), np.zeros((920, 40))])
    fit = mv.pcoa(square_distances(points), 10)
    assert fit.solver == "krylov"
    close(fit.eigenvalues, 2 * spread[:10] ** 2)


@pytest.mark.slow
def test_auto_tries_krylov_and_falls_back_on_a_flat_spectrum():
    for values, solver in ((1 / np.arange(1, 2001), "krylov"), (np.linspace(1, 0.9, 2000), "eigh")):
        x = np.vstack([np.diag(values), -np.diag(values)])
        fit = mv.pca(x, 2)
        assert fit.solver == solver
        close(fit.singular_values, values[:2] * 2**0.5)
    assert jax.eval_shape(lambda x: mv.pca(x, 2), x).solver == "krylov"
    assert jax.eval_shape(lambda x: mv.pca(x, 2), x[:, :100]).solver == "eigh"


def test_lanczos_in_float32_goes_on_until_its_vectors_are_good():
    values = np.linspace(1, 0.2, 600, dtype="float32") ** 8
    operator = lanczos.Products(lambda v: values[:, None] * v, (), 600, values)
    found, vectors, _ = krylov.leading_eigenpairs(operator, 3, None).spectrum
    residuals = values[:, None] * vectors[:, :3] - vectors[:, :3] * found[:3]
    assert np.linalg.norm(residuals, axis=0).max() < 1e-5
