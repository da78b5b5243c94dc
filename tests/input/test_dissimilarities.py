import io
import itertools

import numpy as np
import pandas as pd
import pytest
import torch

import mvarray as mv

from ..backends import close
from ..data import ROADS, R, gower, normal, square_distances, svd_of
from ..remedies import followed

CITIES, VALUES = R["eurodist"]["labels"], R["eurodist"]["spectrum"][:2]
FRAME = pd.DataFrame(ROADS, CITIES, CITIES)


@pytest.mark.parametrize("solver", ["eigh", "krylov"])
def test_another_programs_rounding_is_accepted(solver):
    x = torch.tensor(normal(100, 128))
    expected = svd_of(x.numpy())[0][:2] ** 2
    for d, tolerance in [(torch.cdist(x, x), 1e-10), (torch.cdist(x.float(), x.float()), 1e-4)]:
        close(mv.pcoa(d, solver=solver).eigenvalues, expected, tolerance)
        close(mv.pcoa(d.double(), solver=solver).eigenvalues, expected, tolerance)
    close(mv.pcoa(ROADS + 5 * np.eye(21), solver=solver).eigenvalues, VALUES)
    with pytest.raises(ValueError, match="similarities"):
        mv.pcoa(np.corrcoef(x))


@pytest.mark.parametrize(
    "d",
    [
        np.tril(ROADS),
        np.triu(ROADS),
        FRAME.where(np.tri(21, k=-1, dtype=bool)),
        np.where(np.tri(21), ROADS, np.nan),
    ],
)
def test_one_triangle(d):
    close(
        mv.pcoa(followed(lambda: mv.pcoa(d), r"triangle\. Pass (.*)\.$", d=d)).eigenvalues, VALUES
    )


def test_labelled_pairs_in_any_order():
    once = pd.Series(
        {
            (b, a) if len(a) % 2 else (a, b): FRAME.loc[a, b]
            for a, b in itertools.combinations(CITIES, 2)
        }
    )
    for pairs in (once, FRAME.stack()):
        fit = mv.pcoa(pairs.sample(frac=1, random_state=0))
        close(fit.to_frame("coordinates").loc[CITIES], mv.pcoa(ROADS).coordinates)
    with pytest.raises(ValueError, match="no distance for the pair"):
        mv.pcoa(once[1:])
    with pytest.raises(ValueError, match="more than one distance"):
        mv.pcoa(pd.concat([once, once[:1]]))


@pytest.mark.parametrize("ids", [range(21), range(100, 163, 3), [*range(20), 77]], ids=str)
def test_ids_read_from_a_file(ids):
    text = pd.DataFrame(ROADS, ids, ids).to_csv(lineterminator="\n")
    d = pd.read_csv(io.StringIO(text), index_col=0)
    fit = mv.pcoa(d.set_axis(ids))
    assert fit.to_frame("coordinates").index.tolist() == list(ids)
    close(fit.transform(pd.DataFrame(ROADS, columns=ids).iloc[:, ::-1]), fit.coordinates)
    ragged = pd.read_csv(io.StringIO(text.replace("\n", ",\n")), index_col=0)
    for bad, cause in [(d[::-1], r"orders\. Use"), (ragged, r"empty.* Pass")]:
        close(
            mv.pcoa(followed(lambda d=bad: mv.pcoa(d), cause + r" (.*)\.$", d=bad)).eigenvalues,
            VALUES,
        )
    with pytest.raises(ValueError, match=r"ids.*index_col=0"):
        mv.pcoa(d.reset_index())


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_one_less_a_similarity_is_accepted(dtype):
    x = (5 + np.random.default_rng(0).standard_normal((40, 64)) / 20).astype("float32")
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    d = (1 - x @ x.T.copy()).astype(dtype)
    assert d.diagonal().min() < -1e-3 * d.max() / 2
    fit = mv.pcoa(d)
    expected = mv.pcoa(x.astype(float), metric="cosine").eigenvalues
    np.testing.assert_allclose(fit.eigenvalues, expected, rtol=0.01)
    assert np.isfinite(fit.transform(d[:9])).all()
    with pytest.raises(ValueError, match="diagonal"):
        mv.pcoa(d + np.eye(40, dtype=dtype) * 1e-5)


def test_asymmetry_is_judged_closely():
    d = square_distances(normal(20, 3))
    allowed = 16 * 2.0**-23 * d.max() ** 2  # the difference of two squares
    for times in (0.5, 2):
        skewed = d.copy()
        skewed[0, 1] = np.sqrt(d[0, 1] ** 2 + times * allowed)
        if times < 1:
            close(mv.pcoa(skewed).eigenvalues, np.linalg.eigvalsh(gower(d))[:-3:-1], 1e-5)
            continue
        with pytest.raises(ValueError, match="not symmetric"):
            mv.pcoa(skewed)
