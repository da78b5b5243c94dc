"""Small inputs of the kinds that break multivariate software, with their right answers."""

import jax
import numpy as np
import pytest
import torch

import mvarray as mv

from .backends import arrays_in, close, to_host
from .data import (
    A_VALUES,
    CORRELATIONS,
    SOLVERS,
    A,
    H,
    X,
    Y,
    assert_promised,
    normal,
    orthonormal,
    square_distances,
    svd_of,
)

D = square_distances(A)


def every_solver(xp, *data, **options):
    def fits(x, *weights):
        return tuple(mv.pca(x, weights=(*weights, None)[0], solver=s, **options) for s in SOLVERS)

    return xp.run(fits, *data)


def test_offsets_and_extreme_units(xp):
    huge = 1e160 if xp.dtype == "float64" else 1e25
    turn = orthonormal(3, 3)
    x = np.stack([A + 1e5, A @ turn * huge, A @ turn / huge])
    axes = svd_of(A @ turn)[1]
    for fit in every_solver(xp, x):
        assert fit.ok.all()
        xp.close(fit.eigenvalues[0], A_VALUES)
        xp.close(fit.scores[0], A)
        for member, unit in ((1, huge), (2, 1 / huge)):
            xp.close(fit.eigenvectors[member], axes)
            xp.close(fit.proportion[member], A_VALUES / 16)
            xp.close(fit.singular_values[member] / unit, np.sqrt([72, 32, 8]))
            xp.close(
                fit.correlations[member], np.corrcoef((A @ turn).T, (A @ turn @ axes).T)[:3, 3:]
            )


@pytest.mark.slow
def test_extreme_units_in_the_other_methods(xp):
    def methods(x, y, d):
        state = mv.Moments.of(x[..., :1, :]).update(x[..., 1:, :])
        fit = mv.pca(x, scale=True)
        return (
            mv.cca(x, y).correlations,
            mv.pca_from_covariance(state).proportion,
            mv.pcoa(d).proportion,
            mv.distances(x),
            mv.pca(x).transform(x, whiten=True),
            fit.eigenvalues,
        )

    huge = 1e160 if xp.dtype == "float64" else 1e25
    units = np.array([huge, 1 / huge])[:, None, None]
    found = xp.run(methods, A * units, Y / units, D * units)
    expected = CORRELATIONS, A_VALUES / 16, A_VALUES[:2] / 16, D, X * (7 / 8) ** 0.5, np.ones(3)
    for i, (figures, answer) in enumerate(zip(found, expected, strict=True)):
        xp.close(figures / units if i == 3 else figures, [answer, answer])


def test_long_float32_sums(xp32):
    x = xp32.rounded(np.tile(A + 1000.1, (25_000, 1)))
    for fit in every_solver(xp32, x):
        close(fit.mean, np.full(3, 1000.1), xp32.eps)
        assert_promised(fit.singular_values, svd_of(x)[0], "float32")


@pytest.mark.parametrize("copies", [100, 800, 20_001])
def test_repeated_rows_bias_no_sum(xp32, copies):
    rows = xp32.rounded(normal(20, 3) * [1, 0.5, 0.2] @ orthonormal(3, 3))
    fit = xp32.run(lambda x: mv.pca(x, scores=False), np.tile(rows, (copies, 1)))
    assert_promised(fit.singular_values, svd_of(rows)[0] * copies**0.5, "float32")


def test_a_single_row_that_differs_by_one_ulp(xp32):
    x = np.full((50_000, 1), 1000.1, np.float32)
    x[17] = np.nextafter(x[17], np.float32(2000))
    assert_promised(xp32.run(mv.pca, x).singular_values, svd_of(x.astype(float))[0], "float32")


def test_ill_conditioning(xp64):
    x = X * [1, 1e-4, 1e-9] @ orthonormal(3, 3)
    for fit in every_solver(xp64, x):
        assert_promised(fit.singular_values, np.sqrt(8) * np.array([1, 1e-4, 1e-9]), "float64")
        close(fit.transform(x, whiten=True).std(axis=0, ddof=1), np.ones(3), 100 * xp64.eps / 1e-9)


