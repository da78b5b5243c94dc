"""The result of a principal component analysis, and what can be asked of it."""

import dataclasses
from typing import Literal

from ... import _backend as backend
from ..._backend import Array, ArrayT, entry, namespace, replace
from ..._errors import warn
from ..._fitting import size
from ..._fitting.diagnosis import Given
from ..._fitting.running import run_fit
from ..._gaps.filling import refuse_fills
from ..._gaps.rules import as_missing
from ..._input import arrays, options, tables, values
from ..._input.arrays import Argument
from ..._input.labels import Labels
from ..._input.row_values import Points
from ..._input.values import checked_rows
from ..._linalg.elementary import all_finite, count_true, widened
from ..._results import frames
from ..._results.labelled import labelled_rows
from ..._results.loadings import Section
from ..._results.moving import copied
from ..._results.one_row import as_table_of_one, is_row, names_a_component, takes_one_row
from ..._results.result import Along, Layout, MainTable, numbered
from ..._results.tests import ChiSquareTest
from ..._tables.table import Table
from . import counting, gaps, monitoring, new_rows, projections
from .arrows import ArrowsResult, arrows
from .components import Components
from .monitoring import Contributions, ControlLimits
from .projections import Whiten
from .quality import Quality, quality, weights_for
from .significance import equal_eigenvalues
from .standard_errors import standard_errors
from .summary import notes_on, sections_of, title_of

