"""A fast solver's eigenvectors tried on the data, which gives the evidence and the scores."""

from collections.abc import Callable
from typing import NamedTuple

from .. import _backend as backend
from .._backend import Array, column_products, library, namespace, transpose
from .._linalg import rounding
from .._linalg.dense import Spectrum, symmetric_spectrum
from .._linalg.elementary import diagonal
from .._linalg.lanczos import block_width
from .._tables.measurement import Measurement
from .certificate import Evidence


class Trial(NamedTuple):
    basis: Array  # the kept vectors, and the spare ones
    covariance: Array
    variances: Array
    scores: Array
    residuals: Array  # one a column, outside the basis; None if there is no such space
    by_probes: bool  # whether only the residuals' products with the probes are known
    ceiling: Array  # on the variances outside the basis, if the spare vectors are exact
    drift: Array  # (..., 1): a bound on the cross-product's error there


def basis_size(k: int, side: int) -> int:
    """With spare vectors, a gap parts the kept ones from whatever is not measured."""
    size = block_width(k + 1) - 1
    return size if size + rounding.PROBES < side else side


def tried(measure: Callable[[Array], Measurement], claimed: Spectrum, m: int, gram: Array) -> Trial:
    """The first m vectors, with random probes of the space outside them.

    `gram` is the cross-product that they come from, or None.
    """
    xp = namespace(claimed.values)
    basis = claimed.vectors[..., :m]
    nothing = xp.zeros_like(claimed.values[..., :1])
    if m == basis.shape[-2]:
        return Trial(basis, *measure(basis)[:3], None, False, nothing, nothing)

    def outside(vectors: Array) -> Array:
        return vectors - basis @ (transpose(basis) @ vectors)

    probes = outside(rounding.probes(basis))
    covariance, variances, scores, image = measure(xp.concat([basis, probes], axis=-1))
    drift = nothing
    if gram is not None:
        claim = transpose(probes) @ (gram @ probes)
        drift = rounding.norm_from_probes(covariance[..., m:, m:] - claim)
    return Trial(
        basis=basis,
        covariance=covariance[..., :m, :m],
        variances=variances[..., :m],
        scores=scores,
        residuals=covariance[..., m:, :m] if image is None else outside(image[..., :m]),
        by_probes=image is None,
        ceiling=claimed.values[..., m : m + 1] + drift,
        drift=drift,
    )


def untried(claimed: Spectrum, k: int, scores: Array) -> Trial:
    """What the solver claims, where that is already enough to refuse it."""
    values = claimed.values[..., :k]
    nothing = namespace(values).zeros_like(values[..., :1])
    covariance = backend.eye(k, values) * values[..., None]
    return Trial(
        claimed.vectors[..., :k], covariance, values, scores, None, False, nothing, nothing
    )


def among_own_scores(trial: Trial, k: int) -> Trial:
    """A PCA of the scores of the whole basis, which removes their couplings (Rayleigh and Ritz)."""
    turn = symmetric_spectrum(trial.covariance).vectors
    covariance = transpose(turn) @ trial.covariance @ turn
    return trial._replace(
        basis=trial.basis @ turn,
        covariance=covariance,
        variances=diagonal(covariance),
        scores=library(turn).product(trial.scores, turn[..., :k]),
        residuals=trial.residuals @ turn,
    )


def evidence_of(trial: Trial, squares: Array, is_null: Array) -> Evidence:
    """`squares` is the diagonal of the cross-product."""
    xp = namespace(squares)
    k = is_null.shape[-1]
    ceiling = trial.ceiling
    if trial.residuals is None:
        lengths = xp.zeros_like(trial.variances)
    elif trial.by_probes:
        lengths = rounding.lengths_from_probes(trial.residuals)
    else:
        lengths = xp.sqrt(column_products(trial.residuals, trial.residuals))
    if k < lengths.shape[-1]:  # rough spare vectors leave more outside
        ceiling = ceiling + xp.max(lengths[..., k:], axis=-1, keepdims=True)
    own_variances = rounding.own_variances(squares, trial.basis[..., :k])
    return Evidence(trial.covariance, trial.variances, lengths, ceiling, own_variances, is_null)