def test_flat_spectrum(xp64):
    x = normal(2000, 100)
    for fit in every_solver(xp64, x, n_components=1):
        close(fit.eigenvectors, svd_of(x)[1][:, :1], 1e-8)


def test_tied_magnitudes(xp):
    x = np.outer(np.arange(6), [1, -1])
    for fit in every_solver(xp, np.stack([x, x[::-1], x * 0.1 + 7]), n_components=1):
        xp.close(fit.eigenvectors[..., 0], np.tile([1, -1], (3, 1)) / np.sqrt(2))


def test_constant_column(xp):
    x = np.column_stack([np.tile(A, (125, 1)), np.full(1000, 0.1)])
    for fit in every_solver(xp, np.stack([x, x * 1e-12]), scale=True):
        xp.close(fit.eigenvalues, [[1, 1, 1, 0]] * 2)
        assert (fit.scale[:, 3] == 1).all()
        assert not fit.correlations[:, 3].any()


def test_a_tiny_entry_among_zeros_is_not_constant():
    x = np.zeros((5000, 2))
    x[:, 0], x[[1, 2], 1] = np.arange(5000), [1e-200, -1e-200]
    close(mv.pca(x, scale=True).total_variance, 2)


def test_more_components_than_rank(xp):
    for fit in every_solver(xp, np.column_stack([A, np.zeros((8, 20))]), n_components=4):
        xp.close(fit.eigenvalues, [*A_VALUES, 0])
        xp.close(fit.eigenvectors.T @ fit.eigenvectors, np.eye(4))
        assert fit.rank == 3


@pytest.mark.parametrize("ignored", [np.nan, 1e38])
def test_weights(xp64, ignored):
    x = A.copy()
    x[-1] = ignored
    for fit in every_solver(xp64, x, [3, 1, 1, 1, 1, 1, 1, 0]):
        np.testing.assert_allclose(fit.eigenvalues, [9.12613, 4.137511, 0.84747], atol=5e-6)
        assert np.isfinite(fit.scores[:-1]).all()


def test_weights_that_sum_to_one(xp):
    weights = np.arange(1, 9) / 36
    xp.refuses("ddof=0", lambda x, w: mv.pca(x, weights=w), A, weights)
    expected = np.linalg.eigvalsh(np.cov(A.T, aweights=weights, ddof=0))[::-1]
    close(mv.pca(A, weights=weights, ddof=0).eigenvalues, expected)


def test_collinear_sets(xp):
    x, y = np.column_stack([X, X[:, 0] + X[:, 1]]), np.column_stack([Y, np.full(8, 0.1)])
    fit = xp.run(mv.cca, x, y)
    xp.close(fit.correlations, [*CORRELATIONS, 0])
    assert (fit.x_rank, fit.y_rank) == (3, 3)


@pytest.mark.parametrize("ridge", [0, 0.3])
def test_units_and_offsets_in_cca(xp32, ridge):
    fit = xp32.run(lambda x, y: mv.cca(x, y, ridge=ridge), [X * [1e-8, 1, 1e8], X + 1e5], Y)
    xp32.close(fit.correlations, [CORRELATIONS] * 2)
    xp32.close(fit.x_scores, [X * (7 / 8) ** 0.5] * 2)


def test_perfect_correlation(xp):
    def fitted(x):
        fit = mv.cca(x, x)
        return fit, fit.test().pvalue, fit.multivariate_tests()

    with xp.warns("correlation is 1"):
        fit, pvalues, overall = xp.run(fitted, [X, Y + H[:, 4:] / 3])
    assert (fit.correlations == 1).all()
    xp.close(fit.proportion, np.full((2, 3), 1 / 3))
    for pvalue in (pvalues, overall.wilks.pvalue, overall.pillai.pvalue, overall.roy.pvalue):
        assert (pvalue == 0).all()


@pytest.mark.parametrize("solver", ["eigh", "krylov"])
def test_tiny_distances_truncation_and_rounding_asymmetry(xp32, solver):
    nudged = D.astype(np.float32)
    nudged[1, 4] = np.nextafter(nudged[1, 4], np.float32(99))
    fit = xp32.run(lambda d: mv.pcoa(d, solver=solver), [D * 1e-6, nudged])
    xp32.close(fit.eigenvalues / [[1e-12], [1]], [[72, 32]] * 2)
    xp32.close(fit.proportion, [[72 / 112, 32 / 112]] * 2)


