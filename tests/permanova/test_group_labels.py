"""Groups keep their labels, of whatever type, through everything that a result can do."""

import numpy as np
import pytest
import torch

import mvarray as mv

from ..inference import BRAY

CODES = np.arange(24) % 3
LABELS = {
    "floats": np.array([0.0, 1.5, 4.0]),
    "text": np.array(["a", "b", "c"]),
    "dates": np.array(["2020", "2021", "2022"], "M8[ns]"),
}


@pytest.fixture(params=LABELS)
def labels(request):
    return LABELS[request.param]


@pytest.fixture(params=[np.asarray, list], ids=["array", "list of NumPy scalars"])
def groups(request, labels):
    return request.param(labels[CODES])


def test_pairs(groups, labels, tmp_path):
    a, b, c = labels
    result = mv.pairwise(mv.permanova, BRAY, groups, permutations=9)
    mv.save(result, tmp_path / "pairs")
    for same in (result, result.to(torch.zeros(())), mv.load(tmp_path / "pairs")):
        assert same.pairs == ((a, b), (a, c), (b, c))
        assert list(same.to_frame().index) == [(a, b), (a, c), (b, c)]


def test_dispersions(groups, labels):
    result = mv.permdisp(BRAY, groups, permutations=9).to(torch.zeros(()))
    assert list(result.to_frame("group_means").index) == list(labels)
    assert len(mv.plot.dispersion(result).get_xticklabels()) == 3


def test_a_masked_label_in_a_list_is_a_gap():
    with pytest.raises(ValueError, match="missing at row 23"):
        mv.permdisp(BRAY, [*CODES[:-1], np.ma.masked])
