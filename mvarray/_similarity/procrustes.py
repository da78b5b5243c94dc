"""Procrustes' analysis: the shift, rotation and scale that take y nearest to x.

With the centred tables, and Y'X = V S U', the rotation is R = V U' and the scale is sum(S) / |Y|^2.
"""

import dataclasses
import math
from typing import Any, Generic

import numpy as np

from .. import _backend as backend
from .._backend import (
    STATIC,
    Array,
    ArrayT,
    compiled,
    cross,
    entry,
    library,
    namespace,
    replace,
    transpose,
)
from .._fitting import permuting, size
from .._fitting.checks import Checks
from .._fitting.diagnosis import Given
from .._fitting.running import run_fit
from .._fitting.variables import measured, standardise
from .._input import arrays, matching, options, tables
from .._input.arrays import Argument
from .._input.labels import UNLABELLED, Axis, Labels
from .._input.values import checked_rows
from .._linalg.dense import thin_svd
from .._linalg.elementary import (
    divide_where,
    safe_divisor,
    safe_sqrt,
    unit_interval,
    widened,
    zero_unless,
)
from .._linalg.rounding import product_rounding, svd_rounding
from .._results.labelled import labelled_rows
from .._results.loadings import Section
from .._results.one_row import takes_one_row
from .._results.report import Grid, pvalue_text
from .._results.result import Along, Layout, MainTable, Result, names_along, numbered
from .._stats.permutations import Permutations, batch_size, pvalues, taken
from .._tables.table import Table

_MOST_SHOWN = 10  # This counts residuals.


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ProcrustesResult(Result, Generic[ArrayT]):
    """The motion that takes y (n, q) onto x (n, p). Every array also has the input's batch axes.

    If y is the wider, x is given columns of zeros to match it.

    Attributes
    ----------
    rotation : (q, max(p, q))
        Its rows are orthonormal. It may reflect.
    scale, translation
        y is moved to `scale * y @ rotation + translation`.
    residuals : (n,)
        The distance that is left between each pair of rows, in the order of x.
    sum_of_squares
        Of those distances.
    correlation
        From 0 to 1. It is the same with x and y exchanged, and whatever `scale` was.
    pvalue, permuted_statistics : () and (B,), or None
        (1 + the permutations whose correlation reaches it) / (B + 1), and those correlations.
    ok
        False where bad input left NaN.
    """

    rotation: ArrayT
    scale: ArrayT
    translation: ArrayT
    residuals: ArrayT
    sum_of_squares: ArrayT
    correlation: ArrayT
    pvalue: ArrayT
    permuted_statistics: ArrayT
    ok: ArrayT
    _x_mean: Array
    _y_mean: Array
    _y_mean_error: Array
    _labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)  # of x
    _y_labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)

    @entry
    @takes_one_row("y", is_column=lambda fit, *_: fit._y_mean.shape[-1] == 1)
    def transform(self, y: Any, *, labelled: bool = False, check: bool = True) -> Array:
        """Move rows as y was moved.

        Parameters
        ----------
        y : (..., m, q) array, data frame or fit
            Rows with y's columns. Labelled columns are matched by label.
        labelled : bool
            Return a data frame that has the labels of the rows.
        check : bool
            Raise for bad values. If False, or under a trace, they give NaN.

        Returns
        -------
        (..., m, max(p, q)) array
            `scale * y @ rotation + translation`.
        """
        rows = _points_of(y, "y") if isinstance(y, Result) else y
        how = {"vector": self._y_mean.shape[-1] == 1}
        given, table = tables.as_new_rows(rows, "y", self._y_mean, self._y_labels, **how)
        size.require_room_for_rows(table, self.rotation.shape[-1], "Moving the rows")
        small = self._y_mean, self._y_mean_error, self.scale, self.rotation, self._x_mean
        moved = checked_rows(_moved(table, *small), given, check)
        if not options.flag(labelled, "labelled"):
            return moved
        return labelled_rows(moved, "y", y, given.labels, self._labels, self._across)

    @property
    def _across(self) -> Along:
        names = self._labels.columns
        is_whole = names is not None and len(names.values) == self.rotation.shape[-1]
        return Along("variable", names if is_whole else None)

    def _heading(self) -> str:
        q, p = self.rotation.shape[-2:]
        return f"rows={self.residuals.shape[-1]}, from={q}, to={p}"

    def _layout(self) -> Layout:
        fields = {"residuals": Along.rows(self._labels), "translation": self._across}
        return Layout("axis ", self._labels, fields | {"rotation": Along.columns(self._y_labels)})

    def _table(self) -> MainTable:
        names = "sum_of_squares", "scale", "correlation", "pvalue"
        found = {name: [getattr(self, name)] for name in names if getattr(self, name) is not None}
        return MainTable(Axis(("procrustes",)), found)

    def _sections(self) -> list[Section]:
        n = len(self.residuals)
        text = (
            f"Procrustes analysis of {n} rows: correlation {self.correlation:.4f}, sum of squares "
            f"{self.sum_of_squares:.6g}, scale {self.scale:.6g}"
        )
        if self.pvalue is not None:
            count = len(self.permuted_statistics)
            text += f", p-value {pvalue_text(float(self.pvalue))} from {count} permutations"
        names = names_along(self._labels.rows, n, "row ")
        worst = np.argsort(-self.residuals, kind="stable")[:_MOST_SHOWN]
        rows = [names[i] for i in worst.tolist()]
        return [
            text + ".",
            Grid("The largest residuals", rows, {"distance": self.residuals[worst]}),
        ]


