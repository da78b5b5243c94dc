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
    entry,
    is_numpy,
    library,
    namespace,
    replace,
    transpose,
)
from .._backend.threads import without_threads
from .._distances.matrix import MetricName
from .._fitting import permuting
from .._fitting.checks import Checks
from .._fitting.diagnosis import Given
from .._fitting.running import run_fit
from .._input import arrays, options
from .._input.labels import Axis, Labels
from .._linalg.rounding import formula_rounding
from .._pcoa.double_centred import DoubleCentred
from .._stats.permutations import Permutations, batch_size, pvalues, taken
from .._tables.table import Table
from .gower import Gower
from .kernels import ADD_WITHIN_GROUPS, MARK_MEMBERS
from .levels import Level, levels_of
from .points import as_sample
from .result import PermanovaResult
from .study import as_study


class _Terms(NamedTuple):
    """The terms of one level, with their arrays on the device."""

    df: Array  # of each term, then of the whole model
    residual_df: Array  # (1,)
    permutations: Permutations
    basis: Array = None  # None, like the rest, if the level has no term
    members: Array = None
    # One factor may have either of these in place of a basis.
    pairs: tuple[Array, ...] = ()  # both points of each pair within a group, and 1 / its size
    groups: tuple[Array, ...] = ()  # for a kernel: each point's group, and 1 / each group's size
    taken_out: Array = None  # a basis of what leaves the data before it is shuffled


class _Anova(NamedTuple):
    """One level's table. Each field is (..., 1, terms), but for the two that are marked."""

    df: Array
    explained: Array
    f: Array
    pvalue: Array
    permuted: Array  # (..., B, terms)
    residual: Array  # (..., 1, 1)


def _explained(g: Gower, terms: _Terms) -> Array:
    """Give the sums of squares (..., 1 + B, terms + 1) of each term, and of the whole model."""
    xp = namespace(g.level)
    *batch, n, _ = g.b.d.shape
    permutations = terms.permutations

    def by_products(orders: Array) -> Array:
        count, _ = orders.shape
        m = terms.basis.shape[-1]
        side_by_side = xp.reshape(taken(terms.basis, transpose(orders), -2), (n, count * m))
        if terms.taken_out is not None:
            side_by_side -= terms.taken_out @ (transpose(terms.taken_out) @ side_by_side)
        return xp.reshape(g.squares_along(side_by_side), (*batch, count, m)) @ terms.members

    def by_pairs(orders: Array) -> Array:
        first, second = (xp.take(orders, side, axis=-1) for side in terms.pairs[:2])
        within = g.squares_within(first, second, terms.pairs[2])
        return g.level * terms.df / 2 - within[..., None]

    def by_kernel(labels: Array) -> Array:
        kernels = _kernels(g.b.d.parts[0], permutations.count)
        within = g.squares_by_kernel(
            kernels, lib.products.row_major(transpose(labels)), terms.groups[1]
        )
        return g.level * terms.df / 2 - within[..., None]

    lib = library(g.level)
    if terms.groups:
        codes, shares = terms.groups
        # So many fit in a quarter of the size of d.
        room = n * lib.itemsize(g.level) // (8 + shares.shape[0] // 2)
        most = min(costs.KERNEL_PERMUTATIONS, room)
        return permutations.map(by_kernel, most, inverse=True, labels=codes)
    if terms.basis is None and not terms.pairs:
        return backend.zeros((*batch, 1 + permutations.count, 1), g.level)
    if terms.pairs:
        pairs = terms.pairs[0].shape[0]
        fitting_a_block = batch_size(g.level, 2 * pairs * math.prod(batch))
        smaller_than_d = max(2**18, n * n) // (16 * (pairs + n))
        return permutations.map(by_pairs, min(fitting_a_block, smaller_than_d))
    m = terms.basis.shape[-1]
    # Wide products are quicker, but their vectors and orders must take less room than d.
    widest = max(min(0.6 * n, 2048), 2**14 / max(1, n * math.prod(batch)))
    columns_for_each = m + 24 / lib.itemsize(g.level)  # An order takes 24 bytes a point.
    most = int(widest / columns_for_each)
    with without_threads():  # A block needs much memory, and its product fills every core.
        return permutations.map(by_products, most, inverse=True)


