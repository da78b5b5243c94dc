"""The stepwise permutation test of canonical correlations, for one ridge or a grid of them.

Over a grid, the permutations are the same for every ridge. The least of a pair's p-values is held
against each permutation's least (Westfall and Young, 1993), which allows for the choice.
"""

from collections.abc import Hashable, Iterable
from typing import Any, Literal

from ... import _backend as backend
from ..._backend import Array, Data, InputT, entry, library, namespace, replace
from ..._fitting import permuting, size
from ..._fitting.checks import Checks, Fault, refuse_derivatives
from ..._fitting.running import run_fit
from ..._gaps.rules import as_missing
from ..._input import arrays
from ..._input.labels import Labels
from ..._linalg.whitening.within_rank import DEFAULT_TOL, from_root
from ..._stats.permutations import pvalues, pvalues_of_all, running_maximum
from ..._tables.table import Table
from ..interface import given_sets, require_more_rows
from ..joint import whiten_both, without_products
from ..partial import residuals_of
from ..ridges import Grid, Ridge, as_grid, as_numbers
from ..sets import as_sets
from .result import CCAPermutationResult
from .shuffling import Shuffling, shuffled_rows, shuffling_of
from .statistics import Statistics, TakenOut, statistics_of


def _fit(
    checks: Checks, table: Table, grid: Grid, is_grid: bool, shuffling: Shuffling
) -> CCAPermutationResult:
    refuse_derivatives(table, "cca_permutation_test", "use mv.cca(x, y).test()")
    xp = namespace(table.like)
    n = table.shape[-2]
    p, q = (part.shape[-1] for part in table.parts[:2])
    partial = residuals_of(checks, table) if len(table.parts) == 3 else None
    sets = partial.table if partial else table
    z, _, rounding = without_products(checks, sets, partial and partial.rounding)
    rows = z.detached().rows()
    covariates = partial and _taken_out(checks, table.each_set()[2], partial.covariates.rank, rows)
    df = n - 1 - (covariates.rank if covariates else xp.zeros_like(checks.ok, dtype=xp.int32))
    permuting.require_valid(checks, shuffling.permutations)

    each, is_testable = [], []
    earlier = covariates.basis if covariates else None
    for ridge in grid:
        rows = library(rows).control.after(earlier, rows)
        (u, x), (v, y) = whiten_both(rows, rounding, p, ridge, DEFAULT_TOL)
        ranks = x.rank, y.rank
        each.append(statistics_of(u, v, ranks, min(p, q), ridge, covariates, shuffling))
        is_testable.append(_has_room(df, ranks, ridge))
        earlier = each[-1].permuted
    _require_a_test(checks, each, xp.stack(is_testable), df, any(map(any, grid)))

    found = _least_pvalues(each, is_testable) if is_grid else each[0]
    pvalue = running_maximum(pvalues(found.observed, found.permuted, found.rounding))
    ridge, tried = ((0.0, 0.0), grid) if is_grid else (grid[0], ())
    return CCAPermutationResult(
        found.reported, pvalue, found.permuted, checks.ok, ridge, _grid=tried
    )


def _taken_out(checks: Checks, covariates: Table, rank: Array, earlier: Array) -> TakenOut:
    z, _, rounding = without_products(checks, covariates)
    rows = library(earlier).control.after(earlier, z.detached().rows())
    return TakenOut(rows, from_root(rows, rounding, 0.0, DEFAULT_TOL)[0], rank)


def _has_room(df: Array, ranks: tuple[Array, Array], ridge: tuple[float, float]) -> Array:
    """Tell whether the rows leave room for a test.

    A set with no ridge that spans all the rows fits anything, in any order.
    """
    if not any(ridge):
        return ranks[0] + ranks[1] <= df
    unshrunken = [rank for rank, share in zip(ranks, ridge, strict=True) if not share]
    return unshrunken[0] < df if unshrunken else df > 1


def _require_a_test(
    checks: Checks, each: list[Statistics], is_testable: Array, df: Array, has_ridge: bool
) -> None:
    """Require that every ridge can be tested. `is_testable` has a first axis for the ridges."""
    xp = namespace(df)
    has_test = xp.any(is_testable, axis=0)
    checks.rule_out(Fault.OF_THE_METHOD, df > 1 if has_ridge else has_test)
    checks.require(
        has_test,
        "A set{member} that has no ridge has as many variables as there are rows to fit, so every "
        "permutation fits alike. Give that set a ridge too, as with ridge=0.1 for both.",
    )
    checks.warn_unless(
        xp.all(is_testable, axis=0),
        "With a ridge of 0, the rows{member} are too few for the variables, so it took no part in "
        "the test. Leave it out of ridges.",
    )
    checks.warn_unless(
        xp.all(xp.stack([test.is_fair for test in each]), axis=0),
        "The covariates{member} use up much of what these permutations leave free, as when they "
        "vary mostly between a few families, or the variables are many. The test then rejects "
        "too often. Use fewer covariates, or fewer variables.",
    )


