"""Variables drawn on principal axes: the regression of each on them, as by vegan's `envfit`."""

import dataclasses
import math
from typing import Any, Generic

from ... import _backend as backend
from ..._backend import STATIC, Array, ArrayT, namespace, replace, transpose
from ..._errors import WrongKindError
from ..._fitting import permuting, size
from ..._fitting.checks import Checks
from ..._fitting.diagnosis import Given
from ..._fitting.running import run_fit
from ..._fitting.variables import measured, require_invertible
from ..._gaps import dropping
from ..._input import arrays, options, row_values
from ..._input.arrays import Argument
from ..._input.labels import UNLABELLED, Axis, Labels
from ..._input.row_values import Points
from ..._linalg.elementary import (
    all_finite,
    at_most,
    divide_where,
    reciprocal,
    safe_divisor,
    safe_sqrt,
    unit_interval,
    zero_unless,
)
from ..._linalg.rounding import formula_rounding
from ..._linalg.whitening.within_rank import by_cholesky
from ..._results.loadings import Loadings, Section
from ..._results.report import dropped_note
from ..._results.result import Along, Layout, MainTable, Result, names_along, numbered
from ..._stats.permutations import Permutations, batch_size, pvalues, taken
from ..._tables.table import Table
from .factor_fit import Levels, Sources, with_indicators


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ArrowsResult(Result, Generic[ArrayT]):
    """p variables on k principal axes. Every array also has the input's batch axes.

    Attributes
    ----------
    coefficients : (p, k)
        Each variable's change for a unit step along each axis. A row points the way in which
        that variable rises fastest. A factor's is NaN.
    correlations : (p, k)
        Each variable's with each axis. A factor's are NaN.
    centroids : (levels, k), or None if there is no factor
        The mean position of each level of each factor.
    r2 : (p,)
        The share of each variable's variance that the k axes explain; 0 for a constant. For a
        factor, the share of the axes' variance that lies between its levels.
    pvalue : (p,) or None
        With B permutations, (1 + those whose r2 reaches it) / (B + 1).
    ok
        False where bad input left NaN.
    """

    coefficients: ArrayT
    r2: ArrayT
    ok: ArrayT
    _explained: Array  # (p, k), by each axis
    _labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)
    pvalue: ArrayT = None  # type: ignore[assignment]
    _prefix: str = dataclasses.field(default="PCo", metadata=STATIC)
    _dropped: int = dataclasses.field(default=0, metadata=STATIC)
    correlations: ArrayT = None  # type: ignore[assignment]
    centroids: ArrayT = None  # type: ignore[assignment]
    _levels: tuple[str, ...] = dataclasses.field(default=(), metadata=STATIC)

    @property
    def directions(self) -> Array:
        """The rows (p, k) of `coefficients` with length 1, as in vegan; 0 for a constant."""
        xp = namespace(self.coefficients)
        largest = xp.max(xp.abs(self.coefficients), axis=-1, keepdims=True)
        rows = self.coefficients / safe_divisor(largest)
        return rows / safe_divisor(safe_sqrt(xp.sum(rows * rows, axis=-1, keepdims=True)))

    def _heading(self) -> str:
        p, k = self.coefficients.shape[-2:]
        return f"variables={p}, components={k}"

    def _layout(self) -> Layout:
        names = "coefficients", "correlations", "r2", "pvalue"
        fields = dict.fromkeys(names, Along.columns(self._labels))
        fields |= {"centroids": Along("level", Axis(self._levels))} if self._levels else {}
        return Layout(self._prefix, self._labels, fields)

    def _table(self) -> MainTable:
        rows, columns = self._side_by_side("r2", "pvalue")
        names = numbered(self._prefix, self.coefficients.shape[1])
        slopes = dict(zip(names, self.coefficients.T, strict=True))
        directions = zip(names, self.directions.T, strict=True)
        more = {f"direction_{name}": direction for name, direction in directions}
        return MainTable(rows, {**slopes, **columns, **more})

    def _sections(self) -> list[Section]:
        names = names_along(self._labels.columns, len(self.r2), "x")
        more = {"r2": self.r2} | ({} if self.pvalue is None else {"p-value": self.pvalue})
        title = "Variables on the axes"
        return [
            Loadings(title, names, self.coefficients, self._prefix, more, sizes=self.r2),
            Loadings(
                "Their directions, of length 1", names, self.directions, self._prefix, sizes=self.r2
            ),
            *[Loadings("Centroids", self._levels, self.centroids, self._prefix, noun="levels")]
            * bool(self._levels),
            *dropped_note(self._dropped),
        ]


