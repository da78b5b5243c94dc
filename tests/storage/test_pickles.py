"""The results and estimators that commit 3ca10bc pickled still load, and still work."""

import pickle

import numpy as np
import pytest

import mvarray as mv

from ..backends import close
from ..data import ROOT, centred, normal, svd_of

X = normal(24, 5) * [5, 4, 3, 2, 1] + 20  # which they were fitted to


@pytest.fixture(scope="module")
def released():
    return pickle.loads((ROOT / "tests/saved/3ca10bc.pickle").read_bytes())


def test_every_result_has_its_summary(released):
    results = [own for own in released.values() if hasattr(own, "summary")]
    assert len(results) >= 20
    assert all(str(result.summary()) for result in results)


def test_fits_and_estimators_take_new_rows(released):
    scores = centred(X) @ svd_of(X)[1][:, :2]
    for name in ("pca", "PCA"):
        close(released[name].transform(X), scores)
    close(abs(released["PCoA"].transform(X)), abs(scores))
    close(released["sparse_pcoa"].transform(X), released["sparse_pcoa"].coordinates)
    close(released["moments"].update(X).covariance, np.cov(np.r_[X, X].T))
    close(released["PCA"].partial_fit(X).singular_values_, svd_of(np.r_[X, X])[0][:2])
    assert isinstance(released["rotation"], mv.RotationResult)
