"""Gaps and land masks outside `pca`'s own fit."""

import numpy as np
import pytest
import xarray as xr

import mvarray as mv

from .backends import close
from .data import canonical_correlations, decaying, normal
from .remedies import followed

X, Y = decaying(12, 4), normal(12, 3, seed=3)
MASKED = np.column_stack([X[:, :2], np.full((12, 8), np.nan), X[:, 2:]])
IS_SEA = ~np.isnan(MASKED[0])
GAPPY = np.where(normal(12, 4, seed=9) > 1.2, np.nan, X)
FILLED = np.where(np.isnan(GAPPY), np.nanmean(GAPPY, axis=0), X)


def test_a_land_mask_blocks_nothing(xp):
    def outputs(x, y):
        cca = mv.cca(x, y, missing="mean")
        errors = mv.pca(x, 4, missing="mean").standard_errors()
        return cca, cca.test().pvalue, cca.transform(x)[0], errors

    cca, pvalue, variates, errors = xp.run(outputs, MASKED, Y)
    expected = mv.cca(X, Y)
    xp.close(cca.correlations, canonical_correlations(X, Y))
    xp.close(cca.x_loadings[IS_SEA], expected.x_loadings)
    assert np.isnan(cca.x_coefficients[~IS_SEA]).all()
    xp.close(pvalue, expected.test().pvalue)
    xp.close(variates, expected.x_scores)
    xp.close(errors, np.linalg.eigvalsh(np.cov(X.T))[::-1] * (2 / 11) ** 0.5)


def test_empty_columns_in_a_correlation_pca_and_its_test():
    fit = mv.pca(MASKED, missing="mean", scale=True)
    close(fit.standard_errors()[:4], mv.pca(X, scale=True).standard_errors())
    with pytest.raises(ValueError, match="Drop the empty ones"):
        fit.test()


def test_means_in_the_gaps(xp64):
    cca = xp64.run(lambda x, y: mv.cca(x, y, missing="mean"), GAPPY, Y)
    close(cca.correlations, canonical_correlations(FILLED, Y))
    close(cca.predict(GAPPY), mv.cca(FILLED, Y).predict(FILLED))
    assert "tests do not hold" in str(cca.summary())
    with pytest.raises(ValueError, match="fills are not data"):
        cca.test()
    parallel = xp64.run(lambda x: mv.parallel_analysis(x, missing="mean", permutations=9), GAPPY)
    close(parallel.thresholds, mv.parallel_analysis(FILLED, permutations=9).thresholds)


@pytest.mark.parametrize("method", [mv.parallel_analysis, lambda x, **o: mv.cca(x, Y, **o)])
def test_the_remedy_for_a_gap(method):
    options = followed(lambda: method(GAPPY), r"pass missing=(\S+) to fill")
    close(method(GAPPY, missing=options).eigenvalues, method(FILLED).eigenvalues)


def test_what_cannot_be_filled():
    with pytest.raises(ValueError, match=r"covariates\[.*weight 0") as caught:
        mv.cca(X, Y, covariates=GAPPY, missing="mean")
    assert "mean" not in str(caught.value)
    one_row = np.where(np.arange(12)[:, None] == 2, X, np.nan)
    for method in (mv.pca, mv.parallel_analysis):
        with pytest.raises(ValueError, match="Only 1 of the 12 rows has any value"):
            method(one_row, missing="mean")


@pytest.mark.parametrize("missing", ["mean", "impute"])
def test_rows_that_are_mostly_gaps(xp64, missing):
    x = normal(70, 3) @ normal(3, 200, seed=1) + normal(70, 200, seed=2)
    new = np.where(normal(10, 200, seed=3) > -1.28, np.nan, x[60:])
    fit = mv.pca(xp64.array(x[:60]), 3, missing=missing)
    with pytest.warns(mv.NumericalWarning, match="mostly gaps.*least_squares=True"):
        fit.transform(xp64.array(new))
    found = xp64.run(lambda rows: fit.transform(rows, least_squares=True), new)
    host = mv.to_numpy(fit)
    for scores, row in zip(found, new - host.mean, strict=True):
        seen = ~np.isnan(row)
        close(scores, np.linalg.lstsq(host.eigenvectors[seen], row[seen])[0])


def test_sample_dim_on_every_method():
    field = xr.DataArray(X.reshape(12, 2, 2), dims=("time", "lat", "lon"))
    for method in (
        mv.parallel_analysis,
        mv.rank_pca,
        lambda x, **o: mv.pcoa(x, metric="cityblock", **o),
        lambda x, **o: mv.pca_from_covariance(mv.Moments.of(x, **o)),
    ):
        close(
            method(field.transpose("lat", ...), sample_dim="time").eigenvalues,
            method(X).eigenvalues,
        )
    for method in (mv.parallel_analysis, mv.Moments.of):
        with pytest.warns(mv.NumericalWarning, match="sample_dim='time'"):
            method(field)
    state = mv.Moments.of(field[:5], sample_dim="time").update(field[5:].T)
    close(mv.pca_from_covariance(state).to_xarray("mean"), field.mean("time"))


def test_a_lazy_field_with_gaps_stays_lazy():
    field = xr.DataArray(MASKED.reshape(12, 3, 4), dims=("time", "lat", "lon"))
    fit = mv.pca(field, 2, sample_dim="time", missing="mean")
    scores = fit.transform(field.chunk(time=5), labelled=True)
    assert scores.chunks
    close(scores.values, fit.scores)
