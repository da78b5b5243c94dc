"""A PCA's summary: its title, its components with their tests, its notes and its axes."""

from typing import Any

import numpy as np

from ..._results.loadings import Loadings, Section
from ..._results.report import Grid, dropped_rows_note
from ..._results.result import names_along, numbered
from .significance import sphericity


def title_of(fit: Any) -> str:
    matrix = fit._matrix if fit._ranked is None else f"{fit._matrix.title()} correlation"
    if not fit._centred:
        matrix = "uncentred cross-product"
    if (fit.scale != 1).any() and (fit._matrix == "covariance" or not fit._centred):
        matrix = f"scaled columns' {matrix}"
    counted = "" if fit.n_observations is None else f"{fit.n_observations:.10g} observations, "
    return f"Principal components of the {matrix} matrix: {counted}{len(fit.mean)} variables"


def notes_on(fit: Any) -> list[str]:
    """Say what was done to the data, and how far the figures can be trusted."""
    notes = dropped_rows_note(fit._dropped)
    if fit._gaps is not None and fit._gaps.share > 0:
        how = "their columns' means" if fit._gaps.rule == "mean" else "regularised iterative PCA"
        notes.append(
            f"{fit._gaps.share:.1%} of the values were missing, and were filled in with "
            f"{how}. "
            "The figures are those of the completed table, and take no account of that."
        )
    if empty := int((fit.mean != fit.mean).sum()):
        why = "no values" + " or no weight" * (fit._column_weights is not None)
        notes.append(f"{empty} of the variables had {why}, and took no part.")
    if fit._column_weights is not None:
        notes.append(
            "The columns are weighted, and so are the eigenvectors and loadings. Multiply "
            "those by scale for the data's own units."
        )
    if fit.solver == "randomized":
        notes.append(
            "These components are approximate, from randomized_pca. Their variances and "
            "proportions are what these axes truly explain, and the exact axes explain more."
        )
    return notes


def sections_of(fit: Any) -> list[Section]:
    p, k = fit.eigenvectors.shape
    counted = fit.n_observations is not None
    columns = {
        "eigenvalue": fit.eigenvalues,
        "std. deviation": fit._deviations,
        "proportion": fit.proportion,
        "cumulative": fit.cumulative_proportion,
    }
    notes = notes_on(fit)
    is_whole = fit._gaps is None and not np.isnan(fit.mean).any() and fit._complete
    can_test = is_whole and fit.solver != "randomized" and fit.rank == p > 1
    if can_test and counted and fit._matrix == "covariance":
        test = fit.test()
        columns |= {"chi-square": test.statistic, "df": test.df, "p-value": test.pvalue}
        notes.append("Each chi-square tests that the eigenvalues from its row on are equal.")
    elif can_test and counted and fit._matrix == "correlation":
        is_plain = fit._centred and fit._column_weights is None
        notes += [sphericity(fit.test().statistic[0], p)] if is_plain else []
    variables = names_along(fit._labels.columns, p, "x")
    return [
        title_of(fit),
        Grid("Components", numbered("PC", k), columns),
        *notes,
        Loadings("Eigenvectors", variables, fit.eigenvectors, "PC"),
    ]