@pytest.mark.parametrize("solver", ["eigh", "krylov"])
def test_large_negative_eigenvalue(xp64, solver):
    groups = np.arange(10) // 5
    d = np.where(groups == groups[:, None], 2, 1) - 2 * np.eye(10)
    fit = xp64.run(lambda d: mv.pcoa(d, spectrum=True, solver=solver), d)
    close(fit.eigenvalues, [2, 2])
    close(fit.spectrum, [2] * 8 + [0, -5.5])


def test_not_distances(xp):
    skewed = D.copy()
    skewed[1, 4] *= 1.1
    xp.refuses(r"not symmetric: d\[1, 4\]", mv.pcoa, skewed)
    xp.refuses("zeros on its diagonal.*similarities", mv.pcoa, np.exp(-D))
    with pytest.raises(ValueError, match=r"square matrix of distances.*mv\.distances"):
        xp.run(mv.pcoa, A)


METHODS = {
    **{s: (lambda x, s=s, **o: mv.pca(x, solver=s, **o), A) for s in SOLVERS},
    "wide": (lambda x, **o: mv.pca(x, 2, **o), A.T),
    "cca": (lambda x, **o: mv.cca(x[..., :3], x[..., 3:], **o), np.hstack([Y, X])),
    "spearman": (mv.rank_pca, A),
    "kendall": (lambda x, **o: mv.rank_pca(x, method="kendall", **o), A),
    "pcoa": (mv.pcoa, D),
    "cailliez": (lambda d, **o: mv.pcoa(d, correction="cailliez", solver="krylov", **o), D),
    "covariance": (mv.pca_from_covariance, np.cov(A.T)),
    "cca covariance": (lambda c, **o: mv.cca_from_covariance(c, 3, **o), np.cov(X.T, Y.T)),
    "moments": (mv.Moments.of, A),
    "varimax": (mv.varimax, Y),
}


@pytest.mark.parametrize("name", METHODS)
def test_one_bad_member(xp32, name):
    method, good = METHODS[name]
    for value in (np.nan, np.inf):
        batch = np.stack([good, good])
        batch[1, 2, 1] = value
        xp32.refuses(r"\[1, 2, 1\] is .* row 2, column 1 in batch member 1", method, batch)
        if xp32.name == "jax":
            fit = jax.jit(method)(xp32.array(batch)) if value != value else None
        else:
            fit = method(xp32.array(batch), check=False)
        if fit is None:
            continue
        assert to_host(fit.ok).tolist() == [True, False]
        for key, field in vars(fit).items():
            for array in map(to_host, arrays_in(field)):
                assert not np.isnan(array[0]).any(), key
                assert array.dtype.kind != "f" or np.isnan(array[1]).all(), key


