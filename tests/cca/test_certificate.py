"""Each inequality by itself, and then sweeps of real fits across them."""

import logging

import numpy as np
import pytest
import torch

import mvarray as mv
from mvarray._cca.solvers import certificate
from mvarray._cca.solvers.certificate import Evidence
from mvarray._tables.table import Table

from ..backends import close
from ..data import canonical_correlations, normal, orthonormal

CLAIMED = np.array([0.8, 0.6, 0.4, 0.2])
SOUND = Evidence(
    claimed=CLAIMED,
    values=CLAIMED[:3],
    residuals=np.zeros(3),
    shortfalls=1 - CLAIMED[:3],
    defects=np.zeros(2),
    is_live=np.ones(3, bool),
    drift=np.zeros(1),
)
TIED = np.array([0.8, 0.6, 0.6, 0.6])


def shrunken(spread=1.0, shift=0.0):
    return certificate.Shrunken(np.full(3, spread), np.ones(3, bool), np.full(3, shift))


# Each takes how far past its limit the evidence is.
LIMITS = {
    "shrunken": (
        "pair may be off",
        lambda t: {"residuals": np.array([t * 1e-11, 0, 0]), "shrunken": shrunken(spread=0.1)},
    ),
    "shifted": ("pair may be off", lambda t: {"shrunken": shrunken(shift=t * 5e-11)}),
    "drift": ("not measured", lambda t: {"drift": np.array([t * 1e-8])}),
    "defect": ("correlated", lambda t: {"defects": np.array([0, t * 1e-10])}),
    "residual": ("pair may be off", lambda t: {"residuals": np.array([t * 1e-10, 0, 0])}),
    "value": (
        "correlation may be off",
        lambda t: {"values": np.array([0.8, 0.6 + t * 6e-11, 0.4])},
    ),
    "tie": (
        "correlation may be off",
        lambda t: {"claimed": TIED, "values": TIED[:3], "residuals": np.array([0, t * 6e-11, 0])},
    ),
    "perfect": ("may be 1", lambda t: {"shortfalls": np.array([2.0**-46 / t, 0.4, 0.6])}),
    "spare": ("later pair", lambda t: {"values": np.array([0.8, 0.6, 0.4 + t * 0.2])}),
    "rest": (
        "later pair",
        lambda t: {"claimed": TIED, "values": TIED[:3], "drift": np.array([t * 6e-11])},
    ),
}


def failures(**changes):
    holds = certificate.inequalities(SOUND._replace(**changes))
    return [name for name in holds if not holds[name]]


@pytest.mark.parametrize("case", LIMITS)
def test_each_inequality_turns_at_its_limit(case):
    words, changes = LIMITS[case]
    assert failures(**changes(0.9)) == []
    (failure,) = failures(**changes(1.1))
    assert words in failure


def test_weyls_bound_asks_two_things():
    def passes(shortfall=0.5, roundings=1e5):
        return certificate.passes_weyl_bound(*np.array([[shortfall], [roundings]]))

    assert passes()
    assert not any([passes(roundings=5e5), passes(shortfall=1e-8)])


def sets(condition, seed):
    x = normal(1500, 30, seed=seed)
    y = x[:, :25] * np.geomspace(5, 0.05, 25) + normal(1500, 25, seed=seed + 1)
    mix = [np.geomspace(1, 1 / condition, p)[:, None] * orthonormal(p, p, seed) for p in (30, 25)]
    return x @ mix[0] + 3, y / y.std(axis=0) @ mix[1]


@pytest.mark.parametrize("k", [3, 25])
def test_whatever_is_certified_is_accurate(xp, k):
    if xp.name == "jax":
        pytest.skip("its program is that of `jit`")
    conditions = np.geomspace(2, 3e3 if xp.dtype == "float32" else 1e6, 24)
    x, y = map(xp.rounded, zip(*map(sets, conditions, range(24)), strict=True))
    fit = xp.run(lambda x, y: mv.cca(x, y, k, fallback=False, check=False), x, y)
    assert fit.ok[:8].all()
    assert not fit.ok[-2:].any()
    for i in np.flatnonzero(fit.ok):
        exact = canonical_correlations(x[i], y[i])[:k]
        np.testing.assert_allclose(fit.correlations[i], exact, xp.tolerance, 100 * xp.eps)
        both = np.cov(fit.x_scores[i].T, fit.y_scores[i].T)
        xp.close(both, np.kron(np.eye(2), np.eye(k)) + np.kron(1 - np.eye(2), np.diag(exact)), 3)


def test_a_lost_rank_is_never_certified(xp32):
    x, y = normal(2, 40, 500, 12)
    x[..., 0] = np.einsum("mnp,mp->mn", x[..., 1:], normal(40, 11, seed=1))
    assert not xp32.run(lambda x, y: mv.cca(x, y, 1, fallback=False, check=False), x, y).ok.any()


