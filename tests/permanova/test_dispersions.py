import jax
import mpmath
import numpy as np
import pytest
import scipy.optimize

import mvarray as mv

from ..backends import close
from ..data import normal
from ..inference import BRAY, COUNT_FRAME, DESIGN, METADATA, ORDERS, SITES, VEGAN

F1, R = DESIGN["f1"], VEGAN["betadisper"]


def test_centroids(xp):
    fit = xp.run(lambda d: mv.permdisp(d, F1, center="centroid", permutations=ORDERS), BRAY)
    for field, key in [
        ("distances",) * 2,
        ("statistic", "F"),
        ("pvalue", "p"),
        ("permuted_statistics", "F_perm"),
    ]:
        xp.close(getattr(fit, field), R["centroid"][key])


def test_medians(xp):
    fit = xp.run(lambda d: mv.permdisp(d, F1, permutations=ORDERS), BRAY)
    xp.close(fit.distances, R["median_converged"]["distances"])
    xp.close(fit.statistic, R["median_converged"]["F"])
    xp.close(fit.pvalue, R["median"]["p"])
    close(fit.permuted_statistics, R["median"]["F_perm"], 1e-4)  # vegan stops its medians early


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_on_a_line_the_median_is_the_usual_one(unit):
    """So it lies on a point, between two, or on several that coincide."""
    groups = [[0, 1, 7], [3, 4, 6, 20], [2, 2, 2, 5, 9], [1, 8], [4]]
    labels = np.repeat(range(5), [*map(len, groups)])
    fit = mv.permdisp(np.hstack(groups)[:, None] * unit, labels, metric="euclidean")
    close(fit.distances, np.hstack([abs(g - np.median(g)) for g in groups]) * unit)


def test_a_triangles_median_is_its_fermat_point():
    """The sides subtend 120 degrees there, unless a corner is wider than that."""
    rays = np.array([[np.cos(t), np.sin(t)] for t in np.radians([0, 120, 240])])
    x = np.vstack([rays * [[1], [3], [1e-3]], [[0, 0], [5, 1], [-3, 1]]])
    fit = mv.permdisp(x, list("aaabbb"), metric="euclidean")
    close(fit.distances, [1, 3, 1e-3, 0, 26**0.5, 10**0.5])


@pytest.mark.parametrize("center", ["median", "centroid"])
def test_the_level_holds(center):
    fit = mv.permdisp(
        normal(500, 40, 2), np.arange(40) % 2, metric="l2", center=center, permutations=199
    )
    assert 0.02 < np.mean(fit.pvalue <= 0.05) < 0.08


def test_labels_and_bad_input():
    fit = mv.permdisp(COUNT_FRAME, METADATA["f1"][::-1], metric="braycurtis")
    close(fit.distances, R["median_converged"]["distances"])
    assert fit.to_frame("distances").index.equals(SITES)
    for groups, message in [
        ([0] * 24, "one group"),
        (range(24), "no residual"),
        (np.arange(24) // 2, "equally far"),
    ]:
        with pytest.raises(ValueError, match=message):
            mv.permdisp(BRAY, groups)


def test_gradients_are_right_or_refused():
    def f(x, center="centroid"):
        return mv.permdisp(x, F1, metric="euclidean", center=center, permutations=3).statistic

    x, step = normal(24, 2), normal(24, 2, seed=1) * 1e-6
    close(np.sum(jax.grad(f)(jax.numpy.asarray(x)) * step), (f(x + step) - f(x - step)) / 2, 1e-6)
    with pytest.raises(ValueError, match='Derivatives through center="median"'):
        jax.grad(f)(jax.numpy.asarray(x), "median")


def median_of(x):
    """By Newton's method in 40 digits, from the best of a fine search."""
    start = scipy.optimize.minimize(
        lambda c: np.hypot(*(x - c).T).sum(), x.mean(axis=0), method="Nelder-Mead", tol=1e-14
    ).x

    def pull(*c):
        lengths = [mpmath.hypot(a - c[0], b - c[1]) for a, b in x]
        return [sum((row[i] - c[i]) / r for row, r in zip(x, lengths, strict=True)) for i in (0, 1)]

    if (nearest := np.hypot(*(x - start).T)).min() < 1e-6:
        return x[nearest.argmin()]
    with mpmath.workdps(40):
        return np.array(mpmath.findroot(pull, tuple(start)), dtype=float).ravel()


@pytest.mark.parametrize("elongation", [30, 1000])
def test_medians_of_elongated_groups(xp, elongation):
    if elongation > 30 and xp.dtype == "float32":
        pytest.skip("float32 distances do not hold the short axis")
    x = np.random.default_rng(2).standard_normal((30, 2)) * [elongation, 1]
    expected = np.concatenate([np.hypot(*(own - median_of(own)).T) for own in np.split(x, 3)])
    groups = np.arange(30) // 10
    fit = xp.run(lambda x: mv.permdisp(x, groups, metric="euclidean", permutations=9), x)
    # Distances hold the short axis to eps times the elongation squared.
    close(fit.distances, expected, max(xp.tolerance, 10 * xp.eps * elongation**2))
