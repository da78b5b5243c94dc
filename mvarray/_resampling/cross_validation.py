"""A CCA's ridge, chosen by the correlations on rows that were held out."""

import dataclasses
import warnings
from collections.abc import Hashable, Iterable
from typing import Any, Generic, Literal

import numpy as np

from .. import _backend as backend
from .._backend import Array, ArrayT, Data, InputT, entry, namespace
from .._cca import ridges as ridge_values
from .._cca.interface import analyse, given_sets, settings_of
from .._cca.result import CCAResult
from .._cca.sets import as_sets
from .._fitting import size
from .._fitting.checks import Checks
from .._fitting.running import nan_where_failed, run_fit
from .._gaps.rules import as_missing
from .._input.labels import Axis
from .._linalg.elementary import safe_divisor
from .._results.loadings import MOST_COMPONENTS, Section
from .._results.report import Grid, dropped_rows_note
from .._results.result import Along, Layout, MainTable, Result, numbered
from .._tables.table import Table
from .folds import FEWEST_ROWS, Folds, as_folds
from .held_out import held_out_correlations


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CrossValidationResult(Result, Generic[ArrayT]):
    """A CCA's correlations on held-out rows. Every array also has the input's batch axes.

    Attributes
    ----------
    correlations : (ridges, folds, k)
        NaN where a fold's training rows are too few for that ridge. Also NaN, and left out of
        the means, where a fold has no correlation, as when a variate is constant on its rows.
    best
        The position of the ridge whose mean, over the folds and the pairs, is highest.
    fit : CCAResult
        Of all the rows, with that ridge.
    ridges : (ridges, 2)
        Of x and of y.
    folds : (n,)
        Each row's, counted from 0.
    ok
        False where bad input left NaN.
    """

    correlations: ArrayT
    best: ArrayT
    fit: CCAResult[ArrayT]
    ridges: ArrayT
    folds: ArrayT
    ok: ArrayT

    def _heading(self) -> str:
        ridges, folds, k = self.correlations.shape[-3:]
        return f"ridges={ridges}, folds={folds}, components={k}"

    def _layout(self) -> Layout:
        labels = self.fit._x_labels
        return Layout("CV", labels, {"folds": Along.rows(labels)})

    def _table(self) -> MainTable:
        count, _, k = self.correlations.shape
        scores, counts = _fold_scores(self.correlations)
        scores = scores[:, counts[0]]
        folds = scores.shape[1]
        columns = {"x_ridge": self.ridges[:, 0], "y_ridge": self.ridges[:, 1]}
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # They give NaN.
            columns["mean"] = scores.mean(axis=-1)
            columns["standard_error"] = scores.std(axis=-1, ddof=1) / folds**0.5
            for pair, name in enumerate(numbered("CV", k) if k > 1 else ()):
                columns[name] = _mean_over_folds(self.correlations[..., pair, None])
        return MainTable(Axis(range(count)), columns)

    def _sections(self) -> list[Section]:
        count, folds, _ = self.correlations.shape
        shown = list(self._table().columns.items())[: 4 + MOST_COMPONENTS]
        columns = {name.replace("_", " "): column for name, column in shown}
        rows = [f"{i}{' best' * (i == int(self.best))}" for i in range(count)]
        x_ridge, y_ridge = self.ridges[self.best]
        left_out = int((~_fold_scores(self.correlations)[1]).sum())
        return [
            Grid(f"Canonical correlations on held-out rows, {folds} folds", rows, columns),
            f"The best ridge is {x_ridge:g} for x and {y_ridge:g} for y. Its mean was chosen as "
            "the highest, so it is a little optimistic. To test the pairs on these rows, give "
            "mv.cca_permutation_test all the ridges, and not only the best.",
            *[f"{left_out} of the folds had no correlation, and took no part."] * (left_out > 0),
            *dropped_rows_note(self.fit._dropped),
        ]


def _fold_scores(correlations: Array) -> tuple[Array, Array]:
    """Give each ridge's mean in each fold (..., ridges, folds), and which folds have one.

    A fold's pair that has no correlation under any ridge is left out. Any other NaN stays.
    """
    xp = namespace(correlations)
    counts = ~xp.all(xp.isnan(correlations), axis=-3, keepdims=True)
    pairs = xp.sum(backend.cast(counts, correlations.dtype), axis=-1)
    return xp.sum(xp.where(counts, correlations, 0.0), axis=-1) / safe_divisor(pairs), pairs > 0


def _mean_over_folds(correlations: Array) -> Array:
    xp = namespace(correlations)
    scores, counts = _fold_scores(correlations)
    return xp.sum(scores, axis=-1) / xp.sum(backend.cast(counts, scores.dtype), axis=-1)


