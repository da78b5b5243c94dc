"""Time a method on each backend, beside a few lines by hand and scikit-learn."""

import argparse
import functools
import importlib
import importlib.util
import json
import math
import pathlib
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

import mvarray as mv

from .._backend import to_host
from .._comparing import by_hand
from .._comparing.compare import compared
from .._comparing.discovery import Place
from .._comparing.race import Contestant
from .._comparing.result import BackendComparison
from .._input import dissimilarities
from .files import table_in
from .machine import CommandError, described

_SHAPES = {"pca": (20_000, 256), "cca": (20_000, 256), "pcoa": (1_500, 50)}
_ROUNDS = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", nargs="?", metavar="FILE", help=".npy, .npz, CSV or TSV, with one observation a row"
    )
    parser.add_argument(
        "--shape", nargs=2, type=int, metavar=("N", "P"), help="of a simulated table, instead"
    )
    parser.add_argument(
        "--dtype", choices=["float32", "float64"], help="by default the file's, or float32"
    )
    parser.add_argument("-k", type=int, help="how many components; by default up to 10")
    parser.add_argument(
        "--method",
        choices=list(_SHAPES),
        default="pca",
        help="cca pairs the two halves of the columns, and pcoa takes the rows' distances",
    )
    parser.add_argument("--no-cpu", action="store_true", help="leave out the rows for the CPU")
    parser.add_argument("--json", metavar="PATH", help="also write the figures to this file")


def _table(given: argparse.Namespace) -> Any:
    if given.file and given.shape:
        raise CommandError("Give a file or --shape, not both.")
    if given.file:
        x = table_in(given.file)
        if x.ndim == 1 and given.method != "pcoa":
            raise CommandError(
                f"{given.file} holds one vector. If that is distances, as from SciPy's pdist, pass "
                "--method pcoa."
            )
        is_single = x.dtype.kind == "f" and x.dtype.itemsize <= 4
        return np.ascontiguousarray(x, given.dtype or ("float32" if is_single else "float64"))
    n, p = given.shape or _SHAPES[given.method]
    if min(n, p) < 2:
        raise CommandError(f"--shape needs at least 2 rows and 2 columns, not {n} and {p}.")
    return simulated(n, p, given.dtype or "float32")


def simulated(n: int, p: int, dtype: str) -> Any:
    """Make a table with 16 components of falling size, and noise."""
    draws = np.random.default_rng(0)
    shared = draws.standard_normal((n, 16), "f") / np.arange(1, 17) @ draws.normal(size=(16, p))
    return (shared + draws.standard_normal((n, p), "f") / 4 + 1).astype(dtype)


class _Method(NamedTuple):
    ours: Callable[..., Any]
    by_hand: Callable[..., Any]
    in_sklearn: Callable[..., Any]  # both give their values first


def _sklearn_pca(x: Any, k: int) -> tuple[Any, ...]:
    model = importlib.import_module("sklearn.decomposition").PCA(k, random_state=0)
    scores = model.fit_transform(x)
    return model.singular_values_, scores


def _sklearn_cca(x: Any, y: Any, k: int) -> tuple[Any, ...]:
    u, v = importlib.import_module("sklearn.cross_decomposition").CCA(k).fit_transform(x, y)
    return np.diagonal(np.corrcoef(u.T, v.T), k), u, v


def _sklearn_pcoa(d: Any, k: int) -> tuple[Any, ...]:
    model = importlib.import_module("sklearn.decomposition").KernelPCA(
        k, kernel="precomputed", eigen_solver="arpack" if 10 * k < len(d) else "dense"
    )
    coordinates = model.fit_transform(d * d / -2)
    return model.eigenvalues_, coordinates


_METHODS = {
    "pca": _Method(mv.pca, by_hand.pca, _sklearn_pca),
    "cca": _Method(mv.cca, by_hand.cca, _sklearn_cca),
    "pcoa": _Method(mv.pcoa, by_hand.pcoa, _sklearn_pcoa),
}


def _arguments(name: str, x: Any) -> list[Any]:
    if name == "cca":
        return [np.ascontiguousarray(half) for half in np.array_split(x, 2, axis=1)]
    if name != "pcoa":
        return [x]
    if x.ndim == 1:
        return [dissimilarities.as_distances(x)[0].values]
    if len(x) == x.shape[1] and abs(x.diagonal()).max() <= 1e-2 * abs(x).max():
        return [x]  # The method itself says if these distances are malformed.
    print("The rows' Euclidean distances are found first, and that is not timed.")
    return [mv.distances(x)]


def _comparison(
    name: str, x: Any, k: int | None, libraries: Sequence[str], has_cpu: bool
) -> BackendComparison:
    method = _METHODS[name]
    data = _arguments(name, x)
    k = min(10, len(data[0]) - 1, x.shape[-1] // len(data)) if k is None else k

    def figures(result: Any) -> list[Any]:
        values = to_host(result[0])
        return [values**2 / (len(x) - 1) if name == "pca" else values]

    def by_hand_on(place: Place) -> Callable[..., Any]:
        def run(*arrays: Any) -> Any:
            return method.by_hand(place.xp, *arrays, k)

        return functools.partial(place.on_device, run)

    def sklearn_on(place: Place) -> Callable[..., Any] | None:
        is_usable = place.xp is np and importlib.util.find_spec("sklearn")

        def quietly(*arrays: Any) -> Any:
            with warnings.catch_warnings(action="ignore"):  # Its error shows what they are about.
                return method.in_sklearn(*arrays, k)

        return quietly if is_usable else None

    peers = [
        Contestant("by hand", by_hand_on, figures),
        Contestant("scikit-learn", sklearn_on, figures),
    ]
    ours = functools.partial(method.ours, n_components=k)
    return compared(
        ours,
        data,
        f"{name.upper().replace('O', 'o')}, {k} components",
        libraries,
        _ROUNDS,
        peers,
        has_cpu,
    )


def _write(comparison: BackendComparison, path: str) -> None:
    def plain(value: Any) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    rows = [
        {name: plain(value) for name, value in row._asdict().items()} for row in comparison.rows
    ]
    whole = {"title": comparison.title, "machine": described(), "rounds": _ROUNDS, "rows": rows}
    try:
        pathlib.Path(path).write_text(json.dumps(whole, indent=1) + "\n")
    except OSError as error:
        raise CommandError(f"Cannot write {path}: {error.strerror or error}.") from error


def run(given: argparse.Namespace, libraries: Sequence[str]) -> int:
    try:
        comparison = _comparison(given.method, _table(given), given.k, libraries, not given.no_cpu)
    except (ValueError, MemoryError) as error:
        # On NumPy in float64, these come from the data or the options.
        raise CommandError(str(error)) from error
    print(comparison.summary(), described() + ".", sep="\n")
    if given.json:
        _write(comparison, given.json)
    timed = [row for row in comparison.rows if row.code == "mvarray" and row.seconds > 0]
    if not timed:
        raise CommandError("No row of mvarray could be timed. The notes above say why.")
    if given.require_gpu and all(row.threads is not None for row in timed):
        raise CommandError("--require-gpu was given, but every row of mvarray on a GPU failed.")
    return 0
