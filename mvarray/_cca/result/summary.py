"""A CCA's summary: the pairs, their tests, what they explain, and then what they are made of."""

from typing import Any

from ..._results.loadings import MOST_COMPONENTS, Loadings, Section
from ..._results.report import MOST_ROWS, Grid, dropped_rows_note
from ..._results.result import names_along, numbered

OPTIMISM = (
    "With a ridge, the correlations on the fitted rows are optimistic, and can be high for pure "
    "noise; so are the proportions and redundancies. Judge them by mv.cca_cross_validate or "
    "mv.cca_permutation_test."
)
_OF_A_RIDGE = (
    "The pairs are ordered by the criterion, which is their covariance over the ridge's variances. "
    f"It is no correlation, and may exceed 1. {OPTIMISM}"
)
_TABLES = {
    "std_coefficients": "Standardised coefficients",
    "loadings": "Loadings",
    "cross_loadings": "Cross-loadings",
}


def sections_of(fit: Any) -> list[Section]:
    """Give the sections of the summary of one fit that is held in NumPy."""
    return [
        title_of(fit),
        *dropped_rows_note(fit._dropped),
        *_pairs_and_tests(fit),
        _explained(fit),
        *_variables(fit),
    ]


def title_of(fit: Any) -> str:
    counted = "" if fit.n_observations is None else f"{fit.n_observations:.10g} observations, "
    text = f"{counted}{len(fit.x_mean)} and {len(fit.y_mean)} variables"
    if fit._covariates is not None:
        text += f", given covariates of rank {fit._covariates.rank}"
    if any(fit._has_ridge):
        text += ", ridge {:g} and {:g}".format(*fit._ridges)
    return f"{'Canonical' if fit._covariates is None else 'Partial canonical'} correlations: {text}"


def _pairs_and_tests(fit: Any) -> list[Section]:
    title, names = "Pairs of variates", numbered("CV", len(fit.correlations))
    columns = {"correlation": fit.correlations}
    if any(fit._has_ridge) and fit.criterion is None:
        lacks = "This fit was saved without its criterion. Fit it again to see that."
        return [Grid(title, names, columns), _OF_A_RIDGE, lacks]
    if any(fit._has_ridge):
        return [Grid(title, names, {"criterion": fit.criterion, **columns}), _OF_A_RIDGE]
    columns |= {"eigenvalue": fit.eigenvalues, "proportion": fit.proportion}
    if fit._filled is not None and fit._filled > 0:
        return [
            Grid(title, names, columns),
            f"{fit._filled:.1%} of the values were missing, and were filled in with their "
            "columns' means. The tests do not hold for such a table.",
        ]
    if fit.n_observations is None:
        return [Grid(title, names, columns)]
    test, wilks = fit.test(), fit.wilks_tests()
    columns |= {"chi-square": test.statistic, "df": test.df, "p-value": test.pvalue}
    by_wilks = {"squared correlation": fit.correlations**2, "Wilks' lambda": wilks.statistic}
    by_wilks |= {"F": wilks.f, "df1": wilks.df1, "df2": wilks.df2, "p-value": wilks.pvalue}
    return [
        Grid(title, names, columns),
        "Each chi-square tests that the correlations from its row on are zero.",
        Grid("The same by Wilks' lambda and Rao's F", names, by_wilks, MOST_COMPONENTS),
        *fit.multivariate_tests()._sections(),
    ]


def _explained(fit: Any) -> Grid:
    columns = {
        "x by own": fit.x_proportion,
        "x by other": fit.x_redundancy,
        "y by own": fit.y_proportion,
        "y by other": fit.y_redundancy,
    }
    return Grid(
        "Each set's standardised variance explained, by its own variate and by the other's",
        numbered("CV", len(fit.correlations)),
        {header: column for header, column in columns.items() if column is not None},
        MOST_COMPONENTS,
    )


def _variables(fit: Any) -> list[Section]:
    """Tabulate the loadings of both sets. A wide set gets only its largest."""
    sections: list[Section] = []
    left_out, lacking = [], []
    for field, title in _TABLES.items():
        for side in "xy":
            matrix = getattr(fit, f"{side}_{field}")
            if matrix is None:
                lacking.append(f"{side}_{field}")
            elif len(matrix) > MOST_ROWS and field != "loadings":
                left_out.append(f"{side}_{field}")
            else:
                names = names_along(getattr(fit, f"_{side}_labels").columns, len(matrix), side)
                sections.append(Loadings(f"{title} of {side}", names, matrix, "CV"))
    if left_out:
        sections.append(f"Too long to show; see to_frame: {', '.join(left_out)}.")
    if lacking:
        sections.append(f"This fit was saved without {', '.join(lacking)}. Fit it again for those.")
    return sections
