"""Everything that follows from the joint correlation matrix."""

from typing import NamedTuple

from .. import _backend as backend
from .._backend import Array, cast, column_products, epsilon, library, namespace, transpose
from .._fitting.checks import Checks, Fault
from .._linalg.eigen_derivative import Factors, times
from .._linalg.elementary import (
    at_least,
    at_most,
    axis_signs,
    count_true,
    divide_where,
    reciprocal,
    safe_divisor,
    safe_sqrt,
    unit_interval,
    widened,
)
from . import ridges
from .canonical import Blocks, CCASettings, Pairs, Solution, Variates, blocks_times
from .derivative import with_derivative
from .partial import Covariates
from .result import CCAResult


class SetStatistics(NamedTuple):
    """The statistics of the columns of both sets. Those of x come before those of y."""

    count: Array  # None if it is unknown
    mean: Array
    mean_error: Array
    deviation: Array
    covariates: Covariates | None = None


def analysis(
    checks: Checks,
    solution: Solution,
    factors: Factors | None,
    columns: SetStatistics,
    settings: CCASettings,
) -> tuple[CCAResult, tuple[Array, Array]]:
    """Give the result without scores, and what the solver's scores must be multiplied by.

    `factors` give the joint correlation matrix as a product, if a derivative may be taken.
    """
    count, mean, mean_error, deviation, covariates = columns
    p, k, ridge, _ = settings
    xp = namespace(mean)
    q = mean.shape[-1] - p
    pairs, variates, blocks = _with_derivatives(solution, factors, settings)
    correlations, eigenvalues, proportion = _strengths(variates)

    # Each variate gets variance 1, and each pair the sign that its x loadings ask for.
    signs = axis_signs(blocks.xx_a)
    kept = signs.shape[-1]
    x_unit, y_unit = (signs / safe_divisor(safe_sqrt(v))[..., None, :kept] for v in variates[:2])
    a, b = pairs.a[..., :kept] * x_unit, pairs.b[..., :kept] * y_unit
    x_loadings, y_on_x = blocks.xx_a * x_unit, blocks.yx_a * x_unit
    y_loadings, x_on_y = blocks.yy_b * y_unit, blocks.xy_b * y_unit

    inverse = reciprocal(deviation)[..., None]
    x_varying, y_varying = map(_count_varying, (deviation[..., :p], deviation[..., p:]))
    slopes = slopes_on(a, x_loadings, y_on_x) if ridges.is_given(ridge[0]) else y_on_x
    per_pair = {
        "correlations": correlations,
        "criterion": pairs.values if settings.has_ridge else library(mean).copy(correlations),
        "eigenvalues": eigenvalues,
        "proportion": proportion,
        "x_coefficients": a * inverse[..., :p, :],
        "y_coefficients": b * inverse[..., p:, :],
        "x_std_coefficients": a,
        "y_std_coefficients": b,
        "x_cross_loadings": unit_interval(x_on_y),
        "y_cross_loadings": unit_interval(y_on_x),
        "x_proportion": xp.sum(x_loadings**2, axis=-2) / x_varying,
        "y_proportion": xp.sum(y_loadings**2, axis=-2) / y_varying,
        "x_loadings": unit_interval(x_loadings),
        "y_loadings": unit_interval(y_loadings),
        "x_redundancy": xp.sum(x_on_y**2, axis=-2) / x_varying,
        "y_redundancy": xp.sum(y_on_x**2, axis=-2) / y_varying,
        "_slopes": slopes * deviation[..., p:, None],
    }
    if count is not None:
        is_shrunken = (ridge[0] > 0) | (ridge[1] > 0)
        checks.rule_out(Fault.OF_THE_METHOD, _has_enough_rows(columns, pairs) | is_shrunken)
    _note_doubts(checks, pairs, correlations, columns, settings)
    result = CCAResult(
        **{name: widened(field, k) for name, field in per_pair.items()},
        x_scores=None,
        y_scores=None,
        x_rank=pairs.x.rank,
        y_rank=pairs.y.rank,
        x_mean=mean[..., :p],
        y_mean=mean[..., p:],
        n_observations=count,
        ok=checks.ok,
        _mean_error=mean_error,
        _all_eigenvalues=widened(eigenvalues, min(p, q)),
        _has_ridge=(ridges.is_given(ridge[0]), ridges.is_given(ridge[1])),
        _ridges=ridges.side_by_side(ridge, mean) if settings.has_ridge else None,
        _deviation=deviation,
        _covariates=covariates,
    )
    return result, (x_unit, y_unit)


