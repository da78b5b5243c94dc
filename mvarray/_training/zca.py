"""Whitening by ZCA: the centred rows times W = (C + eps I)^(-1/2).

With M = C + eps I and its root R = MW, differentiating W M W = I gives

    R dW + dW R = -W dM W.

Among M's eigenvectors, that divides each entry by the sum of two roots (Daleckii and Krein). No gap
between eigenvalues is in a divisor, so ties do no harm.
"""

from .. import _backend as backend
from .._backend import Array, Data, InputT, library, transpose
from .._fitting import size
from .._input import arrays, options, tables
from .._linalg.elementary import (
    reciprocal,
    safe_size,
)
from .._linalg.whitening.raised import inverse_root
from .regularised import regularised, require_enough_weight


def _rule(w: Array, matrix: Array, tangent: Array, spectrum: tuple[Array, Array]) -> Array:
    axes, deviations = spectrum
    inverse_sums = reciprocal(deviations[..., :, None] + deviations[..., None, :])

    def solve(b: Array) -> Array:
        return axes @ (inverse_sums * (transpose(axes) @ b @ axes)) @ transpose(axes)

    def multiply(root: Array, step: Array) -> Array:
        return root @ step + step @ root

    return library(w).derivatives.solve_symmetric(multiply, matrix @ w, -(w @ tangent @ w), solve)


@backend.compiled
def _whitened(x: Array, weights: Array | None, eps: float) -> Array:
    rows, _, matrix, _ = regularised(x, weights, eps, spread=safe_size(x) ** 1.5)
    w, axes, deviations = inverse_root(backend.detach(matrix))
    if backend.is_differentiated(matrix):
        w = library(x).derivatives.attach_derivative(w, matrix, (axes, deviations), _rule)
    return rows @ w


@backend.entry_in_graph()
def whiten(
    x: Data[InputT], /, *, eps: float = 1e-5, weights: Array | None = None, check: bool = True
) -> InputT:
    """Centre the rows and whiten them by ZCA, which moves them less than any other whitening.

    For finite input and eps > 0, they and their derivatives are finite: with dead units, at ties,
    and with fewer rows than columns. NaN in a batch member makes it all NaN.

    Parameters
    ----------
    x : (..., n, p) array
        Half precision is worked on, and returned, in float32.
    eps : float
        Added to the diagonal of the covariance matrix, whose divisor is n - 1.
    weights : (..., n) array, optional
        Frequencies, so a mask will do. A row of weight 0 may hold NaN, and has a gradient of 0.
    check : bool
        Raise for bad weights, or too few rows, which reads one value from the device. If False, or
        under a trace, they give NaN. Without weights, nothing is read.

    Returns
    -------
    (..., n, p) array
        The whitened rows, whose covariance matrix is nearly the identity. Those of weight 0 are 0.

    See Also
    --------
    cca_loss : Canonical correlations as a loss for training.
    pca : Principal components of a table.

    References
    ----------
    .. [1] Kessy, A., Lewin, A. and Strimmer, K. (2018). Optimal whitening and decorrelation. The
       American Statistician 72.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.whiten([[0], [2], [4]], eps=0).ravel()
    array([-1.,  0.,  1.])
    """
    data = arrays.as_matrix(x, "x")
    arrays.require_rows(data, 2)
    table = tables.as_table(data, weights=weights)
    n, p = table.shape[-2:]
    remedy = "Use fewer columns, or mv.pca(x, k).transform(x, whiten=True) with a few components."
    size.require_room(table.like, table.shape, 3 * n * p + 2 * size.of_eigh(p), "Whitening", remedy)
    if options.flag(check, "check"):
        require_enough_weight(table)
    rows = backend.cast(table.parts[0], table.like.dtype)
    # A look at the host's own memory waits for nothing.
    with backend.reading(library(rows).uses_host_memory(rows)):
        white: InputT = _whitened(rows, table.weights, options.number_in(eps, "eps", 0))
    return white
