"""Everything that follows from the joint correlation matrix."""

from typing import NamedTuple

from .. import _backend as backend
from .._backend import Array, cast, detach, epsilon, namespace, transpose
from .._fitting.checks import Checks, Fault
from .._linalg.elementary import (
    at_least,
    at_most,
    axis_signs,
    divide_where,
    reciprocal,
    safe_divisor,
    safe_sqrt,
    unit_interval,
    widened,
)
from .canonical import Blocks, CanonicalPairs, Joint, blocks_times, canonical_pairs
from .partial import Covariates
from .result import CCAResult


class Settings(NamedTuple):
    p: int
    k: int
    ridge: tuple[float, float]
    tol: float


class Columns(NamedTuple):
    """Those of x, then those of y."""

    count: Array  # None if it is unknown
    mean: Array
    mean_error: Array
    deviation: Array
    covariates: Covariates | None = None
    empty: Array = 0  # how many had no values


def analysis(checks: Checks, joint: Joint, columns: Columns, settings: Settings) -> CCAResult:
    count, mean, mean_error, deviation, covariates, _ = columns
    p, k, ridge, tol = settings
    xp = namespace(mean)
    q = mean.shape[-1] - p
    pairs = canonical_pairs(joint, p, ridge, tol)
    a, b, (x_loadings, y_on_x, x_on_y, y_loadings) = _unit_variates(joint, pairs, ridge)
    correlations = xp.abs(xp.sum(a * x_on_y, axis=-2)) if any(ridge) else pairs.values
    if pairs.has_full_rank:  # no correlation is near 1, and no variable is constant
        squares = correlations**2
        eigenvalues = squares / (1 - squares)
        proportion = eigenvalues / safe_divisor(xp.sum(eigenvalues, axis=-1, keepdims=True))
        inverse = xp.reciprocal(deviation)[..., None]
        x_varying, y_varying = p, q
    else:
        correlations, eigenvalues, proportion = _strengths(joint, a, b, correlations)
        inverse = reciprocal(deviation)[..., None]
        x_varying, y_varying = map(_count_varying, (deviation[..., :p], deviation[..., p:]))

    slopes = slopes_on(a[..., :k], x_loadings[..., :k], y_on_x[..., :k]) if ridge[0] else y_on_x
    per_pair = {
        "correlations": correlations,
        "eigenvalues": eigenvalues,
        "proportion": proportion,
        "x_coefficients": a * inverse[..., :p, :],
        "y_coefficients": b * inverse[..., p:, :],
        "x_loadings": unit_interval(x_loadings),
        "y_loadings": unit_interval(y_loadings),
        "x_redundancy": xp.sum(x_on_y**2, axis=-2) / x_varying,
        "y_redundancy": xp.sum(y_on_x**2, axis=-2) / y_varying,
        "_slopes": slopes * deviation[..., p:, None],
    }
    if count is not None and not any(ridge):
        checks.rule_out(Fault.FEW_ROWS, _has_enough_rows(columns, pairs))
    checks.converged(pairs.converged, "svd")
    if not pairs.has_full_rank:
        _note_doubts(checks, pairs, correlations)
    return CCAResult(
        **{name: widened(field, k) for name, field in per_pair.items()},
        x_scores=None,
        y_scores=None,
        x_rank=pairs.x_rank,
        y_rank=pairs.y_rank,
        x_mean=mean[..., :p],
        y_mean=mean[..., p:],
        n_observations=count,
        ok=checks.ok,
        _mean_error=mean_error,
        _all_eigenvalues=widened(eigenvalues, min(p, q)),
        _ridge=ridge,
        _deviation=deviation,
        _covariates=covariates,
    )


