"""The examples in the README and the docs.

A `text` block straight after an example holds what it prints. `make outputs` runs this module,
which writes those blocks and the pictures afresh, for all pages or for those that are named.
"""

import contextlib
import io
import os
import re
import shutil
import sys
import tempfile

import jax
from matplotlib import pyplot

from .data import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(
    r"```python\n((?:(?!```).)*)```(?:\n\n```text\n((?:(?!```).)*)```)?", re.DOTALL
)


def with_outputs(page, *, cupy=False):
    """The page, with what its examples print now. They run in the current folder."""
    names = {}

    def run(example):
        code, printed = example[1], io.StringIO()
        if "import cupy" in code and not cupy:
            return example[0]
        with contextlib.redirect_stdout(printed):
            exec(compile(code, page.name, "exec"), names)
        if example[2] is None:
            return example[0]
        lines = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        return f"```python\n{code}```\n\n```text\n{lines}```"

    with jax.enable_x64(False):
        text = EXAMPLE.sub(run, page.read_text())
    pyplot.close("all")
    return text


if __name__ == "__main__":
    for page in [page for page in PAGES if page.name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(with_outputs(page))
            for name in os.listdir():
                if name.endswith(".png"):
                    shutil.copy(name, ROOT / "docs/images")
