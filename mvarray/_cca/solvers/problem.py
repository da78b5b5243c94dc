"""Canonical pairs as a problem for the driver: how they are measured, and how corrected."""

from typing import NamedTuple

from ... import _backend as backend
from ..._backend import (
    Array,
    beside,
    column_products,
    cross,
    known_true,
    namespace,
    placed,
    transpose,
)
from ..._linalg.elementary import (
    diagonal,
    divide_where,
    for_each,
    reciprocal,
    safe_divisor,
    safe_sqrt,
)
from ..._linalg.probes import lengths_from_probes, norm_from_probes, random_probes
from ..._solving.certificate import is_resolved
from ..._solving.driver import Verdict
from ..._tables.passes import Block, Coefficients, Source, Totals
from ..canonical import CCASettings, Pairs, Solution, Variates, blocks_times, variates_from
from ..joint import Joint
from . import certificate
from .certificate import Evidence
from .fast import Claim

_SPARE_PAIRS = 12


class _Products(NamedTuple):
    """Matrices (..., m, m) among the variates U = Xa and V = Yb."""

    uu: Array
    uv: Array
    vv: Array

    def part(self, rows: slice, columns: slice) -> "_Products":
        return _Products(*(matrix[..., rows, columns] for matrix in self))


class Measured(NamedTuple):
    evidence: Evidence
    metrics: _Products  # a'Mx a, a'Cxy b and b'My b
    variates: Variates
    scores: tuple[Array, Array] | None