@pytest.mark.parametrize("method", [mv.pca, mv.rank_pca, mv.distances, mv.pcoa, mv.Moments.of])
@pytest.mark.parametrize(
    ("x", "message"),
    [
        (D + 0j, "complex"),
        (torch.asarray(D + 0j), "complex"),
        (D.astype(str), "strings"),
        (D.astype("datetime64[s]"), "dates"),
        (np.ma.masked_equal(D, 0), "masked"),
        (list(np.ma.masked_equal(D, 0)), "masked"),
        ([[0, None, 1], [None, 0, 1], [1, 1, 0]], "missing"),
        ([[0, print], [print, 0]], "not numbers"),
        ([[0, 1], [1]], "rectangular"),
        (torch.asarray(D).to_sparse(), "sparse"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_not_real_numbers(method, x, message):
    with pytest.raises((TypeError, ValueError), match=message):
        method(x)


def read_only(x):
    return np.broadcast_to(x, x.shape)


HOLDERS = {
    "uint8": lambda x: x.astype(np.uint8),
    "big-endian": lambda x: x.astype(">f8"),
    "big-endian integers": lambda x: x.astype(">i4"),
    "Fortran": np.asfortranarray,
    "negative strides": lambda x: x[::-1, ::-1].copy()[::-1, ::-1],
    "read-only": read_only,
    "matrix": lambda x: x.view(np.matrix),
    "unmasked": np.ma.asarray,
    "objects": lambda x: x.astype(object),
    "lists": lambda x: x.tolist(),
}


@pytest.mark.parametrize("holder", HOLDERS.values(), ids=HOLDERS)
def test_as_users_hold_data(holder):
    x = np.random.default_rng(0).integers(100, 256, (30, 4)).astype(float)
    d = square_distances(x // 4, "cityblock")
    pairs = [(mv.pcoa(holder(d)).coordinates, mv.pcoa(d).coordinates)]
    for method in (
        *(lambda x, s=s: mv.pca(x, solver=s).scores for s in SOLVERS),
        lambda rows: mv.pca(x).transform(rows),
        lambda rows: mv.cca(rows, x[:, 0] ** 2).x_scores,
        lambda rows: mv.rank_pca(rows, method="kendall").scores,
        lambda rows: mv.distances(rows, metric="braycurtis"),
        lambda rows: mv.Moments.of(rows).covariance,
    ):
        pairs.append((method(holder(x)), method(x)))
    for found, expected in pairs:
        assert (type(found), found.dtype) == (np.ndarray, np.float64)
        close(found, expected)


def test_integers_booleans_and_half_precision(xp64):
    default = "float32" if xp64.name == "torch" else "float64"
    halves = [] if xp64.name == "strict" else [("float16", "float32")]
    for given, expected in [("int16", default), ("bool", default), *halves]:
        values = to_host(mv.pca(xp64.array(X > 0, given)).eigenvalues)
        assert values.dtype == expected
        close(values, np.full(3, 2 / 7), 1e-6)


def test_bfloat16():
    for x in (torch.asarray(A, dtype=torch.bfloat16), jax.numpy.asarray(A, dtype="bfloat16")):
        close(to_host(mv.pca(x).eigenvalues), A_VALUES, 1e-6)


def test_degenerate_shapes(xp64):
    xp64.refuses("0 rows", mv.pca, A[:0])
    xp64.refuses("1 row,", mv.pca, A[:1])
    xp64.refuses("no columns", mv.pca, A[:, :0])
    xp64.refuses(r"x\[:, None\]", mv.pca, A[:, 0])
    xp64.refuses("8 rows but y has 7", mv.cca, X, Y[:7])
    xp64.refuses("batch axes", mv.cca, [X, X], [Y, Y, Y])
    for fit in every_solver(xp64, A[:, :1]):
        close(fit.eigenvalues, A_VALUES[:1])
        assert fit.test().pvalue.shape == (0,)
    close(xp64.run(mv.cca, X, Y[:, 0]).correlations, CORRELATIONS[:1])


def test_mixed_libraries():
    tensor = torch.asarray(X)
    for call in (
        lambda: mv.cca(tensor, Y),
        lambda: mv.distances(Y, tensor),
        lambda: mv.pca(tensor, weights=np.ones(8)),
        lambda: mv.pca(A).transform(tensor),
    ):
        with pytest.raises(TypeError, match=r"different array libraries, (torch|numpy) and"):
            call()
    close(mv.cca(tensor, Y.tolist(), weights=[1] * 8).correlations, CORRELATIONS)
    with pytest.raises(ValueError, match="different devices"):
        mv.cca(tensor, tensor.to("meta"))


def test_a_column_of_subnormal_numbers(xp32):
    x = np.exp(-((np.linspace(0, 1, 50)[:, None] - [0, 0.5, 1, 10.6]) ** 2))
    expected = svd_of(xp32.rounded(x))[0]
    assert_promised(xp32.run(mv.pca, x).singular_values, expected, "float32")
    xp32.close(xp32.run(lambda x: mv.Moments.of(x).covariance, x), np.cov(x.T))
    xp32.close(xp32.run(lambda x: mv.pca(x, 2, solver="krylov"), x).singular_values, expected[:2])
    if xp32.name not in ("jax", "cupy"):  # to which they are zeros
        xp32.refuses("large constant", lambda x: mv.pca(x, scale=True), x)
        xp32.refuses("large constant", mv.cca, x, normal(50, 2))
