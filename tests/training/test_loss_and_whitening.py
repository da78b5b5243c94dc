import itertools
import warnings

import jax
import mpmath
import numpy as np
import pytest
import torch

import mvarray as mv
from mvarray.torch import Projection

from ..backends import close, tensor
from ..data import H, centred, normal

X = normal(40, 5) * [1, 2, 3, 0.1, 1] + 7
Y = normal(40, 4, seed=1) + X[:, :4]


def inverse_root(x, eps):
    values, axes = np.linalg.eigh(np.cov(x.T) + eps * np.eye(x.shape[1]))
    return axes / np.sqrt(values) @ axes.T


def loss(x, y, k=None, eps=1e-4):
    between = centred(x).T @ centred(y) / (len(x) - 1)
    return -np.linalg.svdvals(inverse_root(x, eps) @ between @ inverse_root(y, eps))[:k].sum()


def white(x, eps=1e-5):
    return centred(x) @ inverse_root(x, eps)


def layer_normalised(x):
    return (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)


HARD = {
    "plain": (X, Y),
    "dead units": (X * [1, 0, 1, 0, 1], Y),
    "normalised": (layer_normalised(normal(40, 5)), layer_normalised(Y)),
    "ties": (H[:, :3], H[:, :3] + H[:, 3:6]),
    "few rows": (normal(24, 64), normal(24, 64, seed=1)),
}


def test_the_definitions_with_batch_axes(xp):
    x, y = np.stack([X, X**2]), Y
    found = xp.run(lambda x, y: (mv.cca_loss(x, y), mv.cca_loss(x, y, 2, eps=0.5)), x, y)
    xp.close(found[0], [loss(one, y) for one in x])
    xp.close(found[1], [loss(one, y, 2, 0.5) for one in x])
    xp.close(xp.run(mv.whiten, np.stack([X, -X])), [white(X), -white(X)])


@pytest.mark.parametrize("unit", [1e-25, 1e37])
def test_no_square_overflows(xp32, unit):
    units = np.array([unit, 1, 1e-3, 1e4, 1])
    found = xp32.run(lambda x, y: mv.cca_loss(x, y, eps=0), X * units, Y)
    xp32.close(found, loss(X, Y, eps=0))
    xp32.close(xp32.run(lambda x: mv.whiten(x, eps=0), X * unit), white(X, 0))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_value_spoils_only_its_member(xp32, bad):
    x = np.stack([X, X])
    x[1, 3, 2] = bad
    for found in xp32.run(lambda x, y: (mv.cca_loss(x, y), mv.cca_loss(y, x), mv.whiten(x)), x, Y):
        assert np.isfinite(found[0]).all()
        assert np.isnan(found[1]).all()


def by_torch(function, *data):
    inputs = [tensor(a, requires_grad=True) for a in data]
    return [g.cpu().numpy() for g in torch.autograd.grad(function(*inputs), inputs)]


def by_torch_func(function, *data):
    slopes = torch.func.grad(function, tuple(range(len(data))))(*map(tensor, data))
    return [slope.cpu().numpy() for slope in slopes]


def by_jax(function, *data):
    return jax.jit(jax.grad(function, range(len(data))))(*data)


def mixed(rows):
    return (rows[1:] * rows[:-1]).sum() + (rows**3).sum()