class CanonicalProblem:
    incurable: tuple[str, ...] = (certificate.DRIFT, certificate.PERFECT)

    def __init__(self, joint: Joint, settings: CCASettings, wants_scores: bool) -> None:
        self.z = joint.z
        self.settings = settings
        self.scored = settings.k if wants_scores else 0
        self.gram = placed(joint.z.gram, joint.z.like)
        self.m = min(settings.p, self.z.side - settings.p, settings.k + _SPARE_PAIRS)

    def is_beyond_doubt(self, claim: Claim) -> bool:
        if not backend.is_numpy(self.gram):
            return False
        roundings = self.z.most_roundings * claim.magnification
        if not known_true(certificate.is_within_promise(roundings)):
            return False
        shortfalls = variates_from(self.gram, claim.pairs, self.settings.has_ridge).shortfalls
        return known_true(certificate.passes_weyl_bound(shortfalls, roundings))

    def prospects(self, claim: Claim) -> Verdict:
        return {"a set may have lost rank": claim.weakness[..., 0] < 0.5}

    def measure(self, claim: Claim, is_first: bool) -> Measured:
        """Measure the first m pairs, and some random directions of each set's whitened space."""
        p, k, *_ = self.settings
        pairs, gram, m = claim.pairs, self.gram, self.m
        xp = namespace(gram)
        measured, probed = slice(0, m), slice(m, None)
        noise = random_probes(gram)
        a = xp.concat([pairs.a[..., :m], pairs.x.matrix @ noise[..., :p, :]], axis=-1)
        b = xp.concat([pairs.b[..., :m], pairs.y.matrix @ noise[..., p:, :]], axis=-1)
        claimed = _Products(
            transpose(a) @ (gram[..., :p, :p] @ a),
            transpose(a) @ (gram[..., :p, p:] @ b),
            transpose(b) @ (gram[..., p:, p:] @ b),
        )
        units = tuple(reciprocal(safe_sqrt(diagonal(block)[..., :m])) for block in claimed[::2])
        sets = self.z.coefficients(a, slice(0, p)), self.z.coefficients(b, slice(p, self.z.side))
        scores, totals = _products(self.z.source, *sets, units, self.scored)
        *covariances, differences = map(self.z.cleared, placed(totals, gram))
        found = _Products(*covariances)
        variates = _variates(found, differences[..., 0, :], units)

        x_ridge, y_ridge = (for_each(share, 2) for share in self.settings.ridge)
        metrics = _Products(
            (1 - x_ridge) * found.uu + x_ridge * (transpose(a) @ a),
            found.uv,
            (1 - y_ridge) * found.vv + y_ridge * (transpose(b) @ b),
        )
        r = pairs.values[..., None, :m]
        x_residuals = metrics.uv[..., :m] - r * metrics.uu[..., :m]
        y_residuals = transpose(metrics.uv)[..., :m] - r * metrics.vv[..., :m]
        lengths = [
            lengths_from_probes(residuals[..., probed, :])
            for residuals in (x_residuals, y_residuals)
        ]
        errors = _Products(*map(xp.subtract, found, claimed)).part(probed, probed)
        drifts = _Products(*map(norm_from_probes, errors))

        metrics = metrics.part(measured, measured)
        identity = backend.eye(k, r)
        defects = xp.maximum(*(xp.abs(metric[..., :k, :k] - identity) for metric in metrics[::2]))
        ranks = xp.minimum(pairs.x.rank, pairs.y.rank)[..., None]
        sizes = safe_sqrt(diagonal(metrics.uu) * diagonal(metrics.vv))
        evidence = Evidence(
            claimed=pairs.values,
            values=diagonal(metrics.uv) * reciprocal(sizes),
            residuals=xp.hypot(*lengths) / 2**0.5,
            shortfalls=variates.shortfalls,
            defects=xp.max(defects, axis=-2),
            is_live=backend.arange(m, r, ranks.dtype) < ranks,
            drift=xp.maximum(drifts.uu, drifts.vv) + drifts.uv,
        )
        if self.settings.has_ridge:
            evidence = evidence._replace(
                shrunken=certificate.Shrunken(
                    spreads=safe_sqrt(variates.x_variances * variates.y_variances),
                    is_resolved=is_resolved(variates.x_variances, column_products(a, a)[..., :m])
                    & is_resolved(variates.y_variances, column_products(b, b)[..., :m]),
                    shifts=_shifts(
                        pairs.values[..., :m],
                        x_residuals[..., measured, :],
                        y_residuals[..., measured, :],
                        found.part(measured, measured),
                    ),
                )
            )
        return Measured(evidence, metrics, variates, scores)

    def inequalities(self, measured: Measured) -> Verdict:
        return certificate.inequalities(measured.evidence)

    def corrected(self, claim: Claim, measured: Measured) -> Claim:
        """Solve the problem again among the measured pairs, and then turn them towards the rest."""
        pairs, m = claim.pairs, self.m
        xp = namespace(self.gram)
        # Each metric is nearly I, so that 3/2 - M/2 whitens it but for the second order.
        uu, uv, vv = measured.metrics
        x_turn, y_turn = (1.5 * backend.eye(m, block) - block / 2 for block in (uu, vv))
        left, values, right = xp.linalg.svd(transpose(x_turn) @ uv @ y_turn, full_matrices=False)
        a = pairs.a[..., :m] @ (x_turn @ left)
        b = pairs.b[..., :m] @ (y_turn @ transpose(right))

        x_ridge, y_ridge = (for_each(share, 2) for share in self.settings.ridge)
        xx_a, yx_a, xy_b, yy_b = blocks_times(self.z.gram_times, a, b)
        r = values[..., None, :]
        x_residuals = xy_b - r * ((1 - x_ridge) * xx_a + x_ridge * a)
        y_residuals = yx_a - r * ((1 - y_ridge) * yy_b + y_ridge * b)
        x_step, y_step = _newton_steps(pairs, r, x_residuals, y_residuals)
        first = values, a + x_step, b + y_step
        values, a, b = (
            xp.concat([new, old[..., m:]], axis=-1)
            for new, old in zip(first, pairs[:3], strict=True)
        )
        return claim._replace(pairs=pairs._replace(values=values, a=a, b=b))

    def solution(self, claim: Claim, measured: Measured | None) -> Solution:
        """Give the solution, with the variates of its first pairs as they were measured."""
        pairs, k = claim.pairs, self.settings.k
        variates = variates_from(self.gram, pairs, self.settings.has_ridge)
        blocks = blocks_times(lambda v: self.gram @ v, pairs.a[..., :k], pairs.b[..., :k])
        if measured is None:
            return Solution(pairs, variates, blocks)
        concat = namespace(self.gram).concat
        both = zip(measured.variates, variates, strict=True)
        variates = Variates(
            *(concat([measured, every[..., self.m :]], axis=-1) for measured, every in both)
        )
        if not self.settings.has_ridge:  # The values are in order.
            variates = variates._replace(correlations=pairs.values)
        return Solution(pairs, variates, blocks, measured.scores)


