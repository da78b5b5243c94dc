"""What the mathematics says must hold for any data."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

import mvarray as mv

from .backends import EAGER, Backend, close, why_no_cupy
from .data import SOLVERS, normal, orthonormal, signs, with_singular_values

quick = settings(max_examples=25, derandomize=True, deadline=None, database=None)
seeds, solvers = st.integers(0, 2**31), st.sampled_from(SOLVERS)
ROWS, COLUMNS = st.integers(4, 70), st.integers(3, 70)
exponents = st.integers(-100, 100)


@st.composite
def tables(draw, rows=ROWS, columns=COLUMNS):
    """With three well separated leading components, so that their axes are well defined."""
    n, p = draw(rows), draw(columns)
    ratio = draw(st.floats(0.2, 0.8))
    return with_singular_values(n, p, ratio ** np.arange(min(n - 1, p)), draw(seeds))


@st.composite
def pairs_of_sets(draw):
    n, p, q, seed = draw(st.integers(15, 40)), *(draw(st.integers(1, 5)) for _ in "pq"), draw(seeds)
    return np.split(normal(n, p + q, seed=seed), [p], axis=1)


@quick
@given(tables(), seeds, solvers, exponents)
def test_pca_under_row_order_offset_rotation_and_unit(x, seed, solver, exponent):
    order, turn = (
        np.random.default_rng(seed).permutation(len(x)),
        orthonormal(*x.shape[1:] * 2, seed),
    )
    unit = 10.0**exponent
    fit, moved = mv.pca(x, 3), mv.pca((x[order] @ turn + 100) * unit, 3, solver=solver)
    flip = signs(turn.T @ fit.eigenvectors)
    close(moved.proportion, fit.proportion)
    close(moved.eigenvectors, turn.T @ fit.eigenvectors * flip, 1e-8)
    close(moved.scores / unit, fit.scores[order] * flip, 1e-8)


@quick
@given(tables(), seeds, solvers)
def test_correlation_pca_under_each_columns_unit(x, seed, solver):
    units = 10 ** np.random.default_rng(seed).uniform(-200, 200, x.shape[1])
    fit = mv.pca(x * units, 2, scale=True, solver=solver)
    close(fit.eigenvalues, np.linalg.eigvalsh(np.corrcoef(x.T))[:-3:-1])


@quick
@given(tables(), seeds, solvers, st.sampled_from([False, True, "range"]), st.booleans())
def test_weights_equal_repeats(x, seed, solver, scale, center):
    weights = np.r_[1, 2, 3, 1, np.random.default_rng(seed).integers(0, 4, len(x) - 4)]
    options = {"scale": scale, "center": center}
    fit = mv.pca(x, 2, weights=weights, solver=solver, **options)
    repeated = mv.pca(np.repeat(x, weights, axis=0), 2, solver="svd", **options)
    close(fit.eigenvalues, repeated.eigenvalues)
    close(np.repeat(fit.scores, weights, axis=0), repeated.scores, 1e-7)


@quick
@given(pairs_of_sets(), seeds)
def test_cca_under_any_change_of_basis_and_weights_as_repeats(sets, seed):
    (x, y), rng = sets, np.random.default_rng(seed)
    p, weights = x.shape[1], rng.integers(1, 4, len(x))
    mixed = (x @ orthonormal(p, p, seed) + 100) * 10 ** rng.uniform(-100, 100, p)
    fit = mv.cca(y[::-1, ::-1], mixed[::-1], weights=weights[::-1])
    repeated = mv.cca(np.repeat(x, weights, axis=0), np.repeat(y, weights, axis=0))
    close(fit.correlations, repeated.correlations)
    close(fit.test().statistic, repeated.test().statistic)


@quick
@given(tables(), st.sampled_from(["eigh", "krylov"]))
def test_pcoa_of_euclidean_distances_is_pca(x, solver):
    fit, ordination = mv.pca(x, 3), mv.pcoa(pdist(x), 3, solver=solver)
    close(ordination.proportion, fit.proportion)
    close(ordination.coordinates, fit.scores * signs(fit.scores), 1e-8)


@quick
@given(
    tables(rows=st.integers(100, 160), columns=st.integers(3, 6)),
    st.sampled_from(["spearman", "kendall"]),
)
def test_rank_pca_under_monotone_maps_and_row_order(x, method):
    x = (x * 50).round()
    moved = mv.rank_pca(np.exp(x[::-1] / 10), method=method)
    close(moved.eigenvalues, mv.rank_pca(x, method=method).eigenvalues)


@settings(quick, max_examples=8)
@given(tables(rows=st.just(70), columns=st.just(60)), solvers)
def test_all_backends_agree_and_leave_their_input_alone(x, solver):
    expected = mv.pca(x, 3, solver="svd")
    for name in EAGER:
        if name != "cupy" or not why_no_cupy():
            fit = Backend(name, "float64").run(lambda x: mv.pca(x, 3, solver=solver), x)
            close(fit.scores, expected.scores, 1e-8)
