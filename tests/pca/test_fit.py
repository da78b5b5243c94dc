import numpy as np
import pytest
import scipy.stats
import torch

import mvarray as mv

from ..backends import close
from ..data import (
    A_VALUES,
    ARRESTS,
    MANUALS,
    SOLVERS,
    WEIGHTS,
    A,
    R,
    assert_promised,
    centred,
    cross_correlations,
    decaying,
    normal,
    signed,
    signs,
    svd_of,
    with_singular_values,
)


@pytest.mark.parametrize("matrix", ["covariance", "correlation"])
def test_agrees_with_r(xp, matrix):
    expected, scaled = R["usarrests"][matrix], matrix == "correlation"
    fit = xp.run(lambda x: mv.pca(x, scale=scaled), ARRESTS)
    values, flip = np.array(expected["eigenvalues"]), signs(expected["eigenvectors"])
    np.testing.assert_allclose(fit.eigenvalues, values, rtol=xp.tolerance)
    xp.close(fit.eigenvectors, expected["eigenvectors"] * flip)
    xp.close(fit.scores, expected["scores"] * flip)
    xp.close(fit.singular_values, np.sqrt(49 * values))
    xp.close(fit.loadings, expected["eigenvectors"] * flip * np.sqrt(values))
    xp.close(fit.correlations, cross_correlations(ARRESTS, expected["scores"] * flip))
    xp.close(fit.cumulative_proportion, np.cumsum(values) / values.sum())
    xp.close(fit.total_variance, values.sum())
    xp.close(fit.mean, ARRESTS.mean(axis=0))
    xp.close(fit.scale, ARRESTS.std(axis=0, ddof=1) if scaled else np.ones(4))
    assert (fit.n_observations, fit.rank, fit.solver, fit.ok) == (50, 4, "eigh", True)


def test_weighted_and_uncentred_agree_with_r(xp):
    weighted, uncentred = xp.run(
        lambda x, w: (mv.pca(x, weights=w), mv.pca(x, center=False)), ARRESTS, WEIGHTS
    )
    for fit, name in ((weighted, "weighted"), (uncentred, "uncentred")):
        expected = R["usarrests"][f"{name}_eigenvalues"]
        np.testing.assert_allclose(fit.eigenvalues, expected, rtol=xp.tolerance)
    assert weighted.n_observations == WEIGHTS.sum()
    xp.close(uncentred.scores, ARRESTS @ uncentred.eigenvectors)
    xp.close(uncentred.correlations, cross_correlations(ARRESTS, uncentred.scores))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("shape", [(300, 90), (30, 90)], ids=["tall", "wide"])
