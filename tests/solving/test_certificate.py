"""Each inequality by itself, and then sweeps of real fits across it."""

import logging

import numpy as np
import pytest
import scipy.linalg

import mvarray as mv
from mvarray._backend import constant
from mvarray._linalg import probes
from mvarray._linalg.operator import Operator
from mvarray._solving import certificate
from mvarray._solving.certificate import Evidence
from mvarray._solving.eigenproblem import Eigenproblem
from mvarray._solving.solvers import Claim
from mvarray._tables import standardised
from mvarray._tables.table import Table

from ..backends import close
from ..data import centred, normal, orthonormal, svd_of, with_singular_values

EPS = 2.0**-52


def evidence(
    variances, k, ceiling=0.0, couplings=(), residuals=(), rounding=None, is_of_rows=False
):
    variances = np.array(variances, float)
    covariance, lengths = np.diag(variances), np.zeros(len(variances))
    for i, j, value in couplings:
        covariance[i, j] = covariance[j, i] = value
    for i, value in residuals:
        lengths[i] = value
    is_null = np.zeros(k, bool)
    rounding = None if rounding is None else np.array([rounding])
    found = Evidence(covariance, variances, lengths, np.array([ceiling]), is_null, rounding)
    return found, is_of_rows


def failures(case):
    with np.errstate(all="ignore"):
        return [name for name, holds in certificate.inequalities(*case).items() if not holds]


# Each takes how far past its limit the evidence is. The limits are worked out from the promise.
LIMITS = {
    "beyond a product's rounding": (
        "axis may be off",
        lambda t: evidence([4], 1, 1, [], [(0, 1e-6 + t * 6e-8)], rounding=1e-6),
    ),
    "correlated": ("correlated", lambda t: evidence([4, 1], 2, couplings=[(0, 1, t * 2e-10)])),
    "tied with the rest": (
        "variance may be off",
        lambda t: evidence([1], 1, 1, [], [(0, t * 1e-10)]),
    ),
    "near the rest": (
        "variance may be off",
        lambda t: evidence([1], 1, 1 - 1e-7, [], [(0, (t * 1e-17) ** 0.5)]),
    ),
    # The angle is the residual over 4 - 1, and the singular values differ by 1.
    "residual": ("axis may be off", lambda t: evidence([4], 1, 1, [], [(0, t * 6e-8)])),
    "spare": ("axis may be off", lambda t: evidence([4, 1], 1, couplings=[(0, 1, t * 6e-8)])),
    # A neighbour at a tenth of the distance allows ten times the angle.
    "neighbour": (
        "axis may be off",
        lambda t: evidence([4, 1.9**2], 1, 1, [], [(0, t * 6e-7)]),
    ),
    "of rows": (
        "axis may be off",
        lambda t: evidence([4], 1, 1, [], [(0, t * 12e-8)], is_of_rows=True),
    ),
    "larger spare": ("later component", lambda t: evidence([1, 1 + t * 1e-10], 1)),
    "larger rest": ("later component", lambda t: evidence([1], 1, 1 + t * 1e-10)),
    "out of order": ("later component", lambda t: evidence([1, 1 + t * 1e-10], 2)),
    "coupled spares": (
        "later component",
        lambda t: evidence([1, 0.9, 0.9], 1, couplings=[(1, 2, t * 0.1)]),
    ),
}


@pytest.mark.parametrize("case", LIMITS)
def test_each_inequality_turns_at_its_limit(case):
    words, make = LIMITS[case]
    assert failures(make(0.9)) == []
    (failure,) = failures(make(1.1))
    assert words in failure


@pytest.mark.parametrize("field", ["covariance", "variances", "residuals", "ceiling"])
def test_nan_fails(field):
    sound, _ = evidence([4, 2, 1], 2, 0.5)
    assert failures((sound._replace(**{field: getattr(sound, field) * np.nan}), False))


