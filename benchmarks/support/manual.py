"""The manual's table of speeds."""

import importlib.metadata
import itertools
import os
import pathlib
import platform
import re

from .measure import Measurement, Outcome
from .registry import CASES

PAGE = pathlib.Path(__file__).parents[2] / "docs/accuracy-and-speed.md"
_START, _END = "<!-- written by make bench-table -->", "<!-- end of the table -->"
_LIBRARIES = {"numpy": "NumPy", "jax": "JAX", "torch": "PyTorch", "scikit-learn": "scikit-learn"}


def _machine() -> str:
    info = pathlib.Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    versions = [f"{title} {importlib.metadata.version(name)}" for name, title in _LIBRARIES.items()]
    return (
        f"Measured in one run on {os.cpu_count()} cores ({model[1] if model else 'unknown CPU'}), "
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


def write(outcomes: dict[tuple[str, str], Outcome]) -> None:
    lines = [_machine()]
    for section, group in itertools.groupby(outcomes, lambda key: CASES[key[0]].section):
        heads = "case | work | seconds | over bare | MB | error | peer | its MB | its error | ratio"
        lines += ["", f"### {section}", "", f"| {heads} |", "|" + " --- |" * 10]
        lines += [row for key in group for row in _rows(*key, outcomes[key])]
    before, rest = PAGE.read_text().split(_START)
    PAGE.write_text("\n".join([before + _START, "", *lines, "", _END + rest.split(_END)[1]]))
