import dask.array as da
import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
import torch
from statsmodels.datasets import fertility

import mvarray as mv
from mvarray._linalg import fixed_point
from mvarray._pca.result.gaps import noise_shares

from ..backends import close
from ..data import ARRESTS, normal, signed, with_singular_values
from ..inference import AIR, GAPPY, VEGAN
from ..remedies import followed


def refilled(whole, gaps, k, scale=False, center=True):
    """One step of the textbook iteration."""
    (n, p), mean = whole.shape, whole.mean(axis=0) * center
    divisor = {False: 1, True: whole.std(axis=0), "range": np.ptp(whole, axis=0)}[scale]
    u, s, v = np.linalg.svd((whole - mean) / divisor, full_matrices=False)
    values, df = s**2 / n, n - center
    noise = min(values[k], n * p * values[k:].sum() / (min(p, df) * (df - k) * (p - k)))
    return np.where(
        gaps, (u[:, :k] * s[:k] * (1 - noise / values[:k])) @ v[:k] * divisor + mean, whole
    )


@pytest.mark.parametrize(
    ("case", "x"), [("scaled", AIR), ("unscaled", GAPPY)], ids=["air", "one unit"]
)
def test_r(xp, case, x):
    r = VEGAN["missing"][f"{case}_regularised"]

    def analyse(x):
        fit = mv.pca(x, 2, scale=r["scale"], missing="impute")
        return fit, fit.impute(x), fit.transform(x)

    fit, filled, scores = xp.run(analyse, x)
    xp.close(filled[np.isnan(x)], r["filled"])
    np.testing.assert_array_equal(filled[~np.isnan(x)], xp.rounded(x)[~np.isnan(x)])
    xp.close(fit.eigenvalues, r["eigenvalues"][:2])
    xp.close(fit.eigenvectors, signed(r["eigenvectors"]))
    xp.close(fit.mean, r["mean"])
    xp.close(scores, fit.scores)


def test_means(xp32):
    def analyse(x):
        fit = mv.pca(x, scale=True, missing="mean")
        return fit.eigenvalues, fit.impute(x)

    whole = np.where(np.isnan(AIR), np.nanmean(AIR, axis=0), AIR)
    values, filled = xp32.run(analyse, AIR)
    xp32.close(filled, whole)
    xp32.close(values, np.linalg.eigvalsh(np.corrcoef(whole.T))[::-1])


@pytest.mark.parametrize(
    ("x", "options"),
    [
        (AIR, {}),
        (AIR, {"scale": "range"}),
        (GAPPY, {"center": False}),
        (GAPPY.T, {}),
        (GAPPY + 1e6, {}),
    ],
    ids=["slow", "range", "uncentred", "wide", "offset"],
)
def test_the_fills_are_a_fixed_point(x, options):
    fit = mv.pca(x, 2, missing="impute", **options)
    whole = fit.impute(x)
    np.testing.assert_allclose(refilled(whole, np.isnan(x), 2, **options), whole, rtol=0, atol=1e-8)
    close(fit.scores, mv.pca(whole, 2, **options).scores)


def test_a_slow_iteration_is_not_stopped_by_its_small_steps():
    rates = np.array([[0.1, 0.6, 0.9, 0.999]])
    found, converged = fixed_point.fixed_point(lambda x: 1 + rates * (x - 1), np.zeros((1, 4)), "")
    assert converged
    close(found, np.ones((1, 4)), 1e-9)


def test_no_convergence_is_an_error_with_remedies(monkeypatch):
    monkeypatch.setattr(fixed_point, "_MOST_CYCLES", 1)
    with pytest.raises(mv.ConvergenceError, match="scale=True, or fewer components"):
        mv.pca(AIR, 2, missing="impute")
    assert not mv.pca(AIR, 2, missing="impute", check=False).ok


@pytest.mark.parametrize("missing", ["impute", "mean"])
def test_weights_repeat_rows_and_empty_ones_take_no_part(xp64, missing):
    weights = np.arange(41) % 3
    x = np.pad(GAPPY, ((0, 1), (1, 0)), constant_values=np.nan)
    fit = xp64.run(lambda x, w: mv.pca(x, 2, weights=w, scale=True, missing=missing), x, weights)
    expected = mv.pca(np.repeat(GAPPY, weights[:40], axis=0), 2, scale=True, missing=missing)
    close(fit.eigenvalues, expected.eigenvalues)
    close(fit.eigenvectors, np.vstack([[np.nan] * 2, expected.eigenvectors]))
    close(fit.scores, np.vstack([expected.transform(GAPPY), [np.nan] * 2]))
    close(fit.squared_residuals(x)[:40], expected.squared_residuals(GAPPY))
    assert "1 of the variables had no values" in str(fit.summary())