def test_a_variance_is_resolved_while_its_scores_rounding_is_within_the_promise():
    """Eight eps of its variables' deviation may be 1e-10 of its own."""
    limit = (1e-10 / (8 * EPS)) ** 2
    assert certificate.is_resolved(np.ones(2), np.array([0.9, 1.1]) * limit).tolist() == [1, 0]


@pytest.mark.parametrize(("dtype", "limit"), [("float64", 2e-10 / EPS), ("float32", 100)])
def test_weyls_bound_turns_at_its_limit(dtype, limit):
    one = np.ones(1, dtype)
    assert certificate.passes_weyl_bound(one, one, 0.99 * limit)
    assert not certificate.passes_weyl_bound(one, one, 1.01 * limit)


def test_probes_bound_a_length_and_not_by_far():
    vectors = normal(300, 20_000)
    bounds = probes.lengths_from_probes(probes.random_probes(vectors[:, :1]).T @ vectors)
    ratios = bounds / np.linalg.norm(vectors, axis=0)
    assert ratios.min() > 1
    assert ratios.max() < 9


def assert_within_the_promise(values, axes, x, dtype):
    exact, right = svd_of(x)
    k = len(values)
    eps, relative = np.finfo(dtype).eps, 1e-10 if dtype == "float64" else 1e-4
    allowed = np.maximum(relative * exact[:k], 100 * eps * exact[0])
    np.testing.assert_array_less(abs(values - exact[:k]), allowed)
    distances = abs(exact[:k, None] - exact)
    gaps = np.where(np.eye(k, len(exact)), np.inf, distances).min(axis=1)
    axes = axes.astype(float)
    angles = np.linalg.norm(axes - right[:, :k] * np.sum(axes * right[:, :k], axis=0), axis=0)
    np.testing.assert_array_less(angles * gaps, np.maximum(1e-8 * exact[:k], 100 * eps * exact[0]))


def few_valued(t):
    """Copies of 0 and 1 columns that differ in ever fewer rows."""
    rng = np.random.default_rng(int(t * 1000))
    common = rng.random((4096, 1)) < 0.3
    return np.repeat(common ^ (rng.random((4096, 20)) < 0.2 * 1e-3**t), 2, axis=1).astype(float)


