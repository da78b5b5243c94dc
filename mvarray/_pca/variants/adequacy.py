"""Whether variables are correlated enough for a PCA: Kaiser's index, and Bartlett's test."""

import dataclasses
import functools
from typing import Generic, Literal, NoReturn

import numpy as np

from ... import _backend as backend
from ..._backend import STATIC, Array, ArrayT, Data, InputT, entry, namespace, replace, transpose
from ..._fitting import size
from ..._fitting.checks import Checks, Fault
from ..._fitting.diagnosis import Given
from ..._fitting.running import run_fit
from ..._fitting.variables import measured, standardise
from ..._gaps import dropping, rules
from ..._input import arrays, square, tables, values
from ..._input.labels import UNLABELLED, Labels, listed
from ..._linalg.dense import widened_spectrum
from ..._linalg.elementary import diagonal, safe_divisor, scaled_both_ways
from ..._linalg.rounding import own_variances, sum_floor
from ..._linalg.whitening.within_rank import by_cholesky
from ..._results.loadings import Section
from ..._results.report import Grid, dropped_rows_note, pvalue_text
from ..._results.result import Along, Layout, MainTable, Result, names_along
from ..._stats.tails import chi_square_tail
from ..._tables.table import Table


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class AdequacyResult(Result, Generic[ArrayT]):
    """How well p variables suit a PCA. Every array also has the input's batch axes.

    Attributes
    ----------
    kmo, item_kmo : () and (p,)
        The Kaiser-Meyer-Olkin index, of all the variables and of each. It nears 1 where partial
        correlations are small beside the correlations, and is about 0.5 for noise.
    statistic, df, pvalue
        Bartlett's chi-square test that the variables are uncorrelated.
    n_observations
        The number of rows, or the sum of their weights.
    ok
        False where bad input left NaN.
    """

    kmo: ArrayT
    item_kmo: ArrayT
    statistic: ArrayT
    df: ArrayT
    pvalue: ArrayT
    n_observations: ArrayT
    ok: ArrayT
    _dropped: Array = None
    _labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)

    def _heading(self) -> str:
        return f"variables={self.item_kmo.shape[-1]}"

    def _layout(self) -> Layout:
        return Layout("", self._labels, {"item_kmo": Along.columns(self._labels)})

    def _table(self) -> MainTable:
        return self._side_by_side("item_kmo")

    def _sections(self) -> list[Section]:
        p = len(self.item_kmo)
        names = names_along(self._labels.columns, p, "x")
        order = self.item_kmo.argsort(kind="stable").tolist()
        return [
            f"Sampling adequacy: KMO {self.kmo:.4f}, {self.n_observations:.10g} observations, "
            f"{p} variables",
            *dropped_rows_note(self._dropped),
            f"Bartlett's test of sphericity: chi-square {self.statistic:.4f}, df {self.df:.0f}, "
            f"p-value {pvalue_text(float(self.pvalue))}.",
            Grid(
                "Each variable, from the lowest",
                [names[i] for i in order],
                {"KMO": self.item_kmo[order]},
            ),
        ]


def _fit(checks: Checks, table: Table) -> AdequacyResult:
    p = table.shape[-1]
    z, variables = standardise(checks, table, measured(checks, table, products=True), True, True, 1)
    xp = namespace(z.count)
    n = z.count
    checks.require(
        n > p,
        f"The observations{{member}} do not outnumber the {p} variables, so the correlation matrix "
        "is singular. Use more rows, or fewer variables.",
    )
    identity = backend.eye(p, n)
    r = xp.where(checks.ok[..., None, None], table.small(z.gram), identity)
    eigenvalues, axes, _ = widened_spectrum(backend.detach(r))
    floors = sum_floor(p, r) + own_variances(variables.rounding, axes)
    checks.rule_out(Fault.OF_THE_METHOD, xp.all(eigenvalues > floors, axis=-1))
    r = backend.library(r).control.after(
        eigenvalues, xp.where(checks.ok[..., None, None], r, identity)
    )

    lower, whitening = by_cholesky(r)
    inverse = transpose(whitening) @ whitening
    partial = scaled_both_ways(inverse, diagonal(inverse) ** -0.5)
    plain, partial = (
        xp.sum(xp.where(identity > 0, 0.0, matrix * matrix), axis=-1) for matrix in (r, partial)
    )
    statistic = -(n - 1 - (2 * p + 5) / 6) * 2 * xp.sum(xp.log(diagonal(lower)), axis=-1)
    df = xp.zeros_like(n) + p * (p - 1) / 2
    return AdequacyResult(
        kmo=xp.sum(plain, axis=-1) / safe_divisor(xp.sum(plain + partial, axis=-1)),
        item_kmo=plain / safe_divisor(plain + partial),
        statistic=statistic,
        df=df,
        pvalue=chi_square_tail(statistic[..., None], df[..., None])[..., 0],
        n_observations=n,
        ok=checks.ok,
    )


