"""The result of a canonical correlation analysis, and what can be asked of it."""

import dataclasses
import itertools
from typing import Any, Generic

from ... import _backend as backend
from ..._backend import STATIC, Array, ArrayT, compiled, entry, transpose
from ..._fitting import size
from ..._gaps.filling import refuse_fills
from ..._input import arrays, factors, matching, options, readers, tables
from ..._input.labels import UNLABELLED, Labels
from ..._input.values import checked_rows
from ..._results.labelled import labelled_rows
from ..._results.loadings import Section
from ..._results.one_row import takes_one_row
from ..._results.result import Along, Layout, MainTable, Result
from ..._results.tests import ChiSquareTest, FTest, MultivariateTests
from ..._stats.correlation import paired_correlations
from ..._tables.chunked import table_of
from ..._tables.table import Table
from ..partial import Covariates
from . import significance
from .summary import sections_of, title_of

_PER_PAIR = ("correlations", "eigenvalues", "proportion", "x_redundancy", "y_redundancy")
# Each set has these fields, with a row for each variable.
PER_VARIABLE = ("coefficients", "std_coefficients", "loadings", "cross_loadings")


def _is_one_variable(fit: Any, name: str, _: Any) -> bool:
    """Tell whether that set is one variable, so that a vector holds its value in each row."""
    if name != "covariates":
        return bool(getattr(fit, f"{name}_mean").shape[-1] == 1)
    given = fit._covariates
    return given is None or (len(given.labels.levels) or given.mean.shape[-1]) == 1


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CCAResult(Result, Generic[ArrayT]):
    """k pairs of canonical variates. Every array also has the input's batch axes.

    Attributes
    ----------
    correlations, eigenvalues, proportion : (k,)
        Each pair's correlation r; r^2 / (1 - r^2); that as a share of its sum over all pairs.
    criterion : (k,)
        The shrunken values by which the pairs are ordered; without a ridge, the correlations.
    x_coefficients, y_coefficients : (p, k) and (q, k)
        Turn centred rows into variates of variance 1. Zero past the smaller rank.
    x_std_coefficients, y_std_coefficients : (p, k) and (q, k)
        The same for standardised columns.
    x_scores, y_scores : (n, k) or None
        The variates of the fitted rows.
    x_loadings, y_loadings : (p, k) and (q, k)
        The variables' correlations with their own set's variates.
    x_cross_loadings, y_cross_loadings : (p, k) and (q, k)
        Their correlations with the other set's variates.
    x_proportion, y_proportion : (k,)
        The share of a set's standardised variance that its own variate explains.
    x_redundancy, y_redundancy : (k,)
        The share of a set's standardised variance that the other set's variate explains.
    x_rank, y_rank, x_mean, y_mean, n_observations
        What was found and used.
    ok
        False where bad input or a failed solver left NaN.
    """

    correlations: ArrayT
    eigenvalues: ArrayT
    proportion: ArrayT
    x_coefficients: ArrayT
    y_coefficients: ArrayT
    x_scores: ArrayT
    y_scores: ArrayT
    x_loadings: ArrayT
    y_loadings: ArrayT
    x_redundancy: ArrayT
    y_redundancy: ArrayT
    x_rank: ArrayT
    y_rank: ArrayT
    x_mean: ArrayT
    y_mean: ArrayT
    n_observations: ArrayT
    ok: ArrayT
    _mean_error: Array  # of x, then y
    _slopes: Array  # (q, k), of y on the x variates
    _all_eigenvalues: Array
    _has_ridge: tuple[bool, bool] = dataclasses.field(metadata=STATIC)
    _x_labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)
    _y_labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)
    _deviation: Array = None  # of x, then y
    _covariates: Covariates | None = None
    _filled: Array = None  # the share of the cells, if the fit was given `missing=`
    criterion: ArrayT = None  # type: ignore[assignment]
    _ridges: Array = None  # (2,), if either set has one
    x_std_coefficients: ArrayT = None  # type: ignore[assignment]
    y_std_coefficients: ArrayT = None  # type: ignore[assignment]
    x_cross_loadings: ArrayT = None  # type: ignore[assignment]
    y_cross_loadings: ArrayT = None  # type: ignore[assignment]
    x_proportion: ArrayT = None  # type: ignore[assignment]
    y_proportion: ArrayT = None  # type: ignore[assignment]
    _dropped: Array = None  # how many rows, if the fit was given missing="drop"

    @entry
    @takes_one_row("x", "y", "covariates", is_column=_is_one_variable)
    def transform(
        self,
        x: Array | None = None,
        y: Array | None = None,
        *,
        covariates: Array | None = None,
        labelled: bool = False,
        check: bool = True,
    ) -> tuple[Array, Array]:
        """Give the variates of new rows.

        Parameters
        ----------
        x : (..., m, p) array, data frame or field, optional
            Rows of the first set. Labelled columns are matched by label.
        y : (..., m, q) array, data frame or field, optional
            Rows of the second set.
        covariates : (..., m, c) array or data frame, optional
            The rows' covariates, which a partial CCA needs.
        labelled : bool
            Return a data frame, series or field that has the labels of the rows.
        check : bool
            Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

        Returns
        -------
        u : (..., m, k) array or None
            The x variates, if x was given.
        v : (..., m, k) array or None
            The y variates, if y was given.
        """
        if x is None and y is None:
            raise ValueError("transform needs x, y or both.")
        self._require_pairing(x=x, y=y, covariates=covariates)
        labelled = options.flag(labelled, "labelled")

        def of_set(rows: Array, name: str, fitted: Labels) -> Array:
            if rows is None:
                return None
            given, variates = self._variates(rows, name, covariates, labelled, check)
            if not labelled:
                return variates
            across = Along.components("CV", variates.shape[-1])
            return labelled_rows(variates, f"{name}_scores", rows, given, fitted, across)

        return of_set(x, "x", self._x_labels), of_set(y, "y", self._y_labels)

    @entry
    def correlations_of(
        self, x: Array, y: Array, covariates: Array | None = None, *, check: bool = True
    ) -> ArrayT:
        """Give each pair's correlation over other rows, such as some that were held out.

        Parameters
        ----------
        x : (..., m, p) array, data frame or field
            Rows with the fit's columns. Labelled columns are matched by label.
        y : (..., m, q) array, data frame or field
            Rows of the second set.
        covariates : (..., m, c) array or data frame, optional
            The rows' covariates, which a partial CCA needs.
        check : bool
            Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

        Returns
        -------
        (..., k) array
            The correlations. One is 0 where a variate is constant.
        """
        u, v = self.transform(x, y, covariates=covariates, check=check)
        if u is None or v is None or not u.shape[-2] == v.shape[-2] >= 2:
            raise ValueError("correlations_of needs the same rows of x and y, and at least two.")
        u, v = (backend.library(variates).in_memory(variates) for variates in (u, v))
        weights = None
        if self._may_drop:
            xp = backend.namespace(u)
            weights = backend.cast(~xp.isnan(u + v)[..., :1] | ~self.ok[..., None, None], u.dtype)
        correlations: ArrayT = paired_correlations(u, v, weights)
        return correlations

    @entry
    @takes_one_row("x", "covariates", is_column=_is_one_variable)
    def predict(
        self,
        x: Array,
        *,
        covariates: Array | None = None,
        labelled: bool = False,
        check: bool = True,
    ) -> Array:
        """Predict y by least squares on the kept x variates.

        Parameters
        ----------
        x : (..., m, p) array, data frame or field
            Rows with the fit's columns. Labelled columns are matched by label.
        covariates : (..., m, c) array or data frame, optional
            The rows' covariates, which a partial CCA needs.
        labelled : bool
            Return a data frame, series or field that has the labels of the rows.
        check : bool
            Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

        Returns
        -------
        (..., m, q) array
            The predicted rows of y.
        """
        self._require_pairing(x=x, covariates=covariates)
        labelled = options.flag(labelled, "labelled")
        given, scores = self._variates(x, "x", covariates, labelled, check)
        _, variates = tables.as_new_rows(scores, "x", self.correlations, lazy=True)
        error = self._mean_error[..., self.x_mean.shape[-1] :]
        size.require_room_for_rows(variates, self.y_mean.shape[-1], "The prediction")
        y = _predict(variates, self._slopes, self.y_mean, error)
        y = y if covariates is None else y + self._effects(covariates, "y", None, y, check)
        if not labelled:
            return y
        return labelled_rows(y, "y", x, given, self._x_labels, Along.columns(self._y_labels))

    @entry
    def test(self) -> ChiSquareTest[ArrayT]:
        """Test, by Bartlett's chi-square, that the correlations from each one on are all zero.

        Returns
        -------
        ChiSquareTest
            Entry i of min(p, q) is for the correlations from the i-th on.

        See Also
        --------
        wilks_tests : The same hypotheses, by Rao's F.
        multivariate_tests : Four tests that all correlations are zero.

        References
        ----------
        .. [1] Anderson, T. W. (2003). An Introduction to Multivariate Statistical Analysis, 3rd
           edition. Wiley.
        """
        return significance.zero_correlations(*self._evidence("test()"))

    @entry
    def wilks_tests(self) -> FTest[ArrayT]:
        """Test the hypotheses of `test` by Wilks' lambda and Rao's F, which suit few rows better.

        Returns
        -------
        FTest
            Entry i of min(p, q) is for the correlations from the i-th on.

        See Also
        --------
        test : The chi-square tests.
        multivariate_tests : Four tests that all correlations are zero.

        References
        ----------
        .. [1] Anderson, T. W. (2003). An Introduction to Multivariate Statistical Analysis, 3rd
           edition. Wiley.
        """
        return significance.wilks(*self._evidence("wilks_tests()"))

    @entry
    def multivariate_tests(self) -> MultivariateTests[ArrayT]:
        """Test that all correlations are zero, as Wilks, Pillai, Hotelling and Roy do.

        Returns
        -------
        MultivariateTests
            Each statistic, with its F approximation and its p-value.

        See Also
        --------
        test : The chi-square tests.
        wilks_tests : The same hypotheses, by Rao's F.

        References
        ----------
        .. [1] Anderson, T. W. (2003). An Introduction to Multivariate Statistical Analysis, 3rd
           edition. Wiley.
        """
        return significance.multivariate(*self._evidence("multivariate_tests()"))

    def _evidence(self, purpose: str) -> tuple[Array, Array, Array, Array, Array]:
        if any(self._has_ridge):
            raise ValueError(
                f"{purpose} does not hold for a ridge fit. Use mv.cca_permutation_test."
            )
        if self.n_observations is None:
            raise ValueError(f"{purpose} needs n_observations. Pass it to cca_from_covariance.")
        n = self.n_observations
        if self._covariates is not None:
            n = n - backend.cast(self._covariates.rank, n.dtype)
        eigenvalues = self._all_eigenvalues
        if self._filled is not None:
            refuse_fills(self._filled, "mean", purpose)
            xp = backend.namespace(eigenvalues)
            eigenvalues = xp.where(self._filled[..., None] > 0, xp.nan, eigenvalues)
        return eigenvalues, n, self.x_rank, self.y_rank, self.ok

    def _effects(
        self, covariates: Array, side: str, weights: Array, beside: Array, check: bool
    ) -> Array:
        """Give the covariates' effects on a set's rows, times `weights`, shaped like `beside`."""
        fitted = self._covariates
        p = self.x_mean.shape[-1]
        assert fitted is not None
        how: dict[str, Any] = {
            "lazy": True,
            "vector": fitted.mean.shape[-1] == 1,
            "gaps": self._may_drop,
        }
        if fitted.labels.levels:
            how |= {"vector": True, "categories": "all"}
            given = arrays.as_matrix(covariates, "covariates", wanted=fitted.labels, **how)
            covariates = factors.as_indicators(given, fitted.labels)
        argument, table = tables.as_new_rows(
            covariates, "covariates", fitted.mean, fitted.labels, **how
        )
        if table.shape[-2] != beside.shape[-2]:
            raise ValueError(
                f"covariates has {table.shape[-2]} rows but there are {beside.shape[-2]} to "
                "transform. They must describe the same observations."
            )
        slopes = fitted.slopes[..., :p] if side == "x" else fitted.slopes[..., p:]
        effects = _project(table, fitted.mean, fitted.mean_error, slopes, weights)
        return checked_rows(effects, argument, check, drops=self._may_drop)

    @property
    def _may_drop(self) -> bool:
        """Whether a new row with a gap gets NaN, as the fitted ones did."""
        return self._dropped is not None

    def _require_pairing(self, **given: Array) -> None:
        if given["covariates"] is None and self._covariates is not None:
            raise ValueError(
                "This is a partial CCA, so new rows need their covariates. Pass covariates=."
            )
        if given["covariates"] is not None and self._covariates is None:
            raise ValueError("This fit has no covariates. Leave them out, or fit again with them.")
        dimensions = self._x_labels.dimensions or self._y_labels.dimensions
        sample = dimensions.sample if dimensions else None
        labels = {name: readers.row_labels(rows, sample) for name, rows in given.items()}
        for a, b in itertools.combinations(labels, 2):
            matching.require_same_rows(labels[a], a, labels[b], b)

    def _variates(
        self, rows: Array, name: str, covariates: Array, labelled: bool, check: bool
    ) -> tuple[Labels, Array]:
        fields = vars(self)
        p = self.x_mean.shape[-1]
        mean = fields[f"{name}_mean"]
        labels = fields[f"_{name}_labels"]
        error = self._mean_error[..., :p] if name == "x" else self._mean_error[..., p:]
        how = {"lazy": True, "stays_lazy": labelled, "gaps": self._filled is not None}
        how["gaps"] |= self._may_drop
        argument, table = tables.as_new_rows(
            rows, name, mean, labels, vector=mean.shape[-1] == 1, **how
        )
        coefficients = fields[f"{name}_coefficients"]
        if self._filled is not None:
            whole, mean, coefficients = _without_gaps(table, mean, coefficients, self.ok)
            argument = argument._replace(values=whole)
            table = table_of(table.like, (whole,))
        variates = checked_rows(
            _project(table, mean, error, coefficients), argument, check, drops=self._may_drop
        )
        if covariates is not None:
            variates = variates - self._effects(covariates, name, coefficients, variates, check)
        return argument.labels, variates

    def _heading(self) -> str:
        p, k = self.x_coefficients.shape[-2:]
        q = self.y_mean.shape[-1]
        return f"components={k}, x_variables={p}, y_variables={q}, dtype={self.x_mean.dtype}"

    def _layout(self) -> Layout:
        fields = dict.fromkeys(
            (*_PER_PAIR, "criterion", "x_proportion", "y_proportion"),
            Along.components("CV", self.correlations.shape[-1]),
        )
        for side, labels in (("x", self._x_labels), ("y", self._y_labels)):
            for field in (*PER_VARIABLE, "mean"):
                fields[f"{side}_{field}"] = Along.columns(labels)
            fields[f"{side}_scores"] = Along.rows(labels)
        return Layout("CV", self._x_labels, fields)

    def _table(self) -> MainTable:
        return self._side_by_side(*["criterion"] * any(self._has_ridge), *_PER_PAIR)

    def _title(self) -> str:
        return title_of(self)

    def _sections(self) -> list[Section]:
        return sections_of(self)