def _anova(g: Gower, terms: _Terms, total: Array) -> _Anova:
    """Do the ANOVA of a level whose terms and residual share this sum of squares."""
    xp = namespace(total)
    n = g.b.d.shape[-1]
    sums = _explained(g, terms)
    df = terms.df[:-1]
    explained = sums[..., :-1]
    model = sums[..., -1:]
    if terms.taken_out is not None:
        model = model + xp.sum(g.squares_along(terms.taken_out), axis=-1)[..., None, None]
    residual = total - model
    # A sum errs by some eps of its own size, and of what chance gives. A strong term beside it
    # adds only a little, since its direction is nearly at right angles.
    typical = xp.abs(sums) + g.trace[..., None] * (terms.df / (n - 1))
    rounding = formula_rounding(total) * (typical + xp.abs(model) / (4 * n**0.5))
    of_terms = rounding[..., :-1]
    of_residual = rounding[..., -1:] + formula_rounding(total) * xp.abs(model - sums[..., -1:])
    residual = xp.where(xp.abs(residual) <= of_residual, 0.0, residual)
    f = (explained / df) / (residual / terms.residual_df)
    f = xp.where((residual == 0) & (xp.abs(explained) <= of_residual), 0.0, f)
    slack = (of_terms * terms.residual_df / df + of_residual * xp.abs(f)) / xp.abs(residual)
    # A permutation that ties has the observed sums, and so their slack. Others may have far less.
    slack = xp.where(residual == 0, 0.0, slack)
    reach = f[..., 1:, :] + xp.minimum(slack[..., :1, :], slack[..., 1:, :])
    pvalue = pvalues(f[..., 0, :], reach, 0.0)
    observed = f[..., :1, :]
    return _Anova(
        xp.broadcast_to(df, observed.shape),
        explained[..., :1, :],
        observed,
        pvalue[..., None, :],
        f[..., 1:, :],
        residual[..., :1, :],
    )


def _fit(
    checks: Checks, d: Table, levels: tuple[_Terms, ...], units: tuple[Array, ...], order: Array
) -> PermanovaResult:
    """Test the terms of each level.

    `units` has each point's unit, and 1 / that unit's size. `order` puts the levels' terms in the
    model's order.
    """
    xp = namespace(d.like)
    batch = d.shape[:-2]
    g = Gower.of(DoubleCentred.of(checks, d, may_store=False))
    checks.require(
        g.trace[..., 0] > 0,
        "Every distance{member} is 0, so there is nothing to test. Check the data.",
    )
    permuting.require_valid(checks, levels[-1].permutations)
    total = g.trace[..., None]
    totals = [total]
    if units:  # Neither level's permutations change how the total is split between them.
        within = g.squares_within_units(*units)
        totals = [*[total - within] * (len(levels) - 1), within]
    tables = [_anova(g, terms, total) for terms, total in zip(levels, totals, strict=True)]
    df, explained, f, pvalue, permuted = (
        xp.take(xp.concat(columns, axis=-1), order, axis=-1)
        for columns in zip(*(table[:-1] for table in tables), strict=True)
    )
    unit = g.b.squares.unit**2
    residuals = [(table.residual * unit)[..., 0, 0] for table in tables]
    residual_dfs = [xp.broadcast_to(terms.residual_df[0], batch) for terms in levels]
    return PermanovaResult(
        df=df[..., 0, :],
        sum_of_squares=(explained * unit)[..., 0, :],
        r2=(explained / total)[..., 0, :],
        statistic=f[..., 0, :],
        pvalue=pvalue[..., 0, :],
        residual_df=residual_dfs[-1],
        residual_sum_of_squares=residuals[-1],
        total_sum_of_squares=(total * unit)[..., 0, 0],
        permuted_statistics=permuted,
        ok=checks.ok,
        unit_residual_df=residual_dfs[0] if units else None,
        unit_residual_sum_of_squares=residuals[0] if units else None,
    )


def _kernels(d: Array, permutations: int) -> Any:
    """Give compiled loops for sums within groups, if they are at hand and repay their loading."""
    if d.ndim > 2 or not is_numpy(d):
        return None
    pairs = d.shape[-1] ** 2 / 2
    work = pairs * permutations / costs.PAIRS_IN_A_STEP
    both = [
        library(d).passes.compiled_kernel(kernel, work)
        for kernel in (MARK_MEMBERS, ADD_WITHIN_GROUPS)
    ]
    return both if all(both) else None


def _terms(level: Level, d: Array, like: Array) -> _Terms:
    design, permutations = level
    n = d.shape[-1]
    df = backend.constant([*design.df, design.rank], like)
    terms = _Terms(df, backend.constant([design.residual_df], like), permutations)
    if design.basis is None:
        return terms
    sizes = np.array([n]) if design.groups is None else np.bincount(design.groups)
    has_few_pairs = costs.FETCHING_A_DISTANCE * (sizes**2).sum() <= n * n * design.rank
    by_pairs = design.groups is not None and has_few_pairs and n * n < 2**31
    # What a seed's draws stand for follows the design alone, and not how the sums are made.
    drawn = replace(permutations, draws_inverses=not by_pairs)
    is_one_factor = design.groups is not None and len(sizes) <= costs.KERNEL_MOST_GROUPS
    if is_one_factor and _kernels(d, permutations.count):
        groups = np.asarray(design.groups, np.uint8), backend.constant(1 / sizes, like)
        return terms._replace(permutations=drawn, groups=groups)
    if not (by_pairs and (library(d).is_flat(d) or library(d).is_flat(transpose(d)))):
        return terms._replace(
            permutations=drawn,
            basis=backend.constant(design.basis, like),
            members=backend.constant(design.members, like),
            taken_out=None
            if design.taken_out is None
            else backend.constant(design.taken_out, like),
        )
    rows = np.split(np.argsort(design.groups, kind="stable"), np.cumsum(sizes)[:-1])
    first, second = np.hstack([group[np.array(np.triu_indices(len(group), 1))] for group in rows])
    shares = backend.constant(1 / sizes[design.groups[first]], like)
    return terms._replace(
        pairs=(backend.index_array(first, like), backend.index_array(second, like), shares)
    )


