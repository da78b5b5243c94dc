"""The result of a principal coordinates analysis, and what can be asked of it."""

import dataclasses
from typing import Any, Generic, Literal

import numpy as np

from .. import _backend as backend
from .._backend import STATIC, Array, ArrayT, Record, beside, compiled, entry, namespace, replace
from .._backend.sparse import sparse_library
from .._distances import by_entries, domain, matrix
from .._distances.entries import Entries
from .._distances.matrix import Metric
from .._distances.metrics import EMBEDDINGS
from .._fitting.checks import Checks, Condition, Fault
from .._fitting.diagnosis import Given
from .._fitting.running import run_fit
from .._gaps.rules import as_missing
from .._input import dissimilarities, options, tables, values
from .._input.arrays import Argument
from .._input.labels import UNLABELLED, Labels
from .._input.row_values import Points
from .._linalg.elementary import all_finite, safe_divisor, zero_unless
from .._linalg.rounding import product_rounding
from .._pca.result.arrows import ArrowsResult, arrows
from .._results.labelled import labelled_rows
from .._results.loadings import Section
from .._results.one_row import takes_one_row
from .._results.report import Grid
from .._results.result import Along, Layout, MainTable, Result, by_component, names_along, numbered
from .._tables.table import Table
from .double_centred import Squares


@dataclasses.dataclass(frozen=True, eq=False)
class Space(Record):
    """What a fit to rows keeps of them: all or, for a metric that is Euclidean, their mean."""

    metric: Metric
    rows: Array | Entries = None
    mean: Array = None
    mean_error: Array = None


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PCoAResult(Result, Generic[ArrayT]):
    """n points on k principal axes. Every array also has the input's batch axes.

    Attributes
    ----------
    coordinates : (n, k)
        Zero on an axis whose eigenvalue is not positive.
    eigenvalues, proportion, cumulative_proportion : (k,)
        The algebraically largest eigenvalues of the double-centred -d^2 / 2, and their shares of
        its trace. With negative eigenvalues, the shares can add up to more than 1.
    additive_constant
        The correction's constant, or 0.
    spectrum : (n,) or None
        All eigenvalues, descending, negative ones included.
    goodness_of_fit : (2,) or None
        The kept eigenvalues' sum, over that of all absolute values and of all positive values.
    solver : str
        The solver that gave this answer.
    ok
        False where bad input or a failed solver left NaN.
    """

    coordinates: ArrayT
    eigenvalues: ArrayT
    proportion: ArrayT
    cumulative_proportion: ArrayT
    additive_constant: ArrayT
    spectrum: ArrayT
    goodness_of_fit: ArrayT
    ok: ArrayT
    solver: str = dataclasses.field(metadata=STATIC)
    _squares: Any  # `Squares`; None, like the next, if no distances were needed
    _row_means: Array
    _placement: Array
    _labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)
    _space: Space | None = None

    @entry
    @takes_one_row("d_new")
    def transform(self, d_new: Array, *, labelled: bool = False, check: bool = True) -> Array:
        """Place new points among the fitted ones.

        The fit's correction is applied to every distance but a zero, which marks the same point.

        Parameters
        ----------
        d_new : (..., m, n) array or data frame
            The distances from the new points to the fitted ones. If the fit was given a `metric`,
            the new rows (..., m, p) instead.
        labelled : bool
            Return a data frame, series or field that has the labels of the rows.
        check : bool
            Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

        Returns
        -------
        (..., m, k) array
            The new points' coordinates.

        References
        ----------
        .. [1] Gower, J. C. (1968). Adding a point to vector diagrams in multivariate analysis.
           Biometrika 55.
        """
        labelled = options.flag(labelled, "labelled")
        given, placed = self._placed(d_new, check)
        if not labelled:
            return placed
        across = Along.components("PCo", placed.shape[-1])
        return labelled_rows(placed, "coordinates", d_new, given, self._labels, across)

    def _placed(self, d_new: Array, check: bool) -> tuple[Labels, Array]:
        """Give the new points' labels, and their coordinates."""
        given = None
        labels = self._labels
        if self._space is not None:
            metric = self._space.metric
            fitted_rows = self._space.rows
            new = matrix.as_rows(d_new, "x", metric.name, labels)
            if fitted_rows is None:
                return new.labels, _place_changed_rows(new, self._space, self._placement, check)
            if isinstance(fitted_rows, Entries):
                like = backend.zeros((1, fitted_rows.width), fitted_rows.values)
                new, _ = matrix.in_common(new, Argument("the fit", like))
                sets: tuple[Argument, ...] = new, Argument("the fit", fitted_rows, labels)
            else:
                sets = matrix.in_common(new, Argument("the fit", fitted_rows, labels))
            d_new = matrix.between(sets, metric, check)
            labels = UNLABELLED
            given = new.labels
        argument, table = tables.as_new_rows(d_new, "d_new", self._row_means, labels)
        placed = _place(table, self._squares, self._row_means, self._placement)
        if check and backend.read(values.has_non_finite(placed)):
            values.refuse_non_finite(argument)
            dissimilarities.refuse_negative(argument)
        return given or argument.labels, placed

    @entry
    def arrows(
        self,
        variables: Array,
        permutations: int | Array = 0,
        seed: int = 0,
        *,
        missing: Literal["raise", "drop"] = "raise",
        check: bool = True,
    ) -> ArrowsResult[ArrayT]:
        """Regress other variables on the coordinates.

        Parameters
        ----------
        variables : (..., n, p) array or data frame
            Other variables on the fitted rows. Labelled rows are matched by label. Text and
            categories are factors.
        permutations : int, or (B, n) array of int
            With a count, or with orders of the variables' rows, each variable also gets a `pvalue`.
        seed : int
            The same seed gives the same draws on every backend.
        missing : one of "raise" or "drop"
            With "drop", the points that have a gap in any variable, or no row, are left out.
        check : bool
            Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

        Returns
        -------
        ArrowsResult
            Each variable's `coefficients`, `correlations` and `r2`, and each level's `centroids`.

        See Also
        --------
        transform : The scores of rows.

        References
        ----------
        .. [1] Legendre, P. and Legendre, L. (2012). Numerical Ecology, 3rd English edition.
           Elsevier.
        """
        points = Points(
            self._labels, self.coordinates.shape[-2], True, as_missing(missing, "drop").rule
        )
        return arrows(
            variables, self.coordinates, self.ok, points, "PCo", permutations, seed, check
        )

    def _heading(self) -> str:
        n, k = self.coordinates.shape[-2:]
        return f"components={k}, points={n}, solver={self.solver!r}, dtype={self.coordinates.dtype}"

    def _layout(self) -> Layout:
        n, k = self.coordinates.shape[-2:]
        fields = {"coordinates": Along.rows(self._labels), "spectrum": Along.components("PCo", n)}
        per_axis = ("eigenvalues", "proportion", "cumulative_proportion")
        return Layout(
            "PCo", self._labels, fields | dict.fromkeys(per_axis, Along.components("PCo", k))
        )

    def _table(self) -> MainTable:
        return self._side_by_side("eigenvalues", "proportion", "cumulative_proportion")

    def _sections(self) -> list[Section]:
        n, k = self.coordinates.shape
        heading = f"Principal coordinates: {n} points"
        if self._space is not None:
            heading += f", {self._space.metric.name} distances"
        if self._squares and (self._squares.shift is not None or self._squares.lift is not None):
            name = "Lingoes" if self._squares.shift is None else "Cailliez"
            heading += f", {name} correction with constant {self.additive_constant:.6g}"
        columns = {
            "eigenvalue": self.eigenvalues,
            "proportion": self.proportion,
            "cumulative": self.cumulative_proportion,
        }
        sections: list[Section] = [heading, Grid("Axes", numbered("PCo", k), columns)]
        if self.spectrum is not None:
            absolute, positive = self.goodness_of_fit
            sections.append(
                f"Goodness of fit: {absolute:.4f} of the absolute eigenvalues, {positive:.4f} of "
                f"the positive ones. The lowest is {self.spectrum[-1]:.6g}."
            )
        if self.cumulative_proportion[-1] > 1 + 1000 * np.finfo(self.proportion.dtype).eps:
            sections.append(
                "The proportions pass 1 because the distances are not Euclidean: they are shares "
                "of the sum of all eigenvalues, and some of those are negative. A correction "
                "removes them."
            )
        points = names_along(self._labels.rows, n, "")
        return [*sections, by_component("Coordinates", points, self.coordinates, "PCo")]


