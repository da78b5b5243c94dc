import tracemalloc

import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import mvarray as mv

from ..backends import close
from ..data import (
    CORRELATIONS,
    SAVINGS,
    WEIGHTS,
    H,
    R,
    X,
    Y,
    canonical_correlations,
    centred,
    cross_correlations,
    normal,
    orthonormal,
    signs,
)


def test_agrees_with_r(xp):
    def everything(x, y):
        fit = mv.cca(x, y)
        return fit, fit.test(), fit.multivariate_tests(), fit.transform(x, y), fit.predict(x)

    (x, y), expected = SAVINGS, R["savings"]
    fit, test, overall, variates, predicted = xp.run(everything, x, y)
    r = np.array(expected["correlations"])
    flip = signs(cross_correlations(x, x @ expected["x_coefficients"]))
    u, v = centred(x) @ expected["x_coefficients"] * flip, centred(y) @ expected["y_coefficients"]
    y_flip = np.sign(np.sum(u * v, axis=0))
    v, eigenvalues = v * y_flip, r**2 / (1 - r**2)
    xp.close(fit.correlations, r)
    xp.close(fit.eigenvalues, eigenvalues)
    xp.close(fit.proportion, eigenvalues / eigenvalues.sum())
    xp.close(fit.x_coefficients, expected["x_coefficients"] * flip)
    xp.close(fit.y_coefficients, expected["y_coefficients"] * y_flip)
    for found, scores in zip((fit.x_scores, fit.y_scores, *variates), (u, v, u, v), strict=True):
        xp.close(found, scores)
    xp.close(fit.x_loadings, cross_correlations(x, u))
    xp.close(fit.y_loadings, cross_correlations(y, v))
    xp.close(fit.x_redundancy, np.mean(cross_correlations(x, v) ** 2, axis=0))
    xp.close(fit.y_redundancy, np.mean(cross_correlations(y, u) ** 2, axis=0))
    xp.close(predicted, centred(x) @ np.linalg.lstsq(centred(x), centred(y))[0] + y.mean(axis=0))
    assert (fit.x_rank, fit.y_rank, fit.n_observations) == (2, 3, 50)

    # A p-value of 1e-12 magnifies its statistic's relative error about thirtyfold.
    statistic = -(50 - 4) * np.cumsum(np.log(1 - r[::-1] ** 2))[::-1]
    xp.close(test.statistic, statistic)
    np.testing.assert_array_equal(test.df, [6, 2])
    np.testing.assert_allclose(
        test.pvalue, scipy.stats.chi2.sf(statistic, [6, 2]), 30 * xp.tolerance
    )
    for name, (*figures, pvalue) in expected["statistic_f_df1_df2_pvalue"].items():
        found = getattr(overall, name)
        np.testing.assert_allclose(
            [found.statistic, found.f, found.df1, found.df2], figures, xp.tolerance
        )
        np.testing.assert_allclose(found.pvalue, pvalue, 30 * xp.tolerance)


def test_one_variable_gives_the_regression_f_test():
    x, y = SAVINGS[1], SAVINGS[0][:, 0]
    r2 = 1 - np.linalg.lstsq(centred(x), centred(y))[1][0] / np.sum(centred(y) ** 2)
    overall = mv.cca(x, y).multivariate_tests()
    for test in (overall.wilks, overall.pillai, overall.hotelling, overall.roy):
        close(test.pvalue, scipy.stats.f.sf(r2 / 3 / ((1 - r2) / 46), 3, 46), 1e-9)


def test_tests_use_every_correlation():
    whole, cut = mv.cca(*SAVINGS), mv.cca(*SAVINGS, 1)
    close(cut.test().statistic, whole.test().statistic)
    close(cut.proportion, whole.proportion[:1])
    close(cut.multivariate_tests().pillai.statistic, np.sum(whole.correlations**2))
    assert cut.transform(y=SAVINGS[1])[0] is None


def test_condition_1e7(xp64):
    x, y = normal(200, 4), normal(200, 3, seed=1)
    y += x[:, 1:]
    mixed = x * np.geomspace(1, 1e-7, 4) @ orthonormal(4, 4)
    fit = xp64.run(mv.cca, mixed, y)
    assert fit.x_rank == 4
    close(fit.correlations, canonical_correlations(x, y), 1e7 * xp64.eps)


def test_correlation_near_one_keeps_its_eigenvalue(xp32):
    fit = xp32.run(mv.cca, X, X + H[:, 3:6] * [2**-9, 1, 2])
    np.testing.assert_allclose(fit.eigenvalues, [2**18, 1, 1 / 4], rtol=1e-3)


