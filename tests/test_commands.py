"""`mv.compare_backends`, and what `python -m mvarray` does."""

import json
import os
import re
import time

import jax
import numpy as np
import pandas as pd
import pytest

import mvarray as mv
from mvarray.__main__ import main
from mvarray._commands import every_method, files, hard_cases
from mvarray._comparing import discovery, timing

from . import emulated_cuda
from .backends import why_no_cupy
from .data import ARRESTS, SAVINGS, WEIGHTS, normal

(HOST,) = discovery.places("numpy")


@pytest.fixture(autouse=True)
def _no_pause(monkeypatch):
    monkeypatch.setattr(timing, "_PAUSE", 0)


@pytest.fixture
def only(monkeypatch):
    """Make these the only places that are found."""
    return lambda *places: monkeypatch.setattr(discovery, "LIBRARIES", {"numpy": lambda _: places})


def test_each_backend_gets_a_row():
    x, y = (pd.DataFrame(rows, dtype="float32") for rows in SAVINGS)
    found = mv.compare_backends(mv.cca, x, y, 1, weights=WEIGHTS.astype("float32"), rounds=2)
    frame = found.to_frame()
    timed = frame[frame.library != "cupy"]
    assert {*zip(timed.library, timed["mode"], strict=True)} == {
        *[(name, "eager") for name in ("numpy", "jax", "torch")],
        ("jax", "jit"),
    }
    assert ((timed.error > 0) & (timed.error < 1e-5) & (timed.dtype == "float32")).all()
    assert ((timed.least_seconds <= timed.seconds) & (timed.seconds <= timed.most_seconds)).all()
    assert f"NumPy {np.__version__} on cpu" in str(found.summary())


def test_a_design_stays_on_the_host():
    groups = np.arange(50) % 2
    found = mv.compare_backends(mv.permanova, ARRESTS, groups, metric="euclidean", backends="torch")
    assert found.rows[-1].error < 1e-10


def test_the_clock_keeps_the_transfer_and_the_first_call_apart(only, monkeypatch):
    now, calls = [0.0], []

    def passing(seconds, result=None):
        now[0] += seconds
        return result

    def method(x):
        calls.append(x)
        return passing(50 * (len(calls) == 2), mv.pca(x))  # the first is the reference's

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    only(HOST._replace(put=lambda x: passing(7, x), wait=lambda _: passing(1)))
    (row,) = mv.compare_backends(method, ARRESTS).rows
    assert (row.transfer_seconds, row.first_seconds, row.seconds) == (8, 51, 1)


def test_a_missing_failing_or_wrong_backend_is_a_row(only, monkeypatch):
    changes = [lambda x: x * np.nan, lambda x: 1 / 0, lambda x: x * 1.01, lambda x: x]
    only(*(HOST._replace(put=change) for change in changes))
    monkeypatch.setitem(discovery.LIBRARIES, "cupy", lambda _: ())
    frame = mv.compare_backends(mv.pca, ARRESTS, rounds=1).to_frame()
    assert frame.seconds.isna().tolist() == [True, True, False, False, True]
    assert [note[:12] for note in frame.note[:2]] == ["FAILED: Valu", "FAILED: Zero"]
    assert frame.note[4] in ("not installed", "no device")
    assert frame.error[2:4].tolist() == pytest.approx([1.01**2 - 1, 0])
    with pytest.raises(ValueError, match="backends must name"):
        mv.compare_backends(mv.pca, ARRESTS, backends=["tensorflow"])


@pytest.mark.parametrize("method", ["pca", "cca", "pcoa"])
def test_bench_of_a_file(tmp_path, capsys, method):
    np.save(tmp_path / "x.npy", ARRESTS)
    options = ["--method", method, "-k", "1", "--backend", "numpy", "--backend", "torch"]
    assert main(["bench", str(tmp_path / "x.npy"), *options, "--json", str(tmp_path / "out")]) == 0
    rows = json.loads((tmp_path / "out").read_text())["rows"]
    assert {row["code"] for row in rows} == {"mvarray", "by hand", "scikit-learn"}
    assert all(row["error"] < 1e-5 for row in rows)
    assert "PyTorch, cpu, by hand" in capsys.readouterr().out


def test_a_bad_file_or_option_gets_one_line(tmp_path, capsys, monkeypatch, only):
    monkeypatch.chdir(tmp_path)
    only(HOST)
    (tmp_path / "text.npy").write_text("1, 2")
    np.save("words.npy", [["a"]])
    np.save("gap.npy", ARRESTS * [1, 1, 1, np.nan])
    for arguments, cause in [
        (["absent.npy"], "No such file"),
        (["text.npy"], "not a whole .npy file"),
        (["words.npy"], "real numbers"),
        (["gap.npy"], "missing"),
        (["--shape", "20", "3", "-k", "9"], "n_components"),
        (["--shape", "20", "3", "--json", "no/where"], "Cannot write"),
        (["--require-gpu"], "no library has found a GPU"),
    ]:
        assert main(["bench", *arguments]) == 1
        (line,) = capsys.readouterr().err.splitlines()
        assert cause in line


def test_the_check_has_every_public_method():
    others = {"save", "load", "to_numpy", "compare_backends", "classic", "keep_on_device"}
    assert set(every_method.METHODS) >= {name for name in mv.__all__ if name.islower()} - others


@pytest.mark.slow
def test_the_check_passes(capsys):
    assert main(["check", "--backend", "numpy", "--backend", "torch"]) == 0
    assert "Every check passed" in capsys.readouterr().out


