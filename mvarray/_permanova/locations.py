"""PERMANOVA (Anderson, 2001; McArdle and Anderson, 2001), as vegan's `adonis2`.

With Gower's matrix G and an orthonormal basis Q of a term, its sum of squares is tr(Q'GQ).
Permuting the points is permuting the rows of Q, so many permutations make one matrix product.
"""

import math
from typing import Any, Literal, NamedTuple

import numpy as np

from .. import _backend as backend
from .. import _costs as costs
from .._backend import (
    Array,
    Data,
    InputT,
    amended,
    entry,
    epsilon,
    library,
    namespace,
    transpose,
)
from .._distances.matrix import MetricName
from .._errors import warn
from .._fitting import permuting
from .._fitting.checks import Checks, Fault
from .._fitting.running import fitted
from .._input import arrays, dissimilarities, options, row_values
from .._input.labels import Axis, Labels
from .._pcoa.double_centred import DoubleCentred
from .._stats.permutations import Permutations, batch_size, pvalues, taken
from .._tables.table import Table
from .design import Design, as_design
from .points import Gower, as_points
from .result import PermanovaResult


class _Terms(NamedTuple):
    df: Array  # of each term, then of the whole model
    basis: Array = None
    members: Array = None
    pairs: tuple[Array, ...] = ()  # instead, for many groups: those within one, and 1 / its size


