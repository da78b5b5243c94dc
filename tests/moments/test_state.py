import functools
import tracemalloc

import jax
import numpy as np
import pandas as pd
import pytest

import mvarray as mv

from ..backends import close
from ..data import (
    A_VALUES,
    ARRESTS,
    SAVINGS,
    A,
    R,
    canonical_correlations,
    decaying,
    normal,
    svd_of,
)


def test_uneven_chunks(xp):
    def streamed(x):
        state = mv.Moments.of(x[:0, :]).update(x[:7, :]).update(x[:0, :]).update(x[7:, :])
        return state.count, state.mean, state.covariance, mv.pca_from_covariance(state)

    count, mean, covariance, fit = xp.run(streamed, A + 1e5)
    assert count == fit.n_observations == 8
    close(mean, np.full(3, 1e5), xp.eps)
    xp.close(covariance, np.diag(A_VALUES))
    xp.close(fit.transform(xp.rounded(A + 1e5)), A)


def test_chunks_with_different_means(xp32):
    x = xp32.rounded(decaying(100_000, 3) + 1e4 + 3 * (np.arange(100_000) >= 50_000)[:, None])
    state = xp32.run(lambda a, b: mv.Moments.of(a).merge(mv.Moments.of(b)), *np.split(x, 2))
    close(state.covariance, np.cov(x.T), 1e-5)


def test_any_order_with_weights_and_drift():
    x = decaying(300, 4) + 1e9 + np.arange(300)[:, None] / 50
    weights = np.arange(300) % 4
    expected = np.cov((x - 1e9).T, fweights=weights)
    x[0] = np.nan
    pieces = np.split(np.arange(300), [1, 2, 2, 90, 91, 250])
    states = [mv.Moments.of(x[rows], weights[rows]) for rows in pieces]
    for seed in range(5):
        order = np.random.default_rng(seed).permutation(len(states))
        state = functools.reduce(mv.Moments.merge, [states[i] for i in order])
        close(state.covariance, expected, 1e-13)
        assert state.count == weights.sum()


def test_scan_of_single_rows_past_2_to_the_24_in_float32():
    rows = (normal(200_000, 1, 2) * 30 + [1100, 1000]).astype(np.float32)
    start, heavy = np.float32([[999, 999], [1001, 1001]]), 2**23
    with jax.enable_x64(False):
        state = mv.Moments.of(jax.numpy.asarray(start), weights=[heavy, heavy])
        state, _ = jax.lax.scan(lambda state, row: (state.update(row), None), state, rows)
        state = mv.to_numpy(state)
    x, weights = np.vstack([start, rows[:, 0]]).astype(float), [heavy] * 2 + [1] * 200_000
    assert state.count == 2**24 + 200_000
    close(state.mean, np.average(x, 0, weights), 2e-7)
    close(state.covariance, np.cov(x.T, fweights=weights), 1e-6)


def test_one_chunk_past_2_to_the_24_rows(xp32):
    x = np.tile(np.float32([999.1, 1001.1, 1000.3]), 2**24 // 3 + 2)[:, None]
    state = mv.to_numpy(mv.Moments.of(xp32.array(x)))
    close(state.mean, x[:3].astype(float).mean(axis=0), 2e-7)
    close(state.covariance, [[x[:3].astype(float).var()]], 1e-4)


def test_cca_from_a_stream():
    joint = np.hstack(SAVINGS)
    fit = mv.cca_from_covariance(mv.Moments.of(joint[:20]).update(joint[20:]), 2)
    close(fit.correlations, R["savings"]["correlations"])
    close(fit.y_mean, SAVINGS[1].mean(axis=0))
    assert fit.n_observations == 50


def test_a_wider_chunk_widens_the_state():
    state = mv.Moments.of(A[:0].astype("float32")).update(A + 1e12)
    close(state.covariance, np.diag(A_VALUES))


def test_states_do_not_change_and_start_undefined():
    empty = mv.Moments.of(A[:0])
    one = empty.update(A[:1])
    assert (empty.count, one.count, empty.ok) == (0, 1, True)
    assert np.isnan(empty.mean).all()
    assert np.isnan(one.covariance).all()
    with pytest.raises(ValueError, match="number 1"):
        mv.pca_from_covariance(one)


def test_bad_input_is_named():
    state = mv.Moments.of(A)
    with pytest.raises(ValueError, match="2 columns"):
        state.update(A[:, :2])
    with pytest.raises(ValueError, match="2 columns"):
        state.merge(mv.Moments.of(A[:, :2]))
    with pytest.raises(ValueError, match=r"chunk\[0, 1\] is missing"):
        state.update([[0, np.nan, 0]])
    with pytest.raises(ValueError, match="its own count"):
        mv.pca_from_covariance(state, n_observations=8)
    assert not state.update([[0, np.nan, 0]], check=False).update(A).ok


@pytest.mark.parametrize("dtype", ["float64", "int16"])
@pytest.mark.slow
def test_memory_maps_are_read_in_blocks(tmp_path, dtype):
    block, peaks = (decaying(20_000, 20) * 100).astype(dtype), []
    for copies in (25, 100):
        path = tmp_path / f"{copies}.bin"
        np.tile(block, (copies, 1)).tofile(path)
        x = np.memmap(path, dtype, "r").reshape(-1, 20)
        tracemalloc.start()
        fit, pairs = mv.pca(x, scores=False), mv.cca(x[:, :12], x[:, 12:], scores=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        close(fit.singular_values, svd_of(block)[0] * copies**0.5)
        close(pairs.correlations, canonical_correlations(block[:, :12], block[:, 12:]))
        path.unlink()
    assert max(peaks) < 20 * 500_000 * 8 / 4  # a quarter of the smaller input, in float64


def test_the_first_labels_are_kept_after_an_unlabelled_start():
    frame = pd.DataFrame(ARRESTS, columns=[*"abcd"])
    state = mv.Moments.of(np.empty((0, 4))).update(frame[:20]).update(frame.iloc[20:, ::-1])
    close(state.covariance, np.cov(ARRESTS.T))


def test_a_batch_that_nobody_meant():
    with pytest.warns(mv.NumericalWarning, match=r"chunk\.reshape\(-1, 4\)"):
        mv.Moments.of(ARRESTS).update(ARRESTS.reshape(5, 10, 4))
