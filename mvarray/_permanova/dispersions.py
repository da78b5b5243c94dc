"""The test of equal dispersions (Anderson, 2006), as vegan's `betadisper` and `permutest`.

It is a one-way ANOVA of each point's distance from its group's centre. Axes with negative
eigenvalues take away from a squared distance, as they do between points.
"""

import math
from typing import Any, Literal

from .. import _backend as backend
from .._backend import Array, Data, InputT, entry, epsilon, namespace, replace, transpose
from .._distances.matrix import MetricName
from .._errors import warn
from .._fitting import permuting, size
from .._fitting.checks import Checks, refuse_derivatives
from .._fitting.diagnosis import Given
from .._fitting.running import run_fit
from .._fitting.units import as_groupings, crossed
from .._input import arrays, options, row_values
from .._linalg.dense import symmetric_spectrum
from .._linalg.elementary import safe_divisor, safe_sqrt
from .._linalg.rounding import formula_rounding
from .._pcoa.double_centred import DoubleCentred
from .._stats.permutations import Permutations, batch_size, pvalues, taken
from .._tables.table import Table
from .design import share_within
from .medians import squares_from_medians
from .points import as_sample
from .result import PermdispResult
from .study import Term, groups_of, indicators

_MOST_BETWEEN_STRATA = 0.05  # This is a share of the variance of the groups' indicators.


def _from_centroids(b: DoubleCentred, members: Array) -> Array:
    """Give each point's squared distance from its group's centroid.

    That is its mean square to the group's points, less half of the mean square among them.
    """
    xp = namespace(members)
    shares = members / backend.column_sums(members)
    to_own = xp.sum(b.squares_times(shares) * members, axis=-1)[..., None, :]
    return (to_own - to_own @ shares @ transpose(members) / 2)[..., 0, :]


def _from_medians(checks: Checks, b: DoubleCentred, members: Array) -> Array:
    refuse_derivatives(b, 'center="median"', 'use center="centroid"')
    xp = namespace(members)
    values, vectors, floor = symmetric_spectrum(b.matrix())
    least = xp.maximum(floor, 2.0**-26 * values[..., :1])
    sides = xp.stack([xp.where(side > least, side, 0.0) for side in (values, -values)], axis=-2)
    squares, converged = squares_from_medians(
        vectors[..., None, :, :] * safe_sqrt(sides)[..., None, :], members
    )
    checks.converged(xp.all(converged, axis=-1), "median", 'center="centroid"')
    return squares[..., 0, :] - squares[..., 1, :]


def _anova(values: Array, members: Array) -> tuple[Array, Array]:
    """Do an ANOVA of each row (..., b, n), and give its F as (..., b, 1) and its residuals."""
    xp = namespace(values)
    n, a = members.shape
    sizes = backend.column_sums(members)
    values = values - xp.mean(values, axis=-1, keepdims=True)
    means = values @ members / sizes
    residuals = values - means @ transpose(members)
    between = xp.sum(means * means * sizes, axis=-1, keepdims=True)
    within = xp.sum(residuals * residuals, axis=-1, keepdims=True)
    return (between / (a - 1)) / (within / (n - a)), residuals


def _fit(
    checks: Checks, d: Table, members: Array, center: str, permutations: Permutations
) -> PermdispResult:
    xp = namespace(d.like)
    n, a = members.shape
    batch = d.shape[:-2]
    b = DoubleCentred.of(checks, d, may_store=False)
    permuting.require_valid(checks, permutations)
    squares = (
        _from_medians(checks, b, members) if center == "median" else _from_centroids(b, members)
    )
    z = safe_sqrt(squares)[..., None, :]

    f, residuals = _anova(z, members)
    spread, typical = (xp.sqrt(xp.mean(v * v, axis=-1)) for v in (residuals, z))
    checks.require(
        (spread > 300 * epsilon(z) * typical)[..., 0],
        "Within each group{member}, all points are equally far from the centre, as two points "
        "always are, so F is undefined. Use groups of at least three distinct points.",
    )
    permuted = permutations.map(
        lambda orders: _anova(taken(residuals[..., 0, :], orders, -1), members)[0],
        batch_size(z, 4 * n * math.prod(batch)),
    )[..., 1:, :]
    f = f[..., 0, :]
    rounding = formula_rounding(z) * (typical / safe_divisor(spread)) * (f + safe_sqrt(f))
    unit = b.squares.unit[..., 0]
    return PermdispResult(
        distances=z[..., 0, :] * unit,
        group_means=(z @ members)[..., 0, :] / backend.column_sums(members) * unit,
        statistic=f[..., 0],
        pvalue=pvalues(f, permuted, rounding)[..., 0],
        df=backend.full(batch, a - 1, z),
        residual_df=backend.full(batch, n - a, z),
        permuted_statistics=permuted[..., 0],
        ok=checks.ok,
        _center=center,
        _codes=xp.broadcast_to(xp.argmax(members, axis=-1), (*batch, n)),
    )


