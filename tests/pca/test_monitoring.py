import numpy as np
import pandas as pd
import pytest
import scipy.stats

import mvarray as mv

from ..backends import close
from ..data import normal, orthonormal

MIXING = orthonormal(8, 2).T * [[4], [2]]


def process(*shape, seed=0):
    return normal(*shape, 2, seed=seed) @ MIXING + normal(*shape, 8, seed=seed + 1) / 3 + 10


def test_limits_and_contributions_by_their_formulas(xp):
    def outputs(x, new):
        fit = mv.pca(x, 2, scale=True)
        return fit.control_limits(new, 0.05), fit.contributions(new)

    x, new = process(60), process(30, seed=5)
    limits, parts = xp.run(outputs, x, new)
    values, vectors = (a[..., -2:] for a in np.linalg.eigh(np.corrcoef(x.T)))
    z = (new - x.mean(axis=0)) / x.std(axis=0, ddof=1)
    xp.close(parts.t2, (z @ vectors / values**0.5 @ vectors.T) ** 2)
    squares = (z - z @ vectors @ vectors.T) ** 2
    xp.close(parts.squared_residuals, squares)
    m, v = squares.sum(axis=1).mean(), squares.sum(axis=1).var(ddof=1)
    xp.close(limits.t2, 2 * (60**2 - 1) / (60 * 58) * scipy.stats.f.isf(0.05, 2, 58))
    xp.close(limits.squared_residuals, v / (2 * m) * scipy.stats.chi2.isf(0.05, 2 * m * m / v))


def test_rows_in_control_exceed_the_limits_at_the_stated_rate():
    x, new = process(200, 300), process(200, 200, seed=7)
    fit = mv.pca(x, 2)
    limits = fit.control_limits(x)
    assert 0.008 < (fit.hotelling_t2(new) > limits.t2[:, None]).mean() < 0.012
    assert 0.008 < (fit.squared_residuals(new) > limits.squared_residuals[:, None]).mean() < 0.015
    uncorrected = mv.pca(x, 2, ddof=0)
    close(
        uncorrected.hotelling_t2(new) / uncorrected.control_limits(x).t2[:, None],
        fit.hotelling_t2(new) / limits.t2[:, None],
    )


def test_a_faulty_sensor_is_named(tmp_path):
    frame = pd.DataFrame(process(120), pd.date_range("2020", periods=120, freq="h"), [*"abcdefgh"])
    fit = mv.pca(frame[:100], 2)
    new = frame[100:].assign(d=frame.d + 5).iloc[:, ::-1]
    labelled = fit.contributions(new, labelled=True)
    assert (labelled.squared_residuals.idxmax(axis=1) == "d").all()
    pd.testing.assert_series_equal(
        labelled.t2.sum(axis=1), fit.hotelling_t2(new, labelled=True), check_names=False
    )
    mv.save(labelled, tmp_path / "parts")
    for parts in (labelled, fit.contributions(new), mv.load(tmp_path / "parts")):
        pd.testing.assert_frame_equal(parts.to_frame("t2"), labelled.t2)
        assert parts.to_frame()["squared_residuals"].idxmax() == "d"
        assert str(parts.summary()).splitlines()[2].startswith("d")
        close(parts.to_xarray("t2"), labelled.t2)


def test_what_has_no_limits():
    x = process(20)
    for call, message in [
        (lambda: mv.pca(x, 2).control_limits(x, 1), "between 0 and 1"),
        (lambda: mv.pca(x, 2).control_limits(x[:1]), "at least 2"),
        (lambda: mv.pca(x, 2, center=False).control_limits(x), "centred"),
        (lambda: mv.pca_from_covariance(np.cov(x.T), 2).control_limits(x), "n_observations"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_limits_from_too_few_fitted_rows_warn():
    x, others = normal(2, 40, 200)
    fit = mv.pca(x, 3)
    with pytest.warns(mv.NumericalWarning, match="Pass other rows"):
        fit.control_limits(x)
    limit = fit.control_limits(others).squared_residuals
    assert np.mean(fit.squared_residuals(normal(4000, 200, seed=9)) > limit) < 0.04