def _explained(g: Gower, terms: _Terms, permutations: Permutations) -> Array:
    """(..., 1 + B, terms + 1): the sums of squares of each term, and of the whole model."""
    xp = namespace(g.level)
    *batch, n, _ = g.b.d.shape

    def by_products(orders: Array) -> Array:
        count, _ = orders.shape
        m = terms.basis.shape[-1]
        side_by_side = xp.reshape(taken(terms.basis, transpose(orders), -2), (n, count * m))
        return xp.reshape(g.squares_along(side_by_side), (*batch, count, m)) @ terms.members

    def by_pairs(orders: Array) -> Array:
        first, second = (xp.take(orders, side, axis=-1) for side in terms.pairs[:2])
        within = g.squares_within(first, second, terms.pairs[2])
        return g.level * terms.df / 2 - within[..., None]

    if terms.pairs:
        pairs = terms.pairs[0].shape[0]
        most = batch_size(g.level, 2 * pairs * math.prod(batch))
        return permutations.map(by_pairs, min(most, max(2**18, n * n) // (16 * (pairs + n))))
    m = terms.basis.shape[-1]
    lib = library(g.level)
    # Wide products are quicker, but their vectors and orders must take less room than d.
    room = max(min(0.6 * n, 2048), 2**14 / max(1, n * math.prod(batch)))
    most = int(room / (m + 24 / lib.itemsize(g.level)))
    with backend.without_threads():  # a block needs much memory, and its product fills every core
        return permutations.map(by_products, most, inverse=True)


def _fit(checks: Checks, d: Table, terms: _Terms, permutations: Permutations) -> PermanovaResult:
    xp = namespace(d.like)
    *batch, n, _ = d.shape
    g = Gower.of(DoubleCentred.of(checks, d, may_store=False))
    checks.require(
        g.trace[..., 0] > 0,
        "Every distance{member} is 0, so there is nothing to test. Check the data.",
    )
    permuting.require_valid(checks, permutations)

    sums = _explained(g, terms, permutations)
    total = g.trace[..., None]
    df = terms.df[:-1]
    residual_df = n - 1 - terms.df[-1:]
    explained = sums[..., :-1]
    residual = total - sums[..., -1:]
    rounding = 16 * epsilon(total) * (xp.abs(sums[..., -1:]) + total * (terms.df[-1:] / (n - 1)))
    residual = xp.where(xp.abs(residual) <= rounding, 0.0, residual)
    f = (explained / df) / (residual / residual_df)
    f = xp.where((residual == 0) & (xp.abs(explained) <= rounding), 0.0, f)

    slack = rounding * (residual_df / df + xp.abs(f)) / xp.abs(residual)
    unit = g.b.squares.unit[..., 0] ** 2
    return PermanovaResult(
        df=xp.broadcast_to(df, f[..., 0, :].shape),
        sum_of_squares=explained[..., 0, :] * unit,
        r2=(explained / total)[..., 0, :],
        statistic=f[..., 0, :],
        pvalue=pvalues(f[..., 0, :], f[..., 1:, :], xp.where(residual == 0, 0.0, slack)[..., 0, :]),
        residual_df=xp.broadcast_to(residual_df[0], (*batch,)),
        residual_sum_of_squares=(residual[..., 0, :] * unit)[..., 0],
        total_sum_of_squares=(g.trace * unit)[..., 0],
        permuted_statistics=f[..., 1:, :],
        ok=checks.ok,
    )


def _terms(design: Design, d: Array, like: Array) -> _Terms:
    df = backend.constant([*design.df, design.rank], like)
    n = len(design.basis)
    sizes = None if design.groups is None else np.bincount(design.groups)
    if (
        sizes is None
        or costs.FETCHING_A_DISTANCE * (sizes**2).sum() > n * n * design.rank
        or n * n >= 2**31
        or not (library(d).is_flat(d) or library(d).is_flat(transpose(d)))
    ):
        return _Terms(
            df, backend.constant(design.basis, like), backend.constant(design.members, like)
        )
    rows = np.split(np.argsort(design.groups, kind="stable"), np.cumsum(sizes)[:-1])
    first, second = np.hstack([own[np.array(np.triu_indices(len(own), 1))] for own in rows])
    shares = backend.constant(1 / sizes[design.groups[first]], like)
    return _Terms(
        df, pairs=(backend.index_array(first, like), backend.index_array(second, like), shares)
    )


@entry
def permanova(
    d: Data[InputT],
    design: Any,
    /,
    *,
    metric: MetricName | None = None,
    by: Literal["terms", "margin"] = "terms",
    strata: Any = None,
    permutations: int | Array = 999,
    seed: int = 0,
    check: bool = True,
    progress: bool = False,
) -> PermanovaResult[InputT]:
    """Test whether groups or covariates explain the distances between points.

    Parameters
    ----------
    d : distances, as for `pcoa`
        With `metric`, rows (..., n, p) of observations.
    design : vector of group labels, or a frame or dictionary with one column a term
        Text, categories and booleans are factors, and floats are covariates. A lone vector of
        integers is groups. Labelled rows are matched to the points by label.
    metric : str, optional
        One of `mv.distances`'.
    by : "terms" or "margin"
        Test each term after the earlier ones, or after all the others.
    strata : vector of labels, optional
        Permute only within these groups.
    permutations : int, or (B, n) integer array
        A row q of the array stands for the distances `d[q][:, q]`.
    seed : int
        The same seed gives the same permutations on every backend.
    check, progress : bool
        As for `pca`.

    Returns
    -------
    PermanovaResult
        For each term, its `df`, `sum_of_squares`, `r2`, pseudo-F `statistic` and `pvalue`.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.permanova([[0], [1], [2], [5], [6], [7]], list("aaabbb"), metric="euclidean").statistic
    array([37.5])
    """
    by = options.one_of(by, "by", ("terms", "margin"))
    points = as_points(d, metric, check)
    table = Table(arrays.working_type(points), (points.values,))
    labels = points.labels
    n = table.shape[-1]
    model = as_design(design, labels, n, by)
    if strata is not None:
        column = row_values.as_column(strata, "strata", labels, n, of_distances=True)
        strata, names = row_values.group_codes(column, "strata", labels)
        _warn_of_fixed_terms(model, strata, len(names))
    orders = permuting.as_permutations(permutations, seed, n, table.like, strata)
    explain = {
        Fault.VALUES: lambda _: dissimilarities.refuse_distances(points, table.like),
        **permuting.explaining(orders),
    }
    with backend.showing_progress(progress):
        terms = _terms(model, points.values, table.like)
        result = fitted(_fit, table, terms, orders, check=check, explain=explain)
    return amended(result, _by=by, _labels=Labels(None, Axis(model.names), labels.library))


def _warn_of_fixed_terms(model: Design, strata: Any, count: int) -> None:
    first = np.array([np.argmax(strata == stratum) for stratum in range(count)])
    varies = abs(model.basis - model.basis[first[strata]]).max(axis=0) > 1e-8
    for name, moving in zip(model.names, varies @ model.members, strict=False):
        if not moving:
            warn(
                f"The term {name!r} is constant within each stratum, so no permutation moves it "
                "and its p-value tests nothing. To test it, leave strata out."
            )
