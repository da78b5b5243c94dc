"""A fast solver answers where it is accurate enough, and only there."""

import jax
import numpy as np
import pytest
from sklearn.datasets import load_digits, load_sample_images
from sklearn.feature_extraction.image import extract_patches_2d

import mvarray as mv
from mvarray._tables.standardised import Standardised

from ..backends import close
from ..data import (
    assert_promised,
    canonical_correlations,
    centred,
    cross_correlations,
    decaying,
    normal,
    orthonormal,
    svd_of,
    with_singular_values,
)


def like_hidden_states(n=2048, p=160):
    """Sequences of 32 tokens, whose first is huge in three columns: l_1 / l_20 is about 3,000."""
    x = normal(n, p) / np.arange(1, p + 1) ** 0.5 @ orthonormal(p, p) + normal(p, seed=1)
    x[::32, :3] += [60, 30, 20]
    return x


def patches(n, side):
    image = load_sample_images().images[0]
    return extract_patches_2d(image, (side, side), max_patches=n, random_state=0).reshape(n, -1)


def with_tiny_columns():
    return decaying(600, 12) * [1, 1e-8, 1e-32, 0, *[1] * 8]


REAL = {
    "hidden states": (like_hidden_states, 20),
    "photographs": (lambda: patches(3000, 8), 30),
    "wide photographs": (lambda: patches(100, 24), 20),
    "digits": (lambda: load_digits().data, 10),
    "tiny columns": (with_tiny_columns, 4),
    "every component, with constant columns": (lambda: decaying(200, 6) * [1, 0, 1, 1, 0, 1], 6),
}


@pytest.mark.parametrize("name", REAL)
def test_real_data_takes_a_fast_solver(xp32, name):
    x, k = xp32.rounded(REAL[name][0]()), REAL[name][1]
    fit = xp32.run(lambda x: mv.pca(x, k, fallback=False), x)
    values, axes = svd_of(x)
    assert_promised(fit.singular_values, values, "float32")
    live = min(k, fit.rank)
    assert live == (4 if "constant" in name else k)
    close(abs(np.sum(fit.eigenvectors * axes[:, :k], axis=0))[:live], np.ones(live), 1e-5)
    close(fit.eigenvectors.T @ fit.eigenvectors, np.eye(k), 1e-4)
    close(fit.scores, centred(x) @ fit.eigenvectors, 1e-5)


def test_a_column_whose_squares_underflow_keeps_its_correlations(xp32):
    x = xp32.rounded(with_tiny_columns())
    fit = xp32.run(lambda x: mv.pca(x, 4, fallback=False), x)
    close(fit.correlations[:3], cross_correlations(x[:, :3], fit.scores), 1e-4)
    assert not fit.correlations[3].any()
    x = np.delete(x, 3, axis=1)
    fit = xp32.run(lambda x: mv.cca(x[:, :3], x[:, 3:5], fallback=False), x)
    close(fit.correlations, canonical_correlations(x[:, :3] / x[:, :3].std(0), x[:, 3:5]), 1e-4)


@pytest.mark.parametrize("period", [2, 16, 32, 64, 128, 256])
def test_the_sample_does_not_fall_in_step_with_periodic_rows(period):
    x = normal(256 * 128, 3)
    x[::period] += 1000
    assert_promised(mv.pca(x, 1, fallback=False).singular_values, svd_of(x)[0], "float64")


def test_masked_rows_of_nan_take_a_fast_solver(xp64):
    x, weights = decaying(900, 4) + 1e6, np.arange(900) % 30 < 20
    expected = svd_of(x[weights])[0]
    x[~weights] = np.nan
    fit = xp64.run(lambda x, w: mv.pca(x, weights=w, fallback=False), x, weights)
    assert_promised(fit.singular_values, expected, "float64")


@pytest.mark.parametrize("shape", [(300, 24), (24, 300)], ids=["tall", "wide"])
@pytest.mark.parametrize("scores", [True, False])
def test_conditions_swept_closely_across_the_certificate(xp, shape, scores):
    """Each member is vouched for by itself, and is then within the promise."""
    if xp.name == "jax":
        pytest.skip("its program is that of `jit`")
    conditions = np.geomspace(1.5, 3e3 if xp.dtype == "float32" else 3e6, 40)
    spectra = [np.geomspace(1, 1 / c, 6) for c in conditions]
    x = xp.rounded([with_singular_values(*shape, s, i) + 0.1 for i, s in enumerate(spectra)])
    usual = xp.run(lambda x: mv.pca(x, 6, scores=scores, fallback=False, check=False), x)
    assert usual.ok[:12].all()
    assert not usual.ok[-3:].any()
    assert np.isnan(usual.singular_values[~usual.ok]).all()
    for rows, values in zip(x[usual.ok], usual.singular_values[usual.ok], strict=True):
        np.testing.assert_allclose(values, svd_of(rows)[0][:6], rtol=xp.tolerance)


