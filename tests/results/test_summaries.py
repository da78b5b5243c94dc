import re

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_breast_cancer

import mvarray as mv

from ..data import ARRESTS, ROADS, SAVINGS, normal


def test_a_column_has_one_format_and_no_p_value_is_zero():
    lines = str(mv.pca(load_breast_cancer().data).summary()).splitlines()[4:33]
    columns = list(zip(*(line.split()[1:] for line in lines), strict=True))
    for column in columns:
        assert len({re.sub(r"^<?\d+|[+-]", "", re.sub(r"\d", "0", cell)) for cell in column}) == 1
    assert columns[-1][0] == "<0.0001"
    assert all(float(cell) > 0 for cell in columns[0])


def test_of_many_variables_the_largest_loadings_show():
    x = pd.DataFrame(normal(200, 100), columns=[f"v{i}" for i in range(100)])
    x[["v97", "v64"]] *= [30, 10]
    text = str(mv.pca(x, 2).summary())
    assert all(part in text for part in ("v97", "v64", "30 largest of 100"))


@pytest.mark.parametrize(
    ("result", "words"),
    [
        (lambda: mv.pca(ARRESTS, center=False), "of the uncentred cross-product matrix"),
        (lambda: mv.pca(ARRESTS, scale="range"), "scaled columns' covariance"),
        (lambda: mv.pca(ARRESTS, scale=True).test(), "does not hold"),
        (lambda: mv.cca(*SAVINGS), "p-value is a lower bound"),
        (lambda: mv.cca(*SAVINGS).test(), "Bartlett"),
        (lambda: mv.cca(*SAVINGS).multivariate_tests(), "Pillai"),
        (lambda: mv.cca(*SAVINGS).multivariate_tests().wilks, "df2"),
        (lambda: mv.cca(*SAVINGS, ridge=0.1), "optimistic"),
        (lambda: mv.cca(*SAVINGS, covariates=np.arange(50)), "Partial.*rank 1"),
        (lambda: mv.pcoa(ROADS, 4), "pass 1 because"),
    ],
)
def test_a_summary_says_what_it_is(result, words):
    assert re.search(words, str(result().summary()))
