"""The stepwise permutation test of canonical correlations (Winkler et al., 2020).

With all the variates U and V of both sets, and M = U[q]'V for a permutation q, pair k is tested
by -sum log(1 - s^2) over the singular values s of M[k:, k:].
"""

import dataclasses
import math
from collections.abc import Hashable
from typing import Any, Generic, Literal

from ... import _backend as backend
from ..._backend import (
    STATIC,
    Array,
    ArrayT,
    Data,
    InputT,
    entry,
    epsilon,
    namespace,
    replace,
    transpose,
)
from ..._fitting import permuting, size
from ..._fitting.checks import Checks, Fault, refuse_derivatives
from ..._fitting.running import run_fit
from ..._fitting.variables import explaining
from ..._input import arrays
from ..._input.labels import UNLABELLED, Labels
from ..._input.row_values import missing_rule
from ..._linalg.elementary import at_most, diagonal, tail_sums, widened
from ..._results.loadings import Section
from ..._results.report import Grid, dropped_rows_note
from ..._results.result import Along, Layout, MainTable, Result, numbered
from ..._stats.permutations import batch_size, pvalues, taken
from ..._tables.table import Table
from ..canonical import CCASettings
from ..interface import explaining_sets, require_more_rows, settings_of
from ..joint import whiten_both, without_products
from ..partial import residuals_of
from ..ridges import Ridge, as_numbers
from ..sets import as_sets
from .exchangeable import (
    basis_of,
    exchangeable_rows,
    within_first,
    within_strata,
    without_covariates,
)
from .shuffling import Shuffling, shuffled_rows, shuffling_of

_MOST_EXPLAINED = 0.2  # of the shuffled variates, by the covariates


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CCAPermutationResult(Result, Generic[ArrayT]):
    """Tests that the correlations from each pair on are zero. Arrays also have the batch axes.

    Attributes
    ----------
    statistic : (min(p, q),)
        -sum log(1 - r^2) over that pair and the later ones. With a ridge, the pair's criterion.
    pvalue : (min(p, q),)
        It never falls from one pair to the next, which controls the error over all of them.
    permuted_statistics : (B, min(p, q))
        What each statistic was held against.
    ok
        False where bad input left NaN.
    """

    statistic: ArrayT
    pvalue: ArrayT
    permuted_statistics: ArrayT
    ok: ArrayT
    _ridge: tuple[float, float] = dataclasses.field(metadata=STATIC)
    _labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)
    _dropped: int = dataclasses.field(default=0, metadata=STATIC)

    def _heading(self) -> str:
        permutations, k = self.permuted_statistics.shape[-2:]
        return f"components={k}, permutations={permutations}"

    def _layout(self) -> Layout:
        pairs = Along.components("CV", self.statistic.shape[-1])
        return Layout("CV", self._labels, dict.fromkeys(("statistic", "pvalue"), pairs))

    def _table(self) -> MainTable:
        return self._side_by_side("statistic", "pvalue")

    def _sections(self) -> list[Section]:
        count, k = self.permuted_statistics.shape
        title = f"Permutation test of canonical correlations, {count} permutations"
        note = "Each row tests that the correlations from that pair on are zero."
        if any(self._ridge):
            note = (
                "Each pair's ridge criterion is held against the permuted first pair's, "
                "which is conservative."
            )
        return [
            Grid(title, numbered("CV", k), {"statistic": self.statistic, "p-value": self.pvalue}),
            note,
            *dropped_rows_note(self._dropped),
        ]


def _trailing_statistics(m: Array) -> Array:
    """-log det(I - M_k'M_k) for each trailing block M_k of a tall M, from one Cholesky factor.

    That determinant is a principal minor of [[I, M], [M', I]]. With the spare rows of M first,
    and then the pairs from last to first, each is a leading one.
    """
    xp = namespace(m)
    p, q = m.shape[-2:]
    m = m * (1 - 2 * (p + q) * epsilon(m))  # definite even if a correlation is 1
    top, bottom = (backend.zeros((*m.shape[:-2], side, side), m) for side in (p, q))
    joint = xp.concat(
        [xp.concat([top, m], axis=-1), xp.concat([transpose(m), bottom], axis=-1)], axis=-2
    )
    order = backend.index_array(
        [*range(q, p), *(i for k in reversed(range(q)) for i in (k, p + k))], m
    )
    factor = xp.linalg.cholesky(
        xp.take(xp.take(joint, order, axis=-1), order, axis=-2) + backend.eye(p + q, m)
    )
    explained = xp.sum(xp.tril(factor, k=-1) ** 2, axis=-1)
    logs = xp.where(
        explained < 0.5, xp.log1p(-at_most(explained, 0.5)), 2 * xp.log(diagonal(factor))
    )
    return xp.flip(-xp.cumulative_sum(logs, axis=-1)[..., p - q + 1 :: 2], axis=-1)


