"""The asymptotic standard errors of the eigenvalues, for normal data."""

from ..._backend import Array, library, namespace, small_algebra, transpose
from ..._linalg.elementary import safe_divisor, safe_sqrt
from .components import Components
from .gaps import without_empty_columns


@small_algebra
def standard_errors(fit: Components) -> Array:
    xp = namespace(fit.mean)
    eigenvalues = fit.eigenvalues
    errors = eigenvalues * xp.sqrt(2 / (fit.n_observations[..., None] - 1))
    if fit._gaps is not None:
        errors = xp.where(fit._gaps.share[..., None] > 0, xp.nan, errors)
    if fit._matrix != "correlation":
        return errors if fit._matrix == "covariance" else errors * xp.nan
    # Girshick (1939): standardising takes away part of each eigenvalue's variance.
    fourth_powers, mixed = girshick_sums(without_empty_columns(fit))
    return errors * safe_sqrt(1 - 2 * eigenvalues * fourth_powers + mixed)


def girshick_sums(fit: Components) -> tuple[Array, Array]:
    """Give sum_i v_i^4 / w_i and sum_ij v_i^2 v_j^2 R_ij^2, for axes v and column weights w."""
    xp = namespace(fit.mean)
    squares = fit.eigenvectors**2
    weights = 1.0 if fit._column_weights is None else safe_divisor(fit._column_weights)[..., None]
    if fit._correlation is not None:
        mixed = fit._correlation**2 @ squares
    else:  # Wide data takes a few rows of R at a time.
        loadings = fit.eigenvectors * fit._deviations[..., None, :] / weights**0.5
        mixed = library(loadings).passes.map_rows(
            lambda rows: (rows @ transpose(loadings)) ** 2 @ squares, (loadings,), 256
        )
    return xp.sum(squares * squares / weights, axis=-2), xp.sum(squares * mixed, axis=-2)
