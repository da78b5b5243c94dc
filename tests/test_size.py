"""Work that cannot fit in memory is refused before it starts."""

import inspect
import json
import sys

import numpy as np
import pytest

import mvarray as mv
from mvarray._backend import memory

from . import too_large
from .backend.test_jax import run_python
from .backends import close
from .data import decaying, square_distances, svd_of


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
@pytest.mark.slow
def test_under_a_cap_every_function_answers_or_refuses_at_once():
    outcomes = json.loads(run_python("-m", "tests.too_large"))
    assert {name: outcome for name, outcome in outcomes.items() if outcome != "right"} == {}


def test_every_public_function_is_tried_under_the_cap():
    functions = {name for name in mv.__all__ if inspect.isfunction(getattr(mv, name))}
    tried = {name.split()[0] for name in too_large.REFUSED | too_large.ANSWERED}
    # These make nothing larger than what they are given, or call one of the others.
    others = {"save", "load", "to_numpy", "keep_on_device", "compare_backends"}
    assert functions - tried == others


def test_the_remedies_run(monkeypatch):
    x = decaying(700, 600)
    d, expected = square_distances(x), svd_of(x)[0][:10]
    monkeypatch.setattr(memory, "_NEVER_REFUSED", 0)
    monkeypatch.setattr(memory, "_limits", lambda: [4 * 2**20])
    with pytest.raises(ValueError, match='n_components=10, solver="krylov" and scores=False'):
        mv.pca(x)
    close(mv.pca(x, 10, solver="krylov", scores=False).singular_values, expected)
    with pytest.raises(ValueError, match='a few axes, with solver="krylov"'):
        mv.pcoa(d, None)
    close(np.sqrt(mv.pcoa(d, 10, solver="krylov").eigenvalues), expected)
