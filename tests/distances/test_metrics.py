import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.spatial.distance import squareform

import mvarray as mv

from ..backends import close
from ..data import square_distances
from ..inference import AIR, COUNT_FRAME, COUNTS, SITES, VEGAN
from ..remedies import followed


@pytest.mark.parametrize(
    ("metric", "x"), [("hellinger", COUNTS), ("aitchison", COUNTS + 1), ("gower", AIR)]
)
def test_r(xp, metric, x):
    d = xp.run(lambda x: mv.distances(x, metric=metric), x)
    xp.close(squareform(d[:12, :12]), VEGAN["distances"][metric]["d"])


@pytest.mark.parametrize(
    ("ours", "scipys"),
    [("hamming", "hamming"), ("manhattan", "cityblock"), ("l1", "cityblock"), ("l2", "euclidean")],
)
def test_scipy(xp32, ours, scipys):
    xp32.close(
        xp32.run(lambda x: mv.distances(x, metric=ours), COUNTS), square_distances(COUNTS, scipys)
    )


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_gower_of_mixed_columns(frame):
    table = frame(
        {
            "size": [1, 3, 5],
            "colour": ["r", "g", None],
            "tame": [True, True, False],
            "same": [2.0] * 3,
        }
    )
    close(squareform(mv.distances(table, metric="gower")), [1.5 / 4, 2 / 3, 1.5 / 3])
    close(mv.distances(table[:1], table[1:], metric="gower"), [[1.5 / 4, 2 / 3]])


def test_gower_spaces_ordered_categories_evenly():
    table = pd.DataFrame(
        {"a": pd.Categorical(["hi", "lo", "mid"], ["lo", "mid", "hi"], ordered=True)}
    )
    close(squareform(mv.distances(table, metric="gower")), [1, 0.5, 0.5])


@pytest.mark.parametrize(
    ("metric", "x", "message"),
    [
        ("hellinger", [[1, 2], [0, 0]], r"x\[1\] is all zeros"),
        ("hellinger", [[1, 2], [3, -1]], r"x\[1, 1\] is negative"),
        ("aitchison", [[1, 2], [3, 0]], "logarithm"),
        ("gower", [[1, np.nan], [np.nan, 2]], "No column is observed in both row 0 of x and row 1"),
        ("gower", [[1, 2], [np.inf, 2]], "infinite"),
    ],
)
def test_rows_outside_a_metrics_domain(xp64, metric, x, message):
    xp64.refuses(message, lambda x: mv.distances(x, metric=metric), x)
    with pytest.raises(ValueError, match=message):
        mv.pcoa(x, 1, metric=metric)


def test_the_remedy_for_zeros_runs():
    x = followed(
        lambda: mv.distances(COUNT_FRAME, metric="aitchison"), r"pass (.*)\.$", x=COUNT_FRAME
    )
    close(
        squareform(mv.distances(x, metric="aitchison")[:12, :12]),
        VEGAN["distances"]["aitchison"]["d"],
    )


def test_labelled():
    expected = pd.DataFrame(square_distances(COUNTS), SITES, SITES)
    pd.testing.assert_frame_equal(mv.distances(COUNT_FRAME, labelled=True), expected)
    pd.testing.assert_frame_equal(
        mv.distances(COUNT_FRAME[:3], COUNT_FRAME, labelled=True), expected[:3]
    )
