import jax
import numpy as np
import pytest
import torch
from matplotlib import pyplot

import mvarray as mv

from ..backends import close, tensor
from ..data import canonical_correlations, centred, normal

METHODS = ["cka", "debiased-cka", "svcca", "procrustes"]


def layers(n, *widths):
    shared = normal(n, 3)
    return [
        shared @ normal(3, p, seed=p) + normal(n, p, seed=p + 1) * 0.7 ** np.arange(p) + 9
        for p in widths
    ]


def hsic(x, y):
    """Song and others' unbiased estimate, from the n x n kernels with no diagonal."""
    n = len(x)
    k, m = (z @ z.T * (1 - np.eye(n)) for z in (x, y))
    return np.sum(k * m) + k.sum() * m.sum() / (n - 1) / (n - 2) - 2 * (k @ m).sum() / (n - 2)


def leading(x):
    left, values, _ = np.linalg.svd(x, full_matrices=False)
    return left[:, : 1 + np.argmax(np.cumsum(values**2) >= 0.99 * np.sum(values**2))]


def by_the_textbook(x, y, method):
    x, y, norm = centred(x), centred(y), np.linalg.norm
    if method == "cka":
        return norm(x.T @ y) ** 2 / norm(x.T @ x) / norm(y.T @ y)
    if method == "debiased-cka":
        return hsic(x, y) / np.sqrt(hsic(x, x) * hsic(y, y))
    if method == "svcca":
        return canonical_correlations(leading(x), leading(y)).mean()
    return norm(x.T @ y, "nuc") / norm(x) / norm(y)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("widths", [(4, 7, 5), (70, 6, 90)])
def test_against_the_textbook_with_weights_and_batch_axes(xp, method, widths):
    a, b, c = map(xp.rounded, layers(40, *widths))
    counts = np.arange(40) % 3
    padded = np.where(counts[:, None] > 0, a, np.nan)
    found = xp.run(
        lambda a, b, c, w: mv.similarity([a, b], [c], method=method, weights=w),
        padded,
        b,
        np.stack([c, c[::-1]]),
        counts,
    )
    rows = np.repeat(np.arange(40), counts)
    right = [[[by_the_textbook(x[rows], y[rows], method)] for x in (a, b)] for y in (c, c[::-1])]
    xp.close(found, right)


def test_a_large_grid_among_its_own_tables_goes_by_tiles():
    tables = layers(600, *range(300, 306))
    found = mv.similarity(tables)
    close(found[1], [by_the_textbook(tables[1], y, "cka") for y in tables])
    assert (found == found.T).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("widths", [(5, 7), (25, 30)])
@pytest.mark.slow
def test_gradients_against_differences(method, widths):
    x, y = layers(20, *widths)
    mask = np.arange(20) > 1

    def loss(x, y):
        return mv.similarity([x], [y], method=method, weights=mask.tolist(), check=False)[0, 0]

    assert torch.autograd.gradcheck(
        loss, (tensor(x, requires_grad=True), tensor(y, requires_grad=True)), fast_mode=True
    )
    given = tensor(x, requires_grad=True)
    (slope,) = torch.autograd.grad(loss(given, tensor(y)), given)
    assert not slope[:2].any()
    if widths[0] > 20:
        close(jax.grad(loss)(x, jax.numpy.asarray(y)), slope, 1e-8)


def test_unrelated_wide_tables_warn_or_look_unrelated():
    x, y = normal(2, 30, 200)
    for method in ("cka", "svcca", "procrustes"):
        with pytest.warns(mv.NumericalWarning, match='method="debiased-cka"'):
            assert mv.similarity([x], [y], method=method) > 0.8
    assert abs(mv.similarity([x], [y], method="debiased-cka")) < 0.1


def test_labels_and_the_heat_map():
    a, b, c = layers(40, 4, 7, 5)
    grid = mv.similarity({"$early$": a, "late": b}, {"other": c}, labelled=True)
    close(grid.loc["late", "other"], by_the_textbook(b, c, "cka"))
    ax = mv.plot.similarity(grid)
    close(ax.images[0].get_array(), grid)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["$early$", "late"]
    pyplot.close("all")


def test_bad_input_is_named():
    a, b = layers(40, 4, 7)
    for call, message in [
        (lambda: mv.similarity([a, b[1:]]), r"xs\[0\] has 40 rows but xs\[1\] has 39"),
        (lambda: mv.similarity({"a": a}, {"b": b * np.nan}), r"ys\['b'\]\[0, 0\] is missing"),
        (lambda: mv.similarity([a, b], weights=np.eye(40)[0]), "must exceed 1"),
        (lambda: mv.similarity([a[:3]], method="debiased-cka"), "at least 4 rows"),
        (lambda: mv.similarity(np.stack([a, a])), r"pass list\(xs\)"),
        (lambda: mv.similarity([]), "some tables"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    for method in METHODS:
        with pytest.warns(mv.NumericalWarning, match="constant"):
            assert mv.similarity([a], [b * 0], method=method) == 0
