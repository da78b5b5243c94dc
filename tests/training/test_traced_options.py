"""A ridge and a decay that are traced or learned; members of a batch; checkpoints."""

import warnings

import jax
import numpy as np
import pytest
import torch

import mvarray as mv
from mvarray._backend.libraries.jax import programs as jax_programs
from mvarray.torch import Projection

from ..backends import arrays_in, close, tensor
from ..data import SAVINGS, decaying, normal
from ..storage.test_files import assert_same

X, Y = SAVINGS
FITS = {
    "rows": lambda x, y, ridge: mv.cca(x, y, ridge=ridge),
    "one set": lambda x, y, ridge: mv.cca(x, y, ridge=(0, ridge)),
    "wide": lambda x, y, ridge: mv.cca(x[:3], y[:3], 1, ridge=ridge),
    "stream": lambda x, y, ridge: mv.cca_from_covariance(mv.Moments.of(y), 1, ridge=ridge),
}


def figure(fit):
    return fit.criterion.sum() + fit.correlations[0] + (fit.y_coefficients**2).sum()


@pytest.mark.parametrize("ridge", [0, 0.3])
def test_a_ridge_as_an_array(xp, ridge):
    fit = xp.run(lambda x, y, r: mv.cca(x, y, ridge=r), X, Y, ridge)
    left, right = (
        np.linalg.cholesky((1 - ridge) * np.corrcoef(s.T) + ridge * np.eye(s.shape[1]))
        for s in SAVINGS
    )
    whitened = np.linalg.solve(left, np.corrcoef(X.T, Y.T)[:2, 2:]) @ np.linalg.inv(right).T
    xp.close(fit.criterion, np.linalg.svdvals(whitened))


@pytest.mark.parametrize("bad", [-0.1, 1.5, np.nan])
def test_a_bad_ridge_or_decay(xp, bad):
    xp.refuses("ridge must be", lambda x, y, r: mv.cca(x, y, ridge=r), X, Y, bad)
    xp.refuses("decay must be", lambda x, d: mv.Moments.of(x).update(x, decay=d), X, bad)


def test_a_traced_ridge_of_0_still_needs_rows():
    assert not jax.jit(lambda x, y, r: mv.cca(x, y, ridge=r))(X[:4], Y[:4], 0.0).ok


def test_a_new_ridge_compiles_nothing():
    x, y = map(jax.numpy.asarray, SAVINGS)
    mv.cca(x, y, ridge=0.1)
    before = jax_programs.program._cache_size()
    assert "ridge 0.2 and 0.3" in str(mv.cca(x, y, ridge=(0.2, jax.numpy.asarray(0.3))).summary())
    assert jax_programs.program._cache_size() == before


