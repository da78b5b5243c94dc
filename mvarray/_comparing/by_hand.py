"""Each method in a few lines of a library's own functions, with no checks. Values come first."""

from typing import Any


def pca(xp: Any, x: Any, k: int) -> tuple[Any, Any, Any]:
    """Centre, multiply on the short side, `eigh` and project: singular values, scores and axes."""
    z = x - x.mean(0)
    is_tall = z.shape[0] >= z.shape[1]
    squares, vectors = xp.linalg.eigh(z.T @ z if is_tall else z @ z.T)
    values, vectors = abs(xp.flip(squares[-k:], (0,))) ** 0.5, xp.flip(vectors[:, -k:], (1,))
    if is_tall:
        return values, z @ vectors, vectors
    return values, vectors * values, z.T @ vectors / values


def cca(xp: Any, x: Any, y: Any, k: int) -> tuple[Any, Any, Any]:
    """Whiten by Cholesky's factors, and take an SVD: the correlations and both sets' variates."""
    x, y = x - x.mean(0), y - y.mean(0)
    lower_x, lower_y = xp.linalg.cholesky(x.T @ x), xp.linalg.cholesky(y.T @ y)
    whitened = xp.linalg.solve(lower_x, xp.linalg.solve(lower_y, y.T @ x).T)
    left, values, right = xp.linalg.svd(whitened, full_matrices=False)
    a, b = xp.linalg.solve(lower_x.T, left[:, :k]), xp.linalg.solve(lower_y.T, right[:k].T)
    return values[:k], x @ a, y @ b


def pcoa(xp: Any, d: Any, k: int) -> tuple[Any, Any]:
    """Find the eigenvalues and the coordinates by double centring and block Lanczos.

    For a few axes of many points, a whole `eigh` would be a slow peer.
    """
    b = d * d / -2
    b = b - b.mean(0)
    b = b - b.mean(1)[:, None]
    if len(b) <= 12 * (k + 4):
        values, vectors = xp.linalg.eigh(b)
    else:
        blocks = [xp.linalg.qr(b[:, :: len(b) // (k + 4)])[0]]
        for _ in range(5):
            blocks.append(xp.linalg.qr(b @ blocks[-1])[0])
        basis = xp.linalg.qr(xp.concat(blocks, axis=1))[0]
        values, vectors = xp.linalg.eigh(basis.T @ (b @ basis))
        vectors = basis @ vectors
    values = xp.flip(values[-k:], (0,))
    return values, xp.flip(vectors[:, -k:], (1,)) * abs(values) ** 0.5