@pytest.mark.parametrize("case", HARD)
@pytest.mark.parametrize("gradients", [by_torch, by_torch_func, by_jax])
def test_gradients_against_differences(gradients, case):
    data = HARD[case]
    for ours, exact, inputs in [
        (mv.cca_loss, loss, data),
        (lambda x: mixed(mv.whiten(x, eps=0.01)), lambda x: mixed(white(x, 0.01)), data[:1]),
    ]:
        steps = [normal(*a.shape, seed=5 + i) for i, a in enumerate(inputs)]
        moved = [[a + h * s for a, s in zip(inputs, steps, strict=True)] for h in (1e-6, -1e-6)]
        expected = (exact(*moved[0]) - exact(*moved[1])) / 2e-6
        found = sum(np.sum(g * s) for g, s in zip(gradients(ours, *inputs), steps, strict=True))
        assert found == pytest.approx(expected, rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("gradients", [by_torch, by_jax])
def test_float32_stays_finite_and_near(gradients):
    for (x, y), size in itertools.product(HARD.values(), [1, 1e4, 1e20, 0]):
        x, y = ((size * a).astype("float32") for a in (x, y))
        found = gradients(lambda x, y: mv.cca_loss(x, y) + mixed(mv.whiten(x)), x, y)
        assert all(np.isfinite(g).all() for g in found)
    for x, y in HARD.values():
        close(mv.cca_loss(x.astype("float32"), y.astype("float32")), loss(x, y), 1e-4)


def test_second_derivatives_are_right_or_refused():
    step = normal(*X.shape, seed=3)

    def whitened(x):
        return mixed(mv.whiten(x))

    up, down = (by_torch(whitened, X + h * step)[0] for h in (1e-6, -1e-6))
    for second in (
        lambda f: jax.jit(lambda x: jax.jvp(jax.grad(f), (x,), (step,))[1])(X),
        lambda f: jax.grad(lambda x: (jax.grad(f)(x) * step).sum())(X),
        lambda f: torch.autograd.functional.vhp(f, tensor(X), tensor(step))[1],
        lambda f: torch.func.jvp(torch.func.grad(f), (tensor(X),), (tensor(step),))[1],
        lambda f: torch.func.vjp(torch.func.grad(f), tensor(X))[1](tensor(step))[0],
    ):
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            close(second(whitened), (up - down) / 2e-6, 1e-6)
            with pytest.raises(TypeError, match="Second derivatives through cca_loss"):
                second(lambda x: mv.cca_loss(x[:, :2], x[:, 2:]))


def test_under_vmap_scan_and_forward_mode():
    x = np.stack([X, X**2])
    expected = np.array([by_torch(mv.cca_loss, one, Y)[0] for one in x])
    close(jax.vmap(jax.grad(mv.cca_loss), (0, None))(x, jax.numpy.asarray(Y)), expected)
    close(torch.vmap(torch.func.grad(mv.cca_loss), (0, None))(tensor(x), tensor(Y)), expected)

    def summed(x, y):
        return jax.lax.scan(lambda total, one: (total + mv.cca_loss(one, y), None), 0.0, x)[0]

    close(jax.jit(jax.jacfwd(mv.cca_loss))(X, Y), expected[0])
    close(jax.jit(jax.grad(summed))(x, Y), expected)


def test_half_precision_and_the_meta_device():
    x, y = (tensor(a, dtype=torch.bfloat16, requires_grad=True) for a in (X, Y))
    with torch.autocast(x.device.type):
        found = mv.cca_loss(x, y)
    found.backward()
    close(found, loss(*(a.detach().double().cpu().numpy() for a in (x, y))), 1e-5)
    assert (found.dtype, x.grad.dtype) == (torch.float32, torch.bfloat16)
    nowhere = torch.empty(3, 40, 5, device="meta")
    assert mv.cca_loss(nowhere, mv.whiten(nowhere)).shape == (3,)


@pytest.mark.slow
def test_one_graph_under_torch_compile():
    def step(x, y):
        return mv.cca_loss(x, y, 2) + mixed(mv.whiten(x))

    with warnings.catch_warnings(action="ignore"):  # the compiler's own
        found = by_torch(torch.compile(step, fullgraph=True, backend="aot_eager"), X, Y)
    for pair in zip(found, by_jax(step, X, Y), strict=True):
        close(*pair)


def test_bad_arguments_are_named():
    for call, message in [
        (lambda: mv.cca_loss(X, Y[:30]), "40 rows but y has 30"),
        (lambda: mv.cca_loss(X, Y, 5), "n_components must be from 1 to 4"),
        (lambda: mv.cca_loss(X, Y, eps=-1), "eps must be"),
        (lambda: mv.whiten(X, eps=-1), "eps must be"),
        (lambda: mv.whiten(X[0]), "must have shape"),
        (lambda: mv.whiten(X[:1]), "at least 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("sizes", [[1e8, 1, 0.1], [0.1, 3e3, 1, 1], [1, 1e-3, 1e6, 1e3]])
def test_a_large_column_does_not_stop_the_others_being_whitened(xp, sizes):
    p = len(sizes)
    x = xp.rounded((normal(500, p) + normal(500, 1, seed=1)) * sizes)
    white = xp.run(lambda x: mv.whiten(x, eps=0), x)
    xp.close(np.cov(white.T), np.eye(p))
    with mpmath.workdps(80):
        rows = mpmath.matrix(x - x.mean(axis=0))
        values, axes = mpmath.eigsy(rows.T * rows / 499)
        exact = rows * axes * mpmath.diag([value**-0.5 for value in values]) * axes.T
    close(white, np.array(exact.tolist(), float), max(xp.tolerance, 1e-6))


def test_columns_of_any_sizes_come_out_white(xp32):
    white = xp32.run(mv.whiten, (normal(500, 3) + normal(500, 1, seed=1)) * [1, 1e30, 1e15])
    close(np.cov(white.T), np.eye(3), 1e-4)


def test_the_largest_floats_give_finite_values(xp32):
    x = np.array([[2e38, 1], [-2e38, 1], [0, -2]])
    close(xp32.run(mv.whiten, x), [[1, 3**-0.5], [-1, 3**-0.5], [0, -2 * 3**-0.5]], 1e-4)
    close(xp32.run(lambda x: mv.cca_loss(x[:, :1], x[:, :1]), x), -1, 1e-4)


def test_weights_are_frequencies_and_masks(xp):
    x, y, counts = normal(30, 3), normal(30, 2, seed=1), np.arange(30) % 3
    rows = np.repeat(np.arange(30), counts)
    padded = np.where(counts[:, None] > 0, x, np.nan)
    white, loss = xp.run(
        lambda x, y, w: (mv.whiten(x, weights=w), mv.cca_loss(x, y, weights=w)), padded, y, counts
    )
    xp.close(white[rows], mv.whiten(x[rows]))
    assert (white[counts == 0] == 0).all()
    xp.close(loss, mv.cca_loss(x[rows], y[rows]))
    for bad, message in ((np.eye(30)[0], "must exceed 1"), (counts - 1, "not negative")):
        xp.refuses(message, lambda x, w: mv.whiten(x, weights=w), x, bad)
        xp.refuses(message, lambda x, w: mv.cca_loss(x, x, weights=w), x, bad)


@pytest.mark.parametrize(
    "function",
    [
        lambda x, w: (mv.whiten(x * x.new_tensor([1e4, 1, 1, 1]), weights=w) ** 3).sum(),
        lambda x, w: mv.cca_loss(x[:, :2], x[:, 2:], weights=w, eps=0.1),
    ],
)
def test_gradients_with_weights(function):
    x, w = (
        tensor(normal(12, 4), requires_grad=True),
        tensor(np.linspace(1, 2, 12), requires_grad=True),
    )
    assert torch.autograd.gradcheck(function, (x, w))
    mask = tensor(np.arange(12) > 2)
    (found,) = torch.autograd.grad(function(torch.where(mask[:, None], x, torch.nan), w * mask), x)
    close(found, torch.autograd.grad(function(x[3:], w[3:]), x)[0], 1e-8)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_compiled_backward_pass_is_not_autocast():
    x, mix = (tensor(normal(200, 8, seed=seed), dtype=torch.float32) for seed in (0, 1))
    layer = Projection(mv.pca(x, 8))
    assert torch.equal(torch.jit.script(layer)(x), layer(x))

    def loss(x):
        return ((mv.whiten(x) + layer(x)) * mix).sum()

    x.requires_grad_()
    with torch.autocast(x.device.type):
        value = torch.compile(loss, fullgraph=True, backend="aot_eager")(x)
    close(torch.autograd.grad(value, x)[0], torch.autograd.grad(loss(x), x)[0], 1e-4)


@pytest.mark.parametrize("weights", [None, np.arange(40) % 3])
def test_a_constant_column_whitens_to_0(weights):
    """Any rounding of its mean would be divided by the root of eps."""
    constants = np.tile(1e6 * (1 + normal(1, 20) ** 2), (40, 1))
    white = mv.whiten(np.hstack([X, constants]).astype("float32"), weights=weights)
    assert abs(white[:, 5:]).max() < 1e-5
