"""Analyse Fisher's iris data, then check that every backend and device here agrees."""

import argparse
import csv
import dataclasses
import importlib.resources
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

import mvarray as mv

from ._backend import Array, discovery, to_host
from ._input.labels import Axis, Labels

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


def _agrees(target: discovery.Target, x: Any, expected: list[Array]) -> bool:
    try:
        found = [to_host(a) for a in target.wrap(_figures)(target.convert(x))]
    except Exception as error:  # whatever a broken installation raises is the finding
        print(f"  {target.name:<36} FAILED: {type(error).__name__}: {error}")
        return False
    gap = np.max([abs(a - b).max() / abs(b).max() for a, b in zip(found, expected, strict=True)])
    agrees = bool(gap <= _TOLERANCES[found[0].dtype.name])
    print(
        f"  {target.name:<36} {'agrees' if agrees else 'DISAGREES'} (largest difference {gap:.0e})"
    )
    return agrees


def _check(library: str, required: bool, x: Any, expected: list[Array]) -> bool:
    try:
        targets = discovery.targets(library)
    except Exception as error:
        harmless = discovery.lacks_only_a_gpu(error)
        print(f"  {library:<36} {'no usable GPU' if harmless else 'FAILED'}: {error}")
        return harmless and not required
    if not targets:
        print(f"  {library:<36} {'not installed' if targets is None else 'no device'}")
        return not required
    return sum(_agrees(target, x, expected) for target in targets) == len(targets)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m mvarray", description=__doc__)
    parser.add_argument(
        "--require",
        action="append",
        default=[],
        choices=list(discovery.LIBRARIES),
        help="fail if this library, or a device for it, is missing",
    )
    required = parser.parse_args(arguments).require
    x, names = _iris()
    _print_example(x, names)
    print("\n\nThe same analyses on each backend, against NumPy in float64:")
    expected = _figures(x)
    passed = False not in [
        _check(name, name in required, x, expected) for name in discovery.LIBRARIES
    ]
    print("\nAll backends that were found agree." if passed else "\nThe check FAILED.")
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
