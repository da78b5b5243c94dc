import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from matplotlib import pyplot

import mvarray as mv

from ..backends import close
from ..data import canonical_correlations, cross_correlations, normal, orthonormal, signed, svd_of

AXES = signed(orthonormal(4, 4))
DEVIATIONS = np.array([5, 2.5, 1, 0.5])
X = normal(60, 4) * DEVIATIONS @ AXES.T + 3
Y = X[:, :2] @ [[1, 0, 1], [1, 0.1, 0]] + normal(60, 3, seed=1)
ROWS = np.random.default_rng(0).integers(60, size=(25, 60))
ENDS = [0.05, 0.95]


def test_a_pca_against_a_loop(xp):
    def run(x):
        found = mv.bootstrap(mv.pca, x, 2, resamples=ROWS)
        intervals = found.interval("eigenvalues", 0.9), found.interval("loadings", 0.9)
        return intervals, found.standard_error("eigenvectors"), found.stability

    (values, loadings), errors, stability = xp.run(run, np.stack([X, 2 * X]))
    sizes, axes = (np.array(a)[..., :2] for a in zip(*map(svd_of, X[ROWS]), strict=True))
    own, own_axes = (a[..., :2] for a in svd_of(X))
    axes = axes * np.sign((axes * own_axes).sum(axis=1, keepdims=True))
    reflected = (own**2 / 59) ** 2 / np.quantile(sizes**2 / 59, ENDS[::-1], axis=0)
    xp.close(np.array(values)[:, 1], 4 * reflected)
    xp.close(np.array(loadings)[:, 0], np.quantile(axes * sizes[:, None] / 59**0.5, ENDS, axis=0))
    xp.close(errors[0], axes.std(axis=0, ddof=1), 10)
    assert (stability == 1).all()


def test_a_cca_against_a_loop(xp):
    def run(x, y):
        found = mv.bootstrap(mv.cca, x, y, n_components=1, resamples=ROWS)
        return found.interval("correlations", 0.9), found.resampled("y_loadings")

    ends, loadings = xp.run(run, X, Y)
    each = np.array([canonical_correlations(X[rows], Y[rows])[:1] for rows in ROWS])
    left = (1 - canonical_correlations(X, Y)[0] ** 2) ** 2
    xp.close(np.array(ends), (1 - left / (1 - np.quantile(each, ENDS[::-1], axis=0) ** 2)) ** 0.5)
    alone = cross_correlations(Y[ROWS[3]], mv.cca(X[ROWS[3]], Y[ROWS[3]], 1).y_scores)
    xp.close(loadings[..., 3], alone * np.sign(alone.T @ mv.cca(X, Y, 1).y_loadings))


def test_a_seed_draws_alike_everywhere(xp):
    units = np.arange(60) // 3
    found = xp.run(lambda x: mv.bootstrap(mv.pca, x, 1, resamples=40, units=units, seed=3), X)
    right = mv.bootstrap(mv.pca, X, 1, resamples=40, units=units, seed=3, progress=True)
    xp.close(found.resampled("eigenvalues"), right.resampled("eigenvalues"))


def test_whole_units_are_drawn_by_label():
    ids = [f"s{i}" for i in range(6)]
    x = pd.DataFrame({"a": [0.0, 1, 5, 7, 20, 23]}, ids)
    with pytest.warns(mv.NumericalWarning, match="only 3 rows or units"):
        found = mv.bootstrap(mv.pca, x, units=pd.Series([*"uuvvww"], ids).iloc[[0, 2, 4, 1, 3, 5]])
    pairs = x.to_numpy().reshape(3, 2)
    possible = np.array([pairs[[*drawn]].var(ddof=1) for drawn in np.ndindex(3, 3, 3)])
    values, counts = np.unique(found.resampled("eigenvalues").round(8), return_counts=True)
    exact, ways = np.unique(possible.round(8), return_counts=True)
    close(values, exact)
    assert abs(counts / 999 - ways / 27).max() < 0.04


def test_the_options_reach_every_resample():
    x, site = X.copy(), np.array([*"abc"])[np.arange(60) % 3]
    x[5, 0] = np.nan
    weights = 1.0 + np.arange(60) % 2
    for method, data, how in [
        (mv.pca, [x], {"scale": np.arange(1.0, 5), "missing": "drop"}),
        (mv.pca, [x], {"column_weights": np.arange(4.0)[::-1], "missing": "mean"}),
        (mv.cca, [x, Y, site], {"ridge": 0.2, "missing": "drop"}),
    ]:

        def arguments(rows, data=data, how=how):
            more = {"covariates": data[2][rows]} if len(data) == 3 else {}
            return [*(a[rows] for a in data[:2]), 1], {**how, **more, "weights": weights[rows]}

        given, options = arguments(slice(None))
        found = mv.bootstrap(method, *given, resamples=ROWS, check=False, **options)
        given, options = arguments(ROWS[7])
        close(found.resampled("eigenvalues")[:, 7], method(*given, **options).eigenvalues)


