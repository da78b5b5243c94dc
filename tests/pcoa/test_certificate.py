import logging

import numpy as np
import pytest

import mvarray as mv
from mvarray._linalg import krylov

from ..backends import close
from ..data import gower, normal, square_distances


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


@pytest.mark.parametrize("error", [1e-8, 1e-3])
def test_a_solver_that_errs_is_corrected_or_refused(distances, monkeypatch, caplog, error):
    solve = krylov.leading_eigenpairs

    def off(*arguments):
        ritz = solve(*arguments)
        vectors = ritz.spectrum.vectors + error * normal(*ritz.spectrum.vectors.shape)
        vectors = np.linalg.qr(vectors)[0]
        return ritz._replace(spectrum=ritz.spectrum._replace(vectors=vectors))

    monkeypatch.setattr(krylov, "leading_eigenpairs", off)
    with caplog.at_level(logging.DEBUG, "mvarray"):
        fit = mv.pcoa(distances[0], 4)
    assert "an axis may be off" in caplog.messages[0]
    assert fit.solver == ("krylov" if error < 1e-6 else "eigh")
    axes = np.linalg.eigh(gower(distances[0]))[1][:, :-5:-1]
    close(abs(fit.coordinates) / fit.eigenvalues**0.5, abs(axes), 1e-7)
    close(fit.eigenvalues, distances[1][:-5:-1])
