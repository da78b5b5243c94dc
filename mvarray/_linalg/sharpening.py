"""Eigenpairs of a cross-product whose small values are not swamped by `eigh`'s own rounding.

`eigh` errs by eps times the largest eigenvalue. Float64 has digits to spare for a float32 matrix.
Where a library has none, one step of perturbation theory puts the leading pairs right.
"""

from .. import _backend as backend
from .._backend import Array, library, namespace, transpose
from .dense import Spectrum, symmetric_spectrum, widened_spectrum
from .elementary import divide_where, promised_accuracy, safe_divisor, symmetrised


def sharp_spectrum(matrix: Array, m: int) -> Spectrum:
    """All the pairs, of which the first m are sharp."""
    found = widened_spectrum(matrix)
    if library(matrix).widest_float(matrix) == namespace(matrix).float64:
        return found
    is_coarse = found.noise_floor > promised_accuracy(matrix) * found.values[..., m - 1 : m]
    return backend.when(is_coarse, lambda: _sharpened(matrix, found, m), found)


def _sharpened(matrix: Array, spectrum: Spectrum, m: int) -> Spectrum:
    xp = namespace(matrix)
    values, vectors, floor = spectrum
    leading, basis = values[..., :m], vectors[..., :m]
    if m < values.shape[-1]:  # turn each by its coupling to each later vector, over their gap
        rest = vectors[..., m:]
        couplings = transpose(rest) @ (matrix @ basis)
        gaps = leading[..., None, :] - values[..., m:, None]
        turns = divide_where(gaps > 10 * xp.abs(couplings), couplings, gaps)
        rest, basis = rest - basis @ transpose(turns), xp.linalg.qr(basis + rest @ turns)[0]

    # M = B'AB is nearly diagonal. Another `eigh` of M would err as much as the first, so it is
    # given M's square root, whose entries are M_ij / (s_i + s_j) to the first order.
    roots = xp.sqrt(safe_divisor(xp.maximum(leading, floor)))
    root = transpose(basis) @ (matrix @ basis) / (roots[..., :, None] + roots[..., None, :])
    inner = symmetric_spectrum(symmetrised(root) + backend.eye(m, root) * roots[..., None] / 2)
    leading = xp.where(leading > 2 * floor, inner.values**2, leading)  # else that order is too low
    basis = basis @ inner.vectors
    if m == values.shape[-1]:
        return Spectrum(leading, basis, floor)
    values = xp.concat([leading, values[..., m:]], axis=-1)
    return Spectrum(values, xp.concat([basis, rest], axis=-1), floor)
