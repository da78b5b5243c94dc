"""Seeded inputs, and exact answers that come from other implementations."""

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.spatial.distance import pdist, squareform


def decaying(*shape: int, dtype: str = "float64", seed: int = 0) -> np.ndarray:
    """Normal columns with variance 1/j and mean 5."""
    x = np.random.default_rng(seed).standard_normal(shape, dtype=dtype)
    x /= np.sqrt(np.arange(1, shape[-1] + 1))
    x += 5
    return x


def ill_conditioned(n: int, p: int, condition: float) -> np.ndarray:
    rng = np.random.default_rng(0)
    rotation = np.linalg.qr(rng.standard_normal((p, p)))[0]
    return (rng.standard_normal((n, p)) * np.geomspace(1, 1 / condition, p)) @ rotation + 5


def abundances(n: int, species: int = 60) -> np.ndarray:
    """Counts of species that respond to five gradients."""
    rng = np.random.default_rng(0)
    response = rng.standard_normal((n, 5)) @ rng.standard_normal((5, species)) * 0.4
    return rng.poisson(np.exp(1 + response)).astype(float)


def bray_curtis(n: int) -> np.ndarray:
    return squareform(pdist(abundances(n), "braycurtis"))


def sparse_counts(n: int, p: int, filled: float, topics: int = 100) -> scipy.sparse.csr_array:
    """Word counts of documents that each mix a common vocabulary with one of many topics."""
    rng = np.random.default_rng(0)
    length = int(1.13 * filled * p)  # repeated words fall on the same entry
    popularity = 1 / np.arange(1, topics + 1) ** 0.7
    topic = rng.choice(topics, n, p=popularity / popularity.sum())
    vocabularies = rng.integers(0, p, (topics, 300))
    special = vocabularies[topic[:, None], rng.integers(0, 300, (n, length))]
    common = (p * rng.random((n, length)) ** 2).astype(int)
    words = np.where(rng.random((n, length)) < 0.5, special, common).astype(np.int32)
    rows = np.repeat(np.arange(n, dtype=np.int32), length)
    return scipy.sparse.csr_array((np.ones(n * length), (rows, words.ravel())), shape=(n, p))


def singular_values(x: np.ndarray, k: int | None = None) -> np.ndarray:
    """Of the centred data, by LAPACK's SVD in float64."""
    z = x.astype(float) - x.mean(axis=-2, keepdims=True, dtype=float)
    z -= z.mean(axis=-2, keepdims=True)
    return np.linalg.svd(z, compute_uv=False)[..., : k or x.shape[-2] - 1]


def leading_eigenvalues(matrix: np.ndarray, k: int) -> np.ndarray:
    n = len(matrix)
    return scipy.linalg.eigvalsh(matrix, subset_by_index=(n - k, n - 1))[::-1]


def double_centred(d: np.ndarray) -> np.ndarray:
    b = -(d**2) / 2
    b -= b.mean(axis=0)
    return b - b.mean(axis=1, keepdims=True)


def cell_counts(n: int, p: int, types: int = 60) -> scipy.sparse.csr_array:
    """log(1 + counts) of genes in cells of many types, about 10% filled."""
    rng = np.random.default_rng(0)
    rates = np.exp(rng.normal(-3, 1, p) + rng.normal(0, 0.9, (types, p)))
    blocks = (np.log1p(rng.poisson(rates[rng.integers(types, size=n // 20)])) for _ in range(20))
    return scipy.sparse.vstack([scipy.sparse.csr_array(b.astype("float32")) for b in blocks])


def with_gaps(n: int, p: int, k: int = 5) -> tuple[np.ndarray, np.ndarray]:
    """k factors and noise of standard deviation 0.5: with 20% of the cells hidden, and whole."""
    rng = np.random.default_rng(0)
    whole = rng.standard_normal((n, k)) @ rng.standard_normal((k, p)) + rng.normal(5, 0.5, (n, p))
    return np.where(rng.random((n, p)) < 0.2, np.nan, whole), whole


def canonical_correlations(x: np.ndarray, y: np.ndarray, ridge: float = 0.0) -> np.ndarray:
    """In float64, from the SVD of each standardised set."""

    def whitened(s: np.ndarray) -> np.ndarray:
        z = (s - s.mean(axis=0, dtype=float)) / s.std(axis=0, dtype=float) / len(s) ** 0.5
        left, values, _ = np.linalg.svd(z, full_matrices=False)
        return left * (values / np.sqrt((1 - ridge) * values**2 + ridge))

    u, v = whitened(x), whitened(y)
    left, values, right = np.linalg.svd(u.T @ v, full_matrices=False)
    return values / np.linalg.norm(u @ left, axis=0) / np.linalg.norm(v @ right.T, axis=0)
