"""The objective of deep CCA (Andrew, Arora, Bilmes and Livescu, 2013).

It is the greatest sum of a' Cxy b over pairs with a' (Cxx + eps I) a = b' (Cyy + eps I) b = 1. At
that maximum the pairs' own movement changes nothing, so no decomposition is differentiated. With
the variates U = Xa and V = Yb, and their values r, the gradient of the sum in X is

    (V - U diag(r)) A' / (n - 1),

and likewise in Y. It has no gap between eigenvalues in a divisor, so ties do no harm.
"""

from .. import _backend as backend
from .._backend import Array, Data, InputT, cross, epsilon, library, namespace, transpose
from .._cca.canonical import count_of_pairs
from .._fitting import size
from .._input import arrays, options, tables
from .._linalg.dense import thin_svd
from .._linalg.whitening.raised import along_axes, without_nan
from .regularised import regularised, require_enough_weight


@backend.compiled
def _loss(x: Array, y: Array, weights: Array | None, k: int, eps: float) -> Array:
    xp = namespace(x)
    fixed: Array = backend.detach(weights)
    first, second = (regularised(backend.detach(rows), fixed, eps, spread=1) for rows in (x, y))
    shares = first.shares
    wx = along_axes(first.matrix)
    wy = along_axes(library(x).control.after(wx, second.matrix))
    # Whitening the rows themselves keeps the rounding of Cxy out of the weak directions.
    white_x, white_y = first.rows @ wx, second.rows @ wy
    between = (
        cross(white_x, white_y) * shares if weights is None else cross(white_x * shares, white_y)
    )
    left, values, right = thin_svd(without_nan(between))
    # This is NaN after a bad value.
    r = xp.minimum(values[..., None, :k], 1.0) + 0 * between[..., :1, :1]
    loss = -xp.sum(r, axis=(-2, -1))
    if not backend.is_differentiated((x, y, weights)):
        return loss[...]  # This makes an array of NumPy's scalar.

    left, right = left[..., :k], right[..., :k]
    u, v = white_x @ left, white_y @ right
    a, b = wx @ left, wy @ right
    # A value that is 0 but for rounding has no slope.
    rounding = 8 * epsilon(r) * xp.max(xp.abs(xp.concat([a, b], axis=-2)), axis=-2, keepdims=True)
    counts = backend.cast(r > rounding, r.dtype)
    gradients = [
        (u * r - v) * shares @ (transpose(a * counts) * first.factors),
        (v * r - u) * shares @ (transpose(b * counts) * second.factors),
    ]
    if weights is None:
        return library(x).derivatives.with_gradients(loss, (x, y), (*gradients,), "cca_loss")
    # A row's weight adds its own products to each covariance, and dilutes the others'.
    gains = xp.sum((u * v - r * (u * u + v * v) / 2) * counts, axis=-1, keepdims=True)
    gains = gains - xp.sum(gains * shares, axis=-2, keepdims=True)
    df = xp.sum(fixed, axis=-2, keepdims=True) - 1
    gradients.append(xp.where(fixed > 0, -gains / df, 0.0))
    return library(x).derivatives.with_gradients(loss, (x, y, weights), (*gradients,), "cca_loss")


@backend.entry_in_graph()
def cca_loss(
    x: Data[InputT],
    y: Array,
    /,
    n_components: int | None = None,
    *,
    eps: float = 1e-4,
    weights: Array | None = None,
    check: bool = True,
) -> InputT:
    """Give minus the sum of the largest canonical correlations, as a loss to be minimised.

    For finite input and eps > 0, it and its gradient are finite: with dead units, at ties, and with
    fewer rows than columns. NaN in a batch member makes it NaN. A second derivative is refused.

    Parameters
    ----------
    x : (..., n, p) array
        The first set. Half precision is worked on in float32.
    y : (..., n, q) array
        The second set, on the same rows.
    n_components : int, optional
        How many correlations to add up; by default min(p, q).
    eps : float
        Added to the diagonal of each set's covariance matrix. The columns are not standardised.
    weights : (..., n) array, optional
        Frequencies, so a mask will do. A row of weight 0 may hold NaN, and has a gradient of 0.
    check : bool
        Raise for bad weights, or too few rows, which reads one value from the device. If False, or
        under a trace, they give NaN. Without weights, nothing is read.

    Returns
    -------
    array of the batch's shape
        The loss of each batch member.

    See Also
    --------
    cca : Canonical correlations between two tables.
    whiten : ZCA whitening inside a training step.

    References
    ----------
    .. [1] Andrew, G., Arora, R., Bilmes, J. and Livescu, K. (2013). Deep canonical correlation
       analysis. Proceedings of the 30th International Conference on Machine Learning.

    Examples
    --------
    >>> import mvarray as mv
    >>> print(mv.cca_loss([1, 2, 3, 4, 5], [2, 1, 4, 3, 5], eps=0).round(6))
    -0.8
    """
    first = arrays.as_matrix(x, "x", vector=True)
    second = arrays.as_paired_matrix(y, "y", first)
    arrays.require_rows(first, 2)
    table = tables.as_table(first, second, weights=weights)
    n, width = table.shape[-2:]
    entries = 5 * n * width + size.of_eigh(width)
    size.require_room(table.like, table.shape, entries, "A CCA's loss", "Use fewer columns.")
    if options.flag(check, "check"):
        require_enough_weight(table)
    x_rows, y_rows = (backend.cast(part, table.like.dtype) for part in table.parts)
    k = count_of_pairs(n_components, x_rows.shape[-1], y_rows.shape[-1])
    with backend.reading(False):
        loss: InputT = _loss(x_rows, y_rows, table.weights, k, options.number_in(eps, "eps", 0))
    return loss
