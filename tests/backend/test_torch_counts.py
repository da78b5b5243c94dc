"""How many operations an ordinary call asks of PyTorch. On small data, they are its cost."""

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import mvarray as mv

from ..data import normal


class Operations(TorchDispatchMode):
    count = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.count += not function.is_view
        return function(*args, **(kwargs or {}))


@pytest.fixture(params=[torch.float32, torch.float64])
def x(request):
    return torch.asarray(normal(2000, 30) / np.arange(1, 31) ** 0.5 + 5, dtype=request.param)


def operations_in(function, *arguments):
    with Operations() as operations:
        function(*arguments)
    return operations.count


def test_pca(x):
    assert operations_in(mv.pca, x, 5) <= 100


def test_cca(x):
    assert operations_in(mv.cca, x[:, :18], x[:, 18:]) <= 160


def test_transform(x):
    assert operations_in(mv.pca(x, 5).transform, x) <= 10
