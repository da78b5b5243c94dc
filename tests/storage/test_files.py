import collections
import dataclasses
import datetime
import io
import json
import os
import pickle
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr

import mvarray as mv
from mvarray._backend import Record
from mvarray._storage import kinds

from ..backends import arrays_in, close, device, library, to_host
from ..data import ARRESTS, ROADS, ROOT, SAVINGS, R, signed, signs
from ..inference import BRAY, CARS, COUNT_FRAME, DESIGN, ENVIRONMENT, GAPPY, METADATA, ORDERS, VEGAN
from . import answers

FRAME = pd.DataFrame(ARRESTS, [f"s{i}" for i in range(50)], R["usarrests"]["columns"])
ROAD_FRAME = pd.DataFrame(ROADS, R["eurodist"]["labels"], R["eurodist"]["labels"])
KINDS = {
    "pca": lambda: mv.pca(FRAME, scale=True),
    "rank_pca": lambda: mv.rank_pca(FRAME, method="kendall"),
    "cca": lambda: mv.cca(*SAVINGS),
    "pcoa": lambda: mv.pcoa(ROAD_FRAME, 3, correction="cailliez", spectrum=True),
    "moments": lambda: mv.Moments.of(FRAME[:20]),
    "rotation": lambda: mv.varimax(mv.pca(FRAME, 2, scale=True).to_frame("loadings")),
    "chi_square": lambda: mv.cca(*SAVINGS).test(),
    "multivariate_tests": lambda: mv.cca(*SAVINGS).multivariate_tests(),
}


FIELD = xr.DataArray(
    GAPPY.reshape(40, 2, 4),
    {"time": pd.date_range("2001", periods=40), "lat": [0.5, 1.5], "lon": range(4)},
)
NEWER = {
    "imputed_field": lambda: mv.pca(FIELD, 2, sample_dim="time", missing="impute"),
    "parallel_analysis": lambda: mv.parallel_analysis(FRAME, scale=True),
    "partial_cca": lambda: mv.cca(*CARS[:2], covariates=CARS[2]),
    "cca_permutation": lambda: mv.cca_permutation_test(*CARS[:2], permutations=9),
    "pcoa_gower": lambda: mv.pcoa(METADATA, metric="gower"),
    "pcoa_hellinger": lambda: mv.pcoa(COUNT_FRAME, metric="hellinger"),
    "arrows": lambda: mv.pcoa(BRAY).arrows(ENVIRONMENT),
    "permanova": lambda: mv.permanova(BRAY, DESIGN, permutations=ORDERS),
    "permdisp": lambda: mv.permdisp(BRAY, DESIGN["f1"], permutations=ORDERS),
    "rotated_fit": lambda: mv.promax(mv.pca(FRAME, 2, scale=True)),
    "narrow_moments": lambda: mv.Moments.of(FRAME.astype({"Rape": "float32"})),
}


