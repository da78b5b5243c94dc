import dask.array as da
import jax
import numpy as np
import pandas as pd
import pytest

import mvarray as mv

from ..backends import close
from ..data import canonical_correlations, normal, signed
from ..inference import CARS, VEGAN

X, Y, Z = CARS
R = VEGAN["partial_cancor"]


def residuals(x, z):
    design = np.column_stack([np.ones(len(z)), z])
    return x - design @ np.linalg.lstsq(design, x)[0]


def test_r(xp):
    def analyse(x, y, z):
        fit = mv.cca(x, y, covariates=z)
        return (
            fit,
            fit.multivariate_tests(),
            fit.transform(x, y, covariates=z),
            fit.predict(x, covariates=z),
        )

    fit, tests, (u, v), predicted = xp.run(analyse, X, Y, Z)
    xp.close(fit.correlations, R["correlations"])
    xp.close(signed(fit.x_coefficients), signed(R["xcoef"]) * 31**0.5)
    for name, r in R["tests"].items():
        test = getattr(tests, name)
        xp.close(
            [test.statistic, test.f, test.df1, test.df2],
            [r[k] for k in ("statistic", "f", "df1", "df2")],
        )
        xp.close(test.pvalue, r["p"])
    xp.close(u, residuals(X, Z) @ fit.x_coefficients)
    xp.close(v, fit.y_scores)
    xp.close(predicted, Y - residuals(Y, np.hstack([X, Z])))


def test_bartlett_loses_the_covariates_rank_and_not_their_count():
    test = mv.cca(X, Y, covariates=np.hstack([Z, Z[:, :1] * 3 + 1, np.ones((32, 1))])).test()
    close(test.statistic[0], -(32 - 2 - 5) * np.log(R["tests"]["wilks"]["statistic"]))


def test_a_column_that_the_covariates_explain_is_no_variable(xp32):
    x = np.column_stack([X, Z @ [3.3, -0.7] + 50])
    fit = xp32.run(lambda x, y, z: mv.cca(x, y, covariates=z), x, Y, Z)
    assert fit.x_rank == mv.cca(x, Y, covariates=Z).x_rank == 3
    xp32.close(fit.correlations[:3], R["correlations"])


def test_weights_dask_and_frames():
    weights = np.arange(32) % 3
    repeated = (residuals(np.repeat(s, weights, 0), np.repeat(Z, weights, 0)) for s in (X, Y))
    close(
        mv.cca(X, Y, covariates=Z, weights=weights).correlations, canonical_correlations(*repeated)
    )
    lazy = mv.cca(*(da.from_array(s, (10, -1)) for s in (X, Y)), covariates=da.from_array(Z))
    z = pd.DataFrame(Z, columns=["wt", "am"])
    fit = mv.cca(X, Y, covariates=z)
    close(lazy.x_scores.compute(), fit.transform(X, covariates=z[["am", "wt"]])[0])
    with pytest.raises(ValueError, match="different indexes"):
        mv.cca(X, pd.DataFrame(Y), covariates=z[::-1])
    with pytest.raises(ValueError, match="Pass covariates="):
        fit.transform(X)
    with pytest.raises(ValueError, match=r"too few.*covariates"):
        mv.cca(X[:9], Y[:9], covariates=normal(9, 3))


def test_gradients():
    def f(*sets):
        fit = mv.cca(*sets[:2], covariates=sets[2])
        return fit.correlations[0] + fit.x_scores[0, 0]

    sets, steps = ([normal(20, 2, seed=s) for s in seeds] for seeds in ((0, 1, 2), (3, 4, 5)))
    slopes = jax.grad(f, (0, 1, 2))(*map(jax.numpy.asarray, sets))
    ahead, behind = (
        f(*(x + h * t for x, t in zip(sets, steps, strict=True))) for h in (1e-6, -1e-6)
    )
    close(
        sum(np.sum(g * t) for g, t in zip(slopes, steps, strict=True)),
        (ahead - behind) / 2e-6,
        1e-6,
    )


def test_bartletts_level_holds_with_many_covariates():
    x, y, z = (normal(2000, 60, width, seed=width) for width in (3, 6, 15))
    assert 0.035 < np.mean(mv.cca(x, y, covariates=z).test().pvalue[:, 0] <= 0.05) < 0.075