@entry
def permanova(
    d: Data[InputT],
    design: Any,
    /,
    *,
    formula: str | None = None,
    metric: MetricName | None = None,
    by: Literal["terms", "margin"] = "terms",
    strata: Any = None,
    units: Any = None,
    missing: Literal["raise", "drop"] = "raise",
    permutations: int | Array = 999,
    seed: int = 0,
    check: bool = True,
    progress: bool = False,
) -> PermanovaResult[InputT]:
    """Test whether groups or covariates explain the distances between points.

    Parameters
    ----------
    d : (..., n, n) array, labelled frame, DistanceMatrix, or vector in SciPy's `pdist` order
        The distances or, with `metric`, rows (..., n, p) of observations.
    design : vector of group labels, or a frame or dictionary with one column a term
        Text, categories and booleans are factors, and floats are covariates. A lone vector of
        integers is groups. Labelled rows are matched to the points by label.
    formula : str, optional
        The terms, from the frame's columns, as in `"diet * week + ph"`. It may use `+`, `:`, `*`
        and `/`. Numbers are covariates unless written `C(cage)`. Other columns are not read.
    metric : str, optional
        One of `mv.distances`'.
    by : one of "terms" or "margin"
        Test each term after the earlier ones; or, after all the others, each term that no
        interaction contains.
    strata : vector of labels, optional
        Permute only within these groups, such as the blocks of a field trial.
    units : vector of labels, optional
        The subjects or plots that were sampled more than once. A term that is constant within each
        is tested between them, and any other term within them. This and `strata` may also name a
        column of `design`.
    missing : one of "raise" or "drop"
        What to do with a point whose metadata has a gap, or no row.
    permutations : int, or (B, n) array of int
        A row q of the array stands for the distances `d[q][:, q]`.
    seed : int
        The same seed gives the same permutations on every backend.
    check : bool
        Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.
    progress : bool
        Show a bar during long eager work.

    Returns
    -------
    PermanovaResult
        For each term, its `df`, `sum_of_squares`, `r2`, pseudo-F `statistic` and `pvalue`.

    See Also
    --------
    permdisp : A test of whether groups are equally spread.
    pairwise : Either test on each pair of groups.
    pcoa : A map of points from their distances.

    References
    ----------
    .. [1] Anderson, M. J. (2001). A new method for non-parametric multivariate analysis of
       variance. Austral Ecology 26.
    .. [2] McArdle, B. H. and Anderson, M. J. (2001). Fitting multivariate models to community data:
       a comment on distance-based redundancy analysis. Ecology 82.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.permanova([[0], [1], [2], [5], [6], [7]], list("aaabbb"), metric="euclidean").statistic
    array([37.5])
    """
    by = options.one_of(by, "by", ("terms", "margin"))
    sample = as_sample(d, metric, missing)
    study = as_study(design, formula, strata, units, sample.points)
    points = sample.distances(study.kept, check)
    like = arrays.working_type(points)
    n = points.values.shape[-1]
    levels = levels_of(study, n, by, permutations, seed, like)
    tested = [id(term) for level in levels for term in level.design.tested]
    terms = [term for term in study.terms if id(term) in tested]
    order = backend.index_array([tested.index(id(term)) for term in terms], like)
    sharing: tuple[Array, ...] = ()
    if study.units is not None:
        shares = 1 / np.bincount(study.units)[study.units]
        sharing = backend.index_array(study.units, like), backend.constant(shares, like)
    given = Given(distances=points, permutations=levels[-1].permutations)
    on_device = tuple(_terms(level, points.values, like) for level in levels)
    inputs = Table(like, (points.values,)), on_device, sharing, order
    with backend.showing_progress(progress):
        result = run_fit(_fit, *inputs, check=check, given=given)
    return replace(
        result,
        _by=by,
        _labels=Labels(None, Axis(tuple(term.name for term in terms)), points.labels.library),
        _between=tuple(t.is_constant_within(study.units) for t in terms if sharing),
        _points=n,
        _dropped=sample.points.n - n,
    )
