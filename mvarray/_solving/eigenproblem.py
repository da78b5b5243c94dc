"""The k leading eigenpairs of an operator A, as a problem for the driver.

For a claimed basis V, a pass measures C = V'AV and the residuals R = AV - VC. A first pass spares
itself AV, and bounds the residuals' lengths by their products with random probes.
"""

from typing import NamedTuple

from .. import _backend as backend
from .._backend import Array, column_products, known_true, namespace, transpose
from .._linalg import rounding
from .._linalg.conjugate_gradients import approach
from .._linalg.dense import widened_spectrum
from .._linalg.elementary import (
    reciprocal,
    safe_divisor,
    safe_sqrt,
    signed,
    symmetrised,
    widened,
)
from .._linalg.operator import Operator
from .._linalg.probes import lengths_from_probes, norm_from_probes, random_probes
from . import certificate
from .certificate import Evidence
from .driver import Verdict
from .solvers import Claim, formed_times

_CORRECTION_TOLERANCE = 1e-3
_CORRECTION_STEPS = 16


class Measured(NamedTuple):
    basis: Array  # (..., side, m), with its signs chosen
    evidence: Evidence
    residuals: Array | None  # (..., side, m), outside the basis
    drift: Array  # (..., 1): a bound on the formed matrix's error outside the basis
    scores: Array | None  # (..., rows, k), beside the rows


def descending(values: Array) -> Array:
    """Sort the measured variances.

    Those that tie may be out of order, by no more than the certificate allows.
    """
    xp = namespace(values)
    places = backend.arange(values.shape[-1], values)
    return xp.min(xp.where(places <= places[:, None], values[..., None, :], xp.inf), axis=-1)


class Eigenproblem:
    """A subclass says what its operator's rounding is like, and which scores it wants."""

    incurable: tuple[str, ...] = ()
    scored = 0  # A measurement keeps this many columns of scores.
    size: Array = None  # (..., 1): what they are multiplied by
    is_of_rows = False  # If the vectors u are on the rows' side, the axes are Z'u.

    def __init__(self, z: Operator, k: int) -> None:
        self.z = z
        self.k = k

    def squares(self) -> Array | None:
        """Give the diagonal (..., side) of A, if that is a cross-product."""
        return None

    def is_null(self, claim: Claim) -> Array:
        """Mark the pairs (..., k) that are known to have no variance."""
        return namespace(claim.basis).zeros_like(
            claim.basis[..., 0, : self.k], dtype=claim.converged.dtype
        )

    def rounding(self, claim: Claim) -> Array | None:
        """Bound the error (..., 1) of a product with A, if that is no cross-product."""
        return None

    def is_beyond_doubt(self, claim: Claim) -> bool:
        z = self.z
        values = claim.found.values
        if not backend.is_numpy(values) or z.most_roundings is None or values.shape[-1] < z.side:
            return False
        trace = namespace(values).sum(self.squares(), axis=-1, keepdims=True)
        holds = certificate.passes_weyl_bound(values[..., : self.k], trace, z.most_roundings)
        return z.has_gram and known_true(holds)

    def prospects(self, claim: Claim) -> Verdict:
        verdict = {"the solver did not converge": claim.converged}
        if (squares := self.squares()) is not None:
            of_columns = rounding.own_variances(squares, claim.basis[..., : self.k])
            holds = certificate.is_resolved(claim.found.values[..., : self.k], of_columns)
            holds = namespace(holds).all(holds | self.is_null(claim), axis=-1)
            verdict["a component is lost in the rounding of its columns"] = holds
        return verdict

    def measure(self, claim: Claim, is_first: bool) -> Measured:
        z, k = self.z, self.k
        xp = namespace(claim.basis)
        basis = signed(claim.basis)
        m = basis.shape[-1]
        has_outside = m < z.side
        wants_image = has_outside and (z.has_cheap_images or not is_first)
        wants_probes = has_outside and (z.has_gram or not wants_image)

        vectors = basis
        if wants_probes:
            probes = _outside(basis, random_probes(basis))
            vectors = xp.concat([basis, probes], axis=-1)
        covariance, variances, image, scores = z.measure(
            vectors, m * wants_image, self.scored, self.size
        )

        residuals = _outside(basis, image) if wants_image else None
        if wants_image:
            lengths = xp.sqrt(column_products(residuals, residuals))
        elif has_outside:
            lengths = lengths_from_probes(covariance[..., m:, :m])
        else:
            lengths = xp.zeros_like(variances)

        # The ceiling holds for the formed matrix, and if the spare vectors are exact.
        drift = xp.zeros_like(claim.ceiling)
        if has_outside and z.has_gram:
            claimed = transpose(probes) @ formed_times(z, probes)
            drift = norm_from_probes(covariance[..., m:, m:] - claimed)
        ceiling = claim.ceiling + drift
        if has_outside and k < m:
            ceiling = ceiling + xp.max(lengths[..., k:], axis=-1, keepdims=True)
        evidence = Evidence(
            covariance[..., :m, :m],
            variances[..., :m],
            lengths,
            ceiling,
            self.is_null(claim),
            self.rounding(claim),
        )
        return Measured(basis, evidence, residuals, drift, scores)

    def inequalities(self, measured: Measured) -> Verdict:
        return certificate.inequalities(measured.evidence, self.is_of_rows)

    def corrected(self, claim: Claim, measured: Measured) -> Claim:
        """Turn the basis within itself, and then each kept vector towards what lies outside."""
        basis, evidence, residuals, _, _ = measured
        xp = namespace(basis)
        values, turn = self._within(evidence)
        basis = basis @ turn
        if residuals is not None:
            kept = slice(0, self.k)
            step = self._towards_outside(basis, values[..., kept], residuals @ turn[..., kept])
            basis = basis + widened(step, basis.shape[-1])
        return claim._replace(basis=xp.linalg.qr(basis)[0])

    def _within(self, evidence: Evidence) -> tuple[Array, Array]:
        """Give the eigenpairs of the measured covariance C, which is nearly diagonal.

        `eigh` would err by eps times its largest value. So it is given C's square root, whose
        entries are C_ij / (s_i + s_j) to the first order, and then has the accuracy of an SVD.
        """
        covariance = symmetrised(evidence.covariance)
        if not self.z.is_cross_product:
            return widened_spectrum(covariance)[:2]
        deviations = safe_sqrt(evidence.variances)
        sums = safe_divisor(deviations[..., :, None] + deviations[..., None, :])
        is_diagonal = backend.eye(sums.shape[-1], sums) > 0
        root = namespace(sums).where(is_diagonal, deviations[..., None], covariance / sums)
        roots, turn, _ = widened_spectrum(root)
        return roots * roots, turn

    def _towards_outside(self, basis: Array, values: Array, residuals: Array) -> Array:
        """Solve (value - A) step = residual outside the basis, roughly (Newton's method).

        The formed matrix stands in for A. Where there is none, A is taken to be small there.
        """
        xp = namespace(basis)
        values = values[..., None, :]
        step = residuals * reciprocal(values)
        if self.z.has_gram:

            def shifted(x: Array) -> Array:
                # Rounding leaves a little of x within the basis, where this must not be singular.
                return x * values - _outside(basis, formed_times(self.z, x))

            step, _ = approach(shifted, residuals, _CORRECTION_TOLERANCE, _CORRECTION_STEPS)
        # A long step is towards a vector that ties, or of one that has no variance.
        return xp.where(column_products(step, step)[..., None, :] < 0.1, step, 0.0)


def _outside(basis: Array, vectors: Array) -> Array:
    return vectors - basis @ (transpose(basis) @ vectors)
