import numpy as np
import pytest

import mvarray as mv

from ..backends import close
from ..data import centred, normal
from ..inference import CARS, VEGAN

X, Y, Z = CARS
ORDERS = np.random.default_rng(0).permuted(np.tile(np.arange(32), (39, 1)), axis=1)


def stepwise(x, y, orders):
    """Winkler's statistics, with an SVD for each pair and permutation."""
    qx, qy = (np.linalg.qr(centred(s))[0] for s in (x, y))
    a, r, b = np.linalg.svd(qx.T @ qy)
    products = [(qx @ a)[q].T @ (qy @ b.T) for q in [np.arange(len(x)), *orders]]
    return np.array(
        [
            [-np.log1p(-(np.linalg.svdvals(m[k:, k:]) ** 2)).sum() for k in range(len(r))]
            for m in products
        ]
    )


@pytest.mark.parametrize("sets", [(X, Y), (Y, X[:, :2])], ids=["narrow", "wide"])
def test_the_definition(xp, sets):
    test = xp.run(lambda x, y: mv.cca_permutation_test(x, y, permutations=ORDERS), *sets)
    expected = stepwise(*sets, ORDERS)
    xp.close(test.statistic, expected[0])
    xp.close(test.permuted_statistics, expected[1:])
    xp.close(test.pvalue, np.maximum.accumulate((expected >= expected[0]).mean(axis=0)))


def test_covariates_give_the_partial_correlations(xp32):
    def run(x, y, z):
        return mv.cca_permutation_test(x, y, covariates=z, permutations=19)

    test, r = xp32.run(run, X, Y, Z), np.array(VEGAN["partial_cancor"]["correlations"])
    xp32.close(test.statistic, np.cumsum(-np.log1p(-(r**2))[::-1])[::-1])
    xp32.close(test.permuted_statistics, run(X, Y, Z).permuted_statistics)


def test_a_redundant_column_changes_nothing():
    expected = mv.cca_permutation_test(X, Y, covariates=Z, permutations=ORDERS)
    x, z = (np.column_stack([s, s.sum(axis=1)]) for s in (X, Z))
    found = mv.cca_permutation_test(x, Y, covariates=z, permutations=ORDERS)
    close(found.permuted_statistics[:, :3], expected.permuted_statistics)
    close(found.pvalue, [*expected.pvalue, 1])


def test_the_identity_ties_and_a_correlation_of_one_is_found(xp32):
    same = np.tile(np.arange(32), (39, 1))
    assert (
        xp32.run(lambda x, y: mv.cca_permutation_test(x, y, permutations=same), X, Y).pvalue == 1
    ).all()
    test = xp32.run(
        lambda x, y: mv.cca_permutation_test(x, y, permutations=ORDERS),
        X,
        np.column_stack([Y[:, 1:], X[:, 0]]),
    )
    xp32.close(test.pvalue[0], 1 / 40)


def test_a_ridge_is_held_against_the_first_pair(xp64):
    x, y = normal(32, 50), normal(32, 4, seed=1)

    def criteria(x):
        r = np.corrcoef(x.T, y.T)
        left, right = (
            np.linalg.cholesky(0.7 * c + 0.3 * np.eye(len(c))) for c in (r[:50, :50], r[50:, 50:])
        )
        return np.linalg.svdvals(np.linalg.solve(left, r[:50, 50:]) @ np.linalg.inv(right).T)

    test = xp64.run(
        lambda x, y: mv.cca_permutation_test(x, y, ridge=0.3, permutations=ORDERS), x, y
    )
    first = np.array([criteria(x[q])[0] for q in ORDERS])
    close(test.statistic, criteria(x))
    close(test.pvalue, (1 + (first[:, None] >= criteria(x)).sum(axis=0)) / 40)


@pytest.mark.parametrize("case", ["plain", "covariates", "second pair", "ridge"])
def test_the_level_holds(case):
    x, y, z = (normal(1000, 60, width, seed=width) for width in (3, 6, 15))
    options = {"covariates": {"covariates": z}, "ridge": {"ridge": 0.5}}.get(case, {})
    x, y = (x + z[..., :3], y + z[..., :6]) if case == "covariates" else (x**3, y)
    if case == "second pair":
        y[..., 0] += 3 * x[..., 0]
    pvalues = mv.cca_permutation_test(x, y, permutations=99, **options).pvalue
    assert 0.025 < np.mean(pvalues[:, int(case == "second pair")] <= 0.05) < 0.075


def test_bad_input_is_named(xp):
    xp.refuses(
        "missing", lambda x, y: mv.cca_permutation_test(x, y, permutations=ORDERS), X * np.nan, Y
    )
    xp.refuses(
        "not a permutation",
        lambda x, y: mv.cca_permutation_test(x, y, permutations=ORDERS // 2),
        X,
        Y,
    )


def test_covariates_leave_exactly_n_less_1_less_their_rank_rows_to_permute():
    x, y, z = normal(3, 12, 2)
    orders = np.array([np.arange(9)] * 2)
    orders[1, [7, 8]] = 8, 7
    result = mv.cca_permutation_test(x, y, covariates=z, permutations=orders)
    close(result.permuted_statistics[0], result.statistic)
    assert abs(result.permuted_statistics[1, 0] - result.statistic[0]) > 1e-6


def test_the_pvalues_of_later_pairs_never_fall():
    fell = 0
    for seed in range(8):
        result = mv.cca_permutation_test(*normal(2, 30, 3, seed=seed), permutations=99)
        each = (1 + (result.permuted_statistics >= result.statistic).sum(axis=0)) / 100
        close(result.pvalue, np.maximum.accumulate(each))
        fell += (np.diff(each) < 0).any()
    assert fell


def test_given_permutations_take_the_covariates_out_again(xp):
    def residuals(a):
        known = np.column_stack([np.ones(32), Z])
        return a - known @ np.linalg.lstsq(known, a)[0]

    test = xp.run(
        lambda x, y, z: mv.cca_permutation_test(x, y, covariates=z, permutations=ORDERS), X, Y, Z
    )
    expected = [stepwise(residuals(residuals(X)[q]), residuals(Y), [])[0, 0] for q in ORDERS]
    xp.close(test.permuted_statistics[:, 0], expected)


def in_families(count, size, *widths):
    """600 studies of each width, whose rows resemble their family's."""
    family = np.repeat(np.arange(count), size)
    for seed, width in enumerate(widths):
        shared = normal(600, count, width, seed=seed)[:, family]
        yield shared + normal(600, count * size, width, seed=seed + 10) / 2


def whole_families(count, size):
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(count), (99, 1)), axis=1)
    return (orders[:, :, None] * size + np.arange(size)).reshape(99, -1)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "size"), [(50, 2), (30, 4)])
def test_families_stay_whole_beside_covariates(count, size):
    x, y, z = in_families(count, size, 3, 4, 2)
    x, y = x + z[..., :1], y + z[..., 1:]
    test = mv.cca_permutation_test(x, y, covariates=z, permutations=whole_families(count, size))
    assert 0.025 < np.mean(test.pvalue[:, 0] <= 0.05) < 0.085


def test_covariates_that_use_up_the_families_warn():
    x, y, z = (a[0] for a in in_families(15, 4, 3, 4, 8))
    with pytest.warns(mv.NumericalWarning, match="use up much"):
        mv.cca_permutation_test(x, y, covariates=z, permutations=whole_families(15, 4))
