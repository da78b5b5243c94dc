"""Murtagh's pca function for S."""

from typing import Any, NamedTuple

import numpy as np

from .. import _backend as backend
from .._backend import Array, compiled, entry
from .._input import arrays, dissimilarities, options
from .._linalg.elementary import safe_sqrt
from .._pca.interface import pca
from .._pca.variants.of_ranks import rank_pca
from .._pcoa.fit import pcoa


class SplusPCA(NamedTuple):
    rproj: Array
    cproj: Array
    evals: Array
    evecs: Array
    rlbls: Array


@entry
def splus_pca(
    a: Array,
    method: int = 3,
    *,
    hierarchy: Any = None,
    lev: int | None = None,
    max_axes: int | None = 7,
) -> SplusPCA:
    """Find the eigenvalues and vectors of A'A, and project A's rows and columns, as S does.

    Parameters
    ----------
    a : (..., n, p) array
        One observation a row. With `hierarchy` it may be a `pdist` vector, which gets a
        two-dimensional PCoA.
    method : int from 1 to 8
        A is `a` as given (1), centred (2, 7), centred with columns of unit length (3, 8), or
        centred and divided by the ranges (4). Methods 5 and 6 analyse Kendall's and Spearman's
        correlations, and project `a` as given.
    hierarchy : SciPy linkage matrix, optional
        A clustering of the rows.
    lev : int, optional
        With `hierarchy`, `rlbls` labels each row with its group, from 1, after this many merges.
    max_axes : int or None
        The most axes to keep. None keeps all.

    Returns
    -------
    SplusPCA
        The eigenvalues, the eigenvectors, and the projections of the rows and of the columns.

    See Also
    --------
    pca : Principal components of a table.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.classic.splus_pca([[2.0, 0], [0, 1], [-2, 0], [0, -1]], 2).evals.round(6)
    array([8., 2.])
    """
    method = options.count_up_to(options.whole_number(method, "method"), "method", 8, "S has eight")
    if hierarchy is None and lev is not None:
        raise ValueError("lev counts the merges of a hierarchy, but no hierarchy was given.")
    cap = np.inf if max_axes is None else options.whole_number(max_axes, "max_axes")
    if cap < 1:
        raise ValueError(f"max_axes must be at least 1, or None for no limit, not {max_axes}.")
    argument = arrays.as_argument(a, "a")
    if argument.values.ndim == 1:
        if hierarchy is None:
            raise ValueError("a is a vector. Distances need a hierarchy; data needs two axes.")
        n = dissimilarities.points_in(argument.values.shape[0], "a")
        fit = pcoa(argument.values, int(min(2, n - 1, cap)))
        outputs = (fit.coordinates, None, fit.eigenvalues, None)
    else:
        argument = arrays.as_matrix(a, "a")
        arrays.require_rows(argument, 2)
        n, p = argument.values.shape[-2:]
        dimension = {1: n, 5: n * (n - 1) // 2}.get(method, n - 1)
        rproj, evals, evecs = _analyse(argument, method, int(min(dimension, p, cap)))
        outputs = (rproj, evecs * safe_sqrt(evals)[..., None, :], evals, evecs)
    labels = (
        None if hierarchy is None else backend.index_array(_groups(hierarchy, n, lev), outputs[0])
    )
    return SplusPCA(*outputs, labels)


def _analyse(a: arrays.Argument, method: int, k: int) -> tuple[Array, Array, Array]:
    if method in (5, 6):
        fit = rank_pca(a.values, k, method="kendall" if method == 5 else "spearman")
        return _product(arrays.floating(a), fit.eigenvectors), fit.eigenvalues, fit.eigenvectors
    n = a.values.shape[-2]
    scale = {3: True, 4: "range", 8: True}.get(method, False)
    # A divisor of 1 leaves sums of squares, and makes standardised columns unit vectors.
    fit = pca(a.values, k, center=method != 1, scale=scale, ddof=n - 1)
    return fit.scores, fit.eigenvalues, fit.eigenvectors


@compiled
def _product(rows: Array, axes: Array) -> Array:
    return rows @ axes


def _groups(hierarchy: Any, n: int, lev: int | None) -> Any:
    """Number the groups from 1, in order of first appearance, after the first `lev` merges."""
    linkage = backend.to_host(hierarchy)
    if linkage.shape != (n - 1, 4):
        raise ValueError(
            f"hierarchy must be a SciPy linkage matrix of shape {(n - 1, 4)} for {n} rows, "
            f"but has shape {linkage.shape}."
        )
    children = linkage[:, :2]
    once_each = np.array_equal(np.sort(children, axis=None), np.arange(2 * n - 2))
    if not once_each or (children >= n + np.arange(n - 1)[:, None]).any():
        raise ValueError("hierarchy must merge each cluster exactly once, after it was formed.")
    merges = n - 1 if lev is None else options.whole_number(lev, "lev")
    if not 0 <= merges <= n - 1:
        raise ValueError(f"lev must be from 0 to {n - 1} (the number of merges), not {lev}.")
    group = np.arange(2 * n - 1)
    for merge in reversed(range(merges)):
        group[children[merge].astype(int)] = group[n + merge]
    _, first_rows, labels = np.unique(group[:n], return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first_rows))[labels] + 1