@compiled
def _without_gaps(
    table: Table, mean: Array, coefficients: Array, ok: Array
) -> tuple[Array, Array, Array]:
    """Put the mean in the gaps of the rows.

    The mean and the coefficients come too, with 0 for empty columns.
    """
    xp = backend.namespace(mean)
    empty = xp.isnan(mean) & ok[..., None]
    mean = xp.where(empty, 0.0, mean)
    fills = backend.cast(mean, table.like.dtype)[..., None, :]
    skipped = empty[..., None, :]

    def filled(block: Array, _: None) -> Array:
        of_block = backend.namespace(block)
        return of_block.where(of_block.isnan(block) | skipped, fills, block)

    return table.map(filled), mean, xp.where(empty[..., None], 0.0, coefficients)


@compiled
def _project(
    table: Table, mean: Array, mean_error: Array, coefficients: Array, then: Array = None
) -> Array:
    coefficients = coefficients if then is None else coefficients @ then
    return table.project(*backend.cast_floats((mean, mean_error, coefficients), table.like.dtype))


@compiled
def _predict(variates: Table, slopes: Array, mean: Array, mean_error: Array) -> Array:
    slopes, mean, mean_error = backend.cast_floats((slopes, mean, mean_error), variates.like.dtype)
    return variates.map(
        lambda u, _: (u @ transpose(slopes) + mean_error[..., None, :]) + mean[..., None, :]
    )
