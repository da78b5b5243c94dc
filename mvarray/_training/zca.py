"""Whitening by ZCA: the centred rows times W = (C + eps I)^(-1/2).

With M = C + eps I and its root R = MW, differentiating W M W = I gives

    R dW + dW R = -W dM W.

Among M's eigenvectors, that divides each entry by the sum of two roots (Daleckii and Krein). No gap
between eigenvalues is in a divisor, so ties do no harm.
"""

from .. import _backend as backend
from .._backend import Array, Data, InputT, library, transpose
from .._input import arrays, options
from .._linalg.elementary import reciprocal
from .regularised import graded_spectrum, regularised


def _rule(w: Array, matrix: Array, tangent: Array, spectrum: tuple[Array, Array]) -> Array:
    axes, deviations = spectrum
    inverse_sums = reciprocal(deviations[..., :, None] + deviations[..., None, :])

    def solve(b: Array) -> Array:
        return axes @ (inverse_sums * (transpose(axes) @ b @ axes)) @ transpose(axes)

    def multiply(root: Array, step: Array) -> Array:
        return root @ step + step @ root

    return library(w).solve_symmetric(multiply, matrix @ w, -(w @ tangent @ w), solve)


@backend.compiled
def _whitened(x: Array, eps: float) -> Array:
    rows, _, matrix = regularised(x, eps, axis=(-2, -1))
    axes, deviations = graded_spectrum(backend.detach(matrix))
    w = (axes * reciprocal(deviations)[..., None, :]) @ transpose(axes)
    if backend.is_differentiated(matrix):
        w = library(x).attach_derivative(w, matrix, (axes, deviations), _rule)
    return rows @ w


@backend.entry_in_graph()
def whiten(x: Data[InputT], /, *, eps: float = 1e-5) -> InputT:
    """Centre the rows and whiten them by ZCA, which moves them less than any other whitening.

    For finite input and eps > 0, they and their derivatives are finite: with dead units, at ties,
    and with fewer rows than columns. NaN in a batch member makes it all NaN.

    Parameters
    ----------
    x : (..., n, p) array
        Half precision is worked on, and returned, in float32.
    eps : float
        Added to the diagonal of the covariance matrix, whose divisor is n - 1.

    Returns
    -------
    (..., n, p) array
        The whitened rows, whose covariance matrix is nearly the identity.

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
    with backend.reading(False):
        white: InputT = _whitened(arrays.floating(data), options.number_in(eps, "eps", 0))
    return white
