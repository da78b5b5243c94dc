"""PCA on JAX and PyTorch."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

import mvarray as mv
from mvarray._backend import to_host
from mvarray._comparing import by_hand

from ..support import data, real_data
from ..support.contests import (
    same_library,
)
from ..support.measure import Backend, Contest, Side, ours
from ..support.peers import centred_svd
from ..support.registry import case

BOTH = ("jax", "torch")


@case("hand-tall", "10 of 200,000 x 100, float32", published=BOTH, shape=(200_000, 100), k=10)
@case("hand-gpt2", "48 of GPT-2's fifth states", published=BOTH, shape=None, k=48)
def against_hand_written(backend, shape, k) -> Contest:
    """On JAX, both sides are under `jit`."""
    x = data.decaying(*shape, dtype="float32") if shape else real_data.gpt2_states(layer=5)
    hand = backend.call(same_library(backend, lambda a: by_hand.pca(backend.xp, a, k)), x)
    side = ours(backend, same_library(backend, lambda a: mv.pca(a, k)), "singular_values", x)
    return Contest(side, [Side("by hand", hand, lambda r: r[0])], data.singular_values(x, k))


@case("jit", "all of 200,000 x 100, float32", ("jax",))
def jitted(_) -> Contest:
    backend, x = Backend("jax"), data.decaying(200_000, 100, dtype="float32")
    jax = backend.module
    svd = backend.call(jax.jit(functools.partial(centred_svd, jax.numpy)), x)
    side = ours(backend, jax.jit(mv.pca), "singular_values", x)
    return Contest(side, [Side("jnp.linalg.svd", svd, lambda r: r[0])], data.singular_values(x))


@case("vmap", "4 of 450 x 240 x 16 float32, under jit and vmap", ("jax",))
def mapped(backend) -> Contest:
    x = data.decaying(450, 240, 16, dtype="float32")
    jax = backend.module
    axes = backend.call(jax.jit(lambda a: mv.pca(a, 4)), x)
    side = ours(backend, jax.jit(jax.vmap(lambda a: mv.pca(a, 4))), "singular_values", x)
    peer = Side("batch axes", axes, lambda r: r.singular_values)
    return Contest(side, [peer], data.singular_values(x, 4), 3)


@case("gradient", "PCA and its gradient, 4 of 128 x 32 float32", ("torch",))
def gradient(backend) -> Contest:
    x = data.decaying(128, 32, dtype="float32")

    def with_gradient(analyse: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def run(rows: Any) -> Any:
            values, scores = analyse(rows.detach().requires_grad_())
            (values.sum() + scores.abs().sum()).backward()
            return values

        return run

    def mine(rows: Any) -> Any:
        fit = mv.pca(rows, 4)
        return fit.singular_values, fit.scores

    def svd(rows: Any) -> Any:
        return (part[..., :4] for part in centred_svd(backend.xp, rows)[:2])

    peer = Side("centring and svd", backend.call(with_gradient(svd), x))
    return Contest(
        ours(backend, with_gradient(mine), None, x), [peer], data.singular_values(x, 4), 50
    )


@case("one-row", "transform of one row of 30 columns", ("numpy", "torch", "cupy"), ("torch",))
def one_row(backend) -> Contest:
    x = data.decaying(2_000, 30)
    fit = mv.pca(backend.put(x), 5)
    hand = backend.call(lambda row: (row - fit.mean) @ fit.eigenvectors, x[:1])
    side = ours(backend, fit.transform, None, x[:1])
    return Contest(side, [Side("(x - mean) @ axes", hand)], to_host(hand()), 500)


def _with_methods(x: Any) -> Any:
    whole, fit = mv.pca(x), mv.pca(x, 10)
    return fit, whole.test(), fit.transform(x), mv.varimax(fit)


@case("compile", "compiling a PCA under jit, of the same", ("jax",), call="jit")
@case(
    "first-methods", "a PCA of the same, its tests, a transform and varimax", ("jax",), call="all"
)
@case("first-cca", "a CCA of its halves, against that PCA by hand", ("jax",), call="cca")
@case("first-call", "the first eager call, 10 of 3,000 x 40, float32", ("jax",), call="pca")
def first_call(backend, call) -> Contest:
    jax, x = backend.module, data.decaying(3_000, 40, dtype="float32")
    halves = [backend.put(np.ascontiguousarray(half)) for half in np.split(x, 2, axis=1)]
    calls = {
        "pca": lambda a: mv.pca(a, 10),
        "jit": jax.jit(lambda a: mv.pca(a, 10)),
        "all": _with_methods,
        "cca": lambda _: mv.cca(*halves, 10),
    }

    def afresh(function: Callable[[Any], Any]) -> Callable[[], Any]:
        return backend.call(lambda a: jax.clear_caches() or function(a), x)

    exact = data.singular_values(x, 10)
    hand = Side(
        "by hand", afresh(jax.jit(lambda a: by_hand.pca(backend.xp, a, 10))), lambda r: r[0]
    )
    if call == "cca":
        hand.exact, exact = exact, data.canonical_correlations(*np.split(x, 2, axis=1))[:10]
    figures = {"cca": lambda r: r.correlations, "all": lambda r: r[0].singular_values}
    side = Side("mvarray", afresh(calls[call]), figures.get(call, lambda r: r.singular_values))
    return Contest(side, [hand], exact)


@case("warm", "a later eager call, 10 of 3,000 x 40, float32", ("jax", "torch", "cupy"), BOTH)
def later_call(backend) -> Contest:
    x = data.decaying(3_000, 40, dtype="float32")
    side = ours(backend, lambda a: mv.pca(a, 10), "singular_values", x)
    peer = Side("ours, on NumPy", lambda: mv.pca(x, 10), lambda r: r.singular_values)
    return Contest(side, [peer], data.singular_values(x, 10), 20)
