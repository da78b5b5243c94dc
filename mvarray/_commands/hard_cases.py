"""What only a real device can get wrong. A case gives its error, over what the promise allows."""

import importlib.util
from collections.abc import Callable
from typing import Any

import numpy as np

import mvarray as mv

from .._backend import prototype, to_host
from .._comparing.discovery import Place


def _normal(*shape: int, seed: int = 0) -> Any:
    return np.random.default_rng(seed).standard_normal(shape)


def _centred(x: Any) -> Any:
    z = x - x.mean(axis=-2, keepdims=True, dtype=float)
    return z - z.mean(axis=-2, keepdims=True)


def _relative(x: Any) -> float:
    return 1e-10 if x.dtype == np.float64 else 1e-4


def _pca_error(place: Place, x: Any, k: int | None = None, **options: Any) -> float:
    """Give the error of the singular values and axes, against an SVD on the host in float64."""
    given = place.put(x)
    fit = mv.pca(given, k, **options)
    where = prototype(given).device
    if fit.scores.device != where:
        raise RuntimeError(f"the scores are on {fit.scores.device}, not {where}")
    x = x if isinstance(x, np.ndarray) else x.toarray()
    values, axes = to_host(fit.singular_values), to_host(fit.eigenvectors).astype(float)
    k = values.shape[-1]
    root = np.linalg.qr(_centred(x), "r") if x.shape[-2] > 9 * x.shape[-1] else _centred(x)
    _, exact, right = np.linalg.svd(root, full_matrices=False)
    floor = 100 * np.finfo(x.dtype).eps * exact[..., :1]
    of_values = abs(values - exact[..., :k]) / np.maximum(_relative(x) * exact, floor)[..., :k]
    gaps = (
        abs(exact[..., :k, None] - exact[..., None, :])
        + np.eye(k, exact.shape[-1]) * exact[..., :1, None]
    )
    right = right.mT[..., :k]
    angles = np.linalg.norm(axes - right * (axes * right).sum(axis=-2, keepdims=True), axis=-2)
    of_axes = angles * gaps.min(axis=-1) / np.maximum(1e-8 * exact, floor)[..., :k]
    return float(np.max([of_values, of_axes]))


def _cca_error(place: Place, x: Any, y: Any) -> float:
    found = to_host(mv.cca(place.put(x), place.put(y)).correlations)
    first, second = (np.linalg.qr(_centred(rows))[0] for rows in (x, y))
    exact = np.linalg.svdvals(first.mT @ second)
    allowed = np.maximum(_relative(x) * exact, 100 * np.finfo(x.dtype).eps)
    return float(np.max(abs(found - exact) / allowed))


def _conditioned(n: int, p: int, dtype: str) -> Any:
    side = min(n - 1, p)
    left, right = (np.linalg.qr(_centred(_normal(size, side, seed=size)))[0] for size in (n, p))
    values = np.geomspace(1, 1e-8 if dtype == "float64" else 1e-4, side)
    return (left * values @ right.T).astype(dtype)