def _unit_columns(axes: Array, shares: Array) -> tuple[Array, Array]:
    """Centre and weight the axes, scale each to length 1 or 0, and give their deviations."""
    xp = namespace(axes)
    axes = (axes - xp.sum(axes * shares, axis=-2, keepdims=True)) * xp.sqrt(shares)
    # No square may overflow.
    largest = backend.detach(xp.max(xp.abs(axes), axis=-2, keepdims=True))
    axes = divide_where(largest > 0, axes, largest)
    lengths = safe_sqrt(xp.sum(axes * axes, axis=-2, keepdims=True))
    return divide_where(lengths > 0, axes, lengths), largest * lengths


def _fit(
    checks: Checks,
    table: Table,
    axes: Array,
    fit_ok: Array,
    permutations: Permutations | None,
    sources: Sources | None,
) -> ArrowsResult:
    """Regress each variable on the axes.

    Those are uncorrelated as a rule, but not once points are dropped.
    """
    xp = namespace(table.like)
    *batch, n, _ = table.shape
    k = axes.shape[-1]
    given_axes = axes
    stats = measured(checks, table, products=False, ddof=0)
    weights = backend.full((n, 1), 1, table.like) if table.weights is None else table.weights
    axes = xp.where(weights > 0, axes, 0.0)
    has_axes = xp.broadcast_to(fit_ok, checks.ok.shape)
    checks.require(has_axes, "The fit{member} has no axes: its ok is False.")
    checks.require(
        xp.broadcast_to(all_finite(axes, 2), has_axes.shape),
        "Some rows of the fit{member} have no scores, since they had no values. Fit without them.",
    )
    spread = stats.deviation
    require_invertible(checks, spread)
    z = table.standardised(stats, reciprocal(spread), checks.ok).rows()
    axes = xp.broadcast_to(backend.cast(axes, z.dtype), (*batch, n, k))
    axes, deviations = _unit_columns(
        zero_unless(checks.ok, axes), weights / xp.sum(weights, axis=-2, keepdims=True)
    )
    identity = backend.eye(k, z)
    among = xp.where(identity > 0, 1 + 4 * backend.epsilon(z), transpose(axes) @ axes)
    checks.require(
        xp.linalg.eigvalsh(backend.detach(among))[..., 0] > backend.epsilon(z) ** 0.5,
        "The axes{member} are linearly dependent on the points that are left. Keep fewer axes.",
    )
    among = xp.where(checks.ok[..., None, None], among, identity)
    factor, whitening = by_cholesky(among)
    correlations = transpose(z) @ axes
    slopes = correlations @ transpose(whitening) @ whitening
    explained = slopes * correlations
    coefficients = divide_where(deviations > 0, slopes * spread[..., None], deviations)
    r2 = at_most(xp.sum(explained, axis=-1), 1.0)
    fields = coefficients, explained, unit_interval(correlations)
    centroids, levels = None, None
    if sources is not None:
        # An indicator's mean is its level's share of the rows.
        levels = Levels(sources, 1 - stats.mean, deviations, factor)
        r2 = levels.by_variable(correlations @ transpose(whitening))
        middle = xp.sum(xp.where(weights > 0, given_axes, 0.0) * weights, axis=-2) / xp.sum(
            weights, axis=-2
        )
        centroids = levels.centroids(correlations, middle)
        fields = tuple(map(sources.of_quantities, fields))
    pvalue = None
    if permutations is not None and table.weights is not None:
        checks.require(
            xp.all(weights > 0, axis=(-2, -1)),
            "Rows of weight 0{member} cannot be left out of these permutations. Fit without them.",
        )
        pvalue = _fit(
            checks, replace(table, weights=None), given_axes, fit_ok, permutations, sources
        ).pvalue
    elif permutations is not None:
        permuting.require_valid(checks, permutations)
        pvalue = _pvalues(*backend.detach((z, axes @ transpose(whitening), levels)), permutations)
    coefficients, explained, correlations = fields
    return ArrowsResult(
        coefficients,
        r2,
        checks.ok,
        explained,
        pvalue=pvalue,
        correlations=correlations,
        centroids=centroids,
    )


