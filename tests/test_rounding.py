"""What counts as zero: the rounding of a component's own columns, in their stored type."""

import numpy as np
import pytest
import scipy.linalg
from sklearn.datasets import load_breast_cancer

import mvarray as mv

from .backends import close
from .data import SOLVERS, canonical_correlations, centred, normal

CANCER = load_breast_cancer().data.astype("float32").astype(float)


def jacobi_singular_values(x):
    """LAPACK's gejsv, which is accurate whatever the units of the columns."""
    z = centred(x)
    values, _, _, work, _, _ = scipy.linalg.lapack.dgejsv(
        z if len(z) >= z.shape[1] else z.T, joba=2
    )
    return values * work[0] / work[1]


@pytest.mark.parametrize("solver", SOLVERS)
def test_small_units_are_not_null(xp32, solver):
    def whitened(x):
        fit = mv.pca(x, solver=solver)
        return fit, fit.transform(x, whiten=True)

    fit, scores = xp32.run(whitened, CANCER)
    assert fit.rank == 30
    np.testing.assert_allclose(fit.singular_values, jacobi_singular_values(CANCER), rtol=1e-3)
    close(np.cov(scores.T), np.eye(30), 2e-3)
    collinear = np.column_stack([CANCER, CANCER[:, 3] + CANCER[:, 0], np.full(569, 0.1)])
    fit, scores = xp32.run(whitened, collinear)
    assert fit.rank == 30
    close(np.sort(scores.var(axis=0, ddof=1)), [0, 0, *[1] * 30], 1e-2)


def test_small_units_in_a_covariance_matrix(xp32):
    fit = xp32.run(lambda x: mv.pca_from_covariance(mv.Moments.of(x)), CANCER)
    assert fit.rank == 30
    np.testing.assert_allclose(fit.singular_values, jacobi_singular_values(CANCER), rtol=1e-2)


@pytest.mark.parametrize("shape", [(60, 8), (9, 30)], ids=["tall", "wide"])
@pytest.mark.parametrize("solver", ["eigh", "svd"])
def test_units_change_no_rank(xp, shape, solver):
    """A batch of seeded cases, each with one exact collinearity and a few columns rescaled."""
    rng, (n, p) = np.random.default_rng(1), shape
    x = rng.normal(size=(12, n, p)) + 3 * rng.normal(size=(12, n, 1)) + 2
    x[..., 0] = x[..., 1] - x[..., 2]
    span = 12 if xp.dtype == "float64" else 4
    x = xp.rounded(
        x * 10.0 ** (rng.uniform(-span, span, (12, 1, p)) * (rng.random((12, 1, p)) < 5 / p))
    )
    fit = xp.run(lambda x: mv.pca(x, solver=solver), x)
    assert (fit.rank == min(n, p) - 1).all()
    if n < p:
        expected = [jacobi_singular_values(rows)[:-1] for rows in x]
        np.testing.assert_allclose(fit.singular_values, expected, rtol=30 * xp.tolerance)


def test_krylov_says_what_it_cannot_resolve():
    x = (normal(300, 100) * np.r_[1e8, 1 / np.arange(1, 100)]).astype("float32")
    with pytest.warns(mv.NumericalWarning, match='solver="eigh"'):
        mv.pca(x, 3, solver="krylov")
    found = mv.pca(x, 3, solver="eigh").singular_values
    np.testing.assert_allclose(found, jacobi_singular_values(x.astype(float))[:3], rtol=1e-4)


def test_rounding_is_not_taken_for_a_variable(xp):
    x = normal(50, 40, seed=8)
    x[:, 2] = x[:, 0] + x[:, 1]
    barely = np.where(np.arange(150).reshape(50, 3) % 7, 1, 1 + xp.eps)
    with xp.warns("constant"):
        fit = xp.run(mv.cca, x, [np.ones((50, 3)), barely])
    assert (fit.x_rank.tolist(), fit.y_rank.tolist()) == ([39, 39], [0, 0])
    assert not fit.correlations.any()


@pytest.mark.parametrize("seed", range(8))
def test_the_other_sets_type_changes_no_rank(seed):
    rng = np.random.default_rng(seed)
    shares = rng.gamma(3, size=(100, 3 + seed)).astype("float32")
    shares /= shares.sum(axis=1, keepdims=True)
    y = rng.normal(size=(100, 2))
    expected = canonical_correlations(shares[:, 1:].astype(float), y)
    for dtype in ("float32", "float64"):
        fit = mv.cca(shares, y.astype(dtype))
        assert fit.x_rank == 2 + seed
        close(fit.correlations, expected, 1e-4)


def test_half_precision_has_its_own_rounding():
    x = normal(200, 4)
    x[:, 0] = x[:, 1] + x[:, 2]
    assert mv.pca(x.astype("float16")).rank == mv.cca(x.astype("float16"), x[:, 3] ** 2).x_rank == 3


def test_a_variable_is_not_taken_for_rounding(xp):
    c, s, e = normal(3, 500)
    y = (s + e / 2)[:, None]
    expected = canonical_correlations(np.column_stack([c, s]), y)
    close(xp.run(mv.cca, np.column_stack([c, c + 1e-4 * s]), y).correlations, expected, 1e-3)


def test_tol_says_when_it_drops_more_than_rounding():
    c, s, e = normal(3, 500)
    x, y = np.column_stack([c, c + 1e-10 * s]), (s + e / 2)[:, None]
    with pytest.warns(mv.NumericalWarning, match="tol=0"):
        assert mv.cca(x, y).x_rank == 1
    close(
        mv.cca(x, y, tol=0).correlations, canonical_correlations(np.column_stack([c, s]), y), 1e-5
    )


def test_units_and_a_far_row_change_no_correlation(xp):
    rng = np.random.default_rng(2)
    x, y = rng.normal(size=(2, 80, 4))
    y = y + x * [1, 0.5, 0, 0]
    units = 10.0 ** rng.uniform(-12, 12, (6, 1, 4))
    far = np.vstack([x, np.full((1, 4), 1e25)]) * units
    weights = np.r_[np.ones(80), 0]
    fit = xp.run(lambda x, y, w: mv.cca(x, y, weights=w), far, np.vstack([y, y[:1]]), weights)
    xp.close(fit.correlations, [canonical_correlations(x, y)] * 6)


@pytest.mark.parametrize("correction", ["lingoes", "cailliez"])
def test_duplicates_under_a_correction(xp64, correction):
    counts = np.random.default_rng(0).poisson(3, (20, 6))
    counts[[5, 11]] = counts[3]

    def both(x):
        d = mv.distances(x, metric="braycurtis")
        fit = mv.pcoa(d, 3, correction=correction)
        return fit.transform(d), fit.coordinates

    close(*xp64.run(both, counts))


def test_a_correlation_matrix_unannounced(xp64):
    r = np.corrcoef(CANCER[:, :4].T)
    with xp64.warns("scale=True"):
        xp64.run(lambda r: mv.pca_from_covariance(r, n_observations=51), r)
    pvalue = xp64.run(
        lambda r: mv.pca_from_covariance(r, n_observations=51, scale=True).test().pvalue, r
    )
    assert np.isnan(pvalue).all()