_PER_COMPONENT = ("eigenvalues", "singular_values", "proportion", "cumulative_proportion")
_PER_VARIABLE = ("eigenvectors", "loadings", "correlations")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PCAResult(Components[ArrayT]):
    """k principal components of p variables. Every array also has the input's batch axes.

    Attributes
    ----------
    eigenvalues, singular_values : (k,)
        The components' variances, descending; the singular values of the centred, scaled and
        weighted data (None from a covariance matrix without `n_observations`).
    eigenvectors, loadings, correlations : (p, k)
        Unit axes; the axes times the components' standard deviations; each variable's
        correlation with each component.
    scores : (n, k) or None
        `transform` of the fitted rows.
    proportion, cumulative_proportion : (k,)
        Of `total_variance`, which is the whole trace however few components were kept.
    mean, scale : (p,)
        What was subtracted from each column, and what it was then divided by. The axes and
        loadings are in those scaled units, so `loadings * scale[:, None]` is in the data's own.
    n_observations
        The number of rows, or the sum of their weights.
    rank
        How many components the solver could tell from zero. "krylov" and "randomized" count no
        further than k.
    solver : str
        The solver that gave this answer.
    ok
        False where bad input or a failed solver left NaN.
    """

    @entry
    @takes_one_row("x")
    def transform(
        self,
        x: Array,
        whiten: Whiten = False,
        *,
        least_squares: bool = False,
        labelled: bool = False,
        check: bool = True,
    ) -> Array:
        """Give the scores of new rows.

        The rows may have gaps if the fit was given `missing=`. Those are filled as the fit's were,
        which draws the scores toward 0.

        Parameters
        ----------
        x : (..., m, p) array, data frame or field
            Rows with the fit's columns. Labelled columns are matched by label.
        whiten : bool or "zca"
            Give each component's scores variance 1, or 0 if it is null. "zca" then turns them back
            by the axes, which gives p columns.
        least_squares : bool
            Take rows with gaps, and give the scores that best fit the values that each row has.
        labelled : bool
            Return a data frame, series or field that has the labels of the rows.
        check : bool
            Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

        Returns
        -------
        (..., m, k) array
            The centred and scaled rows, times the axes. One row (p,) gives (k,).

        See Also
        --------
        inverse_transform : The rows that have given scores.
        """
        whiten = projections.as_whiten(whiten)
        rows, scores = self._scores(x, whiten, least_squares, labelled, check)
        if not rows.labelled:
            return scores
        components = Along.components("PC", scores.shape[-1])
        across = Along.columns(self._labels) if whiten == "zca" else components
        return rows.returned(scores, "scores", self, across)

    @entry
    def affine(self, whiten: Whiten = False) -> tuple[ArrayT, ArrayT]:
        """Give `transform` as a matrix and an offset, for use where mvarray is not installed.

        Data that lies far from the origin loses digits this way, since it is not centred first.

        Parameters
        ----------
        whiten : bool or "zca"
            As for `transform`.

        Returns
        -------
        matrix : (..., p, k) array
            With "zca" it is (..., p, p).
        offset : (k,) array
            `x @ matrix + offset` is `transform(x)`, for rows with no gaps. Of a batch of fits, it
            is (..., 1, k).

        See Also
        --------
        transform : The scores of rows.
        """
        if self._ranked is not None:
            raise ValueError("A rank PCA ranks new rows, which no matrix can. Use transform.")
        whiten = projections.as_whiten(whiten)
        if whiten == "zca":
            *_, p, _ = shape = self.eigenvectors.shape
            remedy = "Use whiten=True, and multiply its scores by eigenvectors.T."
            size.require_room(self.mean, shape, p * p, "The ZCA matrix", remedy)
        return projections.affine(self._small, whiten)

    def _scores(
        self, x: Array, whiten: Whiten, least_squares: bool, labelled: bool, check: bool
    ) -> tuple[new_rows.NewRows, Array]:
        rows = new_rows.read(self, x, labelled, options.flag(least_squares, "least_squares"))
        width = self.eigenvectors.shape[-2 if whiten == "zca" else -1]
        size.require_room_for_rows(rows.table, width, "Giving the scores")
        filled = rows.with_gaps if check and not least_squares else None
        if filled is not None and backend.read(gaps.has_mostly_gaps(filled, self._small)):
            warn(
                "Some rows of x are mostly gaps, and filling those draws their scores toward 0. "
                "For the scores that best fit the values, call the fit's transform with "
                "least_squares=True."
            )
        return rows, rows.checked(projections.scores(rows.table, self._small, whiten), self, check)

    @entry
    @takes_one_row("x")
    def impute(self, x: Array, *, labelled: bool = False, check: bool = True) -> Array:
        """Fill the gaps in rows.

        A fit with `missing="mean"` fills in means, and any other its shrunken components.

        Parameters
        ----------
        x : (..., m, p) array, data frame or field
            Rows with the fit's columns, and with NaN for their gaps.
        labelled : bool
            Return a frame or a field for an array too. A frame or a field always comes back as one.
        check : bool
            Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

        Returns
        -------
        (..., m, p) array
            The rows, with their observed values unchanged.

        See Also
        --------
        transform : The scores of rows.

        References
        ----------
        .. [1] Josse, J. and Husson, F. (2012). Handling missing values in exploratory multivariate
           data analysis methods. Journal de la Societe Francaise de Statistique 153.
        """
        if self._ranked is not None:
            raise ValueError("A rank PCA cannot impute, as its axes are for ranks. Use mv.pca.")
        if self._complete and (self._gaps is None or self._gaps.rule != "mean"):
            raise ValueError(
                "impute() estimates the noise from the components that are left out, and this fit "
                "has them all. Use fit.truncate(k).impute(x), with k of the components."
            )
        argument, table = new_rows.with_gaps(self, x)
        filled = gaps.completed(table, self._small, False)
        if check and backend.read(values.has_non_finite(filled)):
            values.refuse_infinite(argument)
        if options.flag(labelled, "labelled") and argument.labels.library not in frames.COPIED:
            across = Along.columns(self._labels)
            return labelled_rows(filled, "x", x, argument.labels, self._labels, across)
        return frames.like_input(filled, x, argument.labels)

    @entry
    @takes_one_row("z", is_column=names_a_component)
    def inverse_transform(
        self, z: Array, whiten: Whiten = False, *, labelled: bool = False, check: bool = True
    ) -> Array:
        """Give the rows in the kept subspace that have these scores.

        Parameters
        ----------
        z : (..., m, k) array, data frame or field
            Scores. A frame or field may hold only some of the components, by name. The others are
            then 0.
        whiten : bool or "zca"
            How the scores were whitened. With "zca" they have p columns.
        labelled : bool
            Return a data frame, series or field that has the labels of the rows.
        check : bool
            Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

        Returns
        -------
        (..., m, p) array
            The rows, in the data's own units.

        See Also
        --------
        transform : The scores of rows.
        """
        names = numbered("PC", self.eigenvalues.shape[-1])
        labelled = options.flag(labelled, "labelled")
        whiten = projections.as_whiten(whiten)
        if whiten == "zca":
            how = {"lazy": True, "stays_lazy": labelled}
            given = tables.as_new_rows(z, "z", self.mean, self._labels, **how)
        else:
            given = tables.as_scores(z, "z", self.eigenvalues, names, stays_lazy=labelled)
        return self._restored(z, *given, whiten, labelled, check)

    def _restored(
        self,
        z: Array,
        argument: Argument,
        table: Table,
        whiten: Whiten,
        labelled: bool,
        check: bool,
    ) -> Array:
        size.require_room_for_rows(table, self.mean.shape[-1], "Restoring the rows")
        rows = checked_rows(projections.restored(table, self._small, whiten), argument, check)
        if not labelled:
            return rows
        across = Along.columns(self._labels)
        return labelled_rows(rows, "reconstruction", z, argument.labels, self._labels, across)

    @entry
    @takes_one_row("x", axis=-1)
    def hotelling_t2(self, x: Array, *, labelled: bool = False, check: bool = True) -> Array:
        """Give each row's squared Mahalanobis distance from the mean, within the kept subspace.

        Parameters
        ----------
        x : (..., m, p) array, data frame or field
            Rows with the fit's columns. Labelled columns are matched by label.
        labelled : bool
            Return a data frame, series or field that has the labels of the rows.
        check : bool
            Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

        Returns
        -------
        (..., m) array
            The sum of each row's squared whitened scores.

        See Also
        --------
        squared_residuals : A row's distance from the kept subspace.
        control_limits : The limits for both distances.

        References
        ----------
        .. [1] Jackson, J. E. (1991). A User's Guide to Principal Components. Wiley.
        """
        rows = new_rows.read(self, x, labelled)
        t2 = rows.checked(projections.hotelling_t2(rows.table, self._small), self, check)
        return rows.returned(t2, "t2", self)

    @entry
    @takes_one_row("x", axis=-1)
    def squared_residuals(self, x: Array, *, labelled: bool = False, check: bool = True) -> Array:
        """Give each row's squared distance from the kept subspace.

        Parameters
        ----------
        x : (..., m, p) array, data frame or field
            Rows with the fit's columns. Labelled columns are matched by label.
        labelled : bool
            Return a data frame, series or field that has the labels of the rows.
        check : bool
            Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

        Returns
        -------
        (..., m) array
            The squared distances, in scaled units.

        See Also
        --------
        hotelling_t2 : A row's distance within the kept subspace.
        control_limits : The limits for both distances.

        References
        ----------
        .. [1] Jackson, J. E. (1991). A User's Guide to Principal Components. Wiley.
        """
        rows = new_rows.read(self, x, labelled)
        squares = rows.checked(projections.squared_residuals(rows.table, self._small), self, check)
        return rows.returned(squares, "squared_residuals", self)

    @entry
    def control_limits(
        self, x: Array, alpha: float = 0.01, *, check: bool = True
    ) -> ControlLimits[ArrayT]:
        """Give the distances that a new row in control exceeds only with a small chance.

        Parameters
        ----------
        x : (..., m, p) array, data frame or field
            Rows that are known to be in control. The fitted rows will do if they far outnumber the
            variables. Otherwise their residuals are too small, so use others.
        alpha : float
            That chance.
        check : bool
            Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

        Returns
        -------
        ControlLimits
            The limits of `t2` and of `squared_residuals`.

        See Also
        --------
        hotelling_t2 : A row's distance within the kept subspace.
        squared_residuals : A row's distance from the kept subspace.
        contributions : What each variable adds to both distances.

        References
        ----------
        .. [1] Jackson, J. E. (1991). A User's Guide to Principal Components. Wiley.
        """
        alpha = options.chance(alpha, "alpha")
        self._count("control_limits()")
        if self._ranked is not None or not self._centred:
            raise ValueError(
                "Control limits hold for a centred PCA of the values. Use mv.pca(x, k)."
            )
        rows = new_rows.read(self, x)
        arrays.require_rows(rows.argument, 2)
        squares = rows.checked(projections.squared_residuals(rows.table, self._small), self, check)
        inputs = backend.library(squares).in_memory(squares), self._small, alpha
        limits = run_fit(monitoring.limits, *inputs, check=check, given=Given())
        return replace(limits, _labels=Labels(library=self._labels.library))

    @entry
    @takes_one_row("x")
    def contributions(
        self, x: Array, *, labelled: bool = False, check: bool = True
    ) -> Contributions[ArrayT]:
        """Give what each variable adds to each row's `hotelling_t2` and `squared_residuals`.

        Parameters
        ----------
        x : (..., m, p) array, data frame or field
            Rows with the fit's columns. Labelled columns are matched by label.
        labelled : bool
            Return a data frame, series or field that has the labels of the rows.
        check : bool
            Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

        Returns
        -------
        Contributions
            Its `t2` and `squared_residuals` are each (..., m, p).

        See Also
        --------
        hotelling_t2 : A row's distance within the kept subspace.
        squared_residuals : A row's distance from the kept subspace.
        """
        rows = new_rows.read(self, x, labelled)
        if not rows.table.is_lazy:
            entries = 2 * rows.table.shape[-2] * rows.table.shape[-1]
            remedy = "Pass only the rows in question."
            size.require_room(rows.table.like, rows.table.shape, entries, "Contributions", remedy)
        t2, squares = projections.contributions(rows.table, self._small)
        rows.checked(squares, self, check)
        ok = namespace(self.ok).broadcast_to(self.ok, squares.shape[:-2])
        if not (rows.may_have_gaps or rows.table.is_lazy):
            ok = ok & all_finite(squares, 2)
        across = Along.columns(self._labels)
        return Contributions(
            rows.returned(t2, "t2", self, across),
            rows.returned(squares, "squared_residuals", self, across),
            ok,
            rows.argument.labels,
            dataclasses.replace(self._labels, rows=None),
        )

    @entry
    def quality(
        self, x: Array, *, weights: Array | None = None, check: bool = True
    ) -> Quality[ArrayT]:
        """Give the contributions and the squared cosines of the rows and the variables.

        Parameters
        ----------
        x : (..., m, p) array, data frame or field
            The fitted rows, or others. A contribution is a share of the fitted rows' total.
        weights : (..., m) array, optional
            Frequencies. By default they are the fit's, if it kept its scores and x has its rows.
        check : bool
            Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

        Returns
        -------
        Quality
            `row_cos2`, `row_contributions`, `column_cos2` and `column_contributions`.

        See Also
        --------
        squared_residuals : A row's distance from the kept subspace.

        References
        ----------
        .. [1] Abdi, H. and Williams, L. J. (2010). Principal component analysis. WIREs
           Computational Statistics 2.
        """
        self._count("quality()")
        rows = new_rows.read(self, as_table_of_one(x) if is_row(x) else x)
        size.require_room_for_rows(rows.table, 3 * self.eigenvalues.shape[-1], "The quality")
        fitted = self.scores if self._matrix == "kendall" else None
        found = quality(
            rows.table, self._small, self.correlations, weights_for(self, rows, weights), fitted
        )
        rows.checked(found.row_cos2, self, check)
        if not (rows.may_have_gaps or rows.table.is_lazy or self._dropped is not None):
            found = replace(found, ok=(found.ok & all_finite(found.row_cos2, 2))[...])
        return replace(
            found, _rows=rows.argument.labels, _labels=dataclasses.replace(self._labels, rows=None)
        )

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
        """Regress other variables on the scores.

        The regression has the fit's weights. A permutation test counts once each row that has any.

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
        if self.scores is None:
            raise ValueError("arrows() needs scores. Fit the data again with scores=True.")
        scores = backend.library(self.scores).in_memory(self.scores)
        is_live = projections.whitening_of(self)[..., None, :] != 0
        axes = namespace(scores).where(is_live, scores, 0.0)
        points = Points(self._labels, axes.shape[-2], False, as_missing(missing, "drop").rule)
        weights = backend.library(self._weights).in_memory(self._weights)
        return arrows(variables, axes, self.ok, points, "PC", permutations, seed, check, weights)

    @entry
    def test(self) -> ChiSquareTest[ArrayT]:
        """Test, as Bartlett does, that the eigenvalues after the first 0, ..., p - 2 are equal.

        Returns
        -------
        ChiSquareTest
            Its `pvalue` is NaN where the chi-square does not hold: for correlation and rank
            matrices, and for singular data.

        See Also
        --------
        standard_errors : The eigenvalues' standard errors.

        References
        ----------
        .. [1] Jolliffe, I. T. (2002). Principal Component Analysis, 2nd edition. Springer.
        """
        self._require_exact("test()")
        self._require_whole("test()")
        if not self._complete:
            raise ValueError("test() needs all components. Fit again with n_components=None.")
        p = self.mean.shape[-1]
        holds = self._matrix == "covariance"
        return equal_eigenvalues(
            self._deviations, p, self._count("test()"), self.rank, self.ok, holds
        )

    @entry
    def standard_errors(self) -> Array:
        """Give the eigenvalues' asymptotic standard errors, which hold for normal data.

        Returns
        -------
        (..., k) array
            The standard errors. They are NaN for a rank PCA.

        See Also
        --------
        test : The chi-square tests.

        References
        ----------
        .. [1] Anderson, T. W. (2003). An Introduction to Multivariate Statistical Analysis, 3rd
           edition. Wiley.
        """
        self._require_exact("standard_errors()")
        self._count("standard_errors()")
        if self._gaps is not None:
            refuse_fills(self._gaps.share, self._gaps.rule, "standard_errors()")
        if self._matrix == "correlation" and self._correlation is None and not self._complete:
            raise ValueError(
                "standard_errors() of a correlation PCA needs the whole correlation matrix. Fit "
                'again with all components or, if there are more rows than columns, solver="eigh".'
            )
        return standard_errors(self._small)

    @entry
    def n_components_for(self, fraction: float) -> Array:
        """Count the fewest components that explain a share of the variance.

        If the kept ones do not, this raises. Under a trace it gives k + 1.

        Parameters
        ----------
        fraction : float
            The share, above 0 and at most 1.

        Returns
        -------
        integer array of the batch's shape
            The count.

        See Also
        --------
        n_components_by : How many components a rule keeps.
        """
        fraction = options.number_in(fraction, "fraction", 0, 1)
        if fraction == 0:
            raise ValueError("fraction must be above 0 and at most 1, not 0.")
        needed, short = counting.needed_for(self._small, fraction)
        if not self._complete and backend.read(short):
            raise ValueError(
                f"The {self.eigenvalues.shape[-1]} kept components explain less than {fraction:g} "
                "of the variance. Fit again with more."
            )
        return needed

    @entry
    def n_components_by(self, rule: Literal["broken-stick", "mle"]) -> Array:
        """Count the components that a rule keeps. The fit must have all of them.

        Parameters
        ----------
        rule : one of "broken-stick" or "mle"
            The first keeps those that explain more than the pieces of a randomly broken stick,
            which may be none. The second is Minka's choice, from 1 to p - 1, as scikit-learn makes
            it.

        Returns
        -------
        integer array of the batch's shape
            The count.

        See Also
        --------
        n_components_for : How many components explain a share.

        References
        ----------
        .. [1] Legendre, P. and Legendre, L. (2012). Numerical Ecology, 3rd English edition.
           Elsevier.
        .. [2] Minka, T. P. (2000). Automatic choice of dimensionality for PCA. Advances in Neural
           Information Processing Systems 13.
        """
        rule = options.one_of(rule, "rule", ("broken-stick", "mle"))
        self._require_exact("n_components_by()")
        xp = namespace(self.mean)
        if not self._complete:
            raise ValueError(
                "n_components_by() needs all components. Fit again with n_components=None."
            )
        if rule == "broken-stick":
            return counting.broken_stick(self.proportion, count_true(~xp.isnan(self.mean)))
        self._require_whole('The "mle" rule')
        n = self._count('The "mle" rule')
        p, k = self.eigenvectors.shape[-2:]
        if p < 2 or k < p - 1 or backend.read(xp.any(n < p)):
            raise ValueError(
                'The "mle" rule needs at least 2 variables, and as many observations as variables. '
                'Use "broken-stick" or mv.parallel_analysis.'
            )
        return counting.most_likely(widened(self._deviations, p), n, self.rank)

    @entry
    def truncate(self, k: int) -> "PCAResult[ArrayT]":
        """Keep only the first components.

        Parameters
        ----------
        k : int
            How many to keep.

        Returns
        -------
        PCAResult
            The same fit with k components.
        """
        kept = self.eigenvalues.shape[-1]
        k = options.count_up_to(k, "k", kept, "the number of components in this result")
        if k < kept and self._gaps is not None and self._gaps.rule == "impute":
            remedy = f"Fit again with n_components={k}"
            refuse_fills(self._gaps.share, "impute", "truncate()", remedy, traced=True)
        return copied(self._first(k))

    def _first(self, k: int) -> "PCAResult[ArrayT]":
        fields = vars(self)
        xp = namespace(self.mean)
        kept = self.eigenvalues.shape[-1]
        cut = {
            name: fields[name][..., :k]
            for name in (*_PER_COMPONENT, *_PER_VARIABLE, "scores", "_deviations", "_live")
            if fields[name] is not None
        }
        if k < kept and self._rest is not None:
            rest = self._rest[..., 1] + xp.sum(self.proportion[..., k:], axis=-1)
            cut["_rest"] = xp.stack([self.proportion[..., k], rest], axis=-1)
        return dataclasses.replace(self, **cut, _complete=self._complete and k == kept)

    def _count(self, purpose: str) -> Array:
        if self.n_observations is None:
            raise ValueError(f"{purpose} needs n_observations. Pass it to pca_from_covariance.")
        return self.n_observations

    def _require_exact(self, purpose: str) -> None:
        if self.solver == "randomized":
            raise ValueError(
                f"{purpose} needs exact eigenvalues, and those of randomized_pca are approximate. "
                "Fit with mv.pca."
            )

    def _require_whole(self, purpose: str) -> None:
        """Refuse fills and empty columns, for a method that takes each value for data."""
        if self._gaps is not None:
            refuse_fills(self._gaps.share, self._gaps.rule, purpose, traced=True)
        xp = namespace(self.mean)
        if self._may_have_empty_columns and backend.read(
            xp.any(xp.isnan(self.mean) & self.ok[..., None])
        ):
            raise ValueError(
                f"{purpose} needs every column to take part. Drop the empty ones first."
            )

    def _heading(self) -> str:
        p, k = self.eigenvectors.shape[-2:]
        return f"components={k}, variables={p}, solver={self.solver!r}, dtype={self.mean.dtype}"

    def _layout(self) -> Layout:
        fields = dict.fromkeys(_PER_COMPONENT, Along.components("PC", self.eigenvalues.shape[-1]))
        fields |= dict.fromkeys((*_PER_VARIABLE, "mean", "scale"), Along.columns(self._labels))
        return Layout("PC", self._labels, fields | {"scores": Along.rows(self._labels)})

    def _table(self) -> MainTable:
        return self._side_by_side("eigenvalues", "proportion", "cumulative_proportion")

    def _title(self) -> str:
        return title_of(self)

    def _notes(self) -> list[str]:
        return notes_on(self)

    def _sections(self) -> list[Section]:
        return sections_of(self)