def test_the_check_fails_for_a_fault_in_cupys_products(monkeypatch, capsys):
    if why_no_cupy() or not emulated_cuda.is_installed():
        pytest.skip("only the emulator can be given a fault")
    from .emulated_cuda import cublas

    def with_few_digits(*arguments, operand=cublas._operand):
        fractions, exponents = np.frexp(operand(*arguments))
        return np.ldexp(np.round(fractions * 2**11) / 2**11, exponents)

    name = "TF32 switched on"
    monkeypatch.setattr(hard_cases, "CASES", {name: hard_cases.CASES[name]})
    monkeypatch.setattr(every_method, "METHODS", {})
    assert main(["check", "--backend", "cupy"]) == 0
    assert "cuda:1" in capsys.readouterr().out
    monkeypatch.setattr(cublas, "_operand", with_few_digits)
    assert main(["check", "--backend", "cupy"]) == 1
    assert f"float32: {name}" in capsys.readouterr().out
    assert "meaningless" in mv.compare_backends(mv.whiten, ARRESTS, backends="cupy").rows[0].note


@pytest.mark.slow
def test_the_demo_passes(capsys):
    assert main([]) == 0
    printed = capsys.readouterr().out
    assert "4.2282" in printed  # the first eigenvalue, as R's prcomp gives it
    assert all(re.search(f"{name}.* agrees", printed) for name in ("JAX under jit", "PyTorch"))


@pytest.mark.parametrize("command", [[], ["check"]])
@pytest.mark.parametrize("put", [lambda x: x * 1.01, lambda x: x * np.nan])
def test_a_wrong_backend_fails(only, monkeypatch, capsys, command, put):
    monkeypatch.setattr(hard_cases, "CASES", dict([*hard_cases.CASES.items()][3:4]))
    monkeypatch.setattr(every_method, "METHODS", {})
    only(HOST._replace(put=put))
    assert main(command) == 1
    assert "The check FAILED" in capsys.readouterr().out


def test_the_demo_fails_for_a_missing_library_only_if_it_is_required(monkeypatch):
    monkeypatch.setattr(discovery, "LIBRARIES", {"absent_library": None})
    assert main([]) == 0
    assert main(["--require", "absent_library"]) == 1


_ROWS = pd.DataFrame(ARRESTS, [f"s{i}" for i in range(50)], [*"abcd"])
FILES = {
    "x.csv": lambda path: _ROWS.to_csv(path),
    "numbered.csv": lambda path: pd.DataFrame(ARRESTS).to_csv(path),
    "german.csv": lambda path: _ROWS.to_csv(path, sep=";", decimal=",", encoding="utf-8-sig"),
    "r.tsv": lambda path: _ROWS.to_csv(path, sep="\t", index_label=False, encoding="utf-16"),
    "bare.txt": lambda path: np.savetxt(path, ARRESTS),
    "x.npz": lambda path: np.savez(path, labels=np.arange(50), x=ARRESTS),
    "states.npy": lambda path: np.save(path, ARRESTS.reshape(5, 10, 4)),
    "gap.npy": lambda path: np.save(path, np.vstack([ARRESTS, [1, np.nan, 1, 1]])),
}


@pytest.mark.parametrize("name", FILES)
def test_bench_reads_the_files_that_people_have(tmp_path, name):
    FILES[name](tmp_path / name)
    np.testing.assert_allclose(files.table_in(str(tmp_path / name)), ARRESTS)


@pytest.mark.parametrize("head", ["A survey,\na,b\n", "a,b\ncm,kg\n"], ids=["title", "units"])
def test_bench_names_a_second_line_of_text(tmp_path, capsys, head):
    (tmp_path / "x.csv").write_text(head + "1,2\n3,5\n4,4\n")
    assert main(["bench", str(tmp_path / "x.csv")]) == 1
    assert "Keep one line of names" in capsys.readouterr().err


@pytest.mark.parametrize("packed", [False, True])
def test_bench_takes_distances_as_they_are(tmp_path, capsys, packed):
    z = normal(200, 6).astype("float32")
    z /= np.linalg.norm(z, axis=1, keepdims=True)
    d = 1 - z @ z.T
    np.save(tmp_path / "d.npy", d[np.triu_indices(200, 1)] if packed else d)
    options = ["--method", "pcoa", "-k", "2", "--backend", "numpy", "--json", str(tmp_path / "out")]
    assert main(["bench", str(tmp_path / "d.npy"), *options]) == 0
    assert "Euclidean" not in capsys.readouterr().out
    assert all(row["error"] < 1e-3 for row in json.loads((tmp_path / "out").read_text())["rows"])


def test_bench_fails_when_it_measured_nothing(only, capsys):
    only(HOST, HOST._replace(threads=None, device="gpu", put=lambda x: 1 / 0))
    for option, cause in (("--require-gpu", "on a GPU failed"), ("--no-cpu", "No row")):
        assert main(["bench", "--shape", "20", "3", option]) == 1
        assert cause in capsys.readouterr().err


def test_jax_is_started_without_taking_most_of_a_gpu(monkeypatch):
    name, seen = "XLA_PYTHON_CLIENT_PREALLOCATE", []
    monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(
        jax, "local_devices", lambda **_: seen.append(os.environ[name]) or jax.devices()
    )
    discovery.places("jax")
    assert seen[0] == "false"
    assert name not in os.environ