@beside
def _products(
    source: Source, a: Coefficients, b: Coefficients, units: tuple[Array, ...], scored: int
) -> tuple[tuple[Array, Array] | None, Totals]:
    """Make the pass for U = Xa and V = Yb, whose first columns have variances near 1 / units^2.

    It gives `scored` columns of each, and the totals U'U, U'V, V'V and the variances of the
    differences between the first columns, in those units.
    """
    p, q = a.matrix.shape[-2], b.matrix.shape[-2]
    m = units[0].shape[-1]

    def of_block(block: Block) -> tuple[tuple[Array, Array], Totals]:
        u = block.of_columns(slice(0, p)).times(a)
        v = block.of_columns(slice(p, p + q)).times(b)
        among = block.covariance_of(u), cross(u * block.shares, v), block.covariance_of(v)
        difference = u[..., :m] * units[0][..., None, :] - v[..., :m] * units[1][..., None, :]
        return (u[..., :scored], v[..., :scored]), (*among, block.variances_of(difference))

    return source.sweep(of_block, a.matrix.shape[-1], keeps_rows=scored > 0)


def _variates(found: _Products, differences: Array, units: tuple[Array, ...]) -> Variates:
    """Give the first m pairs' variates, from the variances (..., m) of U - V in those units."""
    xp = namespace(differences)
    m = differences.shape[-1]
    x_variances, covariances, y_variances = (diagonal(block)[..., :m] for block in found)
    x_deviations, y_deviations = safe_sqrt(x_variances), safe_sqrt(y_variances)
    correlations = xp.abs(covariances) * reciprocal(x_deviations * y_deviations)
    # Variates of sizes s and t differ with the variance (s - t)^2 + 2 s t (1 - correlation).
    s, t = x_deviations * units[0], y_deviations * units[1]
    shortfalls = xp.where(s * t > 0, (differences - (s - t) ** 2) / safe_divisor(2 * s * t), 1.0)
    return Variates(x_variances, y_variances, correlations, shortfalls)


def _turns(r: Array, others: Array, x_couplings: Array, y_couplings: Array) -> tuple[Array, Array]:
    """Give at [j, i] how far a and b of pair i turn towards those of pair j, to the first order.

    The couplings are pair j's products with pair i's residuals. With values r and s, the turns c
    and d solve r c - s d = x and r d - s c = y. A pair that nearly ties turns by less than 1.
    """
    xp = namespace(r)
    s = others[..., None]
    sums = divide_where(r + s > 0, x_couplings - y_couplings, r + s)
    push = x_couplings + y_couplings
    gaps = xp.where(xp.abs(r - s) > xp.abs(push), r - s, xp.abs(push))
    differences = push / safe_divisor(gaps)
    return (differences + sums) / 2, (differences - sums) / 2


def _shifts(values: Array, x_couplings: Array, y_couplings: Array, found: _Products) -> Array:
    """Bound how far (..., m) the measured couplings may move each correlation, as a share of it.

    A ridge leaves a set's variates correlated, so a turn changes a variate's variance at once.
    """
    xp = namespace(values)
    # The measurement itself errs by this much.
    noise = 2 * backend.epsilon(values) * values[..., :1, None]
    is_other = backend.eye(values.shape[-1], values) == 0
    couplings = (
        xp.where(is_other & (xp.abs(coupling) > noise), coupling, 0.0)
        for coupling in (x_couplings, y_couplings)
    )
    turns = _turns(values[..., None, :], values, *couplings)
    x_shifts, y_shifts = (
        column_products(turn, block) * reciprocal(diagonal(block))
        for turn, block in zip(turns, found[::2], strict=True)
    )
    return xp.abs(x_shifts + y_shifts)


def _newton_steps(
    pairs: Pairs, r: Array, x_residuals: Array, y_residuals: Array
) -> tuple[Array, Array]:
    """Step the first m pairs towards the later ones, and towards what no pair holds."""
    xp = namespace(r)
    m = r.shape[-1]
    later = pairs.a[..., m:], pairs.b[..., m:]
    residuals = x_residuals, y_residuals
    couplings = [transpose(vectors) @ left for vectors, left in zip(later, residuals, strict=True)]
    turns = _turns(r, pairs.values[..., m:], *couplings)
    steps, lengths = [], []
    for side, whitening in enumerate((pairs.x.matrix, pairs.y.matrix)):
        # A direction that is in no pair has the value 0, and so its turn is the residual over r.
        whitened = (transpose(whitening) @ residuals[side]) * reciprocal(r)
        along_later = turns[side] - couplings[side] * reciprocal(r)
        steps.append(whitening @ whitened + later[side] @ along_later)
        lengths.append(column_products(whitened, whitened) + column_products(*[turns[side]] * 2))
    # A longer step is beyond the first order.
    is_short = (lengths[0] + lengths[1] < 0.01)[..., None, :]
    return xp.where(is_short, steps[0], 0.0), xp.where(is_short, steps[1], 0.0)
