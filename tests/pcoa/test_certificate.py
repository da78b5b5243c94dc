import logging

import numpy as np
import pytest

import mvarray as mv
from mvarray._linalg import krylov
from mvarray._pcoa.certificate import Evidence, is_accurate

from ..backends import close
from ..data import gower, normal, square_distances


def evidence(values, error=0.0, residual=0.0):
    values = np.array(values)
    return Evidence(values, values[:1] + error, np.array([residual]), np.array([1e-14]))


@pytest.mark.parametrize(
    "make",
    [
        lambda t: evidence([1, 0.5], error=t * 2e-10),
        lambda t: evidence([1, 1.0], residual=t * 2e-10),
        lambda t: evidence([1, 0.5], residual=t * 1e-8),
        lambda t: evidence([0, -0.5], residual=t * 1e-14),
    ],
    ids=["value", "tie", "axis", "null"],
)
def test_each_inequality_turns_at_its_limit(make):
    assert is_accurate(make(0.9))
    assert not is_accurate(make(1.1))


@pytest.fixture(scope="module")
def distances():
    d = square_distances(normal(1200, 12) * 0.7 ** np.arange(12), "cityblock")
    return d, np.linalg.eigvalsh(gower(d))


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("correction", [None, "lingoes", "cailliez"])
def test_the_fast_solver_answers(distances, correction, dtype):
    d = distances[0].astype(dtype)
    fit = mv.pcoa(d, 4, correction=correction)
    assert fit.solver == "krylov" or correction == "cailliez"  # whose search may pass the budget
    c = float(fit.additive_constant)
    corrected = np.sqrt(d**2.0 + 2 * c) if correction == "lingoes" else d + c
    exact = np.linalg.eigvalsh(gower(corrected.astype(float) * (1 - np.eye(1200))))
    tolerance = 1e-10 if dtype == "float64" else 1e-4
    close(fit.eigenvalues, exact[:-5:-1], tolerance)
    assert correction is None or abs(exact[0]) < tolerance * exact[-1]


def test_a_solver_that_errs_is_refused(distances, monkeypatch, caplog):
    solve = krylov.leading_eigenpairs

    def off(*arguments):
        ritz = solve(*arguments)
        vectors = ritz.spectrum.vectors + 1e-8 * normal(*ritz.spectrum.vectors.shape)
        return ritz._replace(spectrum=ritz.spectrum._replace(vectors=vectors))

    monkeypatch.setattr(krylov, "leading_eigenpairs", off)
    with caplog.at_level(logging.DEBUG, "mvarray"):
        fit = mv.pcoa(distances[0], 4)
    assert fit.solver == "eigh"
    assert "a residual is too large" in caplog.messages[0]
    close(fit.eigenvalues, distances[1][:-5:-1])