KINDS = {
    "few-valued": few_valued,
    "sorted": lambda t: few_valued(t)[np.lexsort(few_valued(t).T)],
    "offset": lambda t: normal(4096, 40) / np.arange(1, 41) + 1e6**t,
    "graded": lambda t: (
        normal(4096, 40) @ orthonormal(40, 40) * np.r_[1e7**t, 1 / np.arange(1, 40)]
    ),
    "flat tail": lambda t: with_singular_values(4096, 40, np.r_[1e7**t, np.linspace(1, 0.999, 39)]),
    "steep": lambda t: with_singular_values(4096, 40, (30**-t) ** np.arange(40.0)),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("is_wide", [False, True], ids=["tall", "wide"])
@pytest.mark.slow
def test_whatever_is_certified_keeps_the_promise(xp, kind, is_wide):
    if xp.name == "jax":
        pytest.skip("its program is that of `jit`")
    x = xp.rounded([KINDS[kind](t) for t in np.linspace(0.02, 1, 20)])
    x = x.mT if is_wide else x
    fit = xp.run(lambda x: mv.pca(x, 5, fallback=False, check=False), x)
    assert fit.ok[0]
    for member in np.flatnonzero(fit.ok):
        values, axes = fit.singular_values[member], fit.eigenvectors[member]
        assert_within_the_promise(values, axes, x[member], xp.dtype)


@pytest.fixture
def solver_is_misled(monkeypatch):
    """Adds an error to the cross-product, as another order of summation might."""
    true_stats = Table.stats

    def mislead(error):
        def stats(table, products):
            found = true_stats(table, products)
            return found._replace(scatter=found.scatter + constant(error, found.scatter))

        monkeypatch.setattr(Table, "stats", stats)

    return mislead


@pytest.mark.parametrize("place", [2, 8, 30])
def test_a_component_that_rounding_hid_is_not_missed(solver_is_misled, caplog, place):
    """It is the second largest, and is pushed down among the spare vectors or far past them."""
    axes, variances = orthonormal(60, 60, 1), np.linspace(1, 0.5, 60)
    x = with_singular_values(2000, 60, (2000 * variances) ** 0.5).astype("float32")
    solver_is_misled(np.outer(axes[:, 1], axes[:, 1]) * (variances[place] - variances[1] - 0.004))
    is_among_spares = place == 2
    with caplog.at_level(logging.DEBUG, "mvarray"):
        fit = mv.pca(x, 2)
    assert_within_the_promise(fit.singular_values, fit.eigenvectors, x.astype(float), "float32")
    assert "later component may be larger" in caplog.messages[0]
    assert ("careful" in caplog.messages[-1]) != is_among_spares
    if not is_among_spares:
        with pytest.raises(mv.ConvergenceError, match="later component may be larger"):
            mv.pca(x, 2, fallback=False)


@pytest.mark.parametrize(("k", "always_corrected"), [(5, 2e-3), (40, 2e-4)])
def test_an_error_of_any_size_is_corrected_or_refused(xp32, solver_is_misled, k, always_corrected):
    x = xp32.rounded(with_singular_values(2000, 60, 45 * 0.9 ** np.arange(60)))
    noise = normal(60, 60, seed=5)
    for size in np.geomspace(1e-8, 1e-1, 8):
        solver_is_misled(size * (noise + noise.T) / 60)
        try:
            fit = xp32.run(lambda x: mv.pca(x, k, fallback=False), x)
        except mv.ConvergenceError:
            assert size > always_corrected
        else:
            assert_within_the_promise(fit.singular_values, fit.eigenvectors, x, "float32")
            close(fit.scores, centred(x) @ fit.eigenvectors, 1e-5)


def test_a_correction_repeats_no_first_pass(solver_is_misled, monkeypatch, caplog):
    noise, passes = normal(60, 60, seed=5), []
    solver_is_misled(1e-3 * (noise + noise.T) / 60)
    misled = Table.stats
    monkeypatch.setattr(Table, "stats", lambda *a: passes.append(1) or misled(*a))
    with caplog.at_level(logging.DEBUG, "mvarray"):
        mv.pca(with_singular_values(2000, 60, 45 * 0.9 ** np.arange(60)).astype("float32"), 5)
        mv.pca(with_singular_values(2000, 60, 45 * 0.5 ** np.arange(60)).astype("float32"))
    assert "corrected" in caplog.messages[0]
    assert "careful" in caplog.messages[-1]
    assert len(passes) == 2


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_an_axis_at_right_angles_to_the_start_of_lanczos_is_not_missed(dtype):
    start = np.random.default_rng(0).standard_normal((360, 8))
    axes = np.linalg.qr(np.column_stack([start, normal(360, 352, seed=3)]))[0]
    axes = np.column_stack([axes[:, -1], axes[:, :-1] @ orthonormal(359, 359)])
    values = np.r_[1.5, 0.93 ** np.arange(359)]
    x = (np.linalg.qr(centred(normal(700, 360, seed=4)))[0] * values @ axes.T).astype(dtype)
    fit = mv.pca(x, 3, fallback=False)
    assert_within_the_promise(fit.singular_values, fit.eigenvectors, x.astype(float), dtype)


@pytest.mark.parametrize("term", ["drift", "spare residuals"])
def test_the_ceiling_allows_for_what_the_solver_cannot_know(term):
    """The third component is the largest. The solver gives it as a spare's tail, or as small."""

    class Matrix(Operator):
        def gram_times(self, vectors):
            return truth @ vectors

    truth = np.diag(np.r_[1, 0.9, 1.02, np.full(57, 0.1)])
    basis, ceiling = np.eye(60)[:, :2], 0.1
    operator = Matrix(np.zeros(60), 60, np.True_)
    if term == "drift":
        operator.gram = np.diag(np.r_[1, 0.9, np.full(58, 0.1)])
    else:  # Outside this basis, the largest variance is 0.56.
        truth[1, 1], ceiling = 0.1, 0.56
        basis[:, 1] = np.r_[0, 1, 1, np.zeros(57)] / 2**0.5
    problem = Eigenproblem(operator, 1)
    claim = Claim(basis, np.array([ceiling]), None, np.True_)
    assert problem.measure(claim, False).evidence.ceiling >= 1.02 - 1e-12


def test_a_canonical_pair_that_the_formed_matrix_lacks_is_not_missed(monkeypatch):
    """The pairs that are measured are exact, so only the probes can show that one is hidden."""
    basis = np.linalg.qr(centred(normal(200, 40)))[0]
    r = np.append(np.linspace(0.5, 0.1, 19), 0.9)
    x, y = basis[:, :20], basis[:, :20] * r + basis[:, 20:] * np.sqrt(1 - r * r)
    keeps = np.ones((40, 40), "float32")
    keeps[19, 39] = keeps[39, 19] = 0
    formed = standardised._gram
    monkeypatch.setattr(standardised, "_gram", lambda *given: formed(*given) * keeps)
    with pytest.raises(mv.ConvergenceError):
        mv.cca(x.astype("float32"), y.astype("float32"), 1, fallback=False)


def genotypes(n, p):
    rng = np.random.default_rng(0)
    frequencies = np.clip(rng.uniform(0.1, 0.5, p) + rng.normal(0, 0.08, (4, p)), 0.02, 0.98)
    return rng.binomial(2, frequencies[np.arange(n) % 4]).astype("int8")


@pytest.mark.parametrize("scale", [False, True])
def test_small_integers_get_float64s_accuracy_from_float32_products(caplog, scale):
    x = genotypes(400, 30_000)
    with caplog.at_level(logging.DEBUG, "mvarray"):
        fit = mv.pca(x, 8, scale=scale)
    assert caplog.messages[-1].endswith("ZZ' in float32 answered.")
    z = x / x.std(axis=0, ddof=1) if scale else x.astype(float)
    assert_within_the_promise(fit.singular_values, fit.eigenvectors, z, "float64")
    np.testing.assert_allclose(fit.eigenvectors.T @ fit.eigenvectors, np.eye(8), atol=1e-12)
    assert fit.rank == 399


@pytest.mark.parametrize("scale", [False, True])
def test_float32_products_do_not_decide_a_doubtful_rank(scale):
    x = genotypes(400, 30_000)
    x[1] = x[2] = x[0]
    x[2, 0] += 1
    assert mv.pca(x, 3, scale=scale).rank == 398


def test_an_integer_too_large_for_exact_products():
    x = genotypes(400, 9000)
    x[5] = np.where(np.arange(9000) % 2, 127, -127)
    fit = mv.pca(x, 5)
    assert_within_the_promise(fit.singular_values, fit.eigenvectors, x.astype(float), "float64")


@pytest.mark.parametrize("offset", [0, 1e3, 1e6])
def test_a_steep_spectrum_of_wide_data_takes_a_few_products(offset):
    x = with_singular_values(1000, 3000, 0.6 ** np.arange(40)) * 100 + offset
    fit = mv.pca(x, 8)
    assert fit.solver == "krylov"
    assert_within_the_promise(fit.singular_values, fit.eigenvectors, x, "float64")


def test_a_flat_spectrum_of_wide_data_takes_none(caplog):
    x = normal(1000, 3000)
    with caplog.at_level(logging.DEBUG, "mvarray"):
        fit = mv.pca(x, 8)
    assert len(caplog.messages) == 1
    exact = scipy.linalg.eigvalsh(centred(x) @ centred(x).T)[:-9:-1]
    np.testing.assert_allclose(fit.singular_values**2, exact, rtol=1e-10)
