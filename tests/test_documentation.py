"""The examples in the README, the docs, the docstrings and the notebooks all run."""

import doctest
import importlib
import os
import pkgutil
import re
import subprocess
import sys

import matplotlib.pyplot
import pytest

import mvarray

from .backends import why_no_cupy
from .data import ROOT
from .pages import EXAMPLE, PAGES, with_outputs


def _with_its_marks(page):
    downloads = "from_pretrained" in page.read_text()
    return pytest.param(page, id=page.name, marks=[pytest.mark.slow] * downloads)


@pytest.mark.parametrize(
    "page", [_with_its_marks(p) for p in PAGES if EXAMPLE.search(p.read_text())]
)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert with_outputs(page) == page.read_text()
    assert {path.name for path in tmp_path.glob("*.png")} == set(
        re.findall(r"images/(\S+\.png)", page.read_text())
    )


def test_the_readme_on_cupy(tmp_path, monkeypatch):
    if reason := why_no_cupy():
        pytest.skip(reason)
    monkeypatch.chdir(tmp_path)
    assert with_outputs(PAGES[0], cupy=True) == PAGES[0].read_text()


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"::: mvarray\.(\w+)", (ROOT / "docs/reference.md").read_text()))
    assert listed >= {*mvarray.__all__, "plot", "sklearn"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", EXAMPLE.sub("", page.read_text())):
        if path.startswith("https://"):
            continue
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_docstrings():
    names = [module.name for module in pkgutil.walk_packages(mvarray.__path__, "mvarray.")]
    names = [name for name in names if "._backend.libraries." not in name]  # Some need a device.
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    matplotlib.pyplot.close("all")
    assert sum(result.attempted for result in results) >= 100
    assert sum(result.failed for result in results) == 0


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.name)
@pytest.mark.slow
def test_notebook(path):
    assert '"output_type"' in path.read_text()
    # The kernel is looked up as `python` on the path.
    environment = os.environ | {
        "PATH": os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
    }
    environment.pop("MPLBACKEND")
    command = [sys.executable, "-c", "from nbclient.cli import main; main()", path]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
