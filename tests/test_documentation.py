"""The examples in the README, the docs, the docstrings and the notebooks all run."""

import doctest
import importlib
import os
import pkgutil
import re
import subprocess
import sys

import jax
import pytest
from matplotlib import pyplot

import mvarray

from .data import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"```python\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text())], ids=lambda p: p.name
)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with jax.enable_x64(False):
        exec(compile("\n".join(EXAMPLE.findall(page.read_text())), page.name, "exec"), {})
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_docstrings():
    names = [module.name for module in pkgutil.walk_packages(mvarray.__path__, "mvarray.")]
    results = [
        doctest.testmod(importlib.import_module(name))
        for name in names
        if ".libraries." not in name
    ]
    assert sum(result.attempted for result in results) >= 18
    assert sum(result.failed for result in results) == 0


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.name)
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
