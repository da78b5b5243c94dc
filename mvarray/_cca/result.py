"""The result of a canonical correlation analysis, and what can be asked of it."""

import dataclasses

from .. import _backend as backend
from .._backend import STATIC, Array, compiled, entry, transpose
from .._input import frames, tables
from .._input.labels import UNLABELLED, Axis, Labels
from .._input.values import checked_rows
from .._results.report import Grid
from .._results.result import Result, by_component, names_along, numbered
from .._results.tests import ChiSquareTest, MultivariateTests
from .._tables.table import Table
from . import tests

_PER_PAIR = ("correlations", "eigenvalues", "proportion", "x_redundancy", "y_redundancy")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CCAResult(Result):
    """k pairs of canonical variates. Every array also has the input's batch axes.

    Attributes
    ----------
    correlations, eigenvalues, proportion : (k,)
        Each pair's correlation r; r^2 / (1 - r^2); that as a share of its sum over all pairs.
    x_coefficients, y_coefficients : (p, k) and (q, k)
        Turn centred rows into variates of variance 1. Zero past the smaller rank.
    x_scores, y_scores : (n, k) or None
        The variates of the fitted rows.
    x_loadings, y_loadings : (p, k) and (q, k)
        The variables' correlations with their own set's variates.
    x_redundancy, y_redundancy : (k,)
        The share of a set's standardised variance that the other set's variate explains.
    x_rank, y_rank, x_mean, y_mean, n_observations
        What was found and used.
    ok
        False where bad input or a failed solver left NaN.
    """

    correlations: Array
    eigenvalues: Array
    proportion: Array
    x_coefficients: Array
    y_coefficients: Array
    x_scores: Array
    y_scores: Array
    x_loadings: Array
    y_loadings: Array
    x_redundancy: Array
    y_redundancy: Array
    x_rank: Array
    y_rank: Array
    x_mean: Array
    y_mean: Array
    n_observations: Array
    ok: Array
    _mean_error: Array  # of x, then y
    _slopes: Array  # (q, k), of y on the x variates
    _all_eigenvalues: Array
    _ridge: tuple[float, float] = dataclasses.field(metadata=STATIC)
    _x_labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)
    _y_labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)

    @entry
    def transform(
        self, x: Array | None = None, y: Array | None = None, *, check: bool = True
    ) -> tuple[Array, Array]:
        """The variates (..., m, k) of rows of x and of y; None for a set that is not given."""
        if x is None and y is None:
            raise ValueError("transform needs x, y or both.")
        frames.require_same_rows(frames.row_labels(x), "x", frames.row_labels(y), "y")
        return (
            None if x is None else self._variates(x, "x", check),
            None if y is None else self._variates(y, "y", check),
        )

    @entry
    def predict(self, x: Array, *, check: bool = True) -> Array:
        """y (..., m, q), by least squares on the kept x variates of rows (..., m, p)."""
        _, variates = tables.as_new_rows(
            self._variates(x, "x", check), "x", self.correlations, lazy=True
        )
        error = self._mean_error[..., self.x_mean.shape[-1] :]
        return _predict(variates, self._slopes, self.y_mean, error)

    @entry
    def test(self) -> ChiSquareTest:
        """Entry i of min(p, q) tests that the correlations from the i-th on are all zero."""
        return tests.zero_correlations(*self._evidence("test()"))

    @entry
    def multivariate_tests(self) -> MultivariateTests:
        """Wilks', Pillai's, Hotelling's and Roy's tests that all correlations are zero."""
        return tests.multivariate(*self._evidence("multivariate_tests()"))

    def _evidence(self, purpose: str) -> tuple[Array, Array, Array, Array, Array]:
        if any(self._ridge):
            raise ValueError(f"{purpose} does not hold for a ridge fit. Use a permutation test.")
        if self.n_observations is None:
            raise ValueError(f"{purpose} needs n_observations. Pass it to cca_from_covariance.")
        return self._all_eigenvalues, self.n_observations, self.x_rank, self.y_rank, self.ok

    def _variates(self, rows: Array, name: str, check: bool) -> Array:
        fields, p = vars(self), self.x_mean.shape[-1]
        mean, labels = fields[f"{name}_mean"], fields[f"_{name}_labels"]
        error = self._mean_error[..., :p] if name == "x" else self._mean_error[..., p:]
        argument, table = tables.as_new_rows(
            rows, name, mean, labels, lazy=True, vector=mean.shape[-1] == 1
        )
        variates = _project(table, mean, error, fields[f"{name}_coefficients"])
        return checked_rows(variates, argument, check)

    def _heading(self) -> str:
        (p, k), q = self.x_coefficients.shape[-2:], self.y_mean.shape[-1]
        return f"components={k}, x_variables={p}, y_variables={q}, dtype={self.x_mean.dtype}"

    def _layout(self) -> tuple[str, Labels, dict[str, Axis | None]]:
        pairs = Axis(tuple(numbered("CV", self.correlations.shape[-1])))
        rows_of: dict[str, Axis | None] = dict.fromkeys(_PER_PAIR, pairs)
        for side, labels in (("x", self._x_labels), ("y", self._y_labels)):
            for field in ("coefficients", "loadings", "mean"):
                rows_of[f"{side}_{field}"] = labels.columns
            rows_of[f"{side}_scores"] = labels.rows
        return "CV", self._x_labels, rows_of

    def _sections(self) -> list[str | Grid]:
        (p, k), q = self.x_coefficients.shape, len(self.y_mean)
        counted = (
            "" if self.n_observations is None else f"{self.n_observations:.10g} observations, "
        )
        ridge = f", ridge {self._ridge[0]:g} and {self._ridge[1]:g}" * any(self._ridge)
        columns = {
            "correlation": self.correlations,
            "eigenvalue": self.eigenvalues,
            "proportion": self.proportion,
        }
        lower: list[str | Grid] = []
        if counted and not ridge:
            test, overall = self.test(), vars(self.multivariate_tests())
            columns |= {"chi-square": test.statistic, "df": test.df, "p-value": test.pvalue}
            names = ["Wilks", "Pillai", "Hotelling", "Roy"]
            headers = {"statistic": "statistic", "F": "f", "df1": "df1", "df2": "df2"}
            figures = {
                header: [float(getattr(overall[name.lower()], field)) for name in names]
                for header, field in (headers | {"p-value": "pvalue"}).items()
            }
            lower = [
                "Each chi-square tests that the correlations from its row on are zero.",
                Grid("Tests that all correlations are zero", names, figures),
            ]
        x_names = names_along(self._x_labels.columns, p, "x")
        y_names = names_along(self._y_labels.columns, q, "y")
        return [
            f"Canonical correlations: {counted}{p} and {q} variables{ridge}",
            Grid("Pairs of variates", numbered("CV", k), columns),
            *lower,
            by_component("Loadings of x", x_names, self.x_loadings, "CV"),
            by_component("Loadings of y", y_names, self.y_loadings, "CV"),
        ]


@compiled
def _project(table: Table, mean: Array, mean_error: Array, coefficients: Array) -> Array:
    return table.project(*backend.cast_floats((mean, mean_error, coefficients), table.like.dtype))


@compiled
def _predict(variates: Table, slopes: Array, mean: Array, mean_error: Array) -> Array:
    slopes, mean, mean_error = backend.cast_floats((slopes, mean, mean_error), variates.like.dtype)
    return variates.map(
        lambda u, _: (u @ transpose(slopes) + mean_error[..., None, :]) + mean[..., None, :]
    )