@pytest.mark.parametrize("name", FITS)
def test_a_learned_ridge(name):
    down, middle, up = (figure(FITS[name](X, Y, 0.3 + h)) for h in (-1e-4, 0, 1e-4))
    ridge = tensor(0.3, dtype=torch.float64, requires_grad=True)
    value = figure(FITS[name](tensor(X), tensor(Y), ridge))
    (slope,) = torch.autograd.grad(value, ridge, create_graph=True)
    close(slope, (up - down) / 2e-4, 1e-6)
    by_transform = torch.func.grad(lambda r: figure(FITS[name](tensor(X), tensor(Y), r)))
    close(by_transform(ridge.detach()), (up - down) / 2e-4, 1e-6)
    close(torch.autograd.grad(slope, ridge)[0], (up - 2 * middle + down) / 1e-8, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", FITS)
def test_a_learned_ridge_in_jax(name):
    down, up = (figure(FITS[name](X, Y, 0.3 + h)) for h in (-1e-5, 1e-5))
    slope = jax.jit(jax.grad(lambda *a: figure(FITS[name](*a)), 2))(X, Y, 0.3)
    close(slope, (up - down) / 2e-5, 1e-6)


@pytest.mark.parametrize("rows", [2, 20])
@pytest.mark.parametrize("decay", [0, 0.3, 0.9])
def test_decay_multiplies_the_earlier_weights(xp, rows, decay):
    def stream(x, w, d):
        state = mv.Moments.of(x[0, ...], w)
        state = state.update(x[1, ...], w, decay=d).update(x[2, ...], w, decay=d)
        return state.count, state.mean, state.covariance

    x, w = xp.rounded(decaying(3 * rows, 4) + 1e3), 1.0 + np.arange(rows)
    count, mean, covariance = xp.run(stream, x.reshape(3, rows, 4), w, decay)
    weights = np.outer([decay**2, decay, 1], w).ravel()
    xp.close(count, weights.sum())
    close(mean, np.average(x, 0, weights), 4 * xp.eps)
    divisor = weights.sum() - np.outer([decay**4, decay**2, 1], w).sum() / weights.sum()
    xp.close(covariance, np.cov(x.T, aweights=weights, ddof=0) * count / divisor)
    assert (covariance == covariance.T).all()


@pytest.mark.parametrize("decay", [0.999, 1 - 1e-6, 1])
def test_a_long_float32_stream_that_forgets(decay):
    steps = 300_000
    x = (np.sign(normal(steps, 1, 2)) * 0.1 + [300, 0]).astype("float32")
    with jax.enable_x64(False):
        start = mv.Moments.of(jax.numpy.zeros((0, 2)))
        state, _ = jax.lax.scan(lambda s, row: (s.update(row, decay=decay), None), start, x)
        state = mv.to_numpy(state)
    x, weights = x[:, 0].astype(float), decay ** np.arange(steps)[::-1]
    total = weights.sum()
    close(state.count, total, 1e-6)
    close(state.mean, np.average(x, 0, weights), 2e-7)
    close(state.covariance, np.cov(x.T, aweights=weights), 2e-6)


@pytest.mark.parametrize("sizes", [(1e-15, 1e15), (1e15, 1e-15)])
def test_few_rows_with_extreme_sizes_and_masks(xp32, sizes):
    x = xp32.rounded(normal(2, 4, 6) * np.array(sizes)[:, None, None] * [1, 1, 1, 1, 1, 0])
    x[:, 0] = np.nan

    def stream(x, w):
        state = mv.Moments.of(x[0, :0, :]).update(x[0, ...], w).update(x[0, ...], 0 * w)
        return state.update(x[1, ...], w, check=False).covariance

    close(xp32.run(stream, x, [0, 1, 1, 1]), np.cov(x[:, 1:].reshape(6, 6).T), 1e-5)


@pytest.mark.parametrize("rows", [3, 30])
def test_an_update_that_reads_nothing(rows):
    nowhere = torch.empty(rows, 5, device="meta")
    assert mv.Moments.of(nowhere).update(nowhere, decay=nowhere[0, 0], check=False).mean.is_meta
    x = tensor(normal(rows, 5))
    step = torch.compile(
        lambda state, x, d: state.update(x, decay=d, check=False), fullgraph=True, backend="eager"
    )
    with warnings.catch_warnings(action="ignore"):  # the compiler's own
        state = step(step(mv.Moments.of(x), x, x.new_ones(())), x, x.new_zeros(()))
    close(state.covariance, np.cov(normal(rows, 5).T))


BATCHED = {
    "pca": lambda x: mv.pca(x, 2),
    "cca": lambda x: mv.cca(x[..., :2], x[..., 2:3], covariates=x[..., 3:], ridge=0.1),
    "test": lambda x: mv.pca(x).test(),
    "pcoa": lambda x: mv.pcoa(x, metric="cityblock"),
    "varimax": lambda x: mv.varimax(mv.pca(x, 2)),
    "permanova": lambda x: mv.permanova(x, np.arange(12) % 2, metric="euclidean"),
    "permdisp": lambda x: mv.permdisp(x, np.arange(12) % 2, metric="euclidean"),
    "moments": mv.Moments.of,
}


@pytest.mark.parametrize("name", BATCHED)
def test_members_are_indexed_as_arrays_are(name):
    x = normal(2, 3, 12, 4)
    batch = BATCHED[name](x)
    for index in [(1, -1), 0, (..., 2), (slice(None), [2, 0]), np.eye(2, 3, dtype=bool)]:
        alone = BATCHED[name](x.reshape(6, 12, 4)[np.arange(6).reshape(2, 3)[index]])
        for found, expected in zip(arrays_in(batch.member(index)), arrays_in(alone), strict=True):
            assert found.shape == expected.shape
            np.testing.assert_allclose(found * 1.0, expected * 1.0, atol=1e-7)
    with pytest.raises(IndexError):
        batch.member((0, 0, 0))


def test_a_member_on_every_backend(xp):
    x = normal(3, 12, 4)
    xp.close(xp.run(lambda x: mv.pca(x).member(-2), x).scores, mv.pca(x[1]).scores)
    with pytest.raises(IndexError):
        xp.run(lambda x: mv.pca(x).member(3), x)


@pytest.mark.parametrize("name", ["pca", "cca", "moments"])
def test_a_result_leaves_torch_vmap(name):
    x = normal(3, 12, 4)
    found = torch.vmap(BATCHED[name])(tensor(x)).member(1)
    field = {"pca": "scores", "cca": "y_scores", "moments": "covariance"}[name]
    close(getattr(found, field), getattr(BATCHED[name](x[1]), field))


def test_a_device_or_a_type_by_name():
    fit = mv.pca(tensor(X))
    assert_same(mv.to_numpy(fit.to(torch.float32)), mv.to_numpy(fit.to(tensor(0.0))))
    assert fit.to("meta").scores.is_meta
    assert mv.Moments.of(tensor(X)).to("cpu").mean.dtype == torch.float64
    with pytest.raises(TypeError, match="in PyTorch"):
        mv.pca(X).to("cpu")


def test_a_checkpoint_loads_into_an_empty_projection():
    x = (decaying(50, 4) + 1e5).astype("float32")
    fit = mv.pca(x.astype(float), 2)
    module = Projection.empty(4, 2, whiten=True)
    assert module(torch.asarray(x)).isnan().all()
    module.load_state_dict(Projection(fit, whiten=True).state_dict())
    close(module(torch.asarray(x)), fit.transform(x.astype(float), whiten=True), 1e-5)


@pytest.mark.parametrize("decay", [0.3, 0.8])
def test_a_stream_that_forgets_is_unbiased(decay):
    rows = normal(30, 20_000, 1, 2)
    state = mv.Moments.of(rows[0])
    for row in rows[1:]:
        state = state.update(row, decay=decay)
    close(state.covariance.mean(axis=0), np.eye(2), 0.02)
    one = state.member(0)
    close(mv.pca_from_covariance(one).eigenvalues, np.linalg.eigvalsh(one.covariance)[::-1])
    weights = [*decay ** np.arange(30)[::-1], 1, 1]
    both = np.cov(np.vstack([rows[:, 0, 0], np.eye(2)]).T, aweights=weights)
    close(one.merge(mv.Moments.of(np.eye(2))).covariance, both)


@pytest.mark.parametrize("dtype", ["bfloat16", "float16", "int8"])
def test_a_state_keeps_its_tree_whatever_its_chunks_are(dtype):
    with jax.enable_x64(False):
        chunks = jax.numpy.asarray(9 * normal(5, 8, 3), dtype)
        start = mv.Moments.of(jax.numpy.zeros((0, 3)))
        state, _ = jax.lax.scan(lambda state, chunk: (state.update(chunk), None), start, chunks)
        found = state.covariance
    close(found, np.cov(np.array(chunks, float).reshape(-1, 3).T), 1e-5)
