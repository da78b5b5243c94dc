import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import mvarray as mv

from ..backends import close
from ..inference import BRAY, COUNT_FRAME, COUNTS, ENVIRONMENT, ORDERS, SITES, VEGAN


def test_pvalues_as_envfit(xp):
    fit = xp.run(lambda d, e: mv.pcoa(d).arrows(e, ORDERS), BRAY, ENVIRONMENT)
    xp.close(fit.pvalue, VEGAN["arrows"]["envfit"]["p"])


def assert_regressions(fit, variables, axes, weights=1.0):
    for i, y in enumerate(variables.T):
        ols = sm.WLS(y, sm.add_constant(axes), weights).fit()
        close(fit.directions[i], ols.params[1:] / np.linalg.norm(ols.params[1:]))
        close(fit.coefficients[i], ols.params[1:])
        close(fit.r2[i], ols.rsquared)


@pytest.mark.parametrize(
    "options", [{}, {"center": False}, {"weights": np.arange(24) + 1}], ids=str
)
def test_on_a_pca(options):
    pca = mv.pca(COUNTS, 3, **options)
    fit = pca.arrows(ENVIRONMENT, permutations=9)
    assert_regressions(fit, ENVIRONMENT, pca.scores, options.get("weights", 1.0))
    assert fit.to_frame().columns.tolist()[:5] == ["PC1", "PC2", "PC3", "r2", "pvalue"]
    assert pca.arrows(ENVIRONMENT).pvalue is None


def test_dropped_points_leave_the_axes_correlated():
    pcoa = mv.pcoa(COUNT_FRAME, metric="braycurtis")
    gappy = pd.DataFrame(ENVIRONMENT.copy(), SITES)
    gappy.iloc[5, 1] = np.nan
    with pytest.raises(ValueError, match='missing="drop"'):
        pcoa.arrows(gappy)
    fit = pcoa.arrows(gappy[:2:-1], 9, missing="drop")
    kept = np.delete(np.arange(24), [0, 1, 2, 5])
    assert_regressions(fit, ENVIRONMENT[kept], pcoa.coordinates[kept])
    assert "4 points were dropped" in str(fit.summary())


def test_rows_of_weight_0_take_no_part(xp64):
    is_kept = np.arange(24) % 5 > 0
    spoilt = np.where(is_kept[:, None], COUNTS, 1e3)
    fit = xp64.run(
        lambda x, w, e: mv.pca(x, 2, weights=w).arrows(e, 99), spoilt, is_kept, ENVIRONMENT
    )
    without = mv.pca(COUNTS[is_kept], 2)
    assert_regressions(fit, ENVIRONMENT[is_kept], without.scores)
    close(fit.pvalue, without.arrows(ENVIRONMENT[is_kept], 99).pvalue)
