import os
import tracemalloc

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist, squareform

import mvarray as mv

from ..backends import close
from ..data import ROADS, A, R, centred, gower, normal, signed, square_distances, svd_of

EURO = R["eurodist"]


def test_agrees_with_r(xp):
    fit = xp.run(lambda d: mv.pcoa(d, 3, spectrum=True), ROADS)
    xp.close(fit.spectrum, EURO["spectrum"])
    xp.close(fit.eigenvalues, EURO["spectrum"][:3])
    xp.close(fit.coordinates, signed(EURO["coordinates"]))
    xp.close(fit.goodness_of_fit, EURO["goodness_of_fit"])
    xp.close(fit.cumulative_proportion, np.cumsum(EURO["spectrum"][:3]) / np.sum(EURO["spectrum"]))
    assert (fit.additive_constant, fit.solver) == (0, "eigh")


@pytest.mark.parametrize("correction", ["lingoes", "cailliez"])
def test_corrections_agree_with_r(xp, correction):
    def corrected(packed, d):
        fit = mv.pcoa(packed, 3, correction=correction, spectrum=True)
        return fit, fit.transform(d)

    fit, placed = xp.run(corrected, squareform(ROADS), ROADS)
    xp.close(fit.additive_constant, EURO[f"{correction}_constant"])
    xp.close(fit.eigenvalues, EURO[f"{correction}_eigenvalues"])
    xp.close(fit.proportion, fit.eigenvalues / fit.spectrum.sum())
    xp.close(placed, fit.coordinates)
    assert fit.spectrum[-1] > -xp.tolerance * fit.spectrum[0]


@pytest.mark.parametrize("solver", ["eigh", "krylov"])
@pytest.mark.parametrize("metric", ["braycurtis", "cityblock", "sqeuclidean", "euclidean"])
def test_constants_solve_their_eigenproblems(solver, metric):
    d = square_distances(np.exp(normal(150, 6)), metric)
    b, zero = gower(d), np.zeros_like(d)
    companion = np.block([[zero, 2 * b], [-np.eye(150), -4 * gower(np.sqrt(d))]])
    cailliez, lingoes = np.linalg.eigvals(companion).real.max(), -np.linalg.eigvalsh(b)[0]
    if metric == "euclidean":
        cailliez = lingoes = 0
    close(mv.pcoa(d, correction="cailliez", solver=solver).additive_constant, cailliez)
    close(mv.pcoa(d, correction="lingoes", solver=solver).additive_constant, lingoes)


@pytest.mark.skipif("WATER_VOLES" not in os.environ, reason="WATER_VOLES names no CSV file")
def test_water_voles(xp64):
    """Corbet, Cummins, Hedges and Krzanowski (1970), as in R's HSAUR3; the figures are R's."""
    d = np.loadtxt(os.environ["WATER_VOLES"], delimiter=",", skiprows=1, usecols=range(1, 15))
    x, shares = xp64.run(lambda d: mv.classic.g03fa(d, 2, roots="all"), d[np.tril_indices(14, -1)])
    np.testing.assert_allclose(shares[[0, 1, 2, -1]], [0.7871, 0.2808, 0.1596, -0.1174], atol=5e-5)
    np.testing.assert_allclose(abs(x[0]), [0.2408, 0.2337], atol=5e-5)


def test_new_points_land_where_pca_puts_them(xp64):
    x, new = normal(2, 20, 3) * [3, 2, 1], normal(4, 3, seed=1)
    d, d_new = [square_distances(m) for m in x], [cdist(new, m) for m in x]
    placed = xp64.run(lambda d, d_new: mv.pcoa(d).transform(d_new), d, d_new)
    for rows, found in zip(x, placed, strict=True):
        axes = svd_of(rows)[1][:, :2]
        flip = (signed(centred(rows) @ axes) / (centred(rows) @ axes))[0]
        close(found, (new - rows.mean(axis=0)) @ axes * flip)


def test_axes_past_the_dimension_are_zero(xp):
    with xp.warns("Only 3 of the 5 axes"):
        fit = xp.run(lambda d: mv.pcoa(d, 5), square_distances(A))
    assert not fit.coordinates[:, 3:].any()
    xp.close(fit.eigenvalues, [72, 32, 8, 0, 0])


@pytest.mark.parametrize("solver", ["eigh", "krylov"])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_rounding_among_many_points_is_no_axis(solver, dtype):
    with pytest.warns(mv.NumericalWarning, match="Only 2 of the 3"):
        mv.pcoa(square_distances(normal(2000, 2)).astype(dtype), 3, solver=solver)


@pytest.mark.parametrize("packed", [False, True])
def test_memory_stays_near_one_matrix(packed):
    x = normal(3200, 3)
    d = pdist(x) if packed else square_distances(x)
    tracemalloc.start()
    fit = mv.pcoa(d, 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.solver == "krylov"
    assert peak < 1.2 * 3200**2 * 8
    close(fit.eigenvalues, svd_of(x)[0] ** 2)


@pytest.mark.parametrize(
    ("d", "options", "message"),
    [
        (np.ones(4), {}, r"n \(n - 1\) / 2"),
        (np.zeros((1, 1)), {}, "at least 2"),
        (-ROADS, {}, r"d\[0, 1\] is -3313, but a distance cannot be negative"),
        ([1, np.nan, 1], {}, r"d\[0, 2\] is missing"),
        (ROADS, {"n_components": 21}, "from 1 to 20"),
        (ROADS, {"correction": "gower"}, "'lingoes', 'cailliez'"),
        (ROADS, {"solver": "svd"}, "'auto', 'eigh', 'krylov'"),
    ],
)
def test_bad_input_is_named(d, options, message):
    with pytest.raises(ValueError, match=message):
        mv.pcoa(d, **options)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, -1.0, 7.0])
@pytest.mark.parametrize("place", [(3, 290), (290, 3), (280, 280)])
def test_one_bad_entry_is_found_in_either_triangle(value, place):
    d = square_distances(normal(300, 2))
    d[place] = value
    with pytest.raises(ValueError, match=rf"d\[{place[0]}, {place[1]}\]"):
        mv.pcoa(d)


def test_bad_new_distances_are_named():
    fit = mv.pcoa(ROADS)
    with pytest.raises(ValueError, match="20 columns, but the fit has 21"):
        fit.transform(ROADS[:, :20])
    with pytest.raises(ValueError, match=r"d_new\[0, 1\] is -3313"):
        fit.transform(-ROADS)
