import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from sklearn.model_selection import KFold

import mvarray as mv

from ..backends import close
from ..data import centred, normal
from ..remedies import followed

Z = normal(45, 2, seed=2)
X = normal(45, 5) + Z[:, :1] + 100
Y = normal(45, 3, seed=1) + X[:, :3] - Z[:, 1:]
FOLDS = np.arange(45) % 3
RIDGES = [0, 0.1, (0.9, 0.2)]


def by_the_textbook(x, y, ridge, held, k, z=None):
    known = np.column_stack([np.ones(len(x)), *([] if z is None else [z])])
    x, y = (s - known @ np.linalg.lstsq(known[~held], s[~held])[0] for s in (x, y))
    x, y = (s / s[~held].std(axis=0, ddof=1) for s in (x, y))
    roots = [
        np.linalg.cholesky((1 - r) * np.cov(s[~held].T) + r * np.eye(s.shape[1]))
        for s, r in zip((x, y), np.broadcast_to(ridge, 2), strict=True)
    ]
    u, v = (np.linalg.solve(root, s.T).T for root, s in zip(roots, (x, y), strict=True))
    left, _, right = np.linalg.svd(u[~held].T @ v[~held])
    u, v = centred(u[held] @ left[:, :k]), centred(v[held] @ right[:k].T)
    return (u * v).sum(axis=0) / np.linalg.norm(u, axis=0) / np.linalg.norm(v, axis=0)


def expected(x, y, ridges=RIDGES, folds=FOLDS, k=2, z=None):
    held = [folds == fold for fold in np.unique(folds)]
    return np.array([[by_the_textbook(x, y, r, own, k, z) for own in held] for r in ridges])


def test_with_covariates_and_batch_axes(xp):
    ys = np.stack([Y, normal(45, 3, seed=7)])
    found = xp.run(
        lambda x, y, z: mv.cca_cross_validate(x, y, 2, ridges=RIDGES, folds=FOLDS, covariates=z),
        X,
        ys,
        Z,
    )
    for i, y in enumerate(ys):
        right = expected(xp.rounded(X), xp.rounded(y), z=xp.rounded(Z))
        xp.close(found.correlations[i], right, 10)
        assert found.best[i] == right.mean(axis=(1, 2)).argmax()
        alone = mv.cca(X, y, 2, covariates=Z, ridge=RIDGES[found.best[i]])
        xp.close(found.fit.criterion[i], alone.criterion)


def test_wide_data_and_a_ridge_that_it_cannot_bear():
    x = np.hstack([X, normal(45, 60, seed=5)])
    with pytest.warns(mv.NumericalWarning, match="was not chosen"):
        found = mv.cca_cross_validate(x, Y, ridges=[0, 0.5], folds=FOLDS)
    assert np.isnan(found.correlations[0]).all()
    close(found.correlations[1:], expected(x, Y, [0.5], k=1))
    with pytest.raises(ValueError, match="Use ridges above 0"):
        mv.cca_cross_validate(x, Y, ridges=[0])


def test_drawn_folds_keep_units_and_match_labels(xp64):
    units = np.arange(45) // 4
    found = xp64.run(lambda x, y: mv.cca_cross_validate(x, y, 2, ridges=RIDGES, units=units), X, Y)
    assert pd.Series(found.folds).groupby(units).nunique().max() == 1
    close(found.correlations, expected(X, Y, folds=found.folds))
    ids = [f"s{i}" for i in range(45)]
    x, y, labels = pd.DataFrame(X, ids), pd.DataFrame(Y, ids), pd.Series(units, ids)[::-1]
    close(mv.cca_cross_validate(x, y, 2, ridges=RIDGES, units=labels).folds, found.folds)
    assert (mv.cca_cross_validate(X, Y, ridges=[0], units=units, seed=1).folds != found.folds).any()


def test_dropped_rows_and_factors():
    x, site = X.copy(), np.array([*"abcde"])[np.arange(45) % 5]
    x[[4, 9], 1] = np.nan
    how = {"ridges": RIDGES, "folds": FOLDS, "covariates": site}
    with pytest.raises(ValueError, match='missing="drop"'):
        mv.cca_cross_validate(x, Y, 2, **how)
    found = mv.cca_cross_validate(x, Y, 2, **how, missing="drop")
    kept = ~np.isnan(x[:, 1])
    z = pd.get_dummies(site).to_numpy(float)[kept, 1:]
    close(found.correlations, expected(X[kept], Y[kept], folds=FOLDS[kept], z=z))
    assert "2 rows were dropped" in str(found.summary())