UNITS = np.arange(24) // 2
THIRD = {
    "weighted_field": lambda: mv.pca(
        FIELD, 2, sample_dim="time", missing="mean", column_weights=FIELD.lon
    ),
    "filled_cca": lambda: mv.cca(GAPPY[:, :3], GAPPY[:, 3:], missing="mean"),
    "split_plot": lambda: mv.permanova(
        BRAY, {"g": UNITS % 2 > 0, "x": DESIGN["x"]}, formula="g * x", units=UNITS
    ),
    "dropped_permdisp": lambda: mv.permdisp(
        COUNT_FRAME, METADATA["f1"][1:], metric="braycurtis", missing="drop"
    ),
    "pairwise": lambda: mv.pairwise(mv.permanova, BRAY, DESIGN["f2"], permutations=99),
    "tested_arrows": lambda: mv.pca(COUNT_FRAME, 2).arrows(ENVIRONMENT, ORDERS),
    "control_limits": lambda: mv.pca(FRAME, 2, scale=True).control_limits(FRAME),
    "contributions": lambda: mv.pca(FRAME, 2, scale=True).contributions(FRAME[:5]),
    "rotation_with_shares": lambda: mv.varimax(mv.pca(FRAME, 2, scale=True)),
}
FOURTH = {
    "sparse_pcoa": lambda: mv.pcoa(scipy.sparse.csr_array(COUNT_FRAME), metric="braycurtis"),
    "ridge_cca": lambda: mv.cca(*SAVINGS, ridge=0.5),
    "bootstrap": lambda: mv.bootstrap(mv.pca, FRAME, 1, resamples=19, missing="drop"),
    "cross_validation": lambda: mv.cca_cross_validate(
        *CARS[:2], ridges=[0.1, 1], covariates=[*"ab"] * 16, missing="drop"
    ),
    "weighted_pca": lambda: mv.pca(COUNT_FRAME, 2, weights=np.arange(24.0)),
}
FIFTH = {
    "grid_of_ridges": lambda: mv.cca_permutation_test(*CARS[:2], ridges=[0, 0.5], permutations=19),
    "decayed_moments": lambda: mv.Moments.of(FRAME[:20]).update(FRAME[20:], decay=0.5),
    "bootstrap_of_units": lambda: mv.bootstrap(
        mv.pca, FRAME, 1, resamples=19, units=np.arange(50) // 2
    ),
    "dropped_parallel_analysis": lambda: mv.parallel_analysis(
        FRAME.mask(FRAME > 300), scale=True, missing="drop"
    ),
    "procrustes": lambda: mv.procrustes(mv.pcoa(BRAY), mv.pca(COUNT_FRAME, 2), permutations=19),
    "randomized_pca": lambda: mv.randomized_pca(COUNT_FRAME, 2),
    "rda": lambda: mv.rda(COUNT_FRAME, DESIGN, permutations=19),
    "dbrda": lambda: mv.dbrda(BRAY, DESIGN["f1"], covariates={"x": DESIGN["x"]}),
    "adequacy": lambda: mv.adequacy(FRAME),
    "quality": lambda: mv.pca(FRAME, 2, scale=True).quality(FRAME),
    "oblimin": lambda: mv.oblimin(mv.pca(FRAME, 2, scale=True)),
    "factor_arrows": lambda: mv.pcoa(BRAY).arrows(METADATA.reset_index(drop=True), ORDERS),
}
EVERY_KIND = KINDS | NEWER | THIRD | FOURTH | FIFTH


def assert_same(found, expected):
    assert type(found) is type(expected)
    if isinstance(expected, np.ndarray):
        np.testing.assert_array_equal(found, expected, strict=True)
    elif next(arrays_in(expected), None) is None and not isinstance(expected, Record):
        assert found == expected
    else:
        parts = [x if isinstance(x, tuple) else vars(x).values() for x in (found, expected)]
        for pair in zip(*parts, strict=True):
            assert_same(*pair)


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_round_trips(tmp_path, kind):
    result = EVERY_KIND[kind]()
    mv.save(result, tmp_path / "fit")
    assert os.listdir(tmp_path) == ["fit"]
    assert_same(mv.load(tmp_path / "fit"), result)
    assert_same(pickle.loads(pickle.dumps(result)), result)


