import tracemalloc

import jax
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch

import mvarray as mv

from ..backends import close, tensor
from ..data import cross_correlations, normal, orthonormal, svd_of


def spiked(n, p):
    return normal(n, p) / np.arange(1, p + 1) @ orthonormal(p, p)


X = spiked(200, 60)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"iterations": 0},
        {"center": False, "iterations": 1},
        {"scale": True, "weights": np.arange(200) % 3},
    ],
    ids=lambda options: "-".join(options),
)
def test_every_figure_is_true_of_the_axes(xp, options):
    x = xp.rounded(np.stack([X + 3, normal(200, 60)]))
    weights = options.get("weights", np.ones(200, int))
    how = {name: own.tolist() if name == "weights" else own for name, own in options.items()}
    fits = xp.run(lambda x: mv.randomized_pca(x, 4, oversample=2, **how), x)
    for i, rows in enumerate(x):
        fit, repeated = fits.member(i), np.repeat(rows, weights, axis=0)
        z = (repeated - repeated.mean(axis=0) * options.get("center", True)) / fit.scale
        scores = z @ fit.eigenvectors
        xp.close(fit.eigenvectors.T @ fit.eigenvectors, np.eye(4))
        xp.close(np.repeat(fit.scores, weights, axis=0), scores)
        xp.close(scores.T @ scores / np.outer(*[fit.singular_values] * 2), np.eye(4))
        xp.close(fit.proportion, (scores**2).sum(axis=0) / (z**2).sum())
        xp.close(fit.correlations, cross_correlations(repeated, scores))
        assert (fit.singular_values <= np.linalg.svdvals(z)[:4] * (1 + xp.tolerance)).all()


@pytest.mark.parametrize("shape", [(200, 60), (40, 300)])
def test_it_nears_the_exact_fit_alike_on_every_backend(xp, shape):
    x = xp.rounded(spiked(*shape) + 100)
    rough, fine = xp.run(lambda x: tuple(mv.randomized_pca(x, 3, iterations=i) for i in (1, 6)), x)
    values, axes = svd_of(x)
    close(fine.singular_values, values[:3], max(1e-8, xp.tolerance))
    close(fine.eigenvectors, axes[:, :3], 1e-3)
    xp.close(rough.eigenvectors, mv.randomized_pca(x, 3, iterations=1).eigenvectors)


def test_low_rank(xp):
    x = np.round(3 * normal(90, 2)) @ np.round(3 * normal(2, 30, seed=1)) + 50
    fit = xp.run(lambda x: mv.randomized_pca(x, 5), x)
    assert fit.rank == 2
    xp.close(fit.singular_values, np.append(svd_of(x)[0][:2], [0, 0, 0]))
    xp.close(fit.eigenvectors.T @ fit.eigenvectors, np.eye(5))
    assert not fit.transform(x, whiten=True)[:, 2:].any()


def test_sparse_rows_give_the_dense_answer():
    x = X * (normal(200, 60, seed=3) > 1)
    found, dense = (mv.randomized_pca(own, 4) for own in (scipy.sparse.csr_array(x), x))
    close(found.scores, dense.scores)


def test_half_precision_is_never_widened_whole():
    x = spiked(100_000, 200).astype("float16")
    tracemalloc.start()
    fit = mv.randomized_pca(x, 3, scores=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 3
    close(fit.eigenvalues, mv.pca(x, 3, scores=False).eigenvalues, 1e-4)


def test_a_start_is_tracked_through_a_scan():
    def step(axes, x):
        fit = mv.randomized_pca(x, 3, iterations=1, oversample=0, start=axes)
        return fit.eigenvectors, fit.cumulative_proportion[-1]

    _, shares = jax.lax.scan(step, np.zeros((60, 3)), np.stack([X] * 20))
    exact = mv.pca(X, 3).cumulative_proportion[-1]
    assert shares[0] < 0.99 * exact
    close(shares[-1], exact, 1e-7)


def test_one_graph_under_torch_compile():
    def step(x, axes):
        return mv.randomized_pca(x, 3, iterations=1, start=axes, check=False).eigenvectors

    x, axes = tensor(X), tensor(orthonormal(60, 3))
    close(torch.compile(step, fullgraph=True, backend="eager")(x, axes), step(x, axes))


def test_a_start_is_matched_by_label_or_refused():
    frame = pd.DataFrame(X).add_prefix("c")
    exact = mv.pca(frame, 3)
    for start in (exact, exact.to_frame("eigenvectors")):
        fit = mv.randomized_pca(frame.iloc[:, ::-1], 3, iterations=0, oversample=0, start=start)
        close(fit.eigenvalues, exact.eigenvalues)
    for start, message in [
        (exact.eigenvectors.T, "Transpose it"),
        (mv.pca(X[:, 1:], 3), "each of the 60 columns of x"),
        (exact.eigenvectors * np.nan, "start holds NaN"),
    ]:
        with pytest.raises(ValueError, match=message):
            mv.randomized_pca(X, 3, start=start)


def test_what_needs_exact_axes_is_refused_by_name():
    fit = mv.randomized_pca(X[:, :4], 4)
    assert "approximate" in str(fit.summary())
    assert "chi-square" not in str(fit.summary())
    for call in (
        fit.test,
        fit.standard_errors,
        lambda: fit.n_components_by("mle"),
        lambda: mv.randomized_pca(tensor(X, requires_grad=True), 2),
        lambda: jax.grad(lambda x: mv.randomized_pca(x, 2).eigenvalues[0])(X),
    ):
        with pytest.raises(ValueError, match="randomized_pca"):
            call()


def test_a_bad_value(xp):
    xp.refuses("missing", lambda x: mv.randomized_pca(x, 2), np.where(X > 0.3, np.nan, X))
