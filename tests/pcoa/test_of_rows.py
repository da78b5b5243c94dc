import tracemalloc

import numpy as np
import pandas as pd
import pytest

import mvarray as mv

from ..backends import close
from ..data import gower, normal, signed, square_distances
from ..inference import BRAY, COUNT_FRAME, COUNTS, ENVIRONMENT, SITES, VEGAN


def reference(metric):
    y = COUNTS + 1
    rows = {
        "hellinger": np.sqrt(y / y.sum(1, keepdims=True)),
        "aitchison": np.log(y) - np.log(y).mean(1, keepdims=True),
    }
    return square_distances(rows.get(metric, y), "euclidean" if metric in rows else metric)


@pytest.mark.parametrize("metric", ["euclidean", "hellinger", "aitchison", "braycurtis"])
def test_rows_give_the_fit_of_their_distances(xp64, metric):
    def analyse(x):
        fit = mv.pcoa(x, 3, metric=metric, spectrum=True)
        return fit, fit.transform(x[:5, :])

    (fit, placed), (values, vectors) = (
        xp64.run(analyse, COUNTS + 1),
        np.linalg.eigh(gower(reference(metric))),
    )
    close(fit.spectrum, values[::-1])
    close(fit.coordinates, signed(vectors[:, :-4:-1]) * values[:-4:-1] ** 0.5)
    close(fit.proportion, values[:-4:-1] / values.sum())
    close(placed, fit.coordinates[:5])


def test_labels_reach_the_coordinates_and_new_rows_are_matched():
    for metric in ("braycurtis", "hellinger"):
        fit = mv.pcoa(COUNT_FRAME, metric=metric)
        assert fit.to_frame("coordinates").index.equals(SITES)
        close(fit.transform(COUNT_FRAME[COUNT_FRAME.columns[::-1]]), fit.coordinates)


def test_gower_keeps_the_fitted_ranges_and_categories():
    table = pd.DataFrame({"size": [1.0, 2, np.nan, 5, 3], "colour": list("rgbrg")})
    fit = mv.pcoa(table, metric="gower")
    new = pd.DataFrame({"colour": ["g", "new"], "size": [9.0, 2]})
    d = [[1.5, 7 / 8, 1, 1, 0.75], [5 / 8, 0.5, 1, 7 / 8, 5 / 8]]
    close(fit.transform(new), mv.pcoa(mv.distances(table, metric="gower")).transform(d))


def test_euclidean_rows_build_no_square_matrix():
    x = abs(normal(20_000, 4))
    tracemalloc.start()
    mv.pcoa(x, metric="hellinger")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * x.nbytes
    with pytest.warns(mv.NumericalWarning, match="Only 4 of the 6 axes"):
        assert not mv.pcoa(x, 6, metric="euclidean").coordinates[:, 4:].any()


def test_arrows(xp):
    found = xp.run(lambda d, e: mv.pcoa(d).arrows(e), BRAY, ENVIRONMENT)
    xp.close(found.coefficients, VEGAN["arrows"]["biplot_pcoa"]["arrows"])
    xp.close(
        found.coefficients / np.hypot(*found.coefficients.T)[:, None],
        VEGAN["arrows"]["envfit"]["arrows"],
    )
    xp.close(found.r2, VEGAN["arrows"]["envfit"]["r2"])


def test_arrows_match_rows_by_label():
    variables = pd.DataFrame(ENVIRONMENT, SITES, list("abc")).assign(flat=2.0)[::-1]
    found = mv.pcoa(COUNT_FRAME, metric="braycurtis").arrows(variables).to_frame("r2")["r2"]
    close(found[["a", "b", "c", "flat"]], [*VEGAN["arrows"]["envfit"]["r2"], 0])