def test_version_1_files_still_open_and_work():
    """The files in tests/saved are never written again."""
    saved = {kind: mv.load(ROOT / "tests/saved/v1" / f"{kind}.npz") for kind in KINDS}
    arrests, savings = R["usarrests"], R["savings"]
    expected = arrests["correlation"]["scores"] * signs(arrests["correlation"]["eigenvectors"])
    close(saved["pca"].transform(FRAME[FRAME.columns[::-1]]), expected)
    close(saved["pca"].standard_errors(), KINDS["pca"]().standard_errors())
    assert saved["pca"].to_frame("scores").index.equals(FRAME.index)
    close(saved["rank_pca"].eigenvalues, arrests["kendall_eigenvalues"])
    close(saved["rank_pca"].transform(FRAME), saved["rank_pca"].scores)
    close(saved["cca"].predict(SAVINGS[0]), KINDS["cca"]().predict(SAVINGS[0]))
    wilks = savings["statistic_f_df1_df2_pvalue"]["wilks"][4]
    close(saved["cca"].multivariate_tests().wilks.pvalue, wilks)
    close(saved["multivariate_tests"].wilks.pvalue, wilks)
    close(saved["chi_square"].df, [6, 2])
    close(saved["pcoa"].eigenvalues, R["eurodist"]["cailliez_eigenvalues"])
    close(saved["pcoa"].transform(ROAD_FRAME), saved["pcoa"].coordinates)
    close(saved["moments"].update(FRAME[20:]).covariance, np.cov(ARRESTS.T))
    close(saved["rotation"].loadings, signed(arrests["varimax_of_two_correlation_loadings"]), 1e-5)


def test_version_2_files_still_open_and_work():
    saved = {kind: mv.load(ROOT / "tests/saved/v2" / f"{kind}.npz") for kind in NEWER}
    filled = saved["imputed_field"].impute(FIELD).values.reshape(40, 8)[np.isnan(GAPPY)]
    close(filled, VEGAN["missing"]["unscaled_regularised"]["filled"])
    assert saved["imputed_field"].to_xarray("scores").time.equals(FIELD.time)
    close(saved["parallel_analysis"].eigenvalues, R["usarrests"]["correlation"]["eigenvalues"])
    wilks = VEGAN["partial_cancor"]["tests"]["wilks"]["p"]
    close(saved["partial_cca"].multivariate_tests().wilks.pvalue, wilks)
    close(
        saved["partial_cca"].transform(CARS[0], covariates=CARS[2])[0],
        saved["partial_cca"].x_scores,
    )
    assert saved["cca_permutation"].pvalue[0] == 0.1
    for kind, rows in (("pcoa_gower", METADATA), ("pcoa_hellinger", COUNT_FRAME)):
        close(saved[kind].transform(rows[::-1]), saved[kind].coordinates[::-1])
    close(saved["arrows"].r2, VEGAN["arrows"]["envfit"]["r2"])
    close(
        saved["permanova"].to_frame("statistic")["statistic"][["f1", "f2", "x"]],
        VEGAN["adonis2"]["terms"]["F"],
    )
    close(saved["permdisp"].statistic, VEGAN["betadisper"]["median_converged"]["F"])
    close(saved["rotated_fit"].transform(FRAME), saved["rotated_fit"].scores)
    close(
        saved["rotated_fit"].proportion.sum(),
        sum(R["usarrests"]["correlation"]["eigenvalues"][:2]) / 4,
    )
    close(saved["narrow_moments"].mean[:3], ARRESTS.mean(axis=0)[:3])
    assert all(str(result.summary()) for kind, result in saved.items() if "moments" not in kind)


def test_a_version_3_split_plot_keeps_its_figures():
    """Its residual between units was not adjusted for x, so only the other level is today's."""
    saved, fresh = mv.load(ROOT / "tests/saved/v3/split_plot.npz"), THIRD["split_plot"]()
    close(saved.sum_of_squares, fresh.sum_of_squares)
    close(saved.statistic[1:], fresh.statistic[1:])
    close(saved.statistic[0], saved.sum_of_squares[0] / (saved.unit_residual_sum_of_squares / 10))


