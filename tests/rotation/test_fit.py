import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_breast_cancer

import mvarray as mv

from ..backends import close
from ..data import ARRESTS, R, normal, orthonormal, signed

FIT = R["usarrests"]["correlation"]
LOADINGS = (FIT["eigenvectors"] * np.sqrt(FIT["eigenvalues"]))[:, :2]
FROM_R = signed(R["usarrests"]["varimax_of_two_correlation_loadings"])


def criterion(loadings):
    return np.var(loadings**2, axis=0).sum()


def test_varimax_agrees_with_r_and_promax_with_its_definition(xp):
    orthogonal, oblique = xp.run(lambda x: (mv.varimax(x), mv.promax(x, 3)), LOADINGS)
    tolerance = max(xp.tolerance, 1e-5)  # R stops once its criterion changes by less than 1e-5
    close(orthogonal.loadings, FROM_R, tolerance)
    xp.close(orthogonal.rotation.T @ orthogonal.rotation, np.eye(2))
    fit = np.linalg.lstsq(FROM_R, FROM_R**3)[0]
    close(oblique.loadings, FROM_R @ fit * np.sqrt(np.diag(np.linalg.inv(fit.T @ fit))), tolerance)
    for result in (orthogonal, oblique):
        xp.close(result.loadings, LOADINGS @ result.rotation)


@pytest.mark.parametrize("normalize", [True, False])
def test_no_small_turn_does_better(normalize):
    batch = normal(20, 15, 4)
    for given, rotation in zip(batch, mv.varimax(batch, normalize).rotation, strict=True):
        best = (given / np.linalg.norm(given, axis=1)[:, None] if normalize else given) @ rotation
        for seed in range(10):
            turn = np.linalg.qr(np.eye(4) + 1e-4 * normal(4, 4, seed=seed))[0]
            assert criterion(best @ turn) < criterion(best)


def test_simple_structure_is_recovered_from_the_worst_start():
    close(np.sort(abs(mv.varimax([[1, 1], [1, -1]]).loadings)), [[0, 2**0.5]] * 2)
    simple = np.vstack([np.kron(np.eye(3), np.ones((4, 1))), np.zeros(3)]) * 1e-170
    close(np.sort(mv.varimax(simple @ orthonormal(3, 3)).loadings), np.sort(simple))


def test_one_component_stays():
    close(mv.promax(-LOADINGS[:, :1]).loadings, signed(LOADINGS[:, :1]))


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="linearly dependent"):
        mv.promax(LOADINGS * [1, 0])
    with pytest.raises(ValueError, match="power must be"):
        mv.promax(LOADINGS, 0.5)


@pytest.mark.parametrize("rotate", [mv.varimax, mv.promax])
def test_a_fit_brings_scores(xp64, rotate):
    def analyse(x):
        fit = mv.pca(x, 2, scale=True)
        rotated = rotate(fit)
        return fit, rotated, rotated.transform(x)

    fit, rotated, scores = xp64.run(analyse, ARRESTS)
    close(rotated.loadings, rotate(fit.loadings).loadings)
    close(scores, rotated.scores)
    close(scores @ rotated.loadings.T, fit.scores @ fit.eigenvectors.T)
    close(np.cov(scores.T), rotated.component_correlations)
    close(np.diag(rotated.component_correlations), [1, 1])


def test_a_fit_keeps_its_labels():
    frame = pd.DataFrame(ARRESTS, [f"s{i}" for i in range(50)], list("abcd"))
    rotated = mv.promax(mv.pca(frame, 2, scale=True))
    assert rotated.to_frame("scores").index.equals(frame.index)
    assert rotated.to_frame("loadings").index.equals(frame.columns)
    close(rotated.transform(frame[list("dcba")]), rotated.scores)
    assert "Component correlations" in str(rotated.summary())
    with pytest.raises(ValueError, match="Rotate the fit itself"):
        mv.varimax(rotated.loadings).transform(frame)


@pytest.mark.slow
def test_a_nearly_flat_criterion_is_climbed_to_its_top():
    fit = mv.varimax(mv.pca(load_breast_cancer().data, scale=True))
    a = fit.loadings / np.linalg.norm(fit.loadings, axis=1, keepdims=True)
    slope = a.T @ (a * (a * a - (a * a).mean(axis=0)))
    np.testing.assert_allclose(slope, slope.T, atol=1e-12)


@pytest.mark.parametrize("rotate", [mv.varimax, mv.promax])
def test_shares_and_communalities(xp, rotate):
    fit = xp.run(lambda x: rotate(mv.pca(x, 2)), ARRESTS)
    loadings, among, variances = (
        fit.loadings,
        fit.component_correlations,
        ARRESTS.var(axis=0, ddof=1),
    )
    xp.close(fit.proportion, np.diag(among @ loadings.T @ loadings) / variances.sum())
    xp.close(fit.communalities, np.diag(loadings @ among @ loadings.T) / variances)


def test_a_summary_for_a_paper():
    pattern = np.eye(3)[np.arange(45) % 3] * np.linspace(0.9, 2, 45)[:, None]
    fit = mv.varimax(mv.pca(normal(900, 3) @ pattern.T + normal(900, 45, seed=1), 3, scale=True))
    lines = str(fit.summary(cutoff=0.4, sort=True)).split("\n\n")[1].splitlines()[2:]
    rows = [int(line.split()[0][1:]) for line in lines]
    assert all(len(line.split()) == 3 for line in lines)  # a name, a loading and a communality
    assert sorted(rows) == list(range(45))
    largest = abs(fit.loadings[rows])
    keys = list(zip(largest.argmax(axis=1), -largest.max(axis=1), strict=True))
    assert keys == sorted(keys)
