"""The package as a whole: its names, its imports, its self-check and its manners."""

import ast
import graphlib
import re
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import mvarray as mv

from .backend.test_jax import run_python
from .data import ROOT, decaying, normal


def test_public_names():
    functions = "pca pca_from_covariance rank_pca cca cca_from_covariance pcoa distances varimax"
    others = "promax save load to_numpy classic Moments NumericalWarning ConvergenceError"
    others += " parallel_analysis permanova permdisp pairwise cca_permutation_test"
    others += " cca_loss whiten bootstrap cca_cross_validate compare_backends keep_on_device"
    others += " randomized_pca similarity procrustes ProcrustesResult"
    others += " oblimin rda dbrda RDAResult adequacy AdequacyResult Quality"
    results = """PCAResult CCAResult PCoAResult RotationResult ParallelAnalysisResult ArrowsResult
    PermanovaResult PermdispResult PairwiseResult CCAPermutationResult
    Contributions ControlLimits BootstrapResult CrossValidationResult BackendComparison
    ChiSquareTest FTest MultivariateTests Summary"""
    assert set(mv.__all__) == set(f"{functions} {others} {results}".split())
    assert {name for name in vars(mv) if name[0] != "_"} - {"plot", "sklearn", "torch"} == set(
        mv.__all__
    )


def test_nothing_optional_is_imported_and_a_missing_extra_is_named():
    script = """
import sys
import mvarray as mv
fit = mv.pca([[1, 2], [3, 5], [4, 4]])
heavy = "jax torch cupy dask scipy pandas polars matplotlib sklearn tqdm xarray h5py".split()
assert not set(heavy) & set(sys.modules)
sys.modules.update(dict.fromkeys(heavy))
for call in (
    lambda: mv.plot,
    lambda: mv.sklearn,
    lambda: fit.to_frame("scores"),
    lambda: mv.pca(fit.scores, progress=True),
):
    try:
        call()
    except ImportError as error:
        print(error)
"""
    extras = re.findall(r"mvarray\[(\w+)\]", run_python("-c", script))
    assert extras == ["plot", "sklearn", "frames", "progress"]


def test_only_the_backend_layer_imports_a_backend():
    for path in (ROOT / "mvarray").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if (
                isinstance(node, (ast.Import, ast.ImportFrom))
                and "_backend" not in path.parts
                and path.stem != "torch"
            ):
                assert not re.match(r"\w+ (jax|torch|cupyx?|dask|scipy)\b", ast.unparse(node)), path


def test_threads_are_safe_and_leave_no_setting_changed():
    inputs = [decaying(20_000, 30, seed) for seed in range(4)] * 3
    expected = [mv.pca(x, 3).scores for x in inputs]
    with threadpoolctl.threadpool_limits(2):
        before = threadpoolctl.threadpool_info(), np.geterr()
        with ThreadPoolExecutor(4) as pool:
            found = list(pool.map(lambda x: mv.pca(x, 3).scores, inputs))
        with pytest.raises(ValueError, match="missing"):
            mv.pca(inputs[0] * np.nan)
        assert (threadpoolctl.threadpool_info(), np.geterr()) == before
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize(
    "options", [{}, {"scale": True, "weights": np.arange(200_000) % 3}, {"solver": "svd"}], ids=len
)
def test_a_tall_fit_takes_little_memory(options):
    x = normal(200_000, 50) * np.geomspace(1, 1e-6, 50)
    tracemalloc.start()
    mv.pca(x, scores=False, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 10


def test_warnings_point_at_the_caller():
    with pytest.warns(mv.NumericalWarning) as caught:
        mv.classic.splus_pca(np.ones((3, 2)))
    assert caught[0].filename == __file__


LAYERS = [
    "_errors _costs",
    "_backend",
    "_linalg",
    "_stats",
    "_tables",
    "_input",
    "_gaps",
    "_fitting _results",
    "_moments _solving",
    "_pca _cca _similarity",
    "_distances _rotation _training _resampling",
    "_pcoa",
    "_permanova",
    "_rda",
    "_storage classic sklearn plot torch _comparing",
    "__init__ _commands",
    "__main__",
]


def test_imports_point_downward():
    level = {name: i for i, names in enumerate(LAYERS) for name in names.split()}
    for path in (ROOT / "mvarray").rglob("*.py"):
        parts = path.relative_to(ROOT / "mvarray").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for name in [node.module] if node.module else [a.name for a in node.names]:
                    assert level[name.partition(".")[0]] < level[parts[0]], (path, name)


def test_no_circle_of_imports():
    needs = {}
    for path in (ROOT / "mvarray").rglob("*.py"):
        needs[path] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                candidates = [base, *(base / alias.name for alias in node.names)]
                needs[path] |= {p.with_suffix(".py") for p in candidates}
    graphlib.TopologicalSorter(needs).prepare()  # which raises for a circle


@pytest.mark.slow
def test_a_type_checker_knows_the_names_and_the_arrays(tmp_path):
    expected = {
        "mv.pca(a).eigenvalues": "numpy.ndarray",
        "mv.pca(j, 2).truncate(1).eigenvalues": "Array",
        "mv.pca(t).test().pvalue": "Tensor",
        "mv.pca(frame).eigenvalues": "numpy.ndarray",
        "mv.pca([[1.0]]).scores": "numpy.ndarray",
        "mv.cca(t, t).correlations": "Tensor",
        "mv.varimax(mv.pca(t)).loadings": "Tensor",
        "mv.pca_from_covariance(mv.Moments.of(t)).mean": "Tensor",
        "fit.eigenvalues if isinstance(fit, mv.PCAResult) else t": "Tensor",
    }
    lines = [
        "import jax, numpy, polars, torch, mvarray as mv",
        "def use(a: numpy.ndarray, j: jax.Array, t: torch.Tensor, frame: polars.DataFrame):",
        "    mv.pcaa",
        "    mv.plot.biplot(mv.pca(t))",
        "    fit = mv.load('fit.npz', like=t)",
        *(f"    reveal_type({expression})" for expression in expected),
    ]
    (tmp_path / "use.py").write_text("\n".join(lines))
    options = ["--follow-imports=silent", "--config-file=", f"--cache-dir={tmp_path / 'cache'}"]
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *options, tmp_path / "use.py"],
        capture_output=True,
        text=True,
        cwd=ROOT,
    )
    assert re.findall(r"use\.py:(\d+): error", done.stdout) == ["3"]
    revealed = re.findall(r'Revealed type is "([\w.]+)', done.stdout)
    for found, wanted in zip(revealed, expected.values(), strict=True):
        assert found.endswith(wanted), done.stdout