@pytest.mark.parametrize("kind", sorted(THIRD.keys() - {"split_plot"}))
def test_version_3_files_still_open_and_work(kind):
    saved, fresh = mv.load(ROOT / "tests/saved/v3" / f"{kind}.npz"), THIRD[kind]()
    unrecorded = {"rotation_with_shares": {"_method": ""}, "tested_arrows": {"correlations": None}}
    fresh = dataclasses.replace(fresh, **unrecorded.get(kind, {}))
    words = [str(result.summary()).split() for result in (saved, fresh)]
    assert all(_same_cell(*pair) for pair in zip(*words, strict=True))
    pd.testing.assert_frame_equal(saved.to_frame(), fresh.to_frame(), rtol=1e-9)
    for found, expected in zip(arrays_in(saved), arrays_in(fresh), strict=True):
        # A mean's error is only rounding, which differs between processors.
        size = np.abs(np.nan_to_num(expected * 1.0)).max(initial=1e-3)
        np.testing.assert_allclose(found * 1.0, expected * 1.0, rtol=0, atol=1e-9 * size)


def test_version_4_files_still_open_and_work():
    saved = mv.load(ROOT / "tests/saved/v4/sparse_pcoa.npz")
    close(saved.coordinates, mv.pcoa(BRAY).coordinates, 1e-9)
    close(saved.transform(COUNT_FRAME.to_numpy()), saved.coordinates)
    for kind, ask in {
        "ridge_cca": lambda fit: fit.criterion,
        "bootstrap": lambda found: np.array(found.interval("loadings")),
        "cross_validation": lambda found: found.fit.correlations_of(*CARS[:2], [*"ba"] * 16),
        "weighted_pca": lambda fit: fit.arrows(ENVIRONMENT).r2,
    }.items():
        close(ask(mv.load(ROOT / f"tests/saved/v4/{kind}.npz")), ask(FOURTH[kind]()))


@pytest.mark.parametrize("kind", FIFTH)
def test_version_5_files_still_open_and_work(kind):
    saved, fresh = mv.load(ROOT / "tests/saved/v5" / f"{kind}.npz"), FIFTH[kind]()
    if kind == "decayed_moments":
        close(saved.update(FRAME, decay=0.5).covariance, fresh.update(FRAME, decay=0.5).covariance)
    else:
        words = [str(result.summary()).split() for result in (saved, fresh)]
        assert all(_same_cell(*pair) for pair in zip(*words, strict=True))
        pd.testing.assert_frame_equal(saved.to_frame(), fresh.to_frame(), rtol=1e-7)


def test_only_a_regular_file_is_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(OSError, match="not a regular file"):
        mv.save(KINDS["cca"](), tmp_path / "pipe")
    assert (tmp_path / "pipe").is_fifo()


def test_a_header_that_lies_is_damage(tmp_path):
    path, header = tmp_path / "fit.npz", io.BytesIO()
    mv.save(KINDS["cca"](), path)
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**17,)}
    )
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    for victim in ("correlations.npy", "format_version.npy"):
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in (members | {victim: header.getvalue()}).items():
                archive.writestr(name, content)
        with pytest.raises(ValueError, match="damaged"):
            mv.load(path)


def test_fit_on_one_backend_and_use_on_another(tmp_path, xp32):
    x = xp32.array(ARRESTS)
    fit = mv.pca(x)
    mv.save(fit, tmp_path / "fit.npz")
    assert_same(mv.load(tmp_path / "fit.npz"), mv.to_numpy(fit))
    back = mv.load(tmp_path / "fit.npz", like=x)
    assert all((library(a), device(a)) == (library(x), device(x)) for a in arrays_in(back))
    xp32.close(to_host(back.transform(x)), mv.to_numpy(fit).transform(ARRESTS))


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(5, 105, 2),
        pd.Index(np.arange(50) / 2, name="dose"),
        pd.date_range("2020-03-28", periods=50, freq="h", tz="Europe/Oslo"),
        pd.date_range("2020-01-01", periods=50, freq="ns"),
        pd.Index([datetime.date(2020 + i, 1, 1) for i in range(50)]),
        pd.MultiIndex.from_product([["é", "b"], range(25)], names=["site", "visit"]),
    ],
    ids=lambda index: str(index.dtype),
)
def test_row_labels_survive(tmp_path, index):
    mv.save(mv.pca(FRAME.set_axis(index)), tmp_path / "fit.npz")
    found = mv.load(tmp_path / "fit.npz").to_frame("scores").index
    assert (found.tolist(), found.names) == (index.tolist(), index.names)
    assert str(getattr(found, "tz", None)) == str(getattr(index, "tz", None))


