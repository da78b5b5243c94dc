"""The similarities that add up singular values: Procrustes' and SVCCA.

Each is given its gradient. If M = A S B', then sum(S) has the gradient A B' in M, which has no gap
between singular values in a divisor.
"""

from typing import NamedTuple

from .. import _backend as backend
from .._backend import Array, cast, cross, detach, library, namespace, transpose
from .._linalg.dense import quick_svd, thin_qr, thin_svd, triangular_factor
from .._linalg.elementary import count_true, divide_where, reciprocal, safe_divisor
from .._linalg.rounding import product_rounding, svd_rounding

EXPLAINED = 0.99  # The components that SVCCA keeps explain this share of a table's variance.


def _sum_of_singular_values(matrix: Array, has_gradient: bool) -> tuple[Array, Array | None]:
    """Give the sum, and on request its gradient. A value that is only rounding has no slope."""
    xp = namespace(matrix)
    if not has_gradient:
        return xp.sum(xp.linalg.svdvals(matrix), axis=-1), None
    left, values, right = thin_svd(matrix)
    is_live = values > svd_rounding(values) * values[..., :1]
    return xp.sum(values, axis=-1), (left * cast(is_live, left.dtype)[..., None, :]) @ transpose(
        right
    )


class Narrowed(NamedTuple):
    """A table Z = rows basis', with no more columns than rows. Both factors are constants."""

    z: Array
    rows: Array
    basis: Array | None  # (..., p, n), if the table is wide and has a derivative

    @classmethod
    def of(cls, z: Array) -> "Narrowed":
        if z.shape[-2] >= z.shape[-1]:
            return cls(z, detach(z), None)
        if not backend.is_differentiated(z):
            return cls(z, transpose(triangular_factor(transpose(z))), None)
        basis, factor = thin_qr(transpose(detach(z)))
        return cls(z, transpose(factor), basis)

    def gradient(self, of_rows: Array) -> Array:
        if self.basis is None:
            return (
                of_rows if of_rows.shape == self.z.shape else namespace(self.z).zeros_like(self.z)
            )
        return of_rows @ transpose(self.basis)


def nuclear_norm(x: Narrowed, y: Narrowed) -> Array:
    """Give the sum of the singular values of X'Y."""
    has_gradient = backend.is_differentiated((x.z, y.z))
    value, turn = _sum_of_singular_values(cross(x.rows, y.rows), has_gradient)
    if turn is None:
        return value
    gradients = x.gradient(y.rows @ transpose(turn)), y.gradient(x.rows @ turn)
    return library(value).derivatives.with_gradients(value, (x.z, y.z), gradients, "similarity")


class Truncated(NamedTuple):
    """A table Z = U S V', and the fewest components that explain 99% of it, as constants."""

    z: Array
    left: Array
    values: Array
    right: Array
    count: Array
    rows: Array  # U, with zeros after that many columns, or cut off there

    @classmethod
    def of(cls, z: Array) -> "Truncated":
        xp = namespace(z)
        left, values, right = quick_svd(detach(z))
        squares = values * values
        before = xp.cumulative_sum(squares, axis=-1) - squares
        is_kept = before < EXPLAINED * xp.sum(squares, axis=-1, keepdims=True)
        count = count_true(is_kept)
        kept = left * cast(is_kept, left.dtype)[..., None, :]
        most = backend.read(xp.max(count))  # Columns of zeros would only slow the SVDs.
        return cls(
            z, left, values, right, count, kept if most is None else kept[..., : max(1, most)]
        )

    def gradient(self, of_kept: Array) -> Array:
        """Give the gradient in Z of a function of the kept space, from its gradient in U.

        That space turns toward each component j that was left out, by

            u_j' du_i = (s_i u_j' dZ v_i + s_j u_i' dZ v_j) / (s_i^2 - s_j^2),

        where all that U does not span counts as components with s_j = 0.
        """
        xp = namespace(of_kept)
        k = of_kept.shape[-1]
        is_live = self.values > svd_rounding(of_kept) * self.values[..., :1]
        left = self.left * cast(is_live, of_kept.dtype)[..., None, :]
        every, kept = self.values[..., None], self.values[..., None, :k]
        along = cross(left, of_kept)
        is_left_out = backend.arange(every.shape[-2], every, xp.int32) >= self.count[..., None]
        gaps = kept * kept - every * every
        turn = divide_where(
            is_left_out[..., None] & (gaps > product_rounding(gaps) * kept * kept), along, gaps
        )
        of_own = left @ (turn * kept) + (of_kept - left @ along) * reciprocal(kept)
        of_others = self.rows @ transpose(self.right @ (turn * every))
        return of_own @ transpose(self.right[..., :k]) + of_others


def mean_canonical_correlation(x: Truncated, y: Truncated) -> Array:
    """Give the mean of the canonical correlations between two tables' kept components."""
    xp = namespace(x.rows)
    has_gradient = backend.is_differentiated((x.z, y.z))
    total, turn = _sum_of_singular_values(cross(x.rows, y.rows), has_gradient)
    pairs = safe_divisor(cast(xp.minimum(x.count, y.count), total.dtype))
    if turn is None:
        return total / pairs
    gradients = x.gradient(y.rows @ transpose(turn)), y.gradient(x.rows @ turn)
    return (
        library(total).derivatives.with_gradients(total, (x.z, y.z), gradients, "similarity")
        / pairs
    )