def _least_pvalues(each: list[Statistics], is_testable: list[Array]) -> Statistics:
    """Give -log of the least p-value among the ridges, for the data and for each permutation."""
    xp = namespace(each[0].observed)
    by_ridge = [
        xp.where(counts[..., None, None], pvalues_of_all(*test[1:4]), 1.0)
        for test, counts in zip(each, is_testable, strict=True)
    ]
    sizes = 0.0 - xp.log(xp.min(xp.stack(by_ridge), axis=0))
    observed = sizes[..., 0, :]
    rounding = 8 * backend.epsilon(sizes) * observed
    return Statistics(observed, observed, sizes[..., 1:, :], rounding, each[0].is_fair)


@entry
def cca_permutation_test(
    x: Data[InputT],
    y: Array,
    /,
    *,
    covariates: Array | None = None,
    ridge: Ridge = 0.0,
    ridges: Iterable[float | tuple[float, float]] | None = None,
    permutations: int | Array = 999,
    seed: int = 0,
    units: Any = None,
    strata: Any = None,
    missing: Literal["raise", "drop"] = "raise",
    sample_dim: Hashable = None,
    check: bool = True,
    progress: bool = False,
) -> CCAPermutationResult[InputT]:
    """Test each pair of a CCA by permuting rows, which assumes no normality.

    Parameters
    ----------
    x : (..., n, p) array, data frame or field
        The first set of variables.
    y : (..., n, q) array, data frame or field
        The second set, on the same rows.
    covariates : (..., n, c) array or data frame, optional
        Their linear effects are taken out of both sets. Text and categories become indicators.
    ridge : float from 0 to 1, or one for each set
        How far each set's correlation matrix is shrunk toward the identity. It must have been
        fixed without a look at these rows.
    ridges : numbers from 0 to 1, or pairs of them for x and y, optional
        In place of `ridge`: one test over all of these, which allows for a choice among them.
    permutations : int, or (B, n) array of int
        A row q of the array stands for `x[q]`. With covariates, it shuffles x's residuals, from
        which they are then taken out again. Rows of n - 1 - c numbers, for c covariates, shuffle
        Huh and Jhun's uncorrelated rows instead, as a count does.
    seed : int
        The same seed gives the same permutations on every backend.
    units : (n,) labels, optional
        Families, subjects or the like. Whole units change places with others of their size.
    strata : (n,) labels, optional
        Sites or the like. Rows, or units, stay within their stratum.
    missing : one of "raise" or "drop"
        With "drop", each row that has a gap is left out. The gaps must be known before any tracing.
    sample_dim : str, optional
        For an xarray field, the dimension of the observations. All others hold the variables.
    check : bool
        Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.
    progress : bool
        Show a bar during long eager work.

    Returns
    -------
    CCAPermutationResult
        A `statistic` and a `pvalue` for each pair.

    See Also
    --------
    cca : Canonical correlations between two tables.
    cca_cross_validate : The choice of a ridge on rows that are held out.

    References
    ----------
    .. [1] Winkler, A. M., Renaud, O., Smith, S. M. and Nichols, T. E. (2020). Permutation inference
       for canonical correlation analysis. NeuroImage 220.
    .. [2] Westfall, P. H. and Young, S. S. (1993). Resampling-Based Multiple Testing. Wiley.

    Examples
    --------
    >>> import numpy as np
    >>> import mvarray as mv
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100, 3))
    >>> y = noise + x * [3, 0, 0]  # The sets share one variable.
    >>> test = mv.cca_permutation_test(x, y, permutations=199)
    >>> float(test.pvalue[0])  # The least that 199 permutations can give.
    0.005
    """
    sets = as_sets(x, y, covariates, None, as_missing(missing, "drop"), sample_dim)
    arrays.require_rows(sets.arguments[0], 3)
    count = sets.table.shape[-2]
    sets, groups = shuffled_rows(sets, units, strata)
    table = sets.table
    n, width = table.shape[-2:]
    p, q = sets.widths
    grid: Grid = (as_numbers(ridge),)
    if ridges is not None:
        if any(grid[0]):
            raise ValueError("Pass ridge or ridges, not both. List every ridge in ridges.")
        grid = as_grid(ridges)
    if not any(map(any, grid)):
        require_more_rows(table, p, q, check)
    size.require_room(
        table.like, table.shape, 6 * n * width, "A permutation test", "Use fewer rows."
    )
    shuffling = shuffling_of(sets, groups, permutations, seed, grid)
    given = given_sets(sets)._replace(permutations=shuffling.permutations)
    with backend.showing_progress(progress):
        inputs = table, grid, ridges is not None, shuffling
        result = run_fit(_fit, *inputs, check=check, given=given)
    return replace(result, _labels=Labels(library=sets.points.labels.library), _dropped=count - n)