def _fit(
    checks: Checks, table: Table, settings: CCASettings, shuffling: Shuffling
) -> CCAPermutationResult:
    permutations, of_samples, strata = shuffling
    refuse_derivatives(table, "cca_permutation_test", "use mv.cca(x, y).test()")
    xp = namespace(table.like)
    p, k, ridge, tol = settings
    n = table.shape[-2]
    partial = residuals_of(checks, table) if len(table.parts) == 3 else None
    sets = partial.table if partial else table
    z, _, rounding = without_products(checks, sets, partial and partial.rounding)
    (u, x), (v, y) = whiten_both(z.detached().rows(), rounding, p, ridge, tol)
    lost = partial.covariates.rank if partial else xp.zeros_like(x.rank)
    checks.rule_out(Fault.FEW_ROWS, n - lost > (2 if any(ridge) else x.rank + y.rank))
    permuting.require_valid(checks, permutations)
    basis = basis_of(checks, table.each_set()[2], xp.concat([u, v], axis=-1)) if partial else None
    is_turned = partial is not None and not of_samples
    refits = partial is not None and of_samples
    if is_turned:
        u, v = exchangeable_rows(basis, lost, u, v)
    elif refits:
        u = backend.library(u).after(basis, u)

    left, values, right = xp.linalg.svd(transpose(u) @ v, full_matrices=False)
    u = u @ _completed(left)
    v = v @ _completed(transpose(right))
    live = (
        backend.arange(values.shape[-1], values, xp.int32) < xp.minimum(x.rank, y.rank)[..., None]
    )

    variance = xp.sum(u * u, axis=(-2, -1))
    if refits and strata is not None:
        basis, u, v = within_strata(strata, backend.library(u).after(u + v[..., :1], basis), u, v)

    def statistics(orders: Array) -> Array:
        """With one more column: how much of the variates the covariates explain."""
        moved = within_first(u, orders, n - 1 - lost) if is_turned else taken(u, orders, -2)
        m = transpose(moved) @ v[..., None, :, :]
        explained = xp.zeros_like(m[..., 0, :1])
        if refits:
            shared = transpose(basis)[..., None, :, :] @ moved
            m = without_covariates(m, shared, ridge[0])
            explained = xp.sum(shared * shared, axis=(-2, -1))[..., None]
        m = m if m.shape[-2] >= m.shape[-1] else transpose(m)
        if any(ridge):
            return xp.concat(
                [xp.sqrt(xp.linalg.eigvalsh(transpose(m) @ m)[..., -1:]), explained], axis=-1
            )
        return xp.concat([_trailing_statistics(m), explained], axis=-1)

    entries = n * u.shape[-1] + 4 * (u.shape[-1] + v.shape[-1]) ** 2
    found = permutations.map(statistics, batch_size(u, entries * math.prod(table.shape[:-2])))
    checks.warn_unless(
        xp.mean(found[..., -1], axis=-1) <= _MOST_EXPLAINED * variance,
        "The covariates{member} use up much of what these permutations leave free, as when they "
        "vary mostly between a few families. The test then rejects too often. Use fewer "
        "covariates.",
    )
    found = found[..., :-1]
    values = xp.where(live, values, 0.0)
    statistic = values if any(ridge) else tail_sums(-xp.log1p(-(at_most(values, 1.0) ** 2)))
    observed = values if any(ridge) else xp.where(live, found[..., 0, :], 0.0)
    permuted = xp.broadcast_to(
        found[..., 1:, :], (*found.shape[:-2], permutations.count, values.shape[-1])
    )
    observed = widened(observed, k)
    permuted = widened(permuted, k)
    each = pvalues(observed, permuted, 64 * epsilon(u) * (observed + xp.sqrt(observed / n)))
    running = xp.max(xp.tril(xp.broadcast_to(each[..., None, :], (*each.shape, k))), axis=-1)
    return CCAPermutationResult(widened(statistic, k), running, permuted, checks.ok, ridge)


def _completed(vectors: Array) -> Array:
    """A square orthogonal matrix that starts with these columns, but for their signs."""
    xp = namespace(vectors)
    *batch, rows, columns = vectors.shape
    if rows == columns:
        return vectors
    spare = xp.broadcast_to(backend.eye(rows, vectors)[:, columns:], (*batch, rows, rows - columns))
    return xp.linalg.qr(xp.concat([vectors, spare], axis=-1))[0]


@entry
def cca_permutation_test(
    x: Data[InputT],
    y: Array,
    /,
    *,
    covariates: Array | None = None,
    ridge: Ridge = 0.0,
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
        How far each set's correlation matrix is shrunk toward the identity.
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
    sets = as_sets(x, y, covariates, None, missing_rule(missing), sample_dim)
    arrays.require_rows(sets.arguments[0], 3)
    count = sets.table.shape[-2]
    sets, groups = shuffled_rows(sets, units, strata)
    table = sets.table
    n, width = table.shape[-2:]
    p, q = sets.widths
    settings = settings_of(p, q, None, as_numbers(ridge), None)
    if not any(settings.ridge):
        require_more_rows(table, p, q, check)
    size.require_room(
        table.like, table.shape, 6 * n * width, "A permutation test", "Use fewer rows."
    )
    shuffling = shuffling_of(sets, groups, permutations, seed)
    explain = {
        **explaining_sets(sets),
        **explaining(table, *sets.arguments, remedy='fill it in, or pass missing="drop"'),
        **permuting.explaining(shuffling.permutations),
    }
    with backend.showing_progress(progress):
        result = run_fit(_fit, table, settings, shuffling, check=check, explain=explain)
    return replace(result, _labels=Labels(library=sets.points.labels.library), _dropped=count - n)
