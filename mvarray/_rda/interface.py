"""`mv.rda` and `mv.dbrda`: their arguments read and checked."""

from collections.abc import Callable
from typing import Any, Literal

from .. import _backend as backend
from .._backend import Array, Data, InputT, Sight, entry, namespace, replace
from .._distances.matrix import MetricName
from .._errors import warn
from .._fitting import permuting, size
from .._fitting import units as grouped
from .._fitting.diagnosis import Given
from .._fitting.running import run_fit
from .._gaps import dropping
from .._gaps.rules import as_missing
from .._input import arrays, options, square, tables
from .._input.arrays import Argument
from .._input.labels import Labels
from .._input.readers.columns import Column
from .._input.row_values import Points
from .._permanova.points import as_sample
from .._permanova.study import Study, as_study
from .._tables.table import Table
from . import fit
from .constraints import constraints_of
from .result import RDAResult


def _analyse(
    method: Callable[..., RDAResult],
    table: Table,
    study: Study,
    draws: tuple[Any, Any],
    more: tuple[Any, ...],
    given: Given,
    check: bool,
) -> RDAResult:
    """Run either method.

    `draws` are the permutations and the seed, and `more` the method's own options.
    """
    n = table.shape[-2]
    constraints, names = constraints_of(study, n, table.like)
    m = constraints.design.shape[-1]
    orders = permuting.as_optional(*draws, n, table.like, study.strata, m)
    if orders is not None:
        rank = m + constraints.covariates.shape[-1]
        remedy = "Use fewer terms or groups, or test the terms with mv.permanova."
        size.require_room(table.like, table.shape, 10 * m * rank**2, "Testing the axes", remedy)
        grouped.require_moving(study.strata)
        _warn_of_fixed_design(study)
    given = given._replace(permutations=orders)
    result = run_fit(method, table, constraints, orders, *more, check=check, given=given)
    return replace(
        result, _columns=names.columns, _levels=names.levels, _is_numeric=names.is_numeric
    )


def _warn_of_fixed_design(study: Study) -> None:
    for term in study.terms if study.strata is not None else ():
        if term.is_constant_within(study.strata):
            warn(
                f"The term {term.name!r} is constant within each stratum, so no permutation moves "
                "it, and the tests say nothing of it. Make it a covariate, or test it between the "
                "strata with mv.permanova and units=."
            )


def _gaps_in(data: Argument) -> list[tuple[str, Column]]:
    """Describe the gaps of the data.

    Under a trace no row can be dropped, so a gap then gives NaN, as any bad value does.
    """
    if backend.sight(data.values) < Sight.AFTER_A_WAIT:
        return []
    return [dropping.as_column(data.name, dropping.rows_with_gaps(data.values))]


@entry
def rda(
    y: Data[InputT],
    design: Any,
    /,
    *,
    formula: str | None = None,
    covariates: Any = None,
    scale: bool = False,
    strata: Any = None,
    missing: Literal["raise", "drop"] = "raise",
    permutations: int | Array = 0,
    seed: int = 0,
    check: bool = True,
    progress: bool = False,
) -> RDAResult[InputT]:
    """Find the principal components of what a design predicts of y: a redundancy analysis.

    Parameters
    ----------
    y : (..., n, p) array or data frame
        One sample a row. It may have more variables than samples.
    design : frame, dictionary of columns, vector, or (n, any) array of floats
        Read as by `permanova`. Text, categories and booleans are factors, and floats are
        quantities. Labelled rows are matched to the samples by label. It cannot be traced.
    formula : str, optional
        The terms, from the frame's columns, as in `"soil * grazing + ph"`.
    covariates : another design, or a formula of this one's columns, optional
        What these explain is taken out first, as by vegan's `Condition`.
    scale : bool
        Standardise the columns of y.
    strata : vector of labels, or the name of a column of `design`, optional
        Permute only within these groups.
    missing : one of "raise" or "drop"
        With "drop", each sample that has a gap in y or in its metadata is left out.
    permutations : int, or (B, n) array of int
        With a count, or with orders of the samples, the model and each axis are tested.
    seed : int
        The same seed gives the same permutations on every backend.
    check : bool
        Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.
    progress : bool
        Show a bar during long eager work.

    Returns
    -------
    RDAResult
        The constrained axes, the samples on them, the `adjusted_r2` and any tests.

    See Also
    --------
    dbrda : The same of distances.
    permanova : A test of each term.
    pca : Principal components of a table.

    References
    ----------
    .. [1] Rao, C. R. (1964). The use and interpretation of principal component analysis in applied
       research. Sankhya A 26.
    .. [2] Legendre, P., Oksanen, J. and ter Braak, C. J. F. (2011). Testing the significance of
       canonical axes in redundancy analysis. Methods in Ecology and Evolution 2.

    Examples
    --------
    >>> import mvarray as mv
    >>> fit = mv.rda([[0, 1], [1, 0], [2, 1], [5, 0], [6, 1], [7, 0]], list("aaabbb"))
    >>> float(fit.r2.round(3))
    0.876
    """
    gaps = as_missing(missing, "drop")
    data = arrays.as_matrix(y, "y", vector=True, gaps=gaps.drops)
    arrays.require_rows(data, 3)
    if check:
        square.warn_if_not_observations(
            data, "use mv.dbrda", "convert it to distances for mv.dbrda"
        )
    points = Points(data.labels, data.values.shape[-2], False, missing)
    study = as_study(
        design, formula, strata, None, points, covariates, _gaps_in(data) if gaps.drops else []
    )
    if study.kept is not None:
        places = backend.index_array(study.kept, data.values)
        rows = namespace(places).take(data.values, places, axis=-2)
        data = data._replace(values=rows, labels=points.among(study.kept).labels)
    table = tables.as_table(data)
    n, p = table.shape[-2:]
    remedy = "Use fewer variables, or float32."
    entries = 3 * n * p + size.of_krylov(min(n, p), 2)
    size.require_room(table.like, table.shape, entries, "A redundancy analysis", remedy)
    given = Given(table, [data], missing=gaps)
    more = (options.flag(scale, "scale"),)
    with backend.showing_progress(progress):
        result = _analyse(fit.of_rows, table, study, (permutations, seed), more, given, check)
    return replace(result, _labels=data.labels, _dropped=points.n - n)


