"""Analyse Fisher's iris data, then check that every backend and device here agrees."""

import csv
import dataclasses
import importlib.resources
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

import mvarray as mv

from .._backend import Array
from .._comparing import discovery
from .._comparing.discovery import Place
from .._comparing.race import largest_error
from .._input.labels import Axis, Labels

_TOLERANCES = {"float64": 1e-9, "float32": 1e-4}


def _iris() -> tuple[Any, Axis]:
    text = importlib.resources.files("mvarray").joinpath("_data/iris.csv").read_text("utf-8")
    header, *rows = csv.reader(line for line in text.splitlines() if not line.startswith("#"))
    return np.array([row[:4] for row in rows], dtype=float), Axis(tuple(header[:4]))


def _analyses(x: Array) -> tuple[mv.PCAResult, mv.CCAResult, mv.PCoAResult]:
    return mv.pca(x), mv.cca(x[:, :2], x[:, 2:]), mv.pcoa(mv.distances(x, metric="braycurtis"))


def _figures(x: Array) -> list[Array]:
    pca, cca, pcoa = _analyses(x)
    krylov = mv.pcoa(mv.distances(x), solver="krylov")
    return [
        *(pca.eigenvalues, pca.eigenvectors, pca.scores, pca.test().statistic),
        *(cca.correlations, cca.x_scores, cca.y_coefficients, cca.test().pvalue),
        *(pcoa.eigenvalues, pcoa.coordinates, krylov.coordinates),
    ]


def _print_example(x: Any, names: Axis) -> None:
    pca, cca, pcoa = _analyses(x)
    sepals = Labels(columns=names[:2])
    petals = Labels(columns=names[2:])
    print("Iris flowers, measured by Anderson and published by Fisher (1936)\n")
    print(dataclasses.replace(pca, _labels=Labels(columns=names)).summary(), end="\n\n\n")
    print(dataclasses.replace(cca, _x_labels=sepals, _y_labels=petals).summary(), end="\n\n\n")
    first, second = pcoa.proportion
    print(
        f"Principal coordinates of Bray-Curtis distances: {first:.1%} and {second:.1%} of the trace"
    )


def _agrees(name: str, function: Any, place: Place, x: Any, expected: list[Array]) -> bool:
    try:
        gap = largest_error(function(place.put(x)), expected)
    except Exception as error:  # Whatever a broken installation raises is the finding.
        print(f"  {name:<36} FAILED: {type(error).__name__}: {error}")
        return False
    agrees = gap <= _TOLERANCES[x.dtype.name]
    print(f"  {name:<36} {'agrees' if agrees else 'DISAGREES'} (largest difference {gap:.0e})")
    return agrees


def _check(library: str, required: bool, x: Any, expected: list[Array]) -> bool:
    try:
        places = discovery.places(library)
    except discovery.UnusableError as error:
        print(f"  {library:<36} {error}")
        return not (required or error.is_broken)
    found = []
    for place in places:
        title = discovery.TITLES[library]
        functions = {title: _figures}
        functions |= {f"{title} under jit": place.jit(_figures)} if place.jit else {}
        for (name, function), dtype in itertools.product(functions.items(), place.floats):
            name = f"{name}, {place.device}, {dtype}"
            found.append(_agrees(name, function, place, x.astype(dtype), expected))
    return all(found)


def run(required: Sequence[str]) -> int:
    x, names = _iris()
    _print_example(x, names)
    print("\n\nThe same analyses on each backend, against NumPy in float64:")
    expected = _figures(x)
    passed = False not in [
        _check(name, name in required, x, expected) for name in discovery.LIBRARIES
    ]
    print("\nAll backends that were found agree." if passed else "\nThe check FAILED.")
    return 0 if passed else 1
