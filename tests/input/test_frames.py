import datetime
import io

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
import skbio

import mvarray as mv

from ..backends import close
from ..data import ARRESTS, ROADS, WEIGHTS, A, R

COLUMNS, CITIES = R["usarrests"]["columns"], R["eurodist"]["labels"]
VALUES = R["usarrests"]["covariance"]["eigenvalues"]
PANDAS = pd.DataFrame(ARRESTS, pd.Index([f"s{i}" for i in range(50)], name="state"), COLUMNS)
POLARS = pl.DataFrame(ARRESTS, schema=COLUMNS)
both = pytest.mark.parametrize("frame", [PANDAS, POLARS], ids=["pandas", "polars"])


@both
def test_frames_go_where_arrays_do(frame):
    fit = mv.pca(frame)
    assert type(fit.scores) is np.ndarray
    close(fit.eigenvalues, VALUES)
    close(mv.rank_pca(frame).eigenvalues, R["usarrests"]["spearman_eigenvalues"])
    close(mv.distances(frame, frame[COLUMNS[::-1]]), mv.distances(ARRESTS))
    state = mv.Moments.of(frame[:20]).update(frame[20:][COLUMNS[::-1]])
    close(state.covariance, np.cov(ARRESTS.T))
    pairs = mv.cca(frame[COLUMNS[1:]], frame["Murder"])
    close(pairs.correlations, mv.cca(ARRESTS[:, 1:], ARRESTS[:, 0]).correlations)
    for result in (fit, pairs, mv.pca_from_covariance(state), mv.cca_from_covariance(state, 2)):
        assert all(name in str(result.summary()) for name in COLUMNS)


@both
def test_transform_matches_columns_by_name(frame):
    fit = mv.pca(frame)
    close(fit.transform(frame[COLUMNS[::-1]]), fit.scores)
    close(fit.transform(PANDAS.assign(note="text")), fit.scores)
    close(fit.transform(ARRESTS), fit.scores)
    with pytest.raises(ValueError, match="columns 'Assault', 'Rape'"):
        fit.transform(frame[["Murder", "UrbanPop"]])


def test_to_frame():
    fit = mv.pca(PANDAS, 2)
    expected = pd.DataFrame(fit.scores, PANDAS.index, ["PC1", "PC2"])
    pd.testing.assert_frame_equal(fit.to_frame("scores"), expected)
    assert fit.to_frame("loadings").index.tolist() == COLUMNS
    assert fit.to_frame("eigenvalues").index.tolist() == ["PC1", "PC2"]
    assert mv.varimax(fit.to_frame("loadings")).to_frame("loadings").index.tolist() == COLUMNS
    assert mv.pca(POLARS).to_frame("loadings")["label"].to_list() == COLUMNS
    assert mv.pca(POLARS).to_frame("mean", library="pandas").index.tolist() == COLUMNS
    pairs = mv.cca(ARRESTS[:, :2], PANDAS[COLUMNS[2:]])
    assert pairs.to_frame("x_scores").index.equals(PANDAS.index)
    assert pairs.to_frame("y_loadings").index.tolist() == COLUMNS[2:]
    with pytest.raises(ValueError, match="'eigenvalues'"):
        fit.to_frame("nonsense")
    with pytest.raises(ValueError, match="batch"):
        mv.pca([A, A]).to_frame("scores")


def test_column_types():
    nullable = PANDAS.astype({"Murder": "Float64", "Assault": "Int16", "UrbanPop": "uint8"})
    close(mv.pca(nullable).eigenvalues, VALUES)
    close(
        mv.pca(POLARS.cast({"Murder": pl.Decimal(5, 1), "Assault": pl.Int16})).eigenvalues, VALUES
    )
    for single in (PANDAS.astype("float32"), PANDAS.astype("Float32"), POLARS.cast(pl.Float32)):
        assert mv.pca(single).scores.dtype == np.float32
    close(mv.pca(pd.DataFrame(A > 0).astype("boolean")).eigenvalues, np.full(3, 2 / 7))


@pytest.mark.parametrize(
    "value", ["text", datetime.date(2020, 1, 1), datetime.datetime(2020, 1, 1)]
)
def test_text_and_dates_are_refused_by_name(value):
    for frame in (PANDAS.assign(extra=value), POLARS.with_columns(extra=pl.lit(value))):
        with pytest.raises(ValueError, match=r"Column 'extra' of x .* Drop it"):
            mv.pca(frame)