def _pvalues(z: Array, basis: Array, levels: Levels | None, permutations: Permutations) -> Array:
    """Test each variable by permutation.

    Permuting the variables' rows is permuting those of the axes' basis, the other way.
    """
    xp = namespace(z)
    *batch, n, p = z.shape
    k = basis.shape[-1]

    def shares(orders: Array) -> Array:
        count = orders.shape[0]
        moved = xp.reshape(taken(transpose(basis), orders, -1), (*batch, k * count, n))
        products = xp.reshape(moved @ z, (*batch, k, count, p))
        if levels is None:
            return xp.sum(products**2, axis=-3)
        each = xp.moveaxis(xp.moveaxis(products, -3, -1), -3, 0)
        return xp.moveaxis(levels.by_variable(each), 0, -2)

    most = batch_size(z, k * (n + 2 * p) * math.prod(batch))
    r2 = replace(permutations, draws_inverses=True).map(shares, most, inverse=True)
    observed = r2[..., 0, :]
    return pvalues(
        observed, r2[..., 1:, :], formula_rounding(z) * (observed + xp.sqrt(observed / n))
    )


def _rows_with_values(values: Array, order: list[int], points: Points) -> list[int] | None:
    """List the points whose row of variables is there, and has no gap."""
    try:
        has_gap = dropping.rows_with_gaps(backend.detach(values))
    except TypeError as error:
        raise WrongKindError(
            'missing="drop" reads variables on the host, so they must be fixed before tracing.'
        ) from error
    column = dropping.as_column("variables", [i < 0 or has_gap[i] for i in order])
    return row_values.complete_rows([column], points)


def _rows_with_weight(weights: Array, kept: list[int] | None) -> list[int] | None:
    """Give those of the kept rows that a permutation test may shuffle."""
    try:
        is_live = backend.to_host(weights).reshape(-1, weights.shape[-1]) > 0
    except TypeError:  # In a trace, no row can be left out.
        return kept
    return [i for i in kept or range(is_live.shape[1]) if is_live[:, i].any()]


def arrows(
    variables: Any,
    axes: Array,
    ok: Array,
    points: Points,
    prefix: str,
    permutations: Any,
    seed: Any,
    check: bool,
    weights: Array = None,
) -> ArrowsResult:
    may_drop = points.missing == "drop"
    given = arrays.as_matrix(variables, "variables", vector=True, gaps=may_drop, categories="all")
    rows = given.values.shape[-2]
    order = row_values.row_order(given.labels.rows, points, "variables")
    if order is None and rows != points.n:
        raise ValueError(f"variables has {rows} rows, but the fit has {points.n} points.")
    kept = _rows_with_values(given.values, order or [*range(rows)], points) if may_drop else None
    dropped = 0 if kept is None else points.n - len(kept)
    is_tested = not permuting.is_count(permutations) or options.at_least(
        permutations, "permutations", 0
    )
    if is_tested and weights is not None:
        kept = _rows_with_weight(weights, kept)
    if kept is not None:
        order = [order[i] for i in kept] if order else kept
        places = backend.index_array(kept, axes)
        axes = namespace(axes).take(axes, places, axis=-2)
        weights = None if weights is None else namespace(axes).take(weights, places, axis=-1)
    if order is not None:
        places = backend.index_array(order, given.values)
        given = given._replace(
            values=namespace(places).take(given.values, places, axis=-2),
            labels=dataclasses.replace(given.labels, rows=points.among(kept).labels.rows),
        )
    labels = dataclasses.replace(given.labels, rows=None, levels=())
    given, sources, levels = with_indicators(given, variables)
    like = arrays.working_type(Argument("the fit", axes), given)
    sources = backend.map_arrays(lambda places: backend.index_array(places, like), sources)
    batch = arrays.common_batch(
        **{"variables": given.values.shape[:-2], "the fit": axes.shape[:-2]}
    )
    table = Table(like, (arrays.with_batch(arrays.placed(given, like), batch),))
    if weights is not None:
        column = backend.cast(weights, like.dtype)[..., None]
        table = replace(table, weights=arrays.with_batch(column, batch))
    n = axes.shape[-2]
    size.require_room(
        like, table.shape, 2 * n * table.shape[-1], "Fitting arrows", "Use fewer variables."
    )
    remedy = "fill it in, or leave that variable out" + ', or pass missing="drop"' * (not may_drop)
    orders = permuting.as_optional(permutations, seed, n, like, width=table.shape[-1] // 4)
    inputs = table, axes, ok, orders, sources
    passed = Given(table, [given], remedy=remedy, permutations=orders)
    result = run_fit(_fit, *inputs, check=check, given=passed)
    return replace(result, _labels=labels, _prefix=prefix, _dropped=dropped, _levels=levels)
