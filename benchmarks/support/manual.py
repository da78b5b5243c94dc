"""The tables of speeds in the manual and the README."""

import importlib.metadata
import itertools
import os
import pathlib
import platform
import re

from .measure import Measurement, Outcome
from .registry import CASES

PAGE = pathlib.Path(__file__).parents[2] / "docs/accuracy-and-speed.md"
README = PAGE.parents[1] / "README.md"
# The README's rows: a case and its backend, and the words that it has there.
_HEADLINES = {
    ("gpt2", "numpy"): "PCA, 48 components of GPT-2's hidden states, 15,360 x 768",
    ("minilm", "numpy"): "the same of MiniLM's, 15,360 x 384",
    ("hand-gpt2", "torch"): "the same of GPT-2's, on PyTorch",
    ("first-call", "jax"): "PCA, the first eager call on JAX, with its compilation",
    ("spectra", "numpy"): "PCA, 14 of spectra, 1,100 x 7,000",
    ("sparse", "numpy"): "PCA, 50 of sparse 50,000 x 20,000",
    ("bootstrap", "numpy"): "999 bootstrap resamples of a PCA, 280 x 22",
    ("cca-gpt2", "numpy"): "CCA, 20 pairs of GPT-2's states",
    ("braycurtis", "numpy"): "Bray-Curtis of counts, 1,700 x 2,600",
    ("pcoa", "numpy"): "PCoA, 10 axes of 2,100 samples",
    ("pcoa-8000", "numpy"): "the same of 8,000",
    ("permanova-4", "numpy"): "PERMANOVA, 2,100 samples in 4 groups",
    ("job", "numpy"): "a sparse table of 5,000 samples to distances, ten axes and a PERMANOVA",
}
_START, _END = "<!-- written by make bench-table -->", "<!-- end of the table -->"
_LIBRARIES = {"numpy": "NumPy", "jax": "JAX", "torch": "PyTorch", "scikit-learn": "scikit-learn"}


def _conditions(rounds: int) -> str:
    info = pathlib.Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    versions = [f"{title} {importlib.metadata.version(name)}" for name, title in _LIBRARIES.items()]
    return (
        f"Measured in one run of {rounds} rounds, on {os.cpu_count()} cores "
        f"({model[1] if model else 'unknown CPU'}), "
        f"with Python {platform.python_version()}, {', '.join(versions)}."
    )


def _figure(value: float) -> str:
    return f"{value:.2f}" if value < 10 else f"{value:.0f}"


def _error(value: float) -> str:
    return "0" if value == 0 else f"{value:.0e}".replace("e-0", "e-").replace("e+00", "")


def _costs(side: Measurement) -> list[str]:
    return [f"{side.megabytes:.0f}", _error(side.error)]


def _rows(name: str, backend: str, outcome: Outcome) -> list[str]:
    mine = outcome.ours
    title = CASES[name].title + ("" if backend == "numpy" else f", on {_LIBRARIES[backend]}")
    bare = "" if outcome.bare_seconds is None else _figure(mine.seconds / outcome.bare_seconds)
    rows = []
    for peer in outcome.peers:
        ratio = _figure(peer.seconds / mine.seconds)
        ratio = ratio if float(ratio) >= 1 else f"**{ratio}**"
        cells = [f"`{name}`", title, f"{mine.seconds:.3g}", bare, *_costs(mine)]
        rows.append([*(cells if not rows else [""] * 6), peer.name, *_costs(peer), ratio])
    return [f"| {' | '.join(row)} |" for row in rows]


def write(outcomes: dict[tuple[str, str], Outcome], rounds: int) -> None:
    lines = [_conditions(rounds)]
    for section, group in itertools.groupby(outcomes, lambda key: CASES[key[0]].section):
        heads = "case | work | seconds | over bare | MB | error | peer | its MB | its error | ratio"
        lines += ["", f"### {section}", "", f"| {heads} |", "|" + " --- |" * 10]
        lines += [row for key in group for row in _rows(*key, outcomes[key])]
    _replace_table(PAGE, lines)

    lines = ["| work | peer | ratio |", "| --- | --- | --- |"]
    for key, work in _HEADLINES.items():
        ours, peer = outcomes[key].ours, outcomes[key].peers[0]
        lines.append(f"| {work} | {peer.name} | {_figure(peer.seconds / ours.seconds)} |")
    _replace_table(README, lines)


def _replace_table(page: pathlib.Path, lines: list[str]) -> None:
    before, rest = page.read_text().split(_START)
    page.write_text("\n".join([before + _START, "", *lines, "", _END + rest.split(_END)[1]]))