@compiled
def _moved(table: Table, *small: Array) -> Array:
    mean, mean_error, scale, rotation, target = backend.cast_floats(small, table.like.dtype)
    return table.project(mean, mean_error, scale[..., None, None] * rotation) + target[..., None, :]


def _rotation_rule(rotation: Array, m: Array, d_m: Array, spectrum: tuple[Array, Array]) -> Array:
    """Differentiate the rotation.

    With M = H R for a symmetric H, dR = W R + inv(H) dM (I - R'R), for a skew W.

    W solves H W + W H = dM R' - R dM'. No gap between singular values is in a divisor.
    """
    axes, values = spectrum
    floor = svd_rounding(values) * values[..., :1, None]
    sums = values[..., :, None] + values[..., None, :]
    inverse_sums = divide_where(sums > floor, 1.0, sums)
    inverse = divide_where(values[..., None] > floor, 1.0, values[..., None])
    solve = library(m).derivatives.solve_symmetric
    h = m @ transpose(rotation)
    along = d_m @ transpose(rotation)
    turn = solve(
        lambda h, w: h @ w + w @ h,
        h,
        along - transpose(along),
        lambda b: axes @ (inverse_sums * (transpose(axes) @ b @ axes)) @ transpose(axes),
    )
    if m.shape[-2] == m.shape[-1]:
        return turn @ rotation
    outside = d_m - along @ rotation
    return turn @ rotation + solve(
        lambda h, w: h @ w, h, outside, lambda b: axes @ (inverse * (transpose(axes) @ b))
    )


def _best_rotation(m: Array) -> Array:
    """Give the matrix with orthonormal rows that is nearest to M."""
    left, values, right = thin_svd(backend.detach(m))
    rotation = left @ transpose(right)
    if not backend.is_differentiated(m):
        return rotation
    return library(m).derivatives.attach_derivative(rotation, m, (left, values), _rotation_rule)


def _fit(
    checks: Checks, table: Table, is_scaled: bool, permutations: Permutations | None
) -> ProcrustesResult:
    xp = namespace(table.like)
    n = table.shape[-2]
    sets = []
    for name, one_set in zip("xy", table.each_set(), strict=True):
        z, variables = standardise(
            checks, one_set, measured(checks, one_set, products=False), True, False, 1
        )
        checks.require(
            variables.trace[..., 0] > 0,
            f"Every row of {name} is the same{{member}}, so it has no shape to match. Check it.",
        )
        length = safe_sqrt(safe_divisor(variables.trace))[..., None]
        sets.append((z.rows() / length, length * variables.size[..., None] * n**0.5, z))
    (x, x_norm, of_x), (y, y_norm, of_y) = sets  # Both tables now have the norm 1.
    width = max(x.shape[-1], y.shape[-1])
    x, x_mean = widened(x, width), widened(of_x.mean, width)

    m = zero_unless(checks.ok, cross(y, x))
    rotation = _best_rotation(m)
    correlation = unit_interval(xp.sum(rotation * m, axis=(-2, -1), keepdims=True))
    scale = correlation * x_norm / y_norm if is_scaled else xp.ones_like(correlation)
    apart = x - (scale * y_norm / x_norm) * (y @ rotation)
    residuals = safe_sqrt(xp.sum(apart * apart, axis=-1)) * x_norm[..., 0]
    pvalue, permuted = None, None
    if permutations is not None:
        permuting.require_valid(checks, permutations)
        shuffled = library(y).control.after(rotation, y)
        pvalue, permuted = _test(x, shuffled, permutations)
    return ProcrustesResult(
        rotation=rotation,
        scale=scale[..., 0, 0],
        translation=x_mean - (scale * (of_y.mean[..., None, :] @ rotation))[..., 0, :],
        residuals=residuals,
        sum_of_squares=xp.sum(residuals * residuals, axis=-1),
        correlation=correlation[..., 0, 0],
        pvalue=pvalue,
        permuted_statistics=permuted,
        ok=checks.ok,
        _x_mean=x_mean,
        _y_mean=of_y.mean,
        _y_mean_error=of_y.mean_error,
    )