def _has_enough_rows(columns: SetStatistics, pairs: Pairs) -> Array:
    """Tell whether the rows outnumber the ranks.

    If not, some correlations are 1 whatever the data.
    """
    left = _rows_left(columns)
    varying = cast(count_true(columns.deviation > 0), left.dtype)
    return (left >= varying) & (left > cast(pairs.x.rank + pairs.y.rank, left.dtype))


def _rows_left(columns: SetStatistics) -> Array:
    count = columns.count
    return (
        count if columns.covariates is None else count - cast(columns.covariates.rank, count.dtype)
    )


def _with_derivatives(
    solution: Solution, factors: Factors | None, settings: CCASettings
) -> tuple[Pairs, Variates, Blocks]:
    """Give the pairs, their variates, and the variables' covariances with the first k of those."""
    pairs, variates, blocks, _ = solution
    k = settings.k
    if factors is None:
        return pairs, variates, blocks
    pairs = with_derivative(pairs, factors, settings.ridge)
    moving = blocks_times(lambda vectors: times(factors, vectors), pairs.a, pairs.b)
    variances = column_products(pairs.a, moving.xx_a), column_products(pairs.b, moving.yy_b)
    r = pairs.values
    if settings.has_ridge:
        r = column_products(pairs.a, moving.xy_b)
        r = r / safe_divisor(safe_sqrt(variances[0])) / safe_divisor(safe_sqrt(variances[1]))
    return (
        pairs,
        Variates(*map(backend.with_derivative_of, variates, (*variances, r, 1 - r))),
        Blocks(*map(backend.with_derivative_of, blocks, (block[..., :k] for block in moving))),
    )


def _strengths(variates: Variates) -> tuple[Array, Array, Array]:
    """Give r, then r^2 / (1 - r^2), and then that as a share of its sum."""
    r = variates.correlations
    xp = namespace(r)
    shortfall = xp.where(r > 0.5, variates.shortfalls, 1 - r)
    perfect = shortfall <= 4 * epsilon(r)
    r = xp.where(perfect, 1.0, at_most(r, 1.0))
    finite = divide_where(~perfect, r**2, shortfall * (1 + r))
    shares = xp.where(xp.any(perfect, axis=-1, keepdims=True), cast(perfect, r.dtype), finite)
    total = safe_divisor(xp.sum(shares, axis=-1, keepdims=True))
    return r, xp.where(perfect, xp.inf, finite), shares / total


def _count_varying(deviation: Array) -> Array:
    """Count the variables that vary. The count is at least 1, since it is a divisor."""
    varies = cast(deviation > 0, deviation.dtype)
    return at_least(namespace(varies).sum(varies, axis=-1, keepdims=True), 1.0)


def slopes_on(a: Array, x_loadings: Array, y_on_x: Array) -> Array:
    """Regress y on x variates that a ridge has left correlated with each other."""
    xp = namespace(a)
    among = transpose(a) @ x_loadings
    identity = backend.eye(among.shape[-1], a)
    # Zero variates get a 1 on the diagonal, like the others.
    among = xp.where(identity > 0, 1 + 4 * epsilon(a), among)
    return transpose(xp.linalg.solve(among, transpose(y_on_x)))


def _note_doubts(
    checks: Checks, pairs: Pairs, correlations: Array, columns: SetStatistics, settings: CCASettings
) -> None:
    checks.warn_unless(
        (pairs.x.rank > 0) & (pairs.y.rank > 0),
        "Every variable in one set is constant{member}, or explained by the covariates, so all "
        "variates are 0.",
    )
    checks.warn_unless(
        pairs.x.whole & pairs.y.whole,
        "A set is nearly collinear{member}, and tol has dropped a direction of it that is more "
        "than rounding, so the correlations may be too low. Pass tol=0 to keep it.",
    )
    is_explained = namespace(correlations).all(correlations != 1, axis=-1)
    for name, whitening, ridge in zip("xy", (pairs.x, pairs.y), settings.ridge, strict=True):
        if settings.has_ridge and not ridges.is_given(ridge) and columns.count is not None:
            has_room = cast(whitening.rank, correlations.dtype) < _rows_left(columns) - 1
            checks.warn_unless(
                has_room,
                f"{name} has no ridge, and enough variables{{member}} to match any variate, so the "
                f"correlations are 1 whatever the data. Give {name} a ridge too, such as 0.1.",
            )
            is_explained = is_explained | ~has_room
    checks.warn_unless(
        is_explained,
        "A canonical correlation is 1{member}: a combination of x equals one of y. Look for a "
        "variable that is in both sets.",
    )
