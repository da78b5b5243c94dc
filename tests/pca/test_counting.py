import tracemalloc

import numpy as np
import pytest
from sklearn.decomposition import PCA

import mvarray as mv

from ..data import ARRESTS, H, normal
from ..inference import VEGAN

THREE_FACTORS = normal(150, 3) @ normal(3, 12, seed=1) + normal(150, 12, seed=2)


def test_broken_stick(xp64):
    stick = np.array(VEGAN["bstick"]["unit"]["values"])
    nudges = np.array([[-1, 1, 1, -1], [1, -1, 1, -1], [1, 1, -1, -1], [1, 1, 1, -3]]) * 1e-6
    x = H[:, :4] * np.sqrt(stick + nudges)[:, None, :]
    assert xp64.run(lambda x: mv.pca(x).n_components_by("broken-stick"), x).tolist() == [0, 1, 2, 3]


def test_minkas_rule_chooses_as_scikit_learn_does(xp32):
    x = normal(40, 30, 8) * np.exp(
        normal(40, 1, 8, seed=1) * np.linspace(0, 1.5, 40)[:, None, None]
    )
    x[-1, :, 5:] = x[-1, :, :3]
    expected = [PCA("mle").fit(member).n_components_ for member in x]
    assert len(set(expected)) > 4
    assert xp32.run(lambda x: mv.pca(x).n_components_by("mle"), x).tolist() == expected
    assert mv.pca(x).n_components_by("mle").tolist() == expected


def test_rules_say_what_they_need():
    with pytest.raises(ValueError, match="all components"):
        mv.pca(ARRESTS, 2).n_components_by("broken-stick")
    with pytest.raises(ValueError, match="as many observations"):
        mv.pca(ARRESTS.T).n_components_by("mle")


def test_parallel_analysis_finds_the_factors_alike_everywhere(xp):
    def analyse(x):
        return mv.parallel_analysis(x, scale=True, permutations=29)

    found = xp.run(analyse, THREE_FACTORS)
    assert found.n_components == 3
    xp.close(found.eigenvalues, np.linalg.eigvalsh(np.corrcoef(THREE_FACTORS.T))[::-1])
    xp.close(found.thresholds, analyse(THREE_FACTORS).thresholds)


@pytest.mark.parametrize("x", [THREE_FACTORS, THREE_FACTORS[:9]], ids=["tall", "wide"])
def test_thresholds_match_an_independent_simulation(x):
    random = np.random.default_rng(1)
    values = [np.linalg.eigvalsh(np.cov(random.permuted(x, axis=0).T))[::-1] for _ in range(3000)]
    found = mv.parallel_analysis(x, permutations=3000, alpha=0.2).thresholds
    np.testing.assert_allclose(found, np.quantile(values, 0.8, axis=0)[: len(found)], rtol=0.04)


def test_noise_has_no_components_at_the_stated_level():
    kept = mv.parallel_analysis(normal(1000, 30, 4), scale=True, permutations=199).n_components
    assert 0.03 < np.mean(kept > 0) < 0.08


def test_memory_does_not_grow_with_the_permutations():
    x = normal(2000, 20)
    tracemalloc.start()
    mv.parallel_analysis(x, permutations=400)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 80 * x.nbytes