@entry
def adequacy(
    x: Data[InputT],
    /,
    *,
    weights: Array | None = None,
    missing: Literal["raise", "drop"] = "raise",
    check: bool = True,
) -> AdequacyResult[InputT]:
    """Say whether variables are correlated enough for a PCA or a factor analysis.

    Parameters
    ----------
    x : (..., n, p) array or data frame
        One observation a row. Its correlation matrix must not be singular.
    weights : (..., n) array, optional
        Frequencies. A row of weight 0 takes no part, even if it holds NaN.
    missing : one of "raise" or "drop"
        With "drop", a row that has a gap takes no part.
    check : bool
        Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

    Returns
    -------
    AdequacyResult
        `kmo` and `item_kmo`; and Bartlett's test of sphericity, which assumes normal data.

    See Also
    --------
    pca : Principal components of a table.
    parallel_analysis : How many components stand above chance.

    References
    ----------
    .. [1] Kaiser, H. F. (1974). An index of factorial simplicity. Psychometrika 39.
    .. [2] Bartlett, M. S. (1950). Tests of significance in factor analysis. British Journal of
       Statistical Psychology 3.

    Examples
    --------
    >>> import mvarray as mv
    >>> float(mv.adequacy([[1, 2], [2, 1], [3, 4], [4, 3], [5, 5]]).kmo.round(6))  # Of any two.
    0.5
    """
    gaps = rules.as_missing(missing, "drop")
    data = rules.as_matrix(x, "x", gaps, lazy=True, allow_sparse=True)
    arrays.require_rows(data, 2)
    if check:
        square.warn_if_not_observations(data, "use mv.pcoa", "pass the rows that it is made from")
    table = tables.as_table(data, weights=weights)
    if (p := table.shape[-1]) < 2:
        raise ValueError("x has one column, and so no correlations. Pass at least two.")
    size.require_room(table.like, table.shape, 2 * size.of_eigh(p), "KMO", "Use fewer variables.")
    dropped = dropping.without_gaps(table) if gaps.drops else None
    table = dropped.table if dropped else table
    explain = functools.partial(_refuse_singular, table, data.labels)
    given = Given(table, [data], missing=gaps, explain=explain)
    result = run_fit(_fit, table, check=check, given=given, is_hostable=len(table.shape) == 2)
    labels = dataclasses.replace(data.labels, rows=None)
    return replace(result, _labels=labels, _dropped=dropped and dropped.count)


@backend.compiled
def _scatter(table: Table) -> Array:
    return table.stats(products=True).scatter


def _refuse_singular(table: Table, labels: Labels, is_singular: Array) -> NoReturn:
    """Name the constant column, or else the columns that the last axis is mostly made of."""
    member = values.first_true(is_singular) or ()
    scatter = backend.to_host(_scatter(backend.detach(table)))[member].astype(float)
    sizes = np.sqrt(scatter.diagonal())
    if sizes.all():
        axis = abs(np.linalg.eigh(scatter / sizes / sizes[:, None])[1][:, 0])
        places = np.flatnonzero(axis > axis.max() / 20).tolist()
        names = [labels.columns.values[i] for i in places] if labels.columns else places
        cause = f"the columns {listed(names)} are collinear, as a total is with its items"
    else:
        cause = f"{labels.describe_column(int(sizes.argmin()))} is constant"
    raise ValueError(
        f"The correlation matrix of x{values.in_member(member)} is singular, since {cause}. Drop "
        f"{'one of those' if sizes.all() else 'it'}."
    )