def two_valued(seed, copies=1, rarity=1.0):
    """Two columns of 0 and 1 that differ in a few rows, and each of them `copies` times."""
    rng = np.random.default_rng(seed)
    a = rng.random(8000) < rng.uniform(0.05, 0.5)
    b = a ^ (rng.random(8000) < a.var() * rng.uniform(0.02, 0.04) * 4.5 * rarity)
    return np.repeat(np.column_stack([a, b]), copies, axis=1).astype(float)


@pytest.mark.parametrize("copies", [1, 20])
@pytest.mark.parametrize("scores", [True, False])
def test_few_valued_columns_swept_across_the_certificate(xp, copies, scores):
    if xp.name == "jit":
        pytest.skip("an eager call takes the same steps")
    rarities = np.geomspace(8, 0.02, 24)
    for seed, rarity in zip(range(76, 100), np.r_[1, rarities[1:]], strict=True):
        x = two_valued(seed, copies, rarity)
        if xp.dtype == "float64":  # whose allowance is reached only by a smaller difference
            x[:, copies:] = x[:, :copies] + (x[:, copies:] - x[:, :copies]) / 20
        fit = xp.run(lambda x: mv.pca(x, 2, scores=scores), x)
        assert_promised(fit.singular_values, svd_of(x)[0], xp.dtype)


def test_a_value_that_bias_pushed_below_the_last_kept_one_is_not_missed(xp32):
    for seed in range(70, 90):
        x = two_valued(seed, 20, 0.5)
        values = svd_of(x)[0]
        other = np.linalg.qr(np.column_stack([np.ones(8000), x[:, [0, -1]], normal(8000)]))[0][:, 3]
        x = xp32.rounded(np.column_stack([x, other * values[1] * (1 - 2.5e-4)]))
        assert_promised(xp32.run(lambda x: mv.pca(x, 2), x).singular_values, values, "float32")


def test_without_fallback_hard_data_is_refused(xp32):
    x = with_singular_values(100, 4, [1, 1e-1, 1e-3, 1e-5])
    for call in (mv.pca, lambda x, **options: mv.cca(x[:, :3], x[:, 3:], **options)):
        with pytest.raises(mv.ConvergenceError, match="Leave fallback=False out"):
            xp32.run(lambda x, call=call: call(x, fallback=False), x)
    x[3, 1] = np.nan
    with pytest.raises(ValueError, match=r"x\[3, 1\] is missing"):
        xp32.run(lambda x: mv.pca(x, fallback=False), x)


@pytest.mark.parametrize("shape", [(600, 140), (140, 600)], ids=["tall", "wide"])
def test_one_large_value_needs_no_second_pass(xp64, shape):
    values = np.r_[1000, 1 / np.arange(1, 139)]
    x = with_singular_values(*shape, values)
    fit = xp64.run(lambda x: mv.pca(x, 2, fallback=False), x)
    np.testing.assert_allclose(fit.singular_values, values[:2], rtol=1e-10)
    close(fit.eigenvectors, svd_of(x)[1][:, :2], 1e-8)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_conditions_swept_over_a_flat_tail(dtype):
    for seed, top in enumerate(np.geomspace(10, 1e4 if dtype == "float32" else 1e8, 25)):
        x = with_singular_values(300, 140, np.r_[top, np.arange(1, 139) ** -0.2], seed).astype(
            dtype
        )
        for rows in (x, x.T):
            assert_promised(mv.pca(rows, 5).singular_values, svd_of(rows.astype(float))[0], dtype)


def test_an_eager_jax_call_compiles_the_fallback_only_for_hard_data(monkeypatch):
    traced, rotated_gram = [], Standardised.rotated_gram
    monkeypatch.setattr(
        Standardised, "rotated_gram", lambda *a: traced.append(1) or rotated_gram(*a)
    )
    mv.pca(jax.numpy.asarray(decaying(53, 3)))
    assert not traced
    mv.pca(jax.numpy.asarray(with_singular_values(53, 3, [1, 1e-3, 1e-8])))
    assert traced


@pytest.mark.parametrize("solver", ["eigh", "svd"])
@pytest.mark.parametrize("is_wide", [True, False], ids=["wide", "tall"])
@pytest.mark.slow
def test_one_very_long_side(xp32, solver, is_wide):
    x = np.random.default_rng(0).binomial(2, 0.3, (12, 500_000)).astype(float)
    x[11] = x[0]
    x = x if is_wide else x.T
    fit = xp32.run(lambda x: mv.pca(x, solver=solver, scores=False), x)
    assert_promised(fit.singular_values, svd_of(x)[0], "float32")
