"""What a column is taken for, and when that is doubted."""

import datetime
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

import mvarray as mv

from ..backends import close
from ..data import normal
from ..inference import BRAY, COUNT_FRAME, DESIGN, METADATA, SITES
from ..remedies import followed

PH = np.round(6.5 + normal(24) / 2, 2)
DAYS = [datetime.date(2020, 1, 1 + i % 4 * 7) for i in range(24)]
TABLE = pd.DataFrame(
    {
        "size": pd.Categorical(list("lsmsl"), list("sml"), ordered=True),
        "colour": list("rgbrg"),
        "mass": [1.0, 2.0, 4.0, 3.0, 5.0],
    }
)


def permanova(design, **options):
    return mv.permanova(BRAY, design, permutations=9, **options)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, dict])
@pytest.mark.parametrize(
    ("cells", "named"),
    [
        ([*map(str, PH[:5]), "n.d.", *map(str, PH[:18])], "'n.d.' at row 5"),
        ([*["0", "7", "14"] * 7, "0", "7", "<1"], "'<1' at row 23"),
        ([str(v).replace(".", ",") for v in np.tile(PH[:12], 2)], "the text"),
        (DAYS, "dates"),
        ([*"ab" * 11, "", ""], "'' at row 22"),
        ([*["sand", "clay"] * 11, "NA", "NA"], "'NA' at row 22"),
    ],
)
def test_text_that_may_not_be_groups(frame, cells, named):
    if frame is pl.DataFrame and cells is DAYS:  # which has a type for them
        return
    with pytest.warns(mv.NumericalWarning, match=f"'v'.*{named}"):
        assert permanova(frame({"v": cells})).df == len(set(cells)) - 1
    if frame is not dict:
        with pytest.warns(mv.NumericalWarning, match=f"'v'.*{named}"):
            mv.distances(frame({"v": cells, "w": PH}), metric="gower")


def test_ids_among_gowers_columns():
    frame = pd.DataFrame({"site": SITES, "ph": PH})
    with pytest.warns(mv.NumericalWarning, match=f"'site'.*ids, such as '{SITES[0]}'"):
        with_ids = mv.distances(frame, metric="gower")
    alone = abs(PH[:, None] - PH) / np.ptp(PH)
    close(with_ids, (alone + 1 - np.eye(24)) / 2)
    close(mv.distances(frame.set_index("site"), metric="gower"), alone)
    close(mv.distances(frame.astype({"site": "category"}), metric="gower"), with_ids)


def test_a_qiime_types_row():
    rows = [f"{s}\t{i % 3 * 7}\t{i % 2 + 1}" for i, s in enumerate(SITES)]
    text = "\n".join(["id\tday\tcage", "#q2:types\tnumeric\tcategorical", *rows])
    meta = pd.read_csv(io.StringIO(text), sep="\t", index_col=0)
    with pytest.warns(mv.NumericalWarning, match="'day'.*'numeric' at row 0") as caught:
        mv.permanova(COUNT_FRAME, meta, metric="braycurtis", permutations=9)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "clean",
    [
        [str(i // 2 + 101) for i in range(24)],
        ["0.5", "1.0", "2.0"] * 8,
        ["1", "2", "3", "control"] * 6,
        ["EU", "NA", "AS"] * 8,
        ["None", "low", "high"] * 8,
        ["2020-01-01", "2020-06-01"] * 12,
        np.arange(24) % 12,
        np.repeat([2018, 2019, 2020], 8),
        pd.Categorical(DAYS),
    ],
)
def test_ordinary_groups_do_not_warn(clean):
    assert permanova(clean).df == len(set(clean)) - 1


@pytest.mark.parametrize(
    "groups",
    [
        np.array([*DAYS[:23], "NaT"], dtype="datetime64[D]"),
        [*"ab" * 11, "a", "<NA>"],
        np.array([*[1.0, 2.0] * 11, 1, np.nan]).astype(str),
        np.ma.masked_equal([*[1, 2] * 11, 1, 9], 9),
    ],
)
def test_gaps_are_no_group(groups):
    for test in (mv.permanova, mv.permdisp):
        with pytest.raises(ValueError, match="missing at row 23"):
            test(BRAY, groups)


def test_a_lone_vector_whose_type_misleads():
    ages = np.tile([23, 25, 31, 34, 38, 40, 41, 47, 52, 55, 61, 67], 2)
    with pytest.warns(mv.NumericalWarning, match="12 groups.*convert it to floats"):
        assert permanova(ages).df == 11
    assert permanova(ages.astype(float)).df == 1
    codes = np.arange(24) % 3 + 1.0
    with pytest.warns(mv.NumericalWarning, match="codes of groups"):
        assert permanova(codes).df == 1
    assert permanova({"x": codes}).df == 1
    assert permanova(codes.astype(int)).df == 2


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_the_remedy_for_dates(frame):
    design = frame({"when": np.array(DAYS, dtype="datetime64[ms]")})
    days = followed(lambda: permanova(design), r"count days, as with (.*)\.$", design=design)
    close(np.array(days), np.arange(24) % 4 * 7)


def test_gower_reads_kinds_from_both_tables():
    row = TABLE.iloc[0].to_frame().T
    expected = np.array([0, 2 + 1 / 4, 1.5 + 3 / 4, 1 + 2 / 4, 2]) / 3
    close(mv.distances(row, TABLE, metric="gower")[0], expected)
    close(mv.distances(TABLE, row, metric="gower")[:, 0], expected)
    with pytest.raises(ValueError, match="same kinds"):
        mv.distances(np.ones((2, 3)), TABLE, metric="gower")


def test_mixed_data_on_every_way_in():
    expected = mv.pcoa(METADATA, metric="gower").coordinates
    for x in (METADATA.to_numpy(), METADATA.to_numpy().tolist()):
        fit = mv.pcoa(x, metric="gower")
        close(fit.coordinates, expected)
        close(fit.transform(x[::-1]), expected[::-1])


def test_a_row_of_totals_in_a_mixed_table():
    total = pd.DataFrame({"f1": [None], "f2": [None], "x": [DESIGN["x"].sum()]}, ["Total"])
    table = pd.concat([METADATA, total])
    for x in (table, table.reset_index().astype({"index": "category"})):
        with pytest.warns(mv.NumericalWarning, match="'Total'.*sum of the others"):
            mv.pcoa(x, metric="gower")


@pytest.mark.parametrize("spelling", ["<b>clay</b>", "**clay**", "\x1b[31mclay\x1b[0m"])
def test_markup_left_in_a_group(spelling):
    with pytest.warns(UserWarning, match="look alike"):
        permanova([spelling, *["sand", "clay"] * 11, "sand"])
