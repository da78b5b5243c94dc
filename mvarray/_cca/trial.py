"""The fast solver's pairs tried on the data, which gives the evidence and the scores."""

from typing import NamedTuple

from .. import _backend as backend
from .._backend import Array, cross, library, namespace, transpose
from .._linalg.elementary import diagonal, reciprocal, safe_divisor, safe_sqrt
from .._linalg.rounding import (
    lengths_from_probes,
    norm_from_probes,
    probes,
)
from .._tables.standardised import Block, Standardised
from .canonical import Settings, Variates
from .certificate import Evidence
from .ridges import for_each
from .solver import Solution

_SPARE_PAIRS = 12


class _Products(NamedTuple):
    """The covariances of the variates U and V."""

    uu: Array
    uv: Array
    vv: Array


def tried(
    z: Standardised, solution: Solution, settings: Settings, wants_scores: bool, weakness: Array
) -> Solution:
    """The solution with its evidence, and with the variates of its first pairs as measured."""
    p, k, *_ = settings
    ridge = [for_each(own, 2) for own in settings.ridge]
    pairs = solution.pairs
    xp = namespace(pairs.a)
    count = pairs.values.shape[-1]
    m = min(count, k + _SPARE_PAIRS)
    r = pairs.values[..., None, :m]

    # Each set's coefficients, and then its probes: random directions of the whitened set.
    noise = probes(z.gram)
    a = xp.concat([pairs.a[..., :m], pairs.x.matrix @ noise[..., :p, :]], axis=-1)
    b = xp.concat([pairs.b[..., :m], pairs.y.matrix @ noise[..., p:, :]], axis=-1)
    claimed = _Products(
        transpose(a) @ (z.gram[..., :p, :p] @ a),
        transpose(a) @ (z.gram[..., :p, p:] @ b),
        transpose(b) @ (z.gram[..., p:, p:] @ b),
    )
    units = [reciprocal(safe_sqrt(diagonal(own)[..., :m])) for own in (claimed.uu, claimed.vv)]
    scored = k if wants_scores and z.table.is_in_memory and z.table.weights is None else 0
    scores, found, variates = _measured(z, a, b, units, scored)

    x_metric = (1 - ridge[0]) * found.uu + ridge[0] * (transpose(a) @ a)
    y_metric = (1 - ridge[1]) * found.vv + ridge[1] * (transpose(b) @ b)
    x_residuals = found.uv[..., m:, :m] - r * x_metric[..., m:, :m]
    y_residuals = transpose(found.uv)[..., m:, :m] - r * y_metric[..., m:, :m]
    errors = [(one - other)[..., m:, m:] for one, other in zip(found, claimed, strict=True)]
    drifts = [norm_from_probes(error) for error in errors]
    sizes = diagonal(x_metric)[..., :m] * diagonal(y_metric)[..., :m]
    identity = backend.eye(k, r)
    defects = xp.maximum(*(xp.abs(own[..., :k, :k] - identity) for own in (x_metric, y_metric)))
    ranks = xp.minimum(pairs.x.rank, pairs.y.rank)[..., None]
    evidence = Evidence(
        claimed=pairs.values,
        values=diagonal(found.uv)[..., :m] * reciprocal(safe_sqrt(sizes)),
        residuals=xp.hypot(*map(lengths_from_probes, (x_residuals, y_residuals))) / 2**0.5,
        shortfalls=variates.shortfalls,
        defects=xp.max(defects, axis=-2),
        is_live=backend.arange(m, r, ranks.dtype) < ranks,
        drift=xp.maximum(drifts[0], drifts[2]) + drifts[1],
        weakness=weakness,
    )
    if m < count:
        both = zip(variates, solution.variates, strict=True)
        variates = Variates(*(xp.concat([first, every[..., m:]], axis=-1) for first, every in both))
    if not settings.has_ridge:  # the values are in order
        variates = variates._replace(correlations=pairs.values)
    return solution._replace(variates=variates, scores=scores, evidence=evidence)


def _measured(
    z: Standardised, a: Array, b: Array, units: list[Array], scored: int
) -> tuple[Array, _Products, Variates]:
    """One pass for U = Xa and V = Yb. The first of them, times `units`, are near variance 1."""
    xp = namespace(a)
    p = a.shape[-2]
    width = z.shape[-1]
    m = units[0].shape[-1]
    a = library(a).row_major(a * z.factors[..., :p, None])
    b = library(b).row_major(b * z.factors[..., p:, None])

    def products(block: Block) -> tuple[Array, tuple[Array, ...]]:
        u = block.of_columns(slice(0, p)).times(a)
        v = block.of_columns(slice(p, width)).times(b)
        among = block.covariance_of(u), cross(u * block.shares, v), block.covariance_of(v)
        u, v = u[..., :m], v[..., :m]
        difference = u * units[0][..., None, :] - v * units[1][..., None, :]
        squares = xp.stack([block.mean_products(t, t) for t in (u, v, difference)], axis=-2)
        return xp.concat([u[..., :scored], v[..., :scored]], axis=-1), (*among, squares)

    scores, (uu, uv, vv, squares) = z.over_blocks(products, a, maps=scored > 0)
    x_variances, y_variances, differences = (squares[..., i, :] for i in range(3))
    x_deviations, y_deviations = safe_sqrt(x_variances), safe_sqrt(y_variances)
    correlations = xp.abs(diagonal(uv)[..., :m]) * reciprocal(x_deviations * y_deviations)
    # Variates of sizes s and t differ with the variance (s - t)^2 + 2 s t (1 - correlation).
    s, t = x_deviations * units[0], y_deviations * units[1]
    shortfalls = xp.where(s * t > 0, (differences - (s - t) ** 2) / safe_divisor(2 * s * t), 1.0)
    return (
        scores,
        _Products(uu, uv, vv),
        Variates(x_variances, y_variances, correlations, shortfalls),
    )