@pytest.mark.slow
def test_batches_and_vmap():
    x = np.stack([GAPPY, np.nan_to_num(GAPPY, nan=np.inf), GAPPY[::-1] * 2])
    values = np.array(VEGAN["missing"]["unscaled_regularised"]["eigenvalues"][:2])
    for fit in (
        mv.pca(x, 2, missing="impute", check=False),
        jax.vmap(lambda x: mv.pca(x, 2, missing="impute"))(jax.numpy.asarray(x)),
    ):
        close(fit.eigenvalues, [values, values * np.nan, values * 4])
    with pytest.raises(ValueError, match=r"infinite.*batch member 1"):
        mv.pca(x, 2, missing="impute")


def test_frames_and_masks():
    filled = AIR.copy()
    filled[np.isnan(AIR)] = VEGAN["missing"]["scaled_regularised"]["filled"]
    frame = pd.DataFrame(AIR, columns=list("abcd")).convert_dtypes()
    for x in (
        np.ma.masked_equal(np.nan_to_num(AIR, nan=-9), -9),
        pl.DataFrame(AIR).fill_nan(None),
        frame,
    ):
        fit = mv.pca(x, 2, scale=True, missing="impute")
        close(np.asarray(fit.impute(x), dtype=float), filled)
        assert f"{44 / AIR.size:.1%} of the values were missing" in str(fit.summary())
    found = fit.impute(frame[list("dcba")].assign(note="kept"))
    assert found.columns.tolist() == [*"dcba", "note"]
    close(found[list("abcd")].to_numpy(float), filled)


@pytest.mark.parametrize("solver", ["eigh", "svd", "krylov"])
def test_a_fit_to_complete_data_imputes_by_the_same_rule(solver):
    whole = mv.pca(AIR, 2, scale=True, missing="impute").impute(AIR)
    close(mv.pca(whole, 2, scale=True, solver=solver).impute(AIR), whole)
    fit = mv.pca(whole, scale=True, solver=solver)
    close(followed(lambda: fit.impute(AIR), r"Use (.*), with k", fit=fit, k=2, x=AIR), whole)


def test_what_no_longer_holds_is_refused():
    fit = mv.pca(AIR, 2, scale=True, missing="impute")
    for call in (
        fit.test,
        fit.standard_errors,
        lambda: fit.truncate(1),
        mv.pca(AIR, missing="mean").test,
    ):
        with pytest.raises(ValueError, match="does not hold once missing="):
            call()
    close(mv.pca(ARRESTS, missing="mean").test().pvalue, mv.pca(ARRESTS).test().pvalue)
    for call, message in [
        (lambda: mv.pca(AIR), 'missing="impute"'),
        (lambda: mv.pca(AIR, missing="impute"), "needs n_components"),
        (lambda: mv.pca(AIR, 4, missing="impute"), "3 here"),
        (lambda: mv.pca(AIR * [1, 1, 1, np.nan], 3, missing="impute"), "that have values"),
        (lambda: fit.transform([[1, 2, np.inf, np.nan]]), "infinite"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(ValueError, match="missing") as caught:
        mv.cca_permutation_test(AIR[:, :2], AIR[:, 2:])
    assert "mean" not in str(caught.value)


@pytest.mark.parametrize(
    "x", [scipy.sparse.csr_array(AIR), da.from_array(AIR)], ids=["sparse", "dask"]
)
def test_sparse_and_dask_are_refused_with_a_remedy(x):
    close(followed(lambda: mv.pca(x, 2, missing="mean"), r"Pass (.*)\.$", x=x), AIR)


def test_gradients_are_right_or_refused():
    def f(x, missing="mean"):
        return mv.pca(x, 2, missing=missing).scores[0, 0]

    step = normal(40, 8) * 1e-6
    close(
        np.sum(jax.grad(f)(jax.numpy.asarray(GAPPY)) * step),
        (f(GAPPY + step) - f(GAPPY - step)) / 2,
        1e-6,
    )
    with pytest.raises(ValueError, match="Derivatives through"):
        jax.grad(f)(jax.numpy.asarray(GAPPY), "impute")
    with pytest.raises(ValueError, match="Derivatives through"):
        f(torch.tensor(GAPPY, requires_grad=True), "impute")


def test_progress(capsys):
    mv.pca(GAPPY, 2, missing="impute", progress=True)
    assert "filling gaps" in capsys.readouterr().err


def test_real_rows_with_only_a_few_values_settle():
    births = fertility.load_pandas().data.loc[:, "1960":"2011"].dropna(how="all").to_numpy()
    whole = mv.pca(births, 3, missing="impute").impute(births)
    close(refilled(whole, np.isnan(births), 3), whole)


def test_the_noise_is_capped_by_the_next_eigenvalue():
    x = with_singular_values(7, 5, [3, 2, 1, 1, 1])  # the plain estimate is 7/4 of the third
    close(noise_shares(mv.pca(x, 2)), [1 / 9, 1 / 4])