def test_missing_values_are_refused_by_name():
    holed = PANDAS.astype({"Assault": "Int64"})
    holed.loc["s3", "Assault"] = pd.NA
    with pytest.raises(
        ValueError, match=r"missing.*row 3 \('s3'\), column 'Assault'.*drop the row"
    ):
        mv.pca(holed)
    with pytest.raises(ValueError, match=r"missing.*column 'b'"):
        mv.pca(pl.DataFrame({"a": [1, 2, 3], "b": [1, None, 3]}))
    assert mv.pca(holed, weights=holed["Assault"].notna()).n_observations == 49


def test_different_indexes_are_refused():
    x, y, weights = PANDAS[COLUMNS[:2]], PANDAS[COLUMNS[2:]], pd.Series(WEIGHTS, PANDAS.index)
    close(mv.pca(PANDAS, weights=weights).eigenvalues, R["usarrests"]["weighted_eigenvalues"])
    for call in (
        lambda: mv.cca(x, y[::-1]),
        lambda: mv.pca(x, weights=weights[::-1]),
        lambda: mv.cca(x.to_numpy(), y, weights=weights[::-1]),
        lambda: mv.cca(x, y).transform(x, y[::-1]),
    ):
        with pytest.raises(ValueError, match="different indexes: row 0 is 's0'"):
            call()


def test_a_series_of_divisors_is_matched_by_name():
    close(mv.pca(PANDAS, scale=PANDAS.std()[::-1]).scale, ARRESTS.std(axis=0, ddof=1))


def test_ambiguous_frames_are_refused():
    with pytest.raises(TypeError, match="lazy frame"):
        mv.pca(POLARS.lazy())
    with pytest.raises(ValueError, match="different orders"):
        mv.pcoa(pd.DataFrame(ROADS, CITIES[::-1], CITIES))
    with pytest.raises(ValueError, match="different orders"):
        mv.pca_from_covariance(PANDAS.cov()[::-1])
    with pytest.raises(ValueError, match="same columns"):
        mv.Moments.of(PANDAS).merge(mv.Moments.of(PANDAS[COLUMNS[::-1]]))


def test_what_files_bring_with_them_is_named():
    def read(text):
        return mv.pca(pd.read_csv(io.StringIO(text), index_col=0))

    rows = "id,a,b\np,1,2\nq,3,5\nr,4,4\n"
    with pytest.warns(mv.NumericalWarning, match="'Total'.*sum of the others"):
        read(rows + "Total,8,11")
    for text, message in [
        (rows.replace(",", ";"), "check the separator"),
        (rows.replace("\n", ",\n"), "'Unnamed: 3'.*column is empty"),
        (rows.replace("5", "#REF!"), r"Column 'b'.*row 1 is '#REF!'"),
        ("id,a,b", "0 rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(text)
    frame = pd.read_csv(io.StringIO(PANDAS.reset_index(drop=True).to_csv()))
    with pytest.warns(mv.NumericalWarning, match="'Unnamed: 0'.*row numbers"):
        mv.pca(frame)


@pytest.mark.parametrize(
    "d",
    [
        pd.DataFrame(ROADS, CITIES, CITIES),
        pl.DataFrame(ROADS, schema=CITIES),
        skbio.DistanceMatrix(ROADS, CITIES),
    ],
    ids=["pandas", "polars", "scikit-bio"],
)
def test_labelled_distances(d):
    fit = mv.pcoa(d)
    close(fit.eigenvalues, R["eurodist"]["spectrum"][:2])
    assert fit.to_frame("coordinates", library="pandas").index.tolist() == CITIES
    close(fit.transform(pd.DataFrame(ROADS, columns=CITIES)[CITIES[::-1]]), fit.coordinates)
    reversed_ids = skbio.DistanceMatrix(ROADS[::-1, ::-1], CITIES[::-1])
    close(fit.transform(reversed_ids), fit.coordinates[::-1])


def test_summary_is_aligned_and_holds_the_figures():
    lines = str(mv.pca(PANDAS).summary()).splitlines()
    header, first, second = lines[3:6]
    assert len(header) == len(first) == len(second)
    assert first.split()[:4] == ["PC1", f"{VALUES[0]:.4f}", f"{VALUES[0] ** 0.5:.4f}", "0.9655"]
    assert "p-value" in header
    assert "Cailliez correction with constant 2132.68" in str(
        mv.pcoa(ROADS, correction="cailliez").summary()
    )


def test_labels_stay_text_in_html():
    hostile = "<script>alert(1)</script>&"
    html = mv.pca(PANDAS.rename(columns={"Rape": hostile})).summary()._repr_html_()
    assert "<script>" not in html
    assert "&lt;script&gt;alert(1)&lt;/script&gt;&amp;" in html


def test_summary_of_a_batch_with_a_failure():
    text = str(mv.pca(jax.numpy.asarray([A, A * np.nan]), check=False).summary())
    assert "10.2857" in text
    assert "Batch member 1\n\nNo result" in text
