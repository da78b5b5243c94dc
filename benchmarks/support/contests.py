"""What the contests of several cases share."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.decomposition import PCA

import mvarray as mv

from . import data
from .measure import Backend, Contest, Side, ours


def same_library(backend: Backend, function: Callable[..., Any]) -> Callable[..., Any]:
    return backend.module.jit(function) if backend.name == "jax" else function


def sklearn_pca(x: Any, k: int | None, solver: str, kept: int | None = None) -> Side:
    def run() -> PCA:
        model = PCA(k, svd_solver=solver, random_state=0)
        model.fit_transform(x)
        return model

    return Side(f"scikit-learn {solver}", run, lambda model: model.singular_values_[:kept])


def bare_products(backend: Backend, x: np.ndarray, k: int | None) -> Callable[[], Any]:
    """The cross-product on the short side, and the product that gives k scores or axes."""

    def products(a: Any, vectors: Any) -> Any:
        return (a.mT @ a, a @ vectors) if a.shape[-2] >= a.shape[-1] else (a @ a.mT, vectors.mT @ a)

    short = min(x.shape[-2:])
    return backend.call(same_library(backend, products), x, np.ones((short, k or short), x.dtype))


def repeated_products(x: Any, times: int) -> Callable[[], Any]:
    """For Krylov: as many products with one vector as plain Lanczos takes on this input."""
    vector = np.ones(x.shape[1], x.dtype)
    return lambda: [x @ vector for _ in range(times)]


def pca_contest(backend: Backend, x: np.ndarray, k: int | None, calls: int = 1) -> Contest:
    exact = data.singular_values(x, k)
    side = ours(backend, lambda a: mv.pca(a, k), "singular_values", x)
    peer = sklearn_pca(x, k, "auto", len(exact))
    return Contest(side, [peer], exact, calls, bare_products(backend, x, k))


def streamed(chunks: Any, k: int = 10) -> mv.PCAResult:
    chunks = iter(chunks)
    state = functools.reduce(mv.Moments.update, chunks, mv.Moments.of(next(chunks)))
    return mv.pca_from_covariance(state, k)


def gram_singular_values(x: np.ndarray, k: int | None = None) -> np.ndarray:
    """Exact enough for well-conditioned data, and needs no copy of it."""
    mean = x.mean(axis=0)
    gram = sum((b - mean).T @ (b - mean) for b in np.array_split(x, 100))
    return np.sqrt(np.linalg.eigvalsh(gram)[::-1][:k])