def test_solvers_agree_with_lapack(xp64, solver, shape):
    x = decaying(*shape)
    values, axes = svd_of(x)
    fit = xp64.run(lambda x: mv.pca(x, 4, solver=solver), x)
    assert fit.solver == solver
    close(fit.singular_values, values[:4])
    close(fit.eigenvectors, axes[:, :4], 1e-9)
    close(fit.scores, centred(x) @ axes[:, :4], 1e-9)
    close(fit.proportion, values[:4] ** 2 / np.sum(values**2))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("shape", [(400, 110), (40, 110)], ids=["tall", "wide"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_accuracy_at_any_condition_and_offset(solver, shape, dtype):
    for condition in (1e1, 1e3, 1e6, 1e9, 1e13):
        for offset in (0, 1e4):
            values = np.geomspace(1, 1 / condition, 10)
            x = (with_singular_values(*shape, values) + offset).astype(dtype)
            fit = mv.pca(x, 10, solver=solver)
            assert_promised(fit.singular_values, svd_of(x.astype(float))[0], dtype)


@pytest.mark.parametrize("scale", ["range", [1.0, 10.0, 2.0, 0.5]], ids=["range", "given"])
def test_scalings(xp64, scale):
    divisors = np.ptp(ARRESTS, axis=0) if scale == "range" else np.array(scale)
    fit = xp64.run(lambda x: mv.pca(x, scale=scale, ddof=0), ARRESTS)
    close(fit.scale, divisors)
    close(fit.eigenvalues, svd_of(ARRESTS / divisors)[0] ** 2 / 50)


def test_range_leaves_out_rows_of_weight_zero():
    fit = mv.pca([[0, 1], [2, 5], [1, 2], [100, np.nan]], scale="range", weights=[1, 1, 1, 0])
    close(fit.scale, [2, 4])


def test_default_number_of_components():
    x = normal(5, 9)
    assert mv.pca(x).eigenvectors.shape == (9, 4)
    assert mv.pca(x, center=False).eigenvectors.shape == (9, 5)
    assert mv.pca(x.T, scores=False).scores is None


@pytest.mark.parametrize("batch", [(), (3,)])
def test_many_blocks_of_short_rows_are_transformed(batch):
    fit, new = mv.pca(normal(*batch, 50, 6) + 5, 2), normal(300_001, 6, seed=1)
    close(fit.transform(new), (new - fit.mean[..., None, :]) @ fit.eigenvectors)


def test_transforms_and_distances(xp):
    def everything(x, new):
        fit = mv.pca(x, 2, scale=True)
        white = fit.transform(new, whiten=True)
        back = fit.inverse_transform(fit.transform(new)), fit.inverse_transform(white, whiten=True)
        return white, back, fit.hotelling_t2(new), fit.squared_residuals(new)

    new = ARRESTS[:7] * 1.1
    white, back, t2, residuals = xp.run(everything, ARRESTS, new)
    mean, deviation = ARRESTS.mean(axis=0), ARRESTS.std(axis=0, ddof=1)
    axes = signed(R["usarrests"]["correlation"]["eigenvectors"])
    scores = (new - mean) / deviation @ axes
    expected = scores[:, :2] / np.sqrt(R["usarrests"]["correlation"]["eigenvalues"][:2])
    xp.close(white, expected)
    xp.close(t2, np.sum(expected**2, axis=1))
    xp.close(residuals, np.sum(scores[:, 2:] ** 2, axis=1))
    for rows in back:
        xp.close(rows, scores[:, :2] @ axes[:, :2].T * deviation + mean)


def test_null_component_whitens_to_zero(xp64):
    x = np.column_stack([A, A[:, 0] + A[:, 1]])
    white = xp64.run(lambda x: mv.pca(x).transform(x + 1, whiten=True), x)
    assert (white[:, 3] == 0).all()
    close(white[:, :3].std(axis=0, ddof=1), np.ones(3))


@pytest.mark.parametrize("solver", SOLVERS)
def test_rank_sees_through_the_rounding_of_offset_data(solver):
    x = normal(500, 3) + 1e6
    assert mv.pca(np.column_stack([x, x[:, 0] + x[:, 1]]), solver=solver).rank == 3
    assert mv.pca(normal(20, 3) @ normal(3, 50) + 1e6, solver=solver).rank == 3
    assert mv.pca((x - 1e6) * [1, 1, 1e-9] + [1e9, 0, 0], solver=solver).rank == 3


def test_an_empty_batch():
    assert mv.pca(np.zeros((0, 5, 3))).scores.shape == (0, 5, 3)


def test_bartlett_follows_its_formula(xp):
    test = xp.run(lambda x: mv.pca(x).test(), ARRESTS)
    values = np.array(R["usarrests"]["covariance"]["eigenvalues"])
    statistic = [
        (49 - 13 / 6) * ((4 - k) * np.log(values[k:].mean()) - np.log(values[k:]).sum())
        for k in range(3)
    ]
    np.testing.assert_allclose(test.statistic, statistic, rtol=xp.tolerance)
    np.testing.assert_array_equal(test.df, [9, 5, 2])
    expected = scipy.stats.chi2.sf(test.statistic[2].astype(float), 2)
    np.testing.assert_allclose(test.pvalue[2], expected, rtol=10 * xp.tolerance)


def test_bartlett_survives_nearly_equal_float32_eigenvalues(xp32):
    variances = xp32.rounded(1000 * (1 + 1e-3 * np.arange(8)[::-1]))
    n = 1e7
    test = xp32.run(
        lambda c: mv.pca_from_covariance(c, n_observations=n).test(), np.diag(variances)
    )
    sums = [(8 - k) * np.log(variances[k:].mean()) - np.log(variances[k:]).sum() for k in range(7)]
    # One float32 rounding of an eigenvalue is 1e-4 of a gap, and the statistic goes as its square.
    np.testing.assert_allclose(test.statistic, (n - 1 - 21 / 6) * np.array(sums), rtol=1e-3)


def test_pvalue_is_nan_where_the_chi_square_does_not_hold():
    singular = np.column_stack([ARRESTS, ARRESTS[:, 0]])
    fits = mv.pca(ARRESTS, scale=True), mv.rank_pca(ARRESTS), mv.pca(singular), mv.pca(ARRESTS.T)
    for fit in fits:
        assert fit.test().pvalue.shape == (len(fit.mean) - 1,)
        assert np.isnan(fit.test().pvalue).all()
    with pytest.raises(ValueError, match="all components"):
        mv.pca(ARRESTS).truncate(2).test()


def test_standard_errors(xp64):
    def errors(c, scale):
        return mv.pca_from_covariance(c, 3, n_observations=101, scale=scale).standard_errors()

    r = np.array(MANUALS["imsl"]["correlation_matrix"])
    with xp64.warns("correlation matrix.*scale=True"):
        plain, standardised = xp64.run(lambda c: (errors(c, False), errors(c, True)), r)
    values, vectors = np.linalg.eigh(r)
    close(plain, values[:-4:-1] * np.sqrt(2 / 100))
    # The delta method: an eigenvalue of R moves by tr(G dS), which has variance 2 tr(GRGR) / nu.
    for found, value, v in zip(standardised, values[::-1], vectors.T[::-1], strict=False):
        g = np.outer(v, v) - value * np.diag(v**2)
        close(found, np.sqrt(2 * np.trace(g @ r @ g @ r) / 100))


def test_standard_errors_of_wide_data():
    x = normal(8, 300)
    expected = mv.pca_from_covariance(np.corrcoef(x.T), 7, n_observations=8, scale=True)
    close(mv.pca(x, scale=True).standard_errors(), expected.standard_errors())
    with pytest.raises(ValueError, match="whole correlation matrix"):
        mv.pca(x, 2, scale=True).standard_errors()


def test_choosing_how_many(xp64):
    def choose(x):
        fit = mv.pca(x)
        return tuple(map(fit.n_components_for, (0.5, 72 / 112, 0.9, 1.0))), fit.truncate(2)

    counts, cut = xp64.run(choose, A)
    assert counts == (1, 1, 2, 3)
    close(cut.proportion, [72 / 112, 32 / 112])
    close(cut.scores, A[:, :2])
    assert cut.truncate(cut.n_components_for(0.5)).eigenvectors.shape == (3, 1)
    with pytest.raises(ValueError, match=r"explain less than 0\.99"):
        cut.n_components_for(0.99)


@pytest.mark.parametrize("matrix", ["covariance", "correlation"])
def test_from_covariance(xp64, matrix):
    fit = xp64.run(
        lambda c: mv.pca_from_covariance(c, n_observations=50, scale=matrix == "correlation"),
        np.cov(ARRESTS.T),
    )
    expected = R["usarrests"][matrix]
    close(fit.eigenvalues, expected["eigenvalues"])
    close(fit.singular_values**2 / 49, expected["eigenvalues"])
    close(fit.transform(centred(ARRESTS)), expected["scores"] * signs(expected["eigenvectors"]))
    assert fit.scores is None


def test_doubtful_covariances(xp64):
    with xp64.warns("negative eigenvalues"):
        close(xp64.run(mv.pca_from_covariance, [[1, 2], [2, 1]]).eigenvalues, [3, 0])
    xp64.refuses(
        r"c\[0, 1\] is 0.5 but c\[1, 0\] is 0.2", mv.pca_from_covariance, [[1, 0.5], [0.2, 1]]
    )
    xp64.refuses(r"c\[1, 1\] is -1", mv.pca_from_covariance, [[1, 0], [0, -1]])
    xp64.refuses(r"c\[0, 0\] is missing", mv.pca_from_covariance, [[np.nan, 0], [0, 1]])
    with pytest.raises(ValueError, match="needs n_observations"):
        mv.pca_from_covariance(np.eye(2)).test()


def test_constant_data_warns(xp64):
    with xp64.warns("Every variable is constant"):
        fit = xp64.run(mv.pca, np.full((8, 3), 0.1))
    assert fit.rank == 0
    assert not fit.proportion.any()


def test_batch_axes(xp):
    x, w = normal(2, 3, 12, 4) * [4, 3, 2, 1], 1 + np.arange(36).reshape(3, 12) % 4
    fit = xp.run(lambda x, w: mv.pca(x, 2, weights=w), x, w)
    for i, j in np.ndindex(2, 3):
        rows = np.repeat(x[i, j], w[j], axis=0)
        values, axes = svd_of(rows)
        xp.close(fit.singular_values[i, j], values[:2])
        xp.close(fit.scores[i, j], (x[i, j] - rows.mean(axis=0)) @ axes[:, :2])


def test_large_batch_is_the_same_in_slices():
    x = normal(1500, 64, 8) * np.geomspace(1, 1e-3, 8)
    x[700] = with_singular_values(64, 8, np.geomspace(1, 1e-8, 8))
    fit = mv.pca(x, scale=np.ones(8))
    for member in (0, 700, 1499):
        assert_promised(fit.singular_values[member], svd_of(x[member])[0], "float64")
    close(fit.scores, fit.transform(x))


@pytest.mark.parametrize("offset", [0, 1e9])
def test_scores_of_large_data(offset):
    x = decaying(90_000, 50) + offset
    close(mv.pca(x, 3).scores, centred(x) @ svd_of(x)[1][:, :3], 1e-12)


def test_a_tiny_variable_keeps_its_correlations():
    x = decaying(200, 4) * [1, 1, 1e-12, 1]
    for solver in SOLVERS:
        fit = mv.pca(x, 2, solver=solver)
        close(fit.correlations, cross_correlations(x, fit.scores), 1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_components": 0}, "from 1 to 4"),
        ({"n_components": 5}, "from 1 to 4"),
        ({"n_components": 0.9}, "whole number"),
        ({"n_components": True}, "whole number"),
        ({"solver": "lapack"}, "'auto', 'eigh', 'svd', 'krylov'"),
        ({"scale": "std"}, "scale must be one of"),
        ({"scale": [1, 2]}, "each of the 4 columns"),
        ({"scale": [1, 2, 0, 1]}, r"scale\[2\] is 0"),
        ({"center": "no"}, "True or False"),
        ({"ddof": -1}, "at least 0"),
        ({"ddof": 50}, "less than the 50 rows"),
        ({"weights": [1, 2]}, "each of the 50 rows"),
        ({"weights": -WEIGHTS}, r"weights\[0\] is -1"),
        ({"weights": WEIGHTS * np.inf}, r"weights\[0\] is inf"),
        ({"weights": 0 * WEIGHTS}, "every weight is zero"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        mv.pca(ARRESTS, **options)


def test_bad_new_rows_are_named():
    fit = mv.pca(ARRESTS)
    with pytest.raises(ValueError, match="3 columns, but the fit has 4"):
        fit.transform(ARRESTS[:, :3])
    for method in (fit.transform, fit.hotelling_t2, fit.squared_residuals, fit.inverse_transform):
        with pytest.raises(ValueError, match=r"\[0, 2\] is infinite"):
            method([[1, 2, np.inf, 4]])
    assert np.isnan(fit.transform([[1, 2, np.nan, 4]], check=False)).all()
    assert fit.transform(ARRESTS[:0]).shape == (0, 4)


def test_a_change_to_one_field_reaches_no_other():
    fit = mv.pca(A)
    fit.eigenvectors[:, 0] *= -1
    close(fit.loadings, np.diag(np.sqrt(A_VALUES)))
    close(fit.correlations, np.eye(3))


def test_the_gradient_of_the_loadings():
    x = torch.tensor(A, requires_grad=True)
    fit = mv.pca(x)
    fit.loadings.square().sum().backward()
    close(x.grad, 2 * A / 7)