def _fit(
    checks: Checks, table: Table, folds: Folds, ridges: Array, k: int
) -> tuple[Array, Array, Array, Array]:
    xp = namespace(ridges)
    places = folds.of_rows(table.weights)
    found = held_out_correlations(checks, table, places[..., None], folds.n_folds, ridges, k)
    correlations, has_room = found.correlations, found.has_room
    checks.require(
        xp.all(found.knows_covariates, axis=-1),
        "A fold{member} holds a group of the covariates that its training rows lack, so that "
        "group's effect is unknown. Use folds that each leave some of every group, or leave that "
        "covariate out. If units or folds are sites, centre each site's rows beforehand.",
    )
    checks.require(
        xp.any(has_room, axis=-1),
        "The rows{member} are too few for these folds and ridges. Without a ridge, a fold's "
        "training rows must outnumber the variables. Use ridges above 0, or more folds.",
    )
    means = xp.where(has_room, _mean_over_folds(correlations), xp.nan)
    no_correlation = (
        f"no correlation{{member}}: a variate is constant on its rows, or it has fewer than "
        f"{FEWEST_ROWS} complete ones"
    )
    checks.require(
        xp.any(~xp.isnan(means), axis=-1),
        f"Every fold has {no_correlation}. Use fewer folds, or more rows that differ.",
    )
    checks.warn_unless(
        xp.all(has_room, axis=-1),
        "With a ridge of 0, a fold's training rows{member} are too few for the variables. Its "
        "correlations are NaN, and it was not chosen. Leave it out of ridges.",
    )
    checks.warn_unless(
        ~xp.any(xp.isnan(correlations) & has_room[..., None, None], axis=(-3, -2, -1)),
        f"A fold has {no_correlation}. It is NaN, and is left out of the means. Use fewer folds, "
        "or fewer pairs.",
    )
    best = xp.argmax(xp.where(xp.isnan(means), -xp.inf, means), axis=-1)
    return correlations, best, xp.broadcast_to(places, table.shape[:-1]), checks.ok


def _chosen(grid: Any, best: Array, like: Array) -> Any:
    """Give the best ridges as numbers if they can be read, so that a fit with none has tests."""
    place = None if best.ndim else backend.read(best)
    if place is not None:
        return ridge_values.as_ridges(grid[place].tolist(), like)
    xp = namespace(like)
    each = [xp.take(backend.constant(of_set, like), xp.reshape(best, (-1,))) for of_set in grid.T]
    return tuple(
        xp.reshape(ridge, best.shape) if np.any(given) else 0.0
        for ridge, given in zip(each, grid.T, strict=True)
    )


@entry
def cca_cross_validate(
    x: Data[InputT],
    y: Array,
    /,
    n_components: int = 1,
    *,
    ridges: Iterable[float | tuple[float, float]],
    folds: Any = 5,
    units: Any = None,
    covariates: Array | None = None,
    seed: int = 0,
    missing: Literal["raise", "drop"] = "raise",
    sample_dim: Hashable = None,
    check: bool = True,
    progress: bool = False,
) -> CrossValidationResult[InputT]:
    """Choose a CCA's ridge by its pairs' correlations on rows that were held out.

    Means, scales and the regression on covariates come from each fold's training rows alone.

    Parameters
    ----------
    x : (..., n, p) array, data frame or field
        The first set of variables.
    y : (..., n, q) array, data frame or field
        The second set, on the same rows.
    n_components : int
        How many pairs to judge a ridge by.
    ridges : numbers from 0 to 1, or pairs of them for x and y
        The ridges to try.
    folds : int, or (n,) labels
        How many folds to draw, or each row's fold.
    units : (n,) labels, optional
        Families, subjects or the like. A unit's rows share a fold.
    covariates : (..., n, c) array or data frame, optional
        Their linear effects are taken out of both sets. Text and categories become indicators.
    seed : int
        The same seed gives the same folds on every backend.
    missing : one of "raise" or "drop"
        With "drop", a row that has a gap takes no part, and the folds share out the others.
    sample_dim : str, optional
        For an xarray field, the dimension of the observations. All others hold the variables.
    check : bool
        Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.
    progress : bool
        Show a bar during long eager work.

    Returns
    -------
    CrossValidationResult
        The held-out `correlations`, the position of the `best` ridge, and the `fit` with it.

    See Also
    --------
    cca : Canonical correlations between two tables.
    cca_permutation_test : A test of each pair that assumes no normality.

    References
    ----------
    .. [1] Vinod, H. D. (1976). Canonical ridge and econometrics of joint production. Journal of
       Econometrics 4.

    Examples
    --------
    >>> import numpy as np
    >>> import mvarray as mv
    >>> x, noise = np.random.default_rng(0).normal(size=(2, 100, 3))
    >>> y = noise + x * [3, 0, 0]  # The sets share one variable.
    >>> found = mv.cca_cross_validate(x, y, ridges=[0, 0.1, 0.5])
    >>> found.correlations.shape  # Ridges, folds and pairs.
    (3, 5, 1)
    """
    sets = as_sets(x, y, covariates, None, as_missing(missing, "drop"), sample_dim)
    table = sets.table
    like = table.like
    xp = namespace(like)
    *batch, n, width = table.shape
    grid = np.array(ridge_values.as_grid(ridges))
    settings = settings_of(*sets.widths, n_components, (0.0, 0.0), None)
    folds = as_folds(folds, units, seed, sets.points, like)
    entries = 4 * n * width + size.of_eigh(min(n, max(sets.widths)))
    size.require_room(like, table.shape, entries, "Cross-validation", "Use fewer rows.")
    pairs = backend.constant(grid, like)
    inputs = table, folds, pairs, settings.k
    with backend.showing_progress(progress):
        correlations, best, places, ok = run_fit(_fit, *inputs, check=check, given=given_sets(sets))
    parts = tuple(backend.library(like).control.after(correlations, part) for part in table.parts)
    sets = sets._replace(table=backend.replace(table, parts=parts))
    fit = analyse(sets, settings._replace(ridge=_chosen(grid, best, like)), True, check)
    ok = ok & fit.ok
    result = CrossValidationResult(
        correlations,
        best,
        fit,
        xp.broadcast_to(pairs, (*batch, *grid.shape)),
        places,
        ok,
    )
    return nan_where_failed(ok, result)