def test_doubts_are_counted_and_reported():
    with pytest.warns(mv.NumericalWarning, match="stability of 'PC1'"):
        mv.bootstrap(mv.pca, np.linalg.qr(normal(80, 3))[0], 1, resamples=99)
    with pytest.warns(mv.NumericalWarning) as caught:
        found = mv.bootstrap(mv.cca, X[:11], Y[:11], 1, resamples=99)
    assert f"{found.n_perfect} of the 99 resamples have a correlation of 1" in str(
        caught[0].message
    )
    rows = np.vstack([np.zeros(60, int), ROWS])
    with pytest.warns(mv.NumericalWarning, match="1 of the 26 resamples gave no fit"):
        found = mv.bootstrap(mv.pca, X, 1, resamples=rows, weights=np.arange(60) > 0)
    without = mv.bootstrap(mv.pca, X, 1, resamples=ROWS, weights=np.arange(60) > 0)
    close(np.array(found.interval("loadings")), without.interval("loadings"))
    close(found.standard_error("loadings"), without.standard_error("loadings"))
    assert "gave no fit" in str(found.summary())


def test_bad_input_is_named(xp64):
    xp64.refuses(
        "row numbers from 0 to 59", lambda x: mv.bootstrap(mv.pca, x, resamples=ROWS + 1), X
    )
    for call, message in [
        (lambda: mv.bootstrap(mv.pcoa, X), r"must be mv\.pca or mv\.cca, not pcoa\."),
        (lambda: mv.bootstrap(mv.pca, X, 1, resamples=9).interval("scores"), "has no interval"),
        (lambda: mv.bootstrap(mv.pca, X, 1, resamples=9).interval("loadings", 95), "level"),
        (lambda: mv.bootstrap(mv.pca, X, units=np.arange(60) % 2), "only 2 units"),
        (lambda: mv.bootstrap(mv.pca, X, units=np.arange(60), resamples=ROWS), "must be a count"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()


def test_memory_is_the_results_and_a_few_pieces():
    x, peaks = normal(50, 1) * 3 + normal(50, 4000, seed=1), []
    for count in (10, 80):
        tracemalloc.start()
        found = mv.bootstrap(mv.pca, x, 1, resamples=count)
        peaks.append(tracemalloc.get_traced_memory()[1] - found._values.nbytes)
        tracemalloc.stop()
    assert peaks[1] < min(2 * peaks[0], 8 * 4000**2 / 2)


def test_frames_summaries_and_plots_hold_the_intervals():
    x, y = pd.DataFrame(X).add_prefix("$a"), pd.DataFrame(Y).add_prefix("b")
    found = mv.bootstrap(mv.cca, x, y, 1, resamples=ROWS)
    low, high = found.interval("y_loadings")
    close(found.to_frame("y_loadings").loc[("CV1", "b2"), ["low", "high"]], [low[2, 0], high[2, 0]])
    assert f"{high[2, 0]:.4f}" in str(found.summary())
    ax = mv.plot.loadings(found, sort=False)
    assert [label.get_text() for label in ax.get_yticklabels()] == [*x, *y][::-1]
    close(np.array(ax.collections[0].get_segments())[0, :, 0], [low[2, 0], high[2, 0]])
    found = mv.bootstrap(mv.pca, X, 2, resamples=ROWS)
    drawn = np.array(mv.plot.scree(found).collections[0].get_segments())[..., 1]
    close(drawn.T, found.interval("proportion"))
    pyplot.close("all")


def coverage(found, truths):
    ends = {field: found.interval(field) for field in truths}
    return {f: np.mean((ends[f][0] <= true) & (true <= ends[f][1])) for f, true in truths.items()}


@pytest.mark.slow
@pytest.mark.parametrize("twins", [False, True])
def test_a_pcas_intervals_cover(twins):
    x = normal(300, 100, 4) * DEVIATIONS @ AXES.T
    x, units = (np.repeat(x, 2, axis=1), np.arange(200) // 2) if twins else (x, None)
    found = mv.bootstrap(mv.pca, x, 2, resamples=299, units=units, check=False)
    axes = AXES[:, :2] * np.sign((found.fit.eigenvectors * AXES[:, :2]).sum(axis=1, keepdims=True))
    variances = DEVIATIONS**2
    truths = {
        "eigenvalues": variances[:2],
        "proportion": variances[:2] / variances.sum(),
        "loadings": axes * DEVIATIONS[:2],
    }
    assert all(0.9 < share < 0.98 for share in coverage(found, truths).values())


@pytest.mark.slow
def test_a_ccas_intervals_cover():
    x, y = normal(300, 150, 4), normal(300, 150, 4, seed=1)
    y[..., 0] = 0.6 * x[..., 0] + 0.8 * y[..., 0]
    with warnings.catch_warnings(action="ignore", category=mv.NumericalWarning):
        found = mv.bootstrap(mv.cca, x, y, 1, resamples=299)
    first = np.eye(4)[:, :1] * np.sign(found.fit.x_loadings[:, :1])
    truths = {"correlations": 0.6, "y_cross_loadings": 0.6 * first, "x_redundancy": 0.09}
    assert all(0.87 < share < 0.98 for share in coverage(found, truths).values())


def test_under_torch_vmap():
    def run(x, y):
        held_out = mv.cca_cross_validate(x, y, ridges=[0, 0.5]).correlations
        return mv.bootstrap(mv.pca, x, 1, resamples=ROWS).resampled("loadings"), held_out

    found = torch.vmap(run)(*(torch.asarray(np.stack([a, a**2])) for a in (X, Y)))
    for own, right in zip(found, run(X, Y), strict=True):
        close(own[0], right)