@entry
def dbrda(
    d: Data[InputT],
    design: Any,
    /,
    *,
    formula: str | None = None,
    metric: MetricName | None = None,
    covariates: Any = None,
    strata: Any = None,
    missing: Literal["raise", "drop"] = "raise",
    permutations: int | Array = 0,
    seed: int = 0,
    check: bool = True,
    progress: bool = False,
) -> RDAResult[InputT]:
    """Find the principal coordinates of what a design predicts of distances.

    This is the picture of a PERMANOVA. Negative eigenvalues stay in every inertia, as in vegan.

    Parameters
    ----------
    d : (..., n, n) array, labelled frame, DistanceMatrix, or vector in SciPy's `pdist` order
        The distances or, with `metric`, rows (..., n, p) of observations.
    design : frame, dictionary of columns, vector, or (n, any) array of floats
        Read as by `permanova`. Text, categories and booleans are factors, and floats are
        quantities. Labelled rows are matched to the samples by label. It cannot be traced.
    formula : str, optional
        The terms, from the frame's columns, as in `"soil * grazing + ph"`.
    metric : str, optional
        One of `mv.distances`'.
    covariates : another design, or a formula of this one's columns, optional
        What these explain is taken out first, as by vegan's `Condition`.
    strata : vector of labels, or the name of a column of `design`, optional
        Permute only within these groups.
    missing : one of "raise" or "drop"
        With "drop", each sample that has a gap in its metadata is left out.
    permutations : int, or (B, n) array of int
        With a count, or with orders of the samples, the model and each axis are tested.
    seed : int
        The same seed gives the same permutations on every backend.
    check : bool
        Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.
    progress : bool
        Show a bar during long eager work.

    Returns
    -------
    RDAResult
        The constrained axes, the samples on them, the `adjusted_r2` and any tests.

    See Also
    --------
    rda : The same of a table's own values.
    permanova : A test of each term.
    pcoa : A map of points from their distances.

    References
    ----------
    .. [1] McArdle, B. H. and Anderson, M. J. (2001). Fitting multivariate models to community data:
       a comment on distance-based redundancy analysis. Ecology 82.
    .. [2] Legendre, P., Oksanen, J. and ter Braak, C. J. F. (2011). Testing the significance of
       canonical axes in redundancy analysis. Methods in Ecology and Evolution 2.

    Examples
    --------
    >>> import mvarray as mv
    >>> fit = mv.dbrda([[0], [1], [2], [5], [6], [7]], list("aaabbb"), metric="cityblock")
    >>> float(fit.statistic.round(3))
    37.5
    """
    sample = as_sample(d, metric, missing)
    study = as_study(design, formula, strata, None, sample.points, covariates)
    points = sample.distances(study.kept, check)
    table = Table(arrays.working_type(points), (points.values,))
    given = Given(distances=points)
    with backend.showing_progress(progress):
        result = _analyse(fit.of_distances, table, study, (permutations, seed), (), given, check)
    labels = Labels(points.labels.rows, library=points.labels.library)
    return replace(result, _labels=labels, _dropped=sample.points.n - table.shape[-1])
