"""Every array that a user gets is C-contiguous, since some savers ignore strides."""

import numpy as np
import pytest
import torch

import mvarray as mv

from ..backends import arrays_in
from ..data import decaying
from ..storage.test_files import EVERY_KIND


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_every_kind_of_result(kind):
    result = EVERY_KIND[kind]()
    fields = [value for name, value in vars(result).items() if not name.startswith("_")]
    assert all(array.flags.c_contiguous for array in arrays_in((*fields,)))


@pytest.mark.parametrize("shape", [(3000, 40), (30, 400)])
@pytest.mark.parametrize("put", [np.asfortranarray, torch.asarray])
def test_fits_and_what_their_methods_give(shape, put):
    x = put(decaying(*shape))
    fit, pairs = mv.pca(x, 5), mv.cca(x[:, :4], x[:, 4:9], 2)
    found = fit, fit.transform(x), fit.truncate(2), pairs, pairs.transform(x[:, :4])
    for array in arrays_in((*found, mv.sklearn.PCA(3).fit(x).components_)):
        assert np.asarray(array).flags.c_contiguous
