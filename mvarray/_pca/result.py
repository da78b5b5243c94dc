"""The result of a principal component analysis, and what can be asked of it."""

import dataclasses
from typing import Literal

from .. import _backend as backend
from .._backend import (
    Array,
    ArrayT,
    amended,
    entry,
    namespace,
)
from .._input import arrays, options, tables, values
from .._input.arrays import Argument
from .._input.labels import UNLABELLED
from .._input.row_values import Points, missing_rule
from .._input.values import checked_rows
from .._linalg.elementary import count_true, widened
from .._results import frames
from .._results.loadings import Loadings, Section
from .._results.report import Grid
from .._results.result import Along, Layout, MainTable, names_along, numbered
from .._results.tests import ChiSquareTest
from .._stats.ranks import ranks_among
from .._tables.table import Table
from . import counting, errors, gaps, projections
from .arrows import ArrowsResult, arrows
from .components import Components
from .tests import equal_eigenvalues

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
        What was subtracted from each column, and what it was then divided by.
    n_observations
        The number of rows, or the sum of their weights.
    rank
        How many components the solver could tell from zero. "krylov" counts no further than k.
    solver : str
        The solver that gave this answer.
    ok
        False where bad input or a failed solver left NaN.
    """

    @entry
    def transform(self, x: Array, whiten: bool = False, *, check: bool = True) -> Array:
        """Scores (..., m, k) of rows (..., m, p). Whitened, they have variance 1, or 0 if null.

        The rows may have gaps if the fit was given `missing=`.
        """
        argument, table = self._rows(x)
        return self._checked(projections.scores(table, self._small, bool(whiten)), argument, check)

    @entry
    def impute(self, x: Array, *, check: bool = True) -> Array:
        """Rows (..., m, p) with their gaps filled, and their observed values unchanged.

        A fit with `missing="mean"` fills in means, and any other its shrunken components. A frame
        or field comes back as one.
        """
        if self._ranked is not None:
            raise ValueError("A rank PCA cannot impute, as its axes are for ranks. Use mv.pca.")
        if self._complete and (self._gaps is None or self._gaps.rule != "mean"):
            raise ValueError(
                "impute() estimates the noise from the components that are left out, and this fit "
                "has them all. Use fit.truncate(k).impute(x), with k of the components."
            )
        argument, table = self._incomplete_rows(x)
        filled = gaps.completed(table, self._small, False)
        if check and backend.read(values.has_non_finite(filled)):
            values.refuse_infinite(argument)
        return frames.like_input(filled, x, argument.labels)

    @entry
    def inverse_transform(self, z: Array, whiten: bool = False, *, check: bool = True) -> Array:
        """The rows (..., m, p) in the kept subspace that have scores (..., m, k)."""
        names = numbered("PC", self.eigenvalues.shape[-1])
        argument, table = tables.as_scores(z, "z", self.eigenvalues, names)
        return checked_rows(projections.restored(table, self._small, bool(whiten)), argument, check)

    @entry
    def hotelling_t2(self, x: Array, *, check: bool = True) -> Array:
        """Each row's squared Mahalanobis distance from the mean, within the kept subspace."""
        argument, table = self._rows(x)
        return self._checked(projections.hotelling_t2(table, self._small), argument, check)

    @entry
    def squared_residuals(self, x: Array, *, check: bool = True) -> Array:
        """Each row's squared distance from the kept subspace, in scaled units."""
        argument, table = self._rows(x)
        return self._checked(projections.squared_residuals(table, self._small), argument, check)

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
        """Other variables (..., n, p) on the fitted rows, regressed on the scores as for a PCoA.

        Each row counts once, whatever its weight in the fit.
        """
        if self.scores is None:
            raise ValueError("arrows() needs scores. Fit the data again with scores=True.")
        scores = backend.library(self.scores).in_memory(self.scores)
        is_live = projections.whitening_of(self)[..., None, :] != 0
        axes = namespace(scores).where(is_live, scores, 0.0)
        points = Points(self._labels, axes.shape[-2], False, missing_rule(missing))
        return arrows(variables, axes, self.ok, points, "PC", permutations, seed, check)

    @entry
    def test(self) -> ChiSquareTest[ArrayT]:
        """Bartlett's tests that the eigenvalues after the first 0, 1, ..., p - 2 are equal.

        `pvalue` is NaN where the chi-square does not hold: for correlation and rank matrices,
        and for singular data.
        """
        self._refuse_filled("test()")
        if not self._complete:
            raise ValueError("test() needs all components. Fit again with n_components=None.")
        p = self.mean.shape[-1]
        holds = self._matrix == "covariance"
        return equal_eigenvalues(
            self._deviations, p, self._count("test()"), self.rank, self.ok, holds
        )

    @entry
    def standard_errors(self) -> Array:
        """Of the eigenvalues: asymptotic, for normal data. NaN for a rank PCA."""
        self._count("standard_errors()")
        self._refuse_filled("standard_errors()")
        if self._matrix == "correlation" and self._correlation is None and not self._complete:
            raise ValueError(
                "standard_errors() of a correlation PCA needs the whole correlation matrix. Fit "
                'again with all components or, if there are more rows than columns, solver="eigh".'
            )
        return errors.standard_errors(self._small)

    @entry
    def n_components_for(self, fraction: float) -> Array:
        """The fewest components that explain `fraction` of the variance, as an integer array.

        If the kept ones do not, this raises; under a trace it gives k + 1.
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
        """How many components a rule keeps, as an integer array. It needs all of them.

        "broken-stick" keeps those that explain more than the pieces of a randomly broken stick,
        which may be none. "mle" is Minka's choice, from 1 to p - 1, as scikit-learn makes it.
        """
        rule = options.one_of(rule, "rule", ("broken-stick", "mle"))
        xp = namespace(self.mean)
        if not self._complete:
            raise ValueError(
                "n_components_by() needs all components. Fit again with n_components=None."
            )
        if rule == "broken-stick":
            return counting.broken_stick(self.proportion, count_true(~xp.isnan(self.mean)))
        self._refuse_filled('The "mle" rule')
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
        """The same fit with only its first k components."""
        kept = self.eigenvalues.shape[-1]
        k = options.count_up_to(k, "k", kept, "the number of components in this result")
        if k < kept and self._gaps is not None and self._gaps.rule == "impute":
            self._refuse_filled("truncate()", f"Fit again with n_components={k}")
        return self._first(k)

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

    @property
    def _small(self) -> "PCAResult[ArrayT]":
        """Without what a compiled method or a Dask task has no use for."""
        return amended(
            self, scores=None, loadings=None, correlations=None, _ranked=None, _labels=UNLABELLED
        )

    def _count(self, purpose: str) -> Array:
        if self.n_observations is None:
            raise ValueError(f"{purpose} needs n_observations. Pass it to pca_from_covariance.")
        return self.n_observations

    def _refuse_filled(self, purpose: str, remedy: str = "Use the complete rows alone") -> None:
        if self._gaps is None:
            return
        xp = namespace(self.mean)
        if backend.read(xp.any(self._gaps.share > 0) | xp.any(xp.isnan(self.mean))) != 0:
            raise ValueError(
                f'{purpose} does not hold once missing="{self._gaps.rule}" has filled gaps: the '
                f"fills are not data, and depend on the fit. {remedy}."
            )

    def _checked(self, result: Array, argument: Argument, check: bool) -> Array:
        if self._gaps is None:
            return checked_rows(
                result,
                argument,
                check,
                "fill it in" + ", as fit.impute does" * (self._ranked is None),
            )
        if check and backend.read(values.has_non_finite(result)):
            values.refuse_infinite(argument)
        return result

    def _incomplete_rows(self, x: Array) -> tuple[Argument, Table]:
        how = {"lazy": True, "allow_sparse": True, "gaps": True}
        argument, table = tables.as_new_rows(x, "x", self.mean, self._labels, **how)
        argument = gaps.as_fillable(argument)
        return argument, Table(table.like, (arrays.placed(argument, table.like),))

    def _rows(self, x: Array) -> tuple[Argument, Table]:
        if self._gaps is not None:
            argument, table = self._incomplete_rows(x)
            return argument, Table(table.like, (gaps.completed(table, self._small, True),))
        by_rank = self._ranked is not None
        how = {"categories": "ordered"} if by_rank else {"lazy": True, "allow_sparse": True}
        argument, table = tables.as_new_rows(x, "x", self.mean, self._labels, **how)
        if by_rank:
            table = Table(table.like, (ranks_among(table.parts[0], self._ranked, table.like),))
        return argument, table

    def _heading(self) -> str:
        p, k = self.eigenvectors.shape[-2:]
        return f"components={k}, variables={p}, solver={self.solver!r}, dtype={self.mean.dtype}"

    def _layout(self) -> Layout:
        fields = dict.fromkeys(_PER_COMPONENT, Along.components("PC", self.eigenvalues.shape[-1]))
        fields |= dict.fromkeys((*_PER_VARIABLE, "mean", "scale"), Along.columns(self._labels))
        return Layout("PC", self._labels, fields | {"scores": Along.rows(self._labels)})

    def _table(self) -> MainTable:
        return self._side_by_side("eigenvalues", "proportion", "cumulative_proportion")

    def _sections(self) -> list[Section]:
        p, k = self.eigenvectors.shape
        matrix = self._matrix if self._ranked is None else f"{self._matrix.title()} correlation"
        if not self._centred:
            matrix = "uncentred cross-product"
        if (self.scale != 1).any() and (self._matrix == "covariance" or not self._centred):
            matrix = f"scaled columns' {matrix}"
        counted = (
            "" if self.n_observations is None else f"{self.n_observations:.10g} observations, "
        )
        columns = {
            "eigenvalue": self.eigenvalues,
            "std. deviation": self._deviations,
            "proportion": self.proportion,
            "cumulative": self.cumulative_proportion,
        }
        notes = []
        if self._gaps is not None:
            how = (
                "their columns' means" if self._gaps.rule == "mean" else "regularised iterative PCA"
            )
            notes.append(
                f"{self._gaps.share:.1%} of the values were missing, and were filled in with "
                f"{how}. "
                "The figures are those of the completed table, and take no account of that."
            )
            if empty := int((self.mean != self.mean).sum()):
                notes.append(f"{empty} of the variables had no values, and took no part.")
        if (
            self._gaps is None
            and self._complete
            and counted
            and self._matrix == "covariance"
            and self.rank == p > 1
        ):
            test = self.test()
            columns |= {"chi-square": test.statistic, "df": test.df, "p-value": test.pvalue}
            notes.append("Each chi-square tests that the eigenvalues from its row on are equal.")
        variables = names_along(self._labels.columns, p, "x")
        return [
            f"Principal components of the {matrix} matrix: {counted}{p} variables",
            Grid("Components", numbered("PC", k), columns),
            *notes,
            Loadings("Eigenvectors", variables, self.eigenvectors, "PC"),
        ]
