"""Whitening by ZCA: the centred rows times W = (C + eps I)^(-1/2).

With M = C + eps I and its root R = MW, differentiating W M W = I gives

    R dW + dW R = -W dM W.

Among M's eigenvectors, that divides each entry by the sum of two roots (Daleckii and Krein). No gap
between eigenvalues is in a divisor, so ties do no harm.
"""

from .. import _backend as backend
from .._backend import Array, Data, InputT, epsilon, library, namespace, transpose
from .._fitting import size
from .._input import arrays, options, tables
from .._linalg.dense import widened_spectrum
from .._linalg.elementary import (
    diagonal,
    promised_accuracy,
    reciprocal,
    safe_divisor,
    safe_size,
    safe_sqrt,
    scaled_both_ways,
)
from .._linalg.graded import least_positive
from .._linalg.rounding import own_variances
from .regularised import (
    ROUNDINGS,
    raised_spectrum,
    regularised,
    require_enough_weight,
    without_nan,
)

Whitening = tuple[Array, Array, Array]  # W, M's eigenvectors, and the roots of its eigenvalues


def _rule(w: Array, matrix: Array, tangent: Array, spectrum: tuple[Array, Array]) -> Array:
    axes, deviations = spectrum
    inverse_sums = reciprocal(deviations[..., :, None] + deviations[..., None, :])

    def solve(b: Array) -> Array:
        return axes @ (inverse_sums * (transpose(axes) @ b @ axes)) @ transpose(axes)

    def multiply(root: Array, step: Array) -> Array:
        return root @ step + step @ root

    return library(w).derivatives.solve_symmetric(multiply, matrix @ w, -(w @ tangent @ w), solve)


def _by_eigenvectors(matrix: Array) -> Whitening:
    """An eigenvalue that rounding has hidden is raised to that rounding."""
    xp = namespace(matrix)
    values, axes, floor = widened_spectrum(matrix)
    of_entries = ROUNDINGS * epsilon(matrix) * own_variances(diagonal(matrix), axes)
    deviations = xp.sqrt(xp.maximum(values, xp.maximum(floor, of_entries)))
    return (axes * reciprocal(deviations)[..., None, :]) @ transpose(axes), axes, deviations


def _by_turning(matrix: Array) -> Whitening:
    """Whiten the columns in their own units, where `eigh` would lose the small ones.

    That gives a root with R'R = M. If R = P S V', then W = inv(R) P V'. The turn P V' is orthogonal
    whatever its rounding, so the rows are white.
    """
    xp = namespace(matrix)
    sizes = safe_divisor(safe_sqrt(diagonal(matrix)))
    axes, deviations = raised_spectrum(scaled_both_ways(matrix, 1 / sizes))
    root = backend.cast(transpose(axes * deviations * sizes[..., None]), _widest(matrix))
    order = xp.broadcast_to(xp.argsort(-sizes, axis=-1)[..., None, :], root.shape)
    # An SVD keeps small columns more accurate if they come last.
    left, values, right = xp.linalg.svd(xp.take_along_axis(root, order, axis=-1))
    right = xp.take_along_axis(right, xp.argsort(order, axis=-1), axis=-1)
    turn, values, right = backend.cast_floats((left @ right, values, right), matrix.dtype)
    least = xp.min(deviations[..., 0, :1] * sizes, axis=-1, keepdims=True)
    return axes / deviations / sizes[..., None] @ turn, transpose(right), xp.maximum(values, least)


def _widest(matrix: Array) -> object:
    return library(matrix).widest_float(matrix)


@backend.compiled
def _whitened(x: Array, weights: Array | None, eps: float) -> Array:
    xp = namespace(x)
    rows, _, matrix, _ = regularised(x, weights, eps, spread=safe_size(x) ** 1.5)
    fixed = without_nan(backend.detach(matrix))
    variances = diagonal(fixed)
    error = float(xp.finfo(_widest(fixed)).eps) * xp.max(variances, axis=-1, keepdims=True)
    is_graded = 4 * error > promised_accuracy(x) * least_positive(variances)
    w, axes, deviations = library(x).control.branch(
        is_graded, lambda: _by_turning(fixed), lambda: _by_eigenvectors(fixed)
    )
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