def _warn_if_uneven(codes: Any, strata: Any) -> None:
    groups = Term("groups", "groups", frozenset(), codes, None)
    if share_within(groups, strata) < 1 - _MOST_BETWEEN_STRATA:
        warn(
            "The groups are unevenly spread over the strata, so a difference between the strata "
            "can pass for one between the groups' dispersions. Test each stratum by itself."
        )


@entry
def permdisp(
    d: Data[InputT],
    groups: Any,
    /,
    *,
    metric: MetricName | None = None,
    center: Literal["median", "centroid"] = "median",
    strata: Any = None,
    missing: Literal["raise", "drop"] = "raise",
    permutations: int | Array = 999,
    seed: int = 0,
    check: bool = True,
    progress: bool = False,
) -> PermdispResult[InputT]:
    """Test whether groups are equally spread out.

    If they are not, PERMANOVA can mistake that for a difference in location.

    Parameters
    ----------
    d : (..., n, n) array, labelled frame, DistanceMatrix, or vector in SciPy's `pdist` order
        The distances or, with `metric`, rows (..., n, p) of observations.
    groups : vector, series, or dictionary of labels
        Each point's group.
    metric : str, optional
        One of `mv.distances`' metrics. With it, `d` holds rows of observations.
    center : one of "median" or "centroid"
        The geometric median resists outliers, and costs n^3.
    strata : vector of labels, optional
        Points are permuted only within these groups.
    missing : one of "raise" or "drop"
        What to do with a point whose group has a gap, or no row.
    permutations : int, or (B, n) array of int
        A row q of the array stands for the ANOVA's residuals in that order.
    seed : int
        The same seed gives the same draws on every backend.
    check : bool
        Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.
    progress : bool
        Show a bar during long eager work.

    Returns
    -------
    PermdispResult
        The points' `distances` from their centres, the F `statistic` and its `pvalue`.

    See Also
    --------
    permanova : A test of what explains the distances.
    pairwise : Either test on each pair of groups.

    References
    ----------
    .. [1] Anderson, M. J. (2006). Distance-based tests for homogeneity of multivariate dispersions.
       Biometrics 62.

    Examples
    --------
    >>> import numpy as np
    >>> import mvarray as mv
    >>> groups = np.repeat(["a", "b", "c"], 10)
    >>> x = np.random.default_rng(0).normal(size=(30, 4))
    >>> x[groups == "c"] *= 10
    >>> float(mv.permdisp(x, groups, metric="euclidean").pvalue)
    0.001
    """
    center = options.one_of(center, "center", ("median", "centroid"))
    sample = as_sample(d, metric, missing)
    given = {"groups": row_values.as_groups(groups, "groups", sample.points)}
    given |= as_groupings(sample.points, strata=strata)
    kept = row_values.complete_rows(given.items(), sample.points)
    codes, names = groups_of(row_values.among(given["groups"], kept), "groups")
    points = sample.distances(kept, check)
    table = Table(arrays.working_type(points), (points.values,))
    n = table.shape[-1]
    if strata is not None:
        strata, _ = row_values.group_codes(row_values.among(given["strata"], kept))
        if crossed(strata, codes).max() == strata.max():
            raise ValueError(
                "Each stratum lies within one group, so there is nothing to permute between "
                "groups. If the strata are subjects, test one sample or the mean of each instead."
            )
        _warn_if_uneven(codes, strata)
    if len(names) == n:
        raise ValueError(
            "groups leaves no residual degrees of freedom: each point is a group by itself. Use "
            "fewer groups."
        )
    if center == "median":
        size.require_room(
            table.like, table.shape, 12 * n * n, "Finding medians", 'Use center="centroid".'
        )
    orders = permuting.as_permutations(permutations, seed, n, table.like, strata)
    inputs = table, backend.constant(indicators(codes), table.like), center, orders
    with backend.showing_progress(progress):
        result = run_fit(
            _fit, *inputs, check=check, given=Given(distances=points, permutations=orders)
        )
    return replace(
        result,
        _labels=points.labels,
        _groups=names,
        _has_order=given["groups"].levels is not None,
        _dropped=sample.points.n - n,
    )
