import jax
import numpy as np
import pandas as pd
import pytest
import scipy.spatial
import torch

import mvarray as mv

from ..backends import close, tensor
from ..data import centred, normal, orthonormal
from ..inference import ORDINATION, SURVEY

X, Y, VEGAN = SURVEY["config_x"], SURVEY["config_y"], ORDINATION["procrustes"]


def test_as_vegan(xp):
    def run(x, y):
        fit = mv.procrustes(x, y, permutations=SURVEY["permutations"])
        return fit, fit.transform(y)

    fits, moved = xp.run(run, X, np.stack([Y, 2 * Y]))
    fit = fits.member(0)
    for name, expected in VEGAN["plain"].items():
        xp.close(getattr(fit, name), expected, 10)
    xp.close(fits.correlation, [VEGAN["protest"]["correlation"]] * 2)
    xp.close(fit.permuted_statistics, VEGAN["protest"]["permuted"])
    xp.close(moved[1], fit.scale * Y @ fit.rotation + fit.translation)
    assert fit.pvalue == 0.25


@pytest.mark.parametrize("widths", [(2, 4), (4, 2)])
def test_other_widths_as_if_padded_with_zeros(widths):
    x, y = (normal(20, p, seed=p) for p in widths)
    fit = mv.procrustes(x, y)
    padded = [np.pad(own, [(0, 0), (0, 4 - own.shape[1])]) for own in (x, y)]
    close(fit.sum_of_squares / np.sum(centred(x) ** 2), scipy.spatial.procrustes(*padded)[2])
    close(np.linalg.norm(fit.transform(y) - padded[0], axis=1), fit.residuals)


def test_a_known_motion_without_scaling():
    y, turn = normal(20, 3) + 1e6, orthonormal(3, 3)
    fit = mv.procrustes(2 * (y - 1e6) @ turn, y, scale=False)
    close(fit.rotation, turn)
    close(fit.residuals, np.linalg.norm(centred(y), axis=1), 1e-8)


def test_fits_are_matched_by_label():
    rows = pd.DataFrame(SURVEY["counts"], [f"s{i}" for i in range(30)])
    other = mv.pcoa(rows[::-1] * 2, metric="euclidean")
    fit = mv.procrustes(mv.pca(rows, 2), other, permutations=99)
    close([fit.correlation, fit.scale, fit.pvalue], [1, 0.5, 0.01])
    close(fit.transform(other, labelled=True).loc[rows.index], mv.pca(rows, 2).scores)
    assert "p-value 0.0100" in str(fit.summary())
    with pytest.raises(ValueError, match="30 rows but y has 29"):
        mv.procrustes(X, Y[1:])
    with pytest.raises(ValueError, match="Every row of y is the same"):
        mv.procrustes(rows, rows * 0)


@pytest.mark.parametrize("q", [2, 3])
def test_derivatives_even_where_singular_values_tie(q):
    x = np.linalg.qr(centred(normal(9, 3)))[0]

    def moved(y):
        return mv.procrustes(x.tolist(), y).transform(y)

    given = tensor(x[:, :q] @ orthonormal(q, q), requires_grad=True)
    assert torch.autograd.gradcheck(moved, given)
    assert torch.autograd.gradgradcheck(moved, given)
    close(
        jax.jacfwd(moved)(given.detach().numpy()), torch.autograd.functional.jacobian(moved, given)
    )


def test_the_size_of_the_test():
    x, y = normal(2, 1500, 12, 3) ** 3
    assert 0.035 < np.mean(mv.procrustes(x, y, permutations=39).pvalue <= 0.05) < 0.065
