"""Inside a training step."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

import mvarray as mv

from ..support import real_data
from ..support.measure import Backend, Contest, Side
from ..support.registry import case

BOTH = ("jax", "torch")


def loss_by_hand(backend: Backend, x: Any, y: Any) -> Any:
    xp = backend.xp
    if backend.name == "jax":
        solve = functools.partial(backend.module.scipy.linalg.solve_triangular, lower=True)
        identity = xp.eye(x.shape[1], dtype=x.dtype)
    else:
        solve = functools.partial(xp.linalg.solve_triangular, upper=False)
        identity = xp.eye(x.shape[1], device=x.device)
    x, y, df = x - x.mean(0), y - y.mean(0), len(x) - 1
    lower_x, lower_y = (xp.linalg.cholesky(z.T @ z / df + 1e-4 * identity) for z in (x, y))
    return -xp.linalg.svdvals(solve(lower_x, solve(lower_y, y.T @ x / df).T)).sum()


def with_gradient(backend: Backend, loss: Callable[..., Any]) -> Callable[..., Any]:
    if backend.name == "jax":
        return backend.module.jit(backend.module.value_and_grad(loss, (0, 1)))

    def step(*sets: Any) -> Any:
        sets = tuple(rows.detach().requires_grad_() for rows in sets)
        value = loss(*sets)
        return value, backend.module.autograd.grad(value, sets)

    return step


@case("loss-compile", "compiling the same", ("jax",), compiles=True)
@case("loss", "`cca_loss` and its gradient, 480 x (36 + 36) of GPT-2's states", BOTH, BOTH)
def loss(backend, compiles=False) -> Contest:
    x, y = (real_data.gpt2_states()[:480, start : start + 36].copy() for start in (0, 36))

    def side(name: str, function: Callable[..., Any]) -> Side:
        step = with_gradient(backend, function)
        run = (lambda *sets: backend.module.clear_caches() or step(*sets)) if compiles else step
        return Side(name, backend.call(run, x, y), lambda result: result[0])

    peer = side("Cholesky by hand", functools.partial(loss_by_hand, backend))
    exact = loss_by_hand(backend, *(backend.put(rows.astype(float)) for rows in (x, y)))
    return Contest(
        side("mvarray", mv.cca_loss), [peer], np.array(float(exact)), 1 if compiles else 50
    )


@case("update", "`Moments.update` of 40 of GPT-2's states", ("torch",))
def update(backend) -> Contest:
    x = real_data.gpt2_states()[:2040]
    earlier = backend.put(x[:2000])
    state, mean = mv.Moments.of(earlier), earlier.mean(0)
    scatter = (earlier - mean).T @ (earlier - mean)

    def by_hand(chunk: Any) -> Any:
        own = chunk.mean(0)
        z, gap, share = chunk - own, own - mean, 40 / 2040
        return mean + gap * share, scatter + z.T @ z + backend.xp.outer(gap, gap * (2000 * share))

    side = Side("mvarray", backend.call(state.update, x[2000:]), lambda s: s.covariance.diagonal())
    peer = Side("by hand", backend.call(by_hand, x[2000:]), lambda r: r[1].diagonal() / 2039)
    return Contest(side, [peer], x.var(axis=0, dtype=float, ddof=1), 50)
