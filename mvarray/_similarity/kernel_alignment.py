"""Centred kernel alignment with linear kernels, which is the RV coefficient.

For centred tables, H(X, Y) = |X'Y|^2, which is also the inner product of XX' and YY'. The alignment
is H(X, Y) / sqrt(H(X, X) H(Y, Y)).
"""

import itertools
from collections.abc import Sequence

from .. import _backend as backend
from .._backend import Array, column_products, cross, namespace, transpose
from .._linalg.elementary import divide_where

Pair = tuple[int, int]

_LEAST_STRIP = 512  # This counts rows.
_MOST_STRIPS = 8


def _by_columns(tables: Sequence[Array], pairs: Sequence[Pair]) -> dict[Pair, Array]:
    xp = namespace(tables[0])
    return {(i, j): xp.sum(cross(tables[i], tables[j]) ** 2, axis=(-2, -1)) for i, j in pairs}


def _by_rows(tables: Sequence[Array], pairs: Sequence[Pair]) -> dict[Pair, Array]:
    """Find the inner products on the side of the rows.

    Each tile of the tables' XX' is made once, and one product gives all their inner products.
    """
    xp = namespace(tables[0])
    *batch, n, _ = tables[0].shape
    strips = backend.spans(n, max(_LEAST_STRIP, -(-n // _MOST_STRIPS)))
    total: Array = 0.0
    for down, across in itertools.combinations_with_replacement(strips, 2):
        tiles = [z[..., down, :] @ transpose(z[..., across, :]) for z in tables]
        flat = transpose(xp.stack([xp.reshape(tile, (*batch, -1)) for tile in tiles], axis=-2))
        total = total + (1 if down == across else 2) * cross(flat, flat)
    return {(i, j): total[..., i, j] for i, j in pairs}


def inner_products(tables: Sequence[Array], pairs: Sequence[Pair]) -> dict[Pair, Array]:
    """Give H for these pairs of tables, from whichever side takes fewer multiplications."""
    n = tables[0].shape[-2]
    widths = [z.shape[-1] for z in tables]
    of_columns = sum(n * widths[i] * widths[j] / (1 + (i == j)) for i, j in pairs)
    share_of_tiles = 0.5 + 0.5 / min(_MOST_STRIPS, -(-n // _LEAST_STRIP))
    of_rows = share_of_tiles * n * n * (sum(widths) + 8 * len(tables) + len(tables) ** 2)
    return (_by_rows if of_rows < of_columns else _by_columns)(tables, pairs)


def debiased(
    products: dict[Pair, Array], tables: Sequence[Array], weights: Array | None, n: Array
) -> dict[Pair, Array]:
    """Take out of H what each row's product with itself adds (Song and others, 2012).

    Each row holds the root of its weight (..., n, 1), and n (...) is their sum.
    """
    xp = namespace(tables[0])
    squares = xp.stack([column_products(transpose(z), transpose(z)) for z in tables], axis=-1)
    product = cross(
        squares, squares if weights is None else divide_where(weights > 0, squares, weights)
    )
    totals = xp.sum(squares, axis=-2)
    return {
        (i, j): value
        - n / (n - 2) * product[..., i, j]
        + totals[..., i] * totals[..., j] / ((n - 1) * (n - 2))
        for (i, j), value in products.items()
    }