def test_tol_decides_rank():
    x = np.column_stack([X[:, 0], X[:, 0] + 1e-4 * X[:, 1]])
    assert mv.cca(x, Y).x_rank == 2
    with pytest.warns(mv.NumericalWarning, match="tol has dropped"):
        fit = mv.cca(x, Y, tol=1e-3)
    assert fit.x_rank == 1
    assert not fit.x_scores[:, 1].any()
    assert not fit.y_coefficients[:, 1].any()
    np.testing.assert_array_equal(fit.test().df, [3, 0])


def test_uncorrelated_variates_of_deficient_sets_have_variance_one(xp64):
    x = np.column_stack([H[:, 0] * 0, H[:, 0], H[:, 1]])
    fit = xp64.run(mv.cca, x, np.column_stack([H[:, 2], H[:, 2], H[:, 0] + H[:, 3]]))
    close(fit.correlations, [0.5**0.5, 0, 0])
    for scores in (fit.x_scores, fit.y_scores):
        close(np.cov(scores.T), np.diag([1, 1, 0]))


def test_weights_and_batches(xp64):
    x, y = SAVINGS
    weights = np.stack([WEIGHTS, WEIGHTS[::-1] - 1])
    fit = xp64.run(lambda x, y, w: mv.cca(x, y, weights=w), x, y, weights)
    for member, w in enumerate(weights.astype(int)):
        repeated = np.repeat(x, w, axis=0), np.repeat(y, w, axis=0)
        close(fit.correlations[member], canonical_correlations(*repeated))
        close(np.repeat(fit.y_scores[member], w, axis=0).std(axis=0, ddof=1), [1, 1])


@pytest.mark.parametrize("shape", [(40, 5, 4), (12, 30, 20)], ids=["tall", "wide"])
def test_ridge_solves_its_eigenproblem(xp64, shape):
    n, p, q = shape
    x, y = normal(n, p), normal(n, q, seed=1)
    fit = xp64.run(lambda x, y: mv.cca(x, y, 3, ridge=(0.3, 0.1)), x, y)
    c = np.corrcoef(x.T, y.T)
    metric_y = 0.9 * c[p:, p:] + 0.1 * np.eye(q)
    explained = c[:p, p:] @ np.linalg.solve(metric_y, c[p:, :p])
    a = scipy.linalg.eigh(explained, 0.7 * c[:p, :p] + 0.3 * np.eye(p))[1][:, :-4:-1]
    u = scipy.stats.zscore(scipy.stats.zscore(x) @ a, ddof=1)
    close(fit.x_scores, u * signs(cross_correlations(x, u)))
    close(fit.correlations, np.diag(cross_correlations(fit.x_scores, fit.y_scores)))
    close(fit.y_scores.std(axis=0, ddof=1), np.ones(3))
    close(fit.predict(x), u @ np.linalg.lstsq(u, centred(y))[0] + y.mean(axis=0))
    for test in (fit.test, fit.multivariate_tests):
        with pytest.raises(ValueError, match="ridge"):
            test()


def test_wide_ridge_forms_no_square_matrix():
    x, y = normal(20, 6000), normal(20, 30, seed=1)
    tracemalloc.start()
    fit = mv.cca(x, y, ridge=0.5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000**2 * 8 / 10
    assert fit.correlations.shape == (30,)
    assert fit.correlations[:19].all()
    assert not fit.correlations[19:].any()


def test_from_covariance(xp64):
    joint = np.column_stack([X, X[:, 0] + X[:, 1], Y])
    fit = xp64.run(lambda c: mv.cca_from_covariance(c, 4, n_observations=30), np.cov(joint.T))
    close(fit.correlations, CORRELATIONS)
    assert (fit.x_rank, fit.y_rank, fit.x_scores) == (3, 3, None)
    close(np.cov(fit.transform(joint[:, :4])[0].T), np.eye(3))
    close(fit.test().statistic[2], -(30 - 4.5) * np.log(0.99))


def test_too_few_observations_suggest_ridge():
    for n in (6, 7):
        with pytest.raises(ValueError, match="ridge"):
            mv.cca(normal(n, 4), normal(n, 3, seed=1))
    with pytest.raises(ValueError, match="ridge"):
        mv.cca(X, Y, weights=np.full(8, 0.5))
    with pytest.raises(ValueError, match="ridge"):
        mv.cca_from_covariance(np.eye(7), 4, n_observations=7)


def test_constant_set_warns():
    with pytest.warns(mv.NumericalWarning, match="constant"):
        assert not mv.cca(X, np.ones(8)).correlations.any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ridge": 1.5}, "from 0 to 1"),
        ({"ridge": (0.1, 0.2, 0.3)}, "pair"),
        ({"tol": -1}, "tol must be"),
        ({"n_components": 4}, "from 1 to 3"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        mv.cca(X, Y, **options)