def _has_enough_rows(columns: Columns, pairs: CanonicalPairs) -> Array:
    """Whether the rows outnumber the ranks. If not, some correlations are 1 whatever the data."""
    left = columns.count
    if columns.covariates is not None:
        left = left - cast(columns.covariates.rank, left.dtype)
    width = columns.mean.shape[-1]
    if pairs.has_full_rank:
        return left > width
    ranks = cast(pairs.x_rank + pairs.y_rank, left.dtype)
    return (left >= width - columns.empty) & (left > ranks)


def _unit_variates(
    joint: Joint, pairs: CanonicalPairs, ridge: tuple[float, float]
) -> tuple[Array, Array, Blocks]:
    """Coefficients that give variance 1, and the variables' correlations with those variates.

    Each pair gets the sign that its x loadings ask for.
    """
    xp = namespace(pairs.a)
    raw = blocks_times(joint.times, pairs.a, pairs.b)
    x_unit = y_unit = axis_signs(raw.xx_a)
    if any(ridge) or not pairs.has_full_rank:  # else the whitening has given them that variance
        x_unit = x_unit / safe_divisor(
            safe_sqrt(xp.sum(pairs.a * raw.xx_a, axis=-2, keepdims=True))
        )
        y_unit = y_unit / safe_divisor(
            safe_sqrt(xp.sum(pairs.b * raw.yy_b, axis=-2, keepdims=True))
        )
    loadings = Blocks(raw.xx_a * x_unit, raw.yx_a * x_unit, raw.xy_b * y_unit, raw.yy_b * y_unit)
    return pairs.a * x_unit, pairs.b * y_unit, loadings


def _strengths(joint: Joint, a: Array, b: Array, r: Array) -> tuple[Array, Array, Array]:
    """r; r^2 / (1 - r^2); and that as a share of its sum."""
    xp = namespace(r)
    # Near 1, the variance of the variates' difference gives 1 - r without cancellation.
    difference = joint.root @ detach(xp.concat([a, -b], axis=-2))
    shortfall = backend.with_derivative_of(xp.sum(difference**2, axis=-2) / 2, 1 - r)
    shortfall = xp.where(r > 0.5, shortfall, 1 - r)
    perfect = shortfall <= 4 * epsilon(r)
    r = xp.where(perfect, 1.0, at_most(r, 1.0))
    finite = divide_where(~perfect, r**2, shortfall * (1 + r))
    shares = xp.where(xp.any(perfect, axis=-1, keepdims=True), cast(perfect, r.dtype), finite)
    total = safe_divisor(xp.sum(shares, axis=-1, keepdims=True))
    return r, xp.where(perfect, xp.inf, finite), shares / total


def _count_varying(deviation: Array) -> Array:
    """How many of the variables vary; at least 1, since it is a divisor."""
    varies = cast(deviation > 0, deviation.dtype)
    return at_least(namespace(varies).sum(varies, axis=-1, keepdims=True), 1.0)


def slopes_on(a: Array, x_loadings: Array, y_on_x: Array) -> Array:
    """Least squares of y on x variates that a ridge has left correlated with each other."""
    xp = namespace(a)
    among = transpose(a) @ x_loadings
    identity = backend.eye(among.shape[-1], a)
    # Zero variates get a 1 on the diagonal, like the others.
    among = xp.where(identity > 0, 1 + 4 * epsilon(a), among)
    return transpose(xp.linalg.solve(among, transpose(y_on_x)))


def _note_doubts(checks: Checks, pairs: CanonicalPairs, correlations: Array) -> None:
    checks.warn_unless(
        (pairs.x_rank > 0) & (pairs.y_rank > 0),
        "Every variable in one set is constant{member}, or explained by the covariates, so all "
        "variates are 0.",
    )
    checks.warn_unless(
        pairs.whole,
        "A set is nearly collinear{member}, and tol has dropped a direction of it that is more "
        "than rounding, so the correlations may be too low. Pass tol=0 to keep it.",
    )
    checks.warn_unless(
        namespace(correlations).all(correlations != 1, axis=-1),
        "A canonical correlation is 1{member}: a combination of x equals one of y. Look for a "
        "variable that is in both sets.",
    )