def test_labels_that_become_text_say_so(tmp_path):
    fit = mv.pca(FRAME.set_axis(pd.period_range("2020", periods=50, freq="M")))
    with pytest.warns(UserWarning, match="Period are saved as text"):
        mv.save(fit, tmp_path / "fit.npz")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "fit.npz"
    path.write_bytes(b"old")

    def fail(file, **_):
        file.write(b"half")
        raise OSError("disk full")

    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match="disk full"):
        mv.save(KINDS["cca"](), path)
    assert (os.listdir(tmp_path), path.read_bytes()) == (["fit.npz"], b"old")


def test_damage_is_reported_or_harmless(tmp_path):
    path, result = tmp_path / "fit.npz", KINDS["moments"]()
    mv.save(result, path)
    whole, reported = path.read_bytes(), []
    for place in range(0, len(whole), 7):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x5A]) + whole[place + 1 :])
        try:
            assert_same(mv.load(path), result)
        except ValueError as error:
            reported.append(str(error))
        path.write_bytes(whole[:place])
        with pytest.raises(ValueError, match="damaged"):
            mv.load(path)
    assert reported
    assert all("damaged" in message for message in reported)


def test_foreign_and_newer_files(tmp_path):
    path = tmp_path / "fit.npz"
    mv.save(KINDS["cca"](), path)
    with np.load(path) as archive:
        members = dict(archive)
    for contents, message in [
        ({"x": ARRESTS}, r"not written by mv\.save"),
        (members | {"format_version": 99}, "version 99.*Upgrade"),
        (members | {"correlations": np.array([print])}, "damaged"),
        (members | {"correlations": np.ones(7)}, "damaged"),
    ]:
        np.savez(path, **contents)
        with pytest.raises(ValueError, match=message):
            mv.load(path)


@pytest.mark.parametrize("kind", answers.QUESTIONS)
def test_version_1_results_answer_as_they_did(kind):
    then = json.loads((ROOT / "tests/saved/v1/answers.json").read_text())[kind]
    now = answers.answers(kind)
    for found, expected in zip(now["figures"], then["figures"], strict=True):
        close(found, expected, 1e-12)
    # The formats have changed, and notes were added. The words and figures have not.
    rows = [line.split() for line in now["summary"].splitlines()]
    for old in map(str.split, then["summary"].splitlines()):
        assert any(len(new) == len(old) and all(map(_same_cell, new, old)) for new in rows), old


def _same_cell(new, old):
    if (
        new == old
        or not re.fullmatch(r"[-+<.\de]{2,}|\d", new)
        or not re.fullmatch(r"[-+.\de]{2,}|\d", old)
    ):
        return new == old
    return float(old) < 1e-4 if new == "<0.0001" else abs(float(new) - float(old)) <= 5.1e-5


def test_the_format_describes_every_field():
    for kind in kinds.KINDS.values():
        held = getattr(kind.cls, "_fields", None) or [f.name for f in dataclasses.fields(kind.cls)]
        assert sorted(kind.attributes().values()) == sorted(held)


def test_renaming_a_field_breaks_no_file(monkeypatch):
    renamed = collections.namedtuple("Renamed", "size shift lift")
    kind = kinds.KINDS["Squares"]._replace(cls=renamed, held_as={"unit": "size"})
    expected = mv.load(ROOT / "tests/saved/v1/pcoa.npz")._squares.unit
    monkeypatch.setitem(kinds.KINDS, "Squares", kind)
    assert mv.load(ROOT / "tests/saved/v1/pcoa.npz")._squares.size == expected
