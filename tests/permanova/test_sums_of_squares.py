"""Against the analysis of variance of the points themselves."""

import numpy as np
import pandas as pd
import pytest
import scipy.stats

import mvarray as mv

from ..backends import close
from ..data import centred, gower, normal, square_distances

GROUPS = np.repeat(list("bac"), [5, 7, 8])
POINTS = normal(20, 3) * np.repeat([1, 2, 4], [5, 7, 8])[:, None]


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_sums_of_squares_are_in_the_distances_units(unit):
    x = POINTS * unit
    result = mv.permanova(square_distances(x), GROUPS, permutations=9)
    within = sum((centred(x[g == GROUPS]) ** 2).sum() for g in "abc")
    close(result.total_sum_of_squares, (centred(x) ** 2).sum())
    close(result.residual_sum_of_squares, within)
    close(result.sum_of_squares, [(centred(x) ** 2).sum() - within])


def test_a_covariate_that_nearly_repeats_another_is_still_a_term():
    u, v = normal(2, 20, seed=3)
    d = square_distances(POINTS)
    result = mv.permanova(d, {"u": u, "near": u + 1e-5 * v}, permutations=9)
    basis = np.linalg.qr(centred(np.column_stack([u, v])))[0]
    close(result.sum_of_squares, np.diag(basis.T @ gower(d) @ basis), 1e-8)


def test_permdisp_is_the_anova_of_distances_from_the_centroids():
    ids = [f"p{i}" for i in range(20)]
    groups = pd.Series(GROUPS, ids)[::-1]
    result = mv.permdisp(pd.DataFrame(POINTS, ids), groups, metric="euclidean", center="centroid")
    each = {g: np.linalg.norm(centred(POINTS[g == GROUPS]), axis=1) for g in "bac"}
    means = result.to_frame("group_means")["group_means"]
    assert list(means.index) == list("bac")
    close(means, [each[g].mean() for g in "bac"])
    close(result.statistic, scipy.stats.f_oneway(*each.values()).statistic)
    assert (result.df, result.residual_df) == (2, 17)
    assert list(result.to_frame("distances").index) == ids
