import numpy as np
import pytest

import mvarray as mv
from mvarray._linalg import head_start, krylov, lanczos
from mvarray._tables.standardised import Standardised

from ..backends import close
from ..data import assert_promised, decaying, svd_of


@pytest.fixture(autouse=True)
def on_small_data(monkeypatch):
    monkeypatch.setattr(head_start, "_LEAST_ENTRIES", 0)


def test_a_head_start_saves_a_pass(monkeypatch):
    passes, multiply = [], Standardised.gram_times

    def counted(*args, **options):
        passes[-1] += 1
        return multiply(*args, **options)

    monkeypatch.setattr(Standardised, "gram_times", counted)
    x = decaying(8192, 500)
    for least in (0, np.inf):
        monkeypatch.setattr(head_start, "_LEAST_ENTRIES", least)
        passes.append(0)
        close(mv.pca(x, 2, solver="krylov").singular_values, svd_of(x)[0][:2], 1e-12)
    assert passes[0] < passes[1]


def test_directions_that_the_sample_lacks(xp):
    """Only even rows are sampled. One member is sound, one is tied, and one has a gap."""
    x = np.zeros((3, 1280, 67))
    x[:, ::2, 1:] = decaying(640, 66)
    x[:, 1, 0], x[:, 3, 0] = 500, -500
    x[1, ::2, 1:] = np.tile(np.vstack([np.eye(32, 66), -np.eye(32, 66)]), (10, 1))
    x[2, 0, 5] = np.nan
    x = xp.rounded(x)
    fit = xp.run(lambda x: mv.pca(x, 3, solver="krylov", check=False), x)
    assert fit.ok.tolist() == [True, True, False]
    for rows, values in zip(x[:2], fit.singular_values, strict=False):
        assert_promised(values, svd_of(rows)[0], xp.dtype)


@pytest.mark.parametrize("narrow", [0, 8])
@pytest.mark.parametrize("spread", [1e-9, 1e-8, 1e-7, 1e-5, 3e-4, 1e-2])
def test_no_value_hides_just_above_a_cluster(narrow, spread):
    """The guess holds the top of the cluster exactly, and nothing of the value above it."""
    for copies in (7, 8, 12):
        cluster = 1 - spread * np.linspace(0, 1, copies)
        values = np.r_[3, 2, 1 + 1e-9, cluster, 0.01 / np.arange(1, 2000)]
        operator = lanczos.Operator(
            lambda block, values=values: values[:, None] * block,
            (),
            len(values),
            values,
            is_gram=True,
            narrow=narrow,
            guess=np.delete(np.eye(len(values), 10), 2, axis=1),
        )
        ritz = krylov.leading_eigenpairs(operator, 3, None)
        assert ritz.converged
        assert_promised(ritz.spectrum.values[:3] ** 0.5, values**0.5, "float64")


def test_single_precision_starts_at_random():
    sizes = [head_start.sample_size(20_000, 4_000, 10, np.ones(1, t)) for t in ("f8", "f4")]
    assert sizes[0] > sizes[1] == 0