def _few_valued(n: int, p: int, dtype: str) -> Any:
    shared = np.repeat(_normal(n, p // 4) > 0.5, 4, axis=1)
    return (shared ^ (_normal(n, p, seed=1) > 1.5)).astype(dtype)


def _sorted_indicators(place: Place, dtype: str) -> float:
    x = np.repeat(np.eye(3, dtype=dtype), [60_000, 90_000, 150_000], axis=0)
    fit = mv.to_numpy(mv.pca(place.put(x)))
    if fit.rank != 2:
        raise RuntimeError(f"the rank is given as {fit.rank}, but is 2")
    # The last value is exactly 0, which the host's own SVD misses.
    null = fit.singular_values[2] / (100 * np.finfo(dtype).eps * fit.singular_values[0])
    return float(np.max([null, _pca_error(place, x, 2)]))


def _ordinary(n: int, p: int, dtype: str) -> Any:
    mixing = np.linalg.qr(_normal(p, p, seed=1))[0]
    return (_normal(n, p) / np.arange(1, p + 1) ** 0.5 @ mixing + 1).astype(dtype)


def _with_tf32(place: Place, dtype: str) -> float:
    x = _ordinary(4096, 128, dtype)
    with place.with_tf32():
        return float(np.max([_pca_error(place, x, 8), _cca_error(place, x[:, :64], x[:, 64:])]))


def _nearly_collinear_sets(place: Place, dtype: str) -> float:
    x, y = _normal(2, 20_000, 8)
    y += x
    x[:, 1] = x[:, 0] + x[:, 1] * (1e-4 if dtype == "float64" else 1e-2)
    return _cca_error(place, x.astype(dtype), y.astype(dtype))


def _sparse(place: Place, dtype: str) -> float | None:
    if place.library not in ("numpy", "cupy") or not importlib.util.find_spec("scipy"):
        return None
    x = (_ordinary(3_000, 60, dtype) * (_normal(3_000, 60, seed=2) > 1)).astype(dtype)
    rows = importlib.import_module("scipy.sparse").csr_array(x)
    return max(_pca_error(place, rows, 4, solver=solver) for solver in ("eigh", "krylov"))


def _counts_by_entries(place: Place, dtype: str) -> float:
    """Measure Bray-Curtis distances on enough counts for CuPy to launch mvarray's own kernel."""
    counts = np.random.default_rng(0).poisson(0.5, (400, 300)).astype(dtype)
    found = to_host(mv.distances(place.put(counts), metric="braycurtis"))[::20]
    some, every = counts[::20, None].astype(float), counts.astype(float)
    exact = abs(some - every).sum(axis=-1) / (some + every).sum(axis=-1)
    return float(abs(found - exact).max() / (16 * np.finfo(dtype).eps))


def _pcoa_by_lanczos(place: Place, dtype: str) -> float:
    x = _ordinary(500, 30, "float64")
    d = mv.distances(x).astype(dtype)
    found = to_host(mv.pcoa(place.put(d), 3, solver="krylov").eigenvalues) ** 0.5
    return float(abs(found / np.linalg.svdvals(_centred(x))[:3] - 1).max() / _relative(d))


def _gradient_with_tf32(place: Place, dtype: str) -> float | None:
    """Check a gradient while TF32 is switched on.

    The largest variance has the gradient 2 z v v' / (n - 1), for its axis v.
    """
    if place.gradient is None:
        return None
    x = _ordinary(1_024, 32, dtype)
    with place.with_tf32():
        found = place.gradient(lambda rows: mv.pca(rows, 1).eigenvalues[0], place.put(x))
    axis = np.linalg.svd(_centred(x), full_matrices=False)[2][:1]
    exact = 2 * _centred(x) @ axis.T @ axis / (len(x) - 1)
    return float(abs(to_host(found) - exact).max() / abs(exact).max() / _relative(x))


def _of_pca(data: Callable[[str], Any], *k: int, **options: Any) -> Callable[[Place, str], float]:
    return lambda place, dtype: _pca_error(place, data(dtype), *k, **options)


# A case gives None where the library lacks what it tries.
CASES: dict[str, Callable[[Place, str], float | None]] = {
    "long sums of 0 and 1": _of_pca(lambda t: _few_valued(500_000, 8, t)),
    "the same in 400 columns": _of_pca(lambda t: _few_valued(16_000, 400, t), 10),
    "sorted indicators": _sorted_indicators,
    "a large offset": _of_pca(lambda t: _ordinary(20_000, 20, t) + 1e4),
    "units that differ a millionfold": _of_pca(
        lambda t: _ordinary(5_000, 12, t) * np.geomspace(1e3, 1e-3, 12, dtype=t)
    ),
    "bad conditioning": _of_pca(lambda t: _conditioned(20_000, 60, t)),
    "the same by the SVD": _of_pca(lambda t: _conditioned(20_000, 60, t), solver="svd"),
    "the same of wide data": _of_pca(lambda t: _conditioned(50, 3_000, t)),
    "the same by Krylov": _of_pca(lambda t: _conditioned(1_000, 400, t), 5, solver="krylov"),
    "a nearly collinear CCA": _nearly_collinear_sets,
    "TF32 switched on": _with_tf32,
    "a gradient, with TF32 on": _gradient_with_tf32,
    "sparse rows": _sparse,
    "distances of counts": _counts_by_entries,
    "a PCoA by Lanczos": _pcoa_by_lanczos,
    "a batch of 50,000": _of_pca(lambda t: _normal(50_000, 12, 3).astype(t)),
}
