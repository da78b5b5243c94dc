"""Derivatives against central differences of the NumPy results."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch

import mvarray as mv
from mvarray._backend import namespace

from ..backends import close, tensor
from ..data import CORRELATIONS, SOLVERS, A, H, X, Y, decaying, normal, square_distances
from ..distances.test_matrix import METRICS

FOR_COUNTS = ("braycurtis", "hellinger", "aitchison")
TALL, WIDE, LARGE = decaying(20, 5), decaying(6, 9), decaying(70, 60)
WEIGHTS = 1 + np.arange(70) % 3 / 2
TIED = np.column_stack([H[:, :4] * [3, 2, 1, 1], np.zeros((8, 2))])


def pca(k=2, **options):
    def outputs(x, weights=None):
        fit = mv.pca(x, k, weights=weights, **options)
        return fit.eigenvalues, fit.eigenvectors, fit.scores, fit.proportion, fit.loadings

    return outputs


def pca_methods(x):
    fit = mv.pca(x)
    statistics = fit.test().pvalue, mv.pca(x, scale=True).standard_errors()
    return *statistics, fit.correlations, fit.truncate(2).squared_residuals(x), fit.hotelling_t2(x)


def cca(k=2, **options):
    def outputs(x, y, weights=None):
        fit = mv.cca(x, y, k, weights=weights, **options)
        sides = fit.x_scores, fit.y_coefficients, fit.x_coefficients, fit.y_loadings
        return fit.correlations, fit.eigenvalues, fit.x_redundancy, fit.predict(x), *sides

    return outputs


def collinear_cca(x, y, weights):
    xp = namespace(x)
    return cca()(xp.concat([x, x[:, :1] + x[:, 1:2], xp.ones_like(x[:, :1])], axis=1), y, weights)


def pcoa(metric="cityblock", **options):
    def outputs(x):
        d = mv.distances(x, metric=metric)
        fit = mv.pcoa(d, **options)
        whole = () if fit.spectrum is None else (fit.goodness_of_fit,)
        return (
            fit.coordinates,
            fit.proportion,
            fit.additive_constant,
            fit.transform(d[:2] * 2),
            *whole,
        )

    return outputs


def from_moments(x, weights):
    state = mv.Moments.of(x[:7], weights[:7]).update(x[7:], weights[7:])
    return mv.pca_from_covariance(state, 2).transform(x), mv.cca_from_covariance(
        state, 2
    ).correlations


CASES = {
    "pca": (pca(), TALL, WEIGHTS[:20]),
    "pca svd scaled": (pca(solver="svd", scale=True), TALL, WEIGHTS[:20]),
    "pca range uncentred": (pca(scale="range", center=False), TALL),
    "pca wide": (pca(), WIDE, WEIGHTS[:6]),
    "pca wide svd": (pca(5, solver="svd"), WIDE),
    "pca krylov": (pca(solver="krylov"), LARGE, WEIGHTS),
    "pca batch": (pca(), np.stack([TALL, TALL**2])),
    "pca methods": (pca_methods, normal(20, 3)),
    **{f"ties {s}": (pca(solver=s), TIED @ np.linalg.qr(normal(6, 6))[0]) for s in SOLVERS},
    "constant columns": (pca(), np.column_stack([TALL, np.ones((20, 2))])),
    "cca": (cca(), TALL[:, :2], normal(20, 4, seed=3), WEIGHTS[:20]),
    "cca ridge": (cca(ridge=(0.2, 0)), TALL, normal(20, 3, seed=3)),
    "cca wide": (cca(ridge=0.3), WIDE, normal(6, 8, seed=3), WEIGHTS[:6]),
    "cca tied covariances": (cca(), X, Y),
    "cca tied zeros": (cca(1), X, np.column_stack([Y[:, 0], H[:, 4:6]])),
    "cca collinear": (collinear_cca, TALL[:, :3], normal(20, 3, seed=3), WEIGHTS[:20]),
    "pcoa": (pcoa(spectrum=True), TALL),
    "pcoa of zero eigenvalues": (pcoa("euclidean"), normal(12, 3)),
    "pcoa krylov": (pcoa(solver="krylov"), normal(60, 3) * [3, 2, 1]),
    "lingoes": (pcoa(correction="lingoes"), TALL),
    "cailliez": (pcoa(correction="cailliez"), TALL),
    "distances": (
        lambda x: [mv.distances(x * x if m in FOR_COUNTS else x, metric=m) for m in METRICS],
        normal(6, 9),
    ),
    "moments": (from_moments, TALL, WEIGHTS[:20]),
    "rotations": (lambda x: (mv.varimax(x).loadings, mv.promax(x).loadings), normal(9, 3)),
}


def scalar(function):
    """A fixed random combination of all the outputs."""

    def loss(*inputs):
        terms = []
        for seed, output in enumerate(function(*inputs)):
            mix = normal(*output.shape, seed=seed)
            terms.append((output * (tensor(mix) if torch.is_tensor(output) else mix)).sum())
        return sum(terms)

    return loss


def directions(inputs):
    return [normal(*x.shape, seed=40 + i) for i, x in enumerate(inputs)]


def slopes(loss, inputs, step=1e-6):
    """Along one direction for each input."""
    found = []
    for i, direction in enumerate(directions(inputs)):
        moved = [
            [x + s * direction if j == i else x for j, x in enumerate(inputs)]
            for s in (step, -step)
        ]
        found.append((loss(*moved[0]) - loss(*moved[1])) / (2 * step))
    return np.array(found)


def along(gradients, inputs):
    return [np.sum(np.asarray(g) * d) for g, d in zip(gradients, directions(inputs), strict=True)]


@pytest.mark.parametrize("name", CASES)
def test_torch_autograd(name):
    function, *inputs = CASES[name]
    loss, tensors = scalar(function), [tensor(x, requires_grad=True) for x in inputs]
    value = loss(*tensors)
    close(value.item(), loss(*inputs), 1e-8)
    close(along(torch.autograd.grad(value, tensors), inputs), slopes(loss, inputs), 1e-6)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_jax_reverse_and_forward_under_jit(name):
    function, *inputs = CASES[name]
    loss = scalar(function)

    @jax.jit
    def both(inputs, tangents):
        _, linear = jax.linearize(loss, *inputs)
        return linear(*tangents), jax.linear_transpose(linear, *inputs)(1.0)

    forward, gradients = both(inputs, directions(inputs))
    expected = slopes(loss, inputs)
    close(along(gradients, inputs), expected, 1e-6)
    close(forward, expected.sum(), 1e-6)


@pytest.mark.parametrize("name", ["pca", "pca wide", "pca krylov", "cca wide", "cailliez"])
@pytest.mark.slow
def test_second_derivatives(name):
    function, x, *rest = CASES[name]
    direction = directions([x])[0]

    def torch_slope(x, again=False):
        x = tensor(x, requires_grad=True)
        value = scalar(function)(x, *map(tensor, rest))
        (gradient,) = torch.autograd.grad(value, x, create_graph=again)
        slope = (gradient * tensor(direction)).sum()
        return torch.autograd.grad(slope, x)[0] if again else slope.item()

    expected = slopes(torch_slope, [x])
    close(along([torch_slope(x, again=True)], [x]), expected, 1e-6)
    if name in ("pca", "cca wide"):
        gradient = jax.grad(lambda x: scalar(function)(x, *map(jnp.asarray, rest)))
        curvature = jax.jit(lambda x: jax.jvp(gradient, (x,), (direction,))[1])(x)
        close(along([curvature], [x]), expected, 1e-6)


@pytest.mark.parametrize("name", ["pca", "pca krylov", "cca"])
@pytest.mark.slow
def test_vmap_of_grad_of_jit(name):
    function, x, *rest = CASES[name]
    loss, batch = scalar(function), np.stack([x, x + normal(*x.shape, seed=7) / 10])
    gradients = jax.vmap(jax.grad(jax.jit(lambda x: loss(x, *map(jnp.asarray, rest)))))(batch)
    for member, gradient in zip(batch, gradients, strict=True):
        close(along([gradient], [member]), slopes(lambda x: loss(x, *rest), [member]), 1e-6)


def torch_gradient(function, x):
    x = tensor(x, requires_grad=True)
    return torch.autograd.grad(function(x), x)[0].numpy()


def jax_gradient(function, x):
    with jax.enable_x64(x.dtype == np.float64):
        return np.asarray(jax.grad(function)(jnp.asarray(x)))


@pytest.fixture(params=[jax_gradient, torch_gradient], ids=["jax", "torch"])
def gradient(request):
    return request.param


@pytest.mark.parametrize("solver", SOLVERS)
def test_ties_among_kept_null_components(gradient, solver):
    x = np.column_stack([A, np.zeros((8, 2))])
    found = gradient(lambda x: mv.pca(x, solver=solver).eigenvectors[1, 0], x)
    close(found, np.column_stack([A[:, 1], A[:, 0], np.zeros((8, 3))]) / 40)


def test_tied_covariances_in_cca(gradient):
    found = gradient(lambda x: mv.cca(x, Y.tolist()).correlations.sum(), X)
    close(found, H[:, 3:6] * np.sqrt(1 - CORRELATIONS**2) / 8)


def test_the_sum_over_a_kept_tie_has_its_derivative(gradient):
    x = H[:, :3] * [2, 2, 1]
    close(gradient(lambda x: mv.pca(x, 2).eigenvalues.sum(), x), x * [2, 2, 0] / 7)


def test_large_float32_values(gradient):
    x = (decaying(200, 3) * 1000).astype(np.float32)

    def loss(x):
        return mv.pca(x).eigenvectors[1, 0]

    close(along([gradient(loss, x)], [x]), slopes(loss, [x.astype(float)], 1e-2), 1e-4)


def test_zero_weights_and_ignored_nan(gradient):
    x = TALL.copy()
    x[0], weights = np.nan, np.r_[0, 0, WEIGHTS[:18]]

    def loss(w):
        fit = mv.pca(
            x.tolist() if isinstance(w, np.ndarray) else namespace(w).asarray(x), weights=w
        )
        return fit.eigenvalues[0] + fit.scores[5, 0]

    found = gradient(loss, weights)
    assert np.isfinite(found).all()
    nudge = 1e-7 * np.eye(20)[1]  # one-sided, as a weight cannot be negative
    close(found[1], (loss(weights + nudge) - loss(weights)) / 1e-7, 1e-5)


@pytest.mark.parametrize("metric", METRICS[:-1])
def test_distances_of_repeated_rows(gradient, metric):
    x = abs(normal(200, 30))
    x[1] = x[0]
    found = gradient(lambda x: mv.distances(x, metric=metric).sum(), x)
    assert np.isfinite(found).all()
    x[1] += 0.5 + normal(30, seed=5) / 10
    found = gradient(lambda x: mv.distances(x, metric=metric).sum(), x)
    close(along([found], [x]), slopes(lambda x: square_distances(x, metric).sum(), [x], 1e-8), 1e-4)


@pytest.mark.filterwarnings("ignore:`torch.jit.script` is deprecated")
def test_torch_func_transforms():
    loss, batch = scalar(pca()), np.stack([TALL, TALL**2])
    gradients = torch.vmap(torch.func.grad(loss))(tensor(batch))
    close(along([gradients[1]], [batch[1]]), slopes(loss, [batch[1]]), 1e-6)
    _, forward = torch.func.jvp(loss, (tensor(TALL),), (tensor(directions([TALL])[0]),))
    close([forward], slopes(loss, [TALL]), 1e-6)
