"""Statistics and guards that a small change could break without any other test noticing."""

import os
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from matplotlib import pyplot

import mvarray as mv
from mvarray import plot
from mvarray._linalg import krylov, lanczos
from mvarray._pca.gaps import noise_shares
from mvarray.sklearn import PCA

from .backends import close
from .data import A, centred, gower, normal, square_distances, with_singular_values

GROUPS = np.repeat(list("bac"), [5, 7, 8])
POINTS = normal(20, 3) * np.repeat([1, 2, 4], [5, 7, 8])[:, None]


class MakesAFolder:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_loading_runs_no_pickle(tmp_path):
    path, marker = tmp_path / "fit.npz", tmp_path / "ran"
    mv.save(mv.pca(A), path)
    with np.load(path) as archive:
        members = dict(archive)
    np.savez(path, **members | {"mean": np.array([MakesAFolder(str(marker))])})
    with zipfile.ZipFile(path) as archive:
        assert pickle.PROTO in archive.read("mean.npy")
    with pytest.raises(ValueError, match="damaged"):
        mv.load(path)
    assert not marker.exists()


def test_saving_through_a_link_keeps_the_link(tmp_path):
    target, link = tmp_path / "fit.npz", tmp_path / "latest.npz"
    target.write_bytes(b"old")
    link.symlink_to(target)
    mv.save(mv.pca(A), link)
    assert link.is_symlink()
    close(mv.load(target).mean, np.zeros(3))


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


def test_covariates_leave_exactly_n_less_1_less_their_rank_rows_to_permute():
    x, y, z = normal(3, 12, 2)
    orders = np.array([np.arange(12)] * 3)
    orders[1, [8, 9]] = 9, 8  # the last exchangeable row, with the first that is not
    orders[2, [7, 8]] = 8, 7
    result = mv.cca_permutation_test(x, y, covariates=z, permutations=orders)
    close(result.permuted_statistics[:2], [result.statistic] * 2)
    assert abs(result.permuted_statistics[2, 0] - result.statistic[0]) > 1e-6


def test_the_pvalues_of_later_pairs_never_fall():
    fell = 0
    for seed in range(8):
        result = mv.cca_permutation_test(*normal(2, 30, 3, seed=seed), permutations=99)
        each = (1 + (result.permuted_statistics >= result.statistic).sum(axis=0)) / 100
        close(result.pvalue, np.maximum.accumulate(each))
        fell += (np.diff(each) < 0).any()
    assert fell


def test_the_noise_is_capped_by_the_next_eigenvalue():
    x = with_singular_values(7, 5, [3, 2, 1, 1, 1])  # the plain estimate is 7/4 of the third
    close(noise_shares(mv.pca(x, 2)), [1 / 9, 1 / 4])


def test_the_likelihood_of_a_scaled_fit_is_in_the_datas_units():
    x = normal(60, 4) @ normal(4, 4, seed=1) * [1, 10, 0.1, 5]
    values, vectors = np.linalg.eigh(np.corrcoef(x.T))
    values[:2] = values[:2].mean()
    deviations = x.std(axis=0, ddof=1)
    model = (vectors * values) @ vectors.T * np.outer(deviations, deviations)
    expected = scipy.stats.multivariate_normal(x.mean(axis=0), model).logpdf(x)
    close(PCA(2, scale=True).fit(x).score_samples(x), expected)


def test_lanczos_in_float32_goes_on_until_its_vectors_are_good():
    values = np.linspace(1, 0.2, 600, dtype="float32") ** 8
    operator = lanczos.Operator(lambda v: values[:, None] * v, (), 600, values, is_gram=False)
    found, vectors, _ = krylov.leading_eigenpairs(operator, 3, None).spectrum
    residuals = values[:, None] * vectors[:, :3] - vectors[:, :3] * found[:3]
    assert np.linalg.norm(residuals, axis=0).max() < 1e-5


def test_asymmetry_is_judged_closely():
    d = square_distances(POINTS)
    allowed = 16 * 2.0**-23 * d.max() ** 2  # the difference of two squares
    for times in (0.5, 2):
        skewed = d.copy()
        skewed[0, 1] = np.sqrt(d[0, 1] ** 2 + times * allowed)
        if times < 1:
            close(mv.pcoa(skewed).eigenvalues, np.linalg.eigvalsh(gower(d))[:-3:-1], 1e-5)
            continue
        with pytest.raises(ValueError, match="not symmetric"):
            mv.pcoa(skewed)


def test_each_axis_title_has_its_own_share():
    ax = plot.scores(mv.pca(A), components=(1, 2))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("PC2 (28.6%)", "PC3 (7.1%)")
    pyplot.close("all")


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