def embedded(checks: Checks, table: Table, metric: str) -> Table:
    """Change the rows so that their distances are Euclidean."""
    if metric == "euclidean":
        return table
    rows, conditions = _embedded(table, metric)
    checks.take_over(table.small(conditions))
    return replace(table, parts=(rows,))


@beside
def _embedded(table: Table, metric: str) -> tuple[Array, tuple[Condition, ...]]:
    checks = Checks()
    (rows,) = table.parts
    if table.is_sparse:
        entries = Entries.of(rows, rows.dtype)
        domain.require(checks, by_entries.digest(entries), metric)
        roots = namespace(table.like).where(checks.ok, by_entries.root_shares(entries).values, 0.0)
        changed = sparse_library(rows).with_values(rows, backend.cast(roots, rows.dtype))
    else:
        domain.require(checks, rows, metric)
        changed = zero_unless(checks.ok, EMBEDDINGS[metric](rows))
    return changed, tuple(checks.conditions)


def _project(checks: Checks, table: Table, space: Space, axes: Array) -> Array:
    changed = embedded(checks, table, space.metric.name)
    fitted = backend.cast_floats((space.mean, space.mean_error, axes), table.like.dtype)
    coordinates = changed.project(*fitted)
    checks.rule_out(Fault.VALUES, all_finite(coordinates, 2))
    return coordinates


def _place_changed_rows(new: Argument, space: Space, axes: Array, check: bool) -> Array:
    new, _ = matrix.in_common(new, Argument("the fit", space.mean[..., None, :]))
    given = Given(refuse_values=lambda: domain.refuse(space.metric.name, new))
    return run_fit(_project, tables.as_table(new), space, axes, check=check, given=given)


@compiled
def _place(d: Table, squares: Squares, row_means: Array, placement: Array) -> Array:
    """Add points by Gower's (1968) formula."""
    xp = namespace(d.like)
    squares, row_means, placement = backend.cast_floats(
        (squares, row_means, placement), d.like.dtype
    )
    rounding = product_rounding(d.like) * squares.unit * xp.sqrt(row_means[..., :1, None])

    def of_block(block: Array, _: None) -> Array:
        # Of several fitted points that coincide, only one is this point. They share the rest.
        copies = xp.sum(backend.cast(block == 0, block.dtype), axis=-1, keepdims=True)
        squared = squares.of(block) - xp.where(
            block == 0, squares.at_zero / safe_divisor(copies), 0.0
        )
        if not backend.known_true(block >= 0):
            is_negative = dissimilarities.beyond_rounding_of_one(block) < -rounding
            squared = xp.where(is_negative, xp.nan, squared)
        excess = row_means[..., None, :] - squared
        return (excess - xp.mean(excess, axis=-1, keepdims=True)) @ placement

    return d.map(of_block)