def _test(x: Array, y: Array, permutations: Permutations) -> tuple[Array, Array]:
    xp = namespace(x)

    def correlations(orders: Array) -> Array:
        products = transpose(taken(y, orders, -2)) @ x[..., None, :, :]
        return xp.sum(xp.linalg.svdvals(products), axis=-1, keepdims=True)

    entries = math.prod(y.shape) + 4 * math.prod(x.shape[:-2]) * y.shape[-1] * x.shape[-1]
    found = permutations.map(correlations, batch_size(x, entries))
    pvalue = pvalues(found[..., 0, :], found[..., 1:, :], product_rounding(x))
    return pvalue[..., 0], found[..., 1:, 0]


def _points_of(given: Any, name: str) -> Argument:
    """Read a table, or the scores or coordinates of a fit."""
    if not isinstance(given, Result):
        return arrays.as_matrix(given, name, vector=True)
    prefix, labels, fields = given._layout()
    field = "coordinates" if "coordinates" in fields else "scores"
    if field not in fields or getattr(given, field) is None:
        raise ValueError(
            f"{name} is a {type(given).__name__} that has no scores or coordinates. Fit it with "
            "scores=True, or pass the points themselves."
        )
    points = arrays.in_memory(getattr(given, field), name)
    axes = Axis(tuple(numbered(prefix, points.shape[-1])))
    return Argument(name, points, Labels(labels.rows, axes, labels.library))


@entry
def procrustes(
    x: Any,
    y: Any,
    /,
    *,
    scale: bool = True,
    permutations: int | Array = 0,
    seed: int = 0,
    check: bool = True,
) -> ProcrustesResult[Any]:
    """Shift, turn and scale the rows of y so that they lie nearest to those of x.

    Parameters
    ----------
    x : (..., n, p) array, data frame or fit
        The target. Of a fit, its scores or coordinates are taken.
    y : (..., n, q) array, data frame or fit
        The points to move. Labelled rows are matched to those of x by label.
    scale : bool
        Also stretch y, by one factor.
    permutations : int, or (B, n) array of int
        With a count, or with orders of y's rows, the correlation is tested.
    seed : int
        The same seed gives the same permutations on every backend.
    check : bool
        Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

    Returns
    -------
    ProcrustesResult
        The `rotation`, `scale` and `translation`, and how well they fit.

    See Also
    --------
    similarity : How alike each pair of many tables is.

    References
    ----------
    .. [1] Schonemann, P. H. (1966). A generalized solution of the orthogonal Procrustes problem.
       Psychometrika 31.
    .. [2] Peres-Neto, P. R. and Jackson, D. A. (2001). How well do multivariate data sets match?
       Oecologia 129.

    Examples
    --------
    >>> import mvarray as mv
    >>> fit = mv.procrustes([[0, 0], [2, 0], [0, 4]], [[1, 1], [1, 2], [-1, 1]])
    >>> float(fit.scale.round(6)), float(fit.correlation.round(6))
    (2.0, 1.0)
    """
    target, moving = _points_of(x, "x"), _points_of(y, "y")
    arrays.require_rows(target, 2)
    n = target.values.shape[-2]
    if target.labels.rows and moving.labels.rows and moving.values.shape[-2] == n:
        order = matching.row_positions(moving.labels.rows, target.labels, "y")
        if order is not None:
            places = backend.index_array(order, moving.values)
            moving = moving._replace(values=namespace(places).take(moving.values, places, axis=-2))
        moving = moving._replace(labels=dataclasses.replace(moving.labels, rows=target.labels.rows))
    table = tables.as_table(target, moving)
    q, width = moving.values.shape[-1], max(part.shape[-1] for part in table.parts)
    remedy = "Reduce both tables with mv.pca first."
    size.require_room(
        table.like, table.shape, (6 * n + 8 * q) * width, "Procrustes' analysis", remedy
    )
    orders = permuting.as_optional(permutations, seed, n, table.like)
    remedy = "fill it in, or drop that row of both"
    given = Given(table, [target, moving], remedy=remedy, permutations=orders)
    inputs = table, options.flag(scale, "scale"), orders
    result = run_fit(_fit, *inputs, check=check, given=given)
    labels = dataclasses.replace(target.labels, rows=target.labels.rows or moving.labels.rows)
    return replace(result, _labels=labels, _y_labels=dataclasses.replace(moving.labels, rows=None))