def test_a_set_of_full_rank_still_heeds_tol():
    a, b, c = normal(3, 200)
    x = np.column_stack([a, a + 0.02 * b])
    assert mv.cca(x, b + c, tol=0.005).x_rank == 2
    with pytest.warns(mv.NumericalWarning, match="tol=0"):
        assert mv.cca(x, b + c, tol=0.02).x_rank == 1


@pytest.mark.parametrize("tol", [None, 1e-3])
def test_weights_that_add_up_to_the_ranks_are_too_few(tol):
    x, y = normal(2, 12, 3)
    with pytest.raises(ValueError, match="6 observations are too few"):
        mv.cca(x, y, weights=np.full(12, 0.5), tol=tol)


def outputs(activation, hidden, seed):
    torch.manual_seed(seed)
    layers = torch.nn.Linear(10, hidden), activation(), torch.nn.Linear(hidden, 64)
    return torch.nn.Sequential(*layers)(torch.tensor(normal(256, 10)).float()).detach().numpy()


def ridge_correlations(x, y, ridge):
    """From the defining eigenproblem, in float64."""
    x, y = ((s - s.mean(axis=0)) / s.std(axis=0) / len(s) ** 0.5 for s in (x, y))
    x, y = (
        s @ np.linalg.inv(np.linalg.cholesky((1 - ridge) * s.T @ s + ridge * np.eye(64))).T
        for s in (x, y)
    )
    left, _, right = np.linalg.svd(x.T @ y)
    u, v = x @ left, y @ right.T
    return np.sum(u * v, axis=0) / np.linalg.norm(u, axis=0) / np.linalg.norm(v, axis=0)


@pytest.mark.parametrize("fallback", [True, False])
@pytest.mark.parametrize("kind", ["fresh", "nearly collinear", "normalised"])
def test_a_ridge_on_a_networks_outputs(xp32, kind, fallback):
    layers = (torch.nn.Tanh, 64) if kind == "nearly collinear" else (torch.nn.ReLU, 256)
    with torch.random.fork_rng():
        x, y = (outputs(*layers, seed) for seed in (0, 1))
    if kind == "normalised":
        x, y = ((s - s.mean(1, keepdims=True)) / s.std(1, keepdims=True) for s in (x, y))
    rank = 64 - (kind == "normalised")
    fit = xp32.run(lambda x, y: mv.cca(x, y, ridge=0.1, fallback=fallback), x, y)
    assert fit.x_rank == fit.y_rank == rank
    exact = ridge_correlations(x.astype(float), y.astype(float), 0.1)
    close(fit.correlations[:rank], exact[:rank], 2e-4)


@pytest.mark.parametrize("ridge", [0.0, 0.001, 0.1, 0.5])
def test_a_ridge_takes_the_fast_solver_as_none_does(xp32, ridge, caplog):
    """As in hidden states, each set's correlation matrix has eigenvalues from 8 to 0.003."""
    x, y = normal(2, 3000, 64)
    y += x * np.geomspace(3, 0.1, 64)
    x, y = (
        xp32.rounded(s * np.geomspace(1, 0.02, 64) @ orthonormal(64, 64, i))
        for i, s in enumerate((x, y))
    )
    with caplog.at_level(logging.DEBUG, "mvarray"):
        fit = xp32.run(lambda x, y: mv.cca(x, y, 10, ridge=ridge), x, y)
    assert caplog.messages[-1] == "by_whitening answered."
    np.testing.assert_allclose(fit.correlations, ridge_correlations(x, y, ridge)[:10], 1e-4)


@pytest.mark.parametrize("ridge", [0.0, 0.2])
def test_an_error_in_the_cross_product_is_corrected_or_refused(monkeypatch, caplog, ridge):
    x, y = normal(2, 3000, 64).astype("float32")
    y += x * np.geomspace(3, 0.1, 64, dtype="float32")
    exact = ridge_correlations(x.astype(float), y.astype(float), ridge)[:5]
    noise, true_stats, corrected = normal(128, 128, seed=5), Table.stats, 0
    for size in np.geomspace(1e-7, 1e-2, 16):

        def stats(table, products, size=size):
            found = true_stats(table, products)
            error = size * (noise + noise.T) * (1 - np.eye(128))
            return found._replace(scatter=found.scatter + error.astype("float32"))

        monkeypatch.setattr(Table, "stats", stats)
        caplog.clear()
        with caplog.at_level(logging.DEBUG, "mvarray"):
            fit = mv.cca(x, y, 5, ridge=ridge)
        np.testing.assert_allclose(fit.correlations, exact, 1e-4)
        close(np.corrcoef(fit.x_scores.T, fit.y_scores.T).diagonal(5), exact, 1e-4)
        corrected += "corrected" in caplog.messages[0] and "answered" in caplog.messages[-1]
    assert corrected >= 2
