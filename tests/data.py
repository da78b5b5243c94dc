"""Inputs with known answers, and plain textbook implementations to compare with."""

import json
import pathlib

import numpy as np
import scipy.linalg
from scipy.spatial.distance import pdist, squareform

ROOT = pathlib.Path(__file__).parent.parent
MANUALS = json.loads((ROOT / "tests/reference/manuals.json").read_text())
R = json.loads((ROOT / "tests/reference/r.json").read_text())
ARRESTS = np.array(R["usarrests"]["x"])
WEIGHTS = np.array(R["usarrests"]["weights"], dtype=float)
SAVINGS = np.array(R["savings"]["x"]), np.array(R["savings"]["y"])
ROADS = np.array(R["eurodist"]["distances"], dtype=float)

H = scipy.linalg.hadamard(8)[:, 1:].astype(float)  # centred, orthogonal columns
A = H[:, :3] * [3, 2, 1]
A_VALUES = np.array([72, 32, 8]) / 7
X, CORRELATIONS = H[:, :3], np.array([0.9, 0.5, 0.1])
Y = X * CORRELATIONS + H[:, 3:6] * np.sqrt(1 - CORRELATIONS**2)

SOLVERS = ("eigh", "svd", "krylov")


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def orthonormal(rows, columns, seed=0):
    return np.linalg.qr(normal(rows, columns, seed=seed))[0]


def with_singular_values(n, p, values, seed=0):
    left = normal(n, len(values), seed=seed)
    left = np.linalg.qr(left - left.mean(axis=0))[0]
    return (left * values) @ orthonormal(p, len(values), seed + 1).T


def decaying(n, p, seed=0):
    return normal(n, p, seed=seed) / np.arange(1, p + 1) @ orthonormal(p, p, seed + 1) + 5


def square_distances(x, metric="euclidean"):
    return squareform(pdist(x, metric))


def signs(axes):
    axes = np.asarray(axes)
    return np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])


def signed(axes):
    return np.asarray(axes) * signs(axes)


def centred(x):
    z = x - x.mean(axis=0)
    return z - z.mean(axis=0)


def svd_of(x):
    """The singular values and signed axes of the centred data."""
    _, values, right = np.linalg.svd(centred(x), full_matrices=False)
    return values, signed(right.T)


def gower(d):
    j = np.eye(len(d)) - 1 / len(d)
    return -j @ d**2 @ j / 2


def cross_correlations(a, b):
    return np.corrcoef(a.T, b.T)[: a.shape[1], a.shape[1] :]


def canonical_correlations(x, y):
    bases = [np.linalg.qr(centred(s))[0] for s in (x, y)]
    return np.linalg.svd(bases[0].T @ bases[1], compute_uv=False)


def assert_promised(found, exact, dtype):
    """The accuracy that every solver promises for singular values."""
    relative = 1e-10 if dtype == "float64" else 1e-4
    allowed = np.maximum(relative * exact, 100 * np.finfo(dtype).eps * exact[0])[: len(found)]
    np.testing.assert_array_less(np.abs(found - exact[: len(found)]), allowed)