def test_a_best_ridge_of_0_leaves_the_tests_and_the_plot_marks_it():
    found = mv.cca_cross_validate(X, Y, ridges=[0], progress=True)
    close(found.fit.test().pvalue, mv.cca(X, Y).test().pvalue)
    found = mv.cca_cross_validate(X, Y, 2, ridges=[1, 0.01, 0], folds=FOLDS)
    means = expected(X, Y, [0, 0.01, 1]).mean(axis=(1, 2))
    lines = mv.plot.cross_validation(found).lines
    close(lines[0].get_ydata().astype(float), means)
    close(lines[-1].get_ydata(), [means.max()])
    close(found.to_frame()["mean"], means[::-1])
    pyplot.close("all")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ridges": []}, "ridges is empty"),
        ({"ridges": 0.1}, "must list"),
        ({"ridges": [2]}, "from 0 to 1"),
        ({"folds": 1}, "at least 2"),
        ({"folds": 20}, "A fold has 2 of the 45 rows"),
        ({"folds": np.zeros(45)}, "one fold"),
        ({"units": FOLDS}, "3 units, too few for 5 folds"),
        ({"units": np.arange(45) // 3, "folds": FOLDS}, "splits a unit"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mv.cca_cross_validate(X, Y, **{"ridges": [0.1], **options})


def test_bad_values_and_derivatives(xp):
    xp.refuses("missing", lambda x, y: mv.cca_cross_validate(x, y, ridges=[0.1]), X * np.nan, Y)
    if xp.name == "jit":
        with pytest.raises(TypeError, match="cca_cross_validate"):
            jax.grad(lambda x: mv.cca_cross_validate(x, x**2, ridges=[1]).correlations.sum())(X)


@pytest.mark.parametrize("as_numbers", [False, True])
def test_a_group_that_a_fold_never_saw_is_refused(as_numbers):
    site = np.arange(45) // 9
    covariates = np.eye(5)[site] if as_numbers else site.astype(str)
    with pytest.raises(ValueError, match="training rows lack"):
        mv.cca_cross_validate(X, Y, ridges=[0.1], units=site, covariates=covariates)


def test_a_fold_with_no_correlation_is_left_out(xp64):
    y = (np.isin(np.arange(45), [0, 1, 3, 4, 6]) * 1.0)[:, None]  # The third fold has only zeros.
    with pytest.warns(mv.NumericalWarning, match="A fold has no correlation"):
        found = xp64.run(lambda x, y: mv.cca_cross_validate(x, y, ridges=RIDGES, folds=FOLDS), X, y)
    right = np.array(
        [[by_the_textbook(X, y, r, fold == FOLDS, 1) for fold in (0, 1)] for r in RIDGES]
    )
    close(found.correlations[:, :2], right)
    assert np.isnan(found.correlations[:, 2]).all()
    close(found.to_frame()["mean"], right.mean(axis=(1, 2)))
    assert found.best == right.mean(axis=(1, 2)).argmax()
    assert "1 of the folds had no correlation" in str(found.summary())


def test_drawn_folds_share_out_the_complete_rows(xp):
    x = np.stack([X, X])
    x[0, :25, 0] = x[1, 20:, 1] = np.nan
    found = xp.run(lambda x, y: mv.cca_cross_validate(x, y, ridges=[0.5], missing="drop"), x, Y)
    assert np.bincount(found.folds[0, 25:]).tolist() == [4] * 5
    assert np.bincount(found.folds[1, :20]).tolist() == [4] * 5
    right = expected(xp.rounded(X[25:]), xp.rounded(Y[25:]), [0.5], found.folds[0, 25:], 1)
    xp.close(found.correlations[0], right, 10)


def test_the_remedies_for_a_splitter_and_a_penalty():
    blocks = followed(
        lambda: mv.cca_cross_validate(X, Y, ridges=[0], folds=KFold(5)), r"pass (numpy.*45)\."
    )
    held = [test for _, test in KFold(5).split(X)]
    assert all((blocks[rows] == i).all() for i, rows in enumerate(held))
    ridge = followed(lambda: mv.cca(X, Y, ridge=10), r"as in ridge=([\d.]+\d)")
    c = np.corrcoef(X.T, Y.T)
    wx, wy = (np.linalg.cholesky(own + 10 * np.eye(len(own))) for own in (c[:5, :5], c[5:, 5:]))
    values = np.linalg.svdvals(np.linalg.solve(wx, np.linalg.solve(wy, c[5:, :5]).T))
    close(mv.cca(X, Y, ridge=ridge).criterion / 11, values, 1e-5)


def test_each_covariate_costs_a_fold_one_row():
    """With the mean and 8 variables, 30 training rows have room for 21 covariates."""
    mv.cca_cross_validate(X, Y, ridges=[0], folds=FOLDS, covariates=normal(45, 21, seed=5))
    with pytest.raises(ValueError, match="too few for these folds"):
        mv.cca_cross_validate(X, Y, ridges=[0], folds=FOLDS, covariates=normal(45, 22, seed=5))
